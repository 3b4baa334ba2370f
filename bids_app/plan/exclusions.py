"""Recognises the rows and labels that are no conditions of an experiment."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.dataset.tables import MISSING
from bids_app.dataset.wiring import is_scalp_site
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.survey import Survey
from bids_app.settings import Selector

_FEW_NOTES = 40  # rows in a run


@dataclass(frozen=True)
class Exclusion:
    others: Selector
    """Picks the rows that it leaves."""
    reason: str
    sites: str | None = None
    """The column that names the sites, if the rows are electrical stimulation."""


def excluded_rows(survey: Survey) -> Iterator[Exclusion]:
    everything = np.ones(len(survey.events), bool)
    for column in survey.columns:
        if column == "status":
            # Even if nobody here has a bad row, somebody else may.
            spellings = {label for label in survey.counts(column, everything) if label.casefold() == "bad"}
            if spellings or "good" in survey.counts(column, everything):
                yield Exclusion({column: {"not": tuple(sorted(spellings | {"bad"}))}}, "Rows with status bad")
        elif words.SITE_COLUMNS.fullmatch(column) and len(sites := survey.counts(column, everything)) > 1:
            reason = f"Electrical stimulation at {len(sites)} sites, which are never pooled,"
            yield Exclusion({column: (MISSING,)}, reason, column)
        elif words.CHANNEL_COLUMNS.fullmatch(column):
            named = [label for label in survey.counts(column, everything) if _is_channel(label)]
            if len(named) > 1:
                others = tuple(sorted({MISSING, *survey.counts(column, everything)} - set(named)))
                yield Exclusion({column: others}, f"Marks on the signal of single channels ('{column}')")


def excluded_labels(survey: Survey, column: str, rows: Bool, has_terms: bool) -> dict[str, list[str]]:
    """The labels that get no term, by the reason. has_terms: other rows have given some already."""
    counts, reasons = survey.counts(column, rows), defaultdict(list)
    texts = {label: words.plain(survey.meaning(column, label)) for label in counts}
    for label, text in texts.items():
        is_rare = counts[label] < LEAST_REPEATS
        if (text and words.HOUSEKEEPING.fullmatch(text)) or (is_rare and _is_procedure(text)):
            reasons["housekeeping"].append(label)
        elif words.CLINICAL.search(text):
            reasons["clinical notes or artefacts"].append(label)
    left = [label for label in counts if not any(label in own for own in reasons.values())]
    unnamed = [label for label in left if words.UNNAMED.fullmatch(texts[label])]
    # Where nothing else has a name, the unnamed codes are the events.
    if has_terms or any(counts[label] >= LEAST_REPEATS for label in left if label not in unnamed):
        reasons["codes without a name"] += unnamed
    else:
        reasons["codes without a name"] += [label for label in unnamed if counts[label] < LEAST_REPEATS]
    left = [label for label in left if label not in reasons["codes without a name"]]
    if _are_notes(survey, rows, counts, reasons["clinical notes or artefacts"]):
        reasons["clinical notes or artefacts"] += left
    return {reason: labels for reason, labels in reasons.items() if labels}


def _is_procedure(text: str) -> bool:
    return bool(words.PROCEDURE.search(text)) and not words.STIMULUS.search(text)


def _are_notes(survey: Survey, rows: Bool, counts: dict[str, int], clinical: list[str]) -> bool:
    """Whether a whole column was scored or typed by a clinician. clinical: the labels that plainly were."""
    if len(counts) <= 5:
        return False
    total = sum(counts.values())
    if sum(counts[label] for label in clinical) > total / 2:
        return True
    are_rare = sum(count for count in counts.values() if count >= LEAST_REPEATS) < total / 3
    per_run = np.median(np.unique(survey.events.run[rows], return_counts=True)[1])
    phrases = [label for label in counts if len(label.split()) > 1 and words.is_wordy(label)]
    are_typed = (
        per_run < _FEW_NOTES and np.median(list(counts.values())) <= 2 and len(phrases) > len(counts) / 4
    )
    return bool(are_rare and (are_typed or len(clinical) > 1))


def _is_channel(label: str) -> bool:
    return is_scalp_site(label) or bool(re.search(r"\D", label) and re.search(r"[0-9]", label))

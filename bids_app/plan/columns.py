"""Decides which columns, rows and labels of an events table name the conditions of an experiment."""

import re
from collections import defaultdict
from itertools import chain

import numpy as np

from bids_app.dataset.derivations import is_scalp_site
from bids_app.dataset.events import LEAST_REPEATS
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.survey import Survey
from bids_app.results import Notes
from bids_app.settings import Selector

_MOST_SUBTYPES = 8
_FEW_NOTES = 40  # rows in a run


def label_column(survey: Survey, rows: Bool, used: list[str]) -> str | None:
    """Return the column that says what these rows are: `trial_type`, or else the likeliest that is tidy."""
    filled = [column for column in _by_convention(survey, rows, used) if survey.counts(column, rows)]
    if "trial_type" in filled:
        return "trial_type"
    tidy = [column for column in filled if survey.is_tidy(column, rows) and _may_label(survey, column, rows)]
    return next(iter(tidy or filter(_is_conventional, filled)), None)


def splitting_columns(survey: Survey, rows: Bool, used: list[str]) -> list[str]:
    """Return the columns that divide these rows into a few frequent kinds, the likeliest first."""
    columns = []
    for column in _by_convention(survey, rows, used):
        if len(survey.frequent(column, rows)) > 1 and survey.is_tidy(column, rows):
            share_blank = np.mean(survey.having(column, [MISSING])[rows])
            if share_blank < 0.3 and _may_label(survey, column, rows):
                columns.append(column)
    return columns


def names_conditions(survey: Survey, column: str, rows: Bool) -> bool:
    """Return whether a column is worth splitting a type by, when that type has a meaning already."""
    if column != "value" and not words.CONDITION_COLUMNS.fullmatch(column):
        return False
    return survey.is_wordy(column, rows) and len(survey.frequent(column, rows)) <= _MOST_SUBTYPES


def _by_convention(survey: Survey, rows: Bool, used: list[str]) -> list[str]:
    """Rank the unused columns: first those whose name says that they label, and words before codes."""

    def rank(column: str) -> tuple[bool, bool, bool, bool]:
        is_code = not survey.is_wordy(column, rows)
        return not _is_conventional(column), column == "HED", is_code, column != "value"

    usable = [c for c in survey.columns if _is_conventional(c) or not words.NO_CONDITION_COLUMNS.fullmatch(c)]
    return sorted((column for column in usable if column not in used), key=rank)


def _is_conventional(column: str) -> bool:
    patterns = words.TYPE_COLUMNS, words.CODE_COLUMNS, words.CONDITION_COLUMNS
    return column in ("trial_type", "HED") or any(pattern.fullmatch(column) for pattern in patterns)


def _may_label(survey: Survey, column: str, rows: Bool) -> bool:
    """Return whether a column may label. An unconventional one must hold a few words or described levels."""
    if _is_conventional(column):
        return True
    is_explained = survey.is_wordy(column, rows) or bool(survey.described_levels(column))
    return is_explained and 1 < len(survey.counts(column, rows)) <= _MOST_SUBTYPES


def usable_rows(survey: Survey, notes: Notes) -> Selector:
    """Return a selector that leaves out the bad rows, and the marks on the signal of single channels."""
    selector: Selector = {}
    for column in survey.columns:
        if column == "status":
            labels = survey.counts(column, survey.all_rows)
            bad = {label for label in labels if label.casefold() == "bad"}
            if bad or "good" in labels:  # even if nobody here has a bad row, somebody else may
                selector[column] = {"not": tuple(sorted(bad | {"bad"}))}
            if bad:
                notes.add("plan.bad-rows")
        elif words.CHANNEL_COLUMNS.fullmatch(column):
            labels = survey.counts(column, survey.all_rows)
            channels = set(filter(_is_channel, labels))
            if len(channels) > 1:
                selector[column] = tuple(sorted({MISSING, *labels} - channels))
                notes.add("plan.channel-marks", column=column)
    return selector


def excluded_labels(survey: Survey, column: str, rows: Bool, has_terms: bool, notes: Notes) -> list[str]:
    """Return the labels that get no term. `has_terms` says whether other rows have given terms already."""
    counts = survey.counts(column, rows)
    excluded = defaultdict(list)
    unnamed, named = [], []
    for label, count in counts.items():
        text = words.plain(survey.meaning(column, label))
        if (text and words.HOUSEKEEPING.fullmatch(text)) or (count < LEAST_REPEATS and _is_procedure(text)):
            excluded["housekeeping"].append(label)
        elif words.CLINICAL.search(text):
            excluded["clinical"].append(label)
        elif words.UNNAMED.fullmatch(text):
            unnamed.append(label)
        else:
            named.append(label)
    # Where nothing else has a name, the frequent unnamed codes are the events.
    has_names = has_terms or any(counts[label] >= LEAST_REPEATS for label in named)
    excluded["unnamed"] = [label for label in unnamed if has_names or counts[label] < LEAST_REPEATS]
    if _are_notes(survey, rows, counts, excluded["clinical"]):
        remaining = {*named, *unnamed}.difference(excluded["unnamed"])
        excluded["clinical"] += [label for label in counts if label in remaining]
    if excluded["housekeeping"]:
        notes.add("plan.housekeeping", column=column, labels=excluded["housekeeping"])
    if excluded["clinical"]:
        notes.add("plan.clinical-notes", column=column, labels=excluded["clinical"])
    if excluded["unnamed"]:
        notes.add("plan.unnamed-codes", column=column, labels=excluded["unnamed"])
    return list(chain.from_iterable(excluded.values()))


def _is_procedure(text: str) -> bool:
    return bool(words.PROCEDURE.search(text)) and not words.STIMULUS.search(text)


def _are_notes(survey: Survey, rows: Bool, counts: dict[str, int], clinical: list[str]) -> bool:
    """Return whether a clinician scored or typed a whole column, given the plainly clinical labels."""
    if len(counts) <= 5:
        return False
    total = sum(counts.values())
    if sum(counts[label] for label in clinical) > total / 2:
        return True
    are_rare = sum(count for count in counts.values() if count >= LEAST_REPEATS) < total / 3
    per_run = np.median(np.unique(survey.events.run[rows], return_counts=True)[1])
    phrases = [label for label in counts if len(label.split()) > 1 and words.is_wordy(label)]
    are_few = per_run < _FEW_NOTES and np.median(list(counts.values())) <= 2
    are_typed = are_few and len(phrases) > len(counts) / 4
    return bool(are_rare and (are_typed or len(clinical) > 1))


def _is_channel(label: str) -> bool:
    return is_scalp_site(label) or bool(re.search(r"\D", label) and re.search(r"[0-9]", label))

"""Decides which labels are housekeeping or a clinician's notes, and so no conditions."""

from collections import defaultdict

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float
from bids_app.plan import words
from bids_app.plan.seizures import marks_seizures
from bids_app.plan.survey import Survey
from bids_app.results import Notes

_FEW_NOTES = 40  # rows in a run
_LEAST_JUDGED = 5  # events of a label, to say that they are regular or balanced
_STRAYS = 40  # rows, under which those that only one unit has are no part of the design
_ALIKE = 0.8  # the smaller of two counts over the larger
_REGULAR = 4.0  # the upper decile of the gaps over the lower; it is 9 or more for marks at random times
_USUAL = 0.2  # the share of the gaps within 10% of each other; it is under 0.1 for marks at random times
_REASONS = {
    "housekeeping": "housekeeping",
    "clinical-notes": "clinical notes or artefacts",
    "unnamed-codes": "placeholders or codes without a name",
}


def excluded_labels(survey: Survey, column: str, rows: Bool, has_terms: bool) -> dict[str, list[str]]:
    """Return the labels that get no term, by kind. `has_terms` says whether other rows have terms."""
    counts = survey.counts(column, rows)
    excluded = defaultdict(list)
    unnamed, named = [], []
    for label, count in counts.items():
        text = words.plain(survey.meaning(column, label))
        is_ambiguous = bool(words.AMBIGUOUS.fullmatch(text)) and label != "CELL"  # as EGI spells it
        if marks_seizures(survey, column, label, rows):
            excluded["clinical-notes"].append(label)
        elif is_ambiguous and count >= LEAST_REPEATS and _is_balanced(survey, column, label, rows):
            named.append(label)
        elif (text and words.HOUSEKEEPING.fullmatch(text)) or (count < LEAST_REPEATS and _is_procedure(text)):
            excluded["housekeeping"].append(label)
        elif words.CLINICAL.search(text) and not is_like_a_condition(survey, column, label, rows):
            excluded["clinical-notes"].append(label)
        elif words.UNNAMED.fullmatch(text):
            unnamed.append(label)
        else:
            named.append(label)
    # Where nothing else has a name, the frequent unnamed codes are the events.
    has_names = has_terms or any(counts[label] >= LEAST_REPEATS for label in named)
    excluded["unnamed-codes"] = [label for label in unnamed if has_names or counts[label] < LEAST_REPEATS]
    if _are_notes(survey, rows, counts, excluded["clinical-notes"]):
        remaining = {*named, *unnamed}.difference(excluded["unnamed-codes"])
        for label in filter(remaining.__contains__, counts):
            if counts[label] < LEAST_REPEATS or not is_like_a_condition(survey, column, label, rows):
                excluded["clinical-notes"].append(label)
    return excluded


def note_excluded(
    survey: Survey, column: str, rows: Bool, excluded: dict[str, list[str]], states: list[str], notes: Notes
) -> None:
    """Say which labels get no term and are no states either, and warn of those that are frequent."""
    frequent = set(survey.frequent(column, rows))
    for kind, reason in _REASONS.items():
        labels = [label for label in excluded.get(kind, ()) if label not in states]
        if labels:
            notes.add(f"plan.{kind}", column=column, labels=labels)
        if frequent.intersection(labels):
            labels = [label for label in labels if label in frequent]
            notes.add("plan.frequent-left-out", column=column, labels=labels, reason=reason)


def is_like_a_condition(survey: Survey, column: str, label: str, rows: Bool) -> bool:
    """Return whether a label is repeated, and is regular, balanced or as frequent in everybody."""
    of_label = rows & survey.having(column, [label])
    per_unit = np.bincount(survey.unit[of_label], minlength=len(survey.parts))
    if per_unit.max() < _LEAST_JUDGED or is_in_one_unit_only(survey, of_label):
        return False
    if len(per_unit) > 1 and per_unit.min() == per_unit.max():
        return True
    return _is_regular(survey, column, of_label, rows) or _is_balanced(survey, column, label, rows)


def is_in_one_unit_only(survey: Survey, rows: Bool) -> bool:
    """Return whether some rows are few, and all in one of several units, as no part of a design would be."""
    return len(survey.parts) > 1 and len(np.unique(survey.unit[rows])) == 1 and rows.sum() < _STRAYS


def _is_regular(survey: Survey, column: str, of_label: Bool, rows: Bool) -> bool:
    """Return whether a label's rows keep a steady distance from the rows before them, or after them."""
    labelled = rows & ~survey.having(column, [MISSING])
    after = survey.gaps(labelled)
    for gaps in (after, np.roll(after, 1)):
        known = gaps[of_label[labelled] & np.isfinite(gaps)]
        if len(known) >= _LEAST_JUDGED - 1:
            low, high = np.percentile(known, [10, 90])
            if 0 < high <= _REGULAR * low or _has_usual_gap(known):
                return True
    return False


def _has_usual_gap(gaps: Float) -> bool:
    """Return whether many gaps are nearly equal, as in a schedule of trials with several steps."""
    gaps = np.sort(gaps[gaps > 0])
    n_alike = np.searchsorted(gaps, 1.1 * gaps, side="right") - np.arange(len(gaps))
    return bool(n_alike.max(initial=0) >= max(_USUAL * len(gaps), LEAST_REPEATS))


def _is_balanced(survey: Survey, column: str, label: str, rows: Bool) -> bool:
    """Return whether another label is frequent, and about as frequent as this one in every unit."""
    table = survey.table(column, rows)
    counts = survey.table(column, rows & survey.having(column, [label])).sum(axis=0)
    are_alike = np.all(np.minimum(table, counts) >= _ALIKE * np.maximum(table, counts), axis=1)
    return bool(counts.max() >= LEAST_REPEATS and are_alike.sum() > 1)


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

"""Decides which column of an events table gives the types of events, and which rows are usable."""

import re

from bids_app.dataset.derivations import is_scalp_site
from bids_app.dataset.events import LEAST_REPEATS
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.design import are_twins, candidates
from bids_app.plan.survey import Survey
from bids_app.results import Notes
from bids_app.settings import Selector


def label_column(survey: Survey, rows: Bool, used: list[str]) -> str | None:
    """Return the column that says what these rows are: `trial_type`, or else the likeliest that is tidy."""
    conventional = [name for name in survey.columns if words.column_hint(name) > 0 and name not in used]
    filled = [column for column in conventional if survey.table(column, rows).any()]
    if "trial_type" in filled:
        return "trial_type"
    wordy = [column for column in filled if survey.is_wordy(column, rows)]

    def rank(column: str) -> tuple[bool, ...]:
        is_code = column not in wordy
        has_names = is_code and any(are_twins(survey, column, other, rows) for other in wordy)
        is_type = bool(words.TYPE_COLUMNS.fullmatch(column)) and len(survey.frequent(column, rows)) > 1
        return (
            not survey.is_tidy(column, rows),
            column == "HED",
            has_names,
            not is_type,
            is_code,
            column != "value",
        )

    return min(filled, key=rank, default=None) or _partial_column(survey, rows, used)


def _partial_column(survey: Survey, rows: Bool, used: list[str]) -> str | None:
    """Return a column of any name that is the design of some of these rows, and leaves the others blank."""
    if any(found.suffices_alone for found in candidates(survey, rows, used)):
        return None  # that one divides all the rows
    for column in survey.categorical_columns:
        filled = rows & ~survey.having(column, [MISSING])
        if column not in used and 0 < filled.sum() < rows.sum():
            for found in candidates(survey, filled, used):
                if found.column == column and found.suffices_alone:
                    return column
    return None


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
            channels = set(filter(is_channel, labels))
            if len(channels) > 1:
                selector[column] = tuple(sorted({MISSING, *labels} - channels))
                notes.add("plan.channel-marks", column=column)
                if survey.most(survey.having(column, list(channels))) >= LEAST_REPEATS:
                    reason = "marks on single channels"
                    notes.add("plan.frequent-left-out", column=column, labels=sorted(channels), reason=reason)
    return selector


def is_channel(label: str) -> bool:
    return is_scalp_site(label) or bool(re.search(r"\D", label) and re.search(r"[0-9]", label))

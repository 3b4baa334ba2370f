"""Which column of an events table tells the conditions apart."""

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.plan import words
from bids_app.plan.survey import Survey

_MOST_SUBTYPES = 8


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

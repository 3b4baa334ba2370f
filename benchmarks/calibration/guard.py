"""The short calibration that CI runs: one batch of each guarded column."""

import pandas as pd
from scipy import stats

from benchmarks.calibration import SECTIONS, tables_of
from benchmarks.calibration.measuring import is_calibrated

_FALSE_ALARMS = 0.0002
"""A sound test fails so rarely, since there are hundreds of them."""


def guarded_columns() -> list[tuple[str, str, str]]:
    """Return the section, the table and the title of each column that CI runs."""
    columns = []
    for section in SECTIONS:
        for title, table in tables_of(section).items():
            columns += [(section, title, name) for name, case in table.columns.items() if case.guarded]
    return columns


def most_rejections(tested: pd.Series | int) -> pd.Series | float:
    """Return how many of so many null studies may reject, which is 14 of 100."""
    return stats.binom.isf(_FALSE_ALARMS, tested, 0.05)


def chance_of_failing(tested: pd.Series | int, true_rate: float) -> pd.Series | float:
    """Return how likely the guard is to catch a test with some true error rate."""
    return stats.binom.sf(most_rejections(tested), tested, true_rate)


def failures(counts: pd.DataFrame) -> list[str]:
    """Return the calibrated rows of one batch's counts that reject too often."""
    rejects_too_often = counts["rejected"] > most_rejections(counts["tested"])
    return list(filter(is_calibrated, counts.index[rejects_too_often]))

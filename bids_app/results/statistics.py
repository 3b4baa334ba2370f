"""The table `_tests.tsv`, which every method fills in the same way."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.numerics.inference.classical import TestResult
from bids_app.results.columns import CALIBRATED, SHARED_COLUMNS
from bids_app.results.result import Table

ALPHA = 0.05
NUISANCE = "it is only fitted to absorb overlap"
OUTDATED = "it needs a new participant level, since an earlier unbraid did not store what a sound test takes"
"""Says why there is no test. Like every such reason, it can follow a colon or "because"."""

Row = dict[str, Any]

_COLUMNS = SHARED_COLUMNS | {
    "test": "Which test; the method's page defines each.",
    "estimate": "The effect; for a correlation, rho.",
    "statistic": "t, F, χ² or Wilcoxon's W.",
    "df": "Degrees of freedom; for F, the denominator's.",
    "p": "n/a where the data cannot support the test, or no effect could have passed it.",
    "n": "How many participants, contacts or trials the test takes as independent.",
    "note": "What limits the test, or why there is none.",
    "hemisphere": "The hemisphere of the contacts.",
    "time": "The time that the test concerns, in s.",
    "frequency": "The frequency that the test concerns, in Hz.",
}


def test_row(name: str, test: TestResult, variant: str = CALIBRATED, **where: Any) -> Row:
    """Return a row of `_tests.tsv`. The keywords give its condition, hemisphere, time or frequency."""
    values = asdict(if_it_could_reject(test))
    del values["smallest_p"]
    return {"test": name, "variant": variant, **values, **where}


def if_it_could_reject(test: TestResult) -> TestResult:
    """Drop the p of a test that no effect could have passed, since it would read as finding nothing."""
    if test.smallest_p <= ALPHA:
        return test
    return with_note(replace(test, p=np.nan), f"too few for any effect to reach p = {ALPHA}")


def bonferroni(test: TestResult, n_tests: int) -> TestResult:
    """Correct a test's p for a number of tests, and say so in its note."""
    test = replace(test, p=np.minimum(test.p * n_tests, 1), smallest_p=test.smallest_p * n_tests)
    if n_tests > 1 and np.isfinite(test.p):
        return with_note(test, f"Bonferroni-corrected for {n_tests} tests")
    return test


def with_note(test: TestResult, note: str) -> TestResult:
    return replace(test, note="; ".join(filter(None, [test.note, note])))


def tests_table(rows: list[Row]) -> Table:
    frame = pd.DataFrame(rows) if rows else pd.DataFrame([test_row("", TestResult())]).iloc[:0]
    return Table(frame[[*frame.columns.drop("note"), "note"]], "Statistical tests.", _COLUMNS)

"""The two variants, and the table `_tests.tsv`, which every method fills in the same way."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.derivatives.result import Table
from bids_app.numerics.inference.classical import TestResult

ALPHA = 0.05
CALIBRATED, PUBLISHED = "calibrated", "published"
SHARED_COLUMNS = {
    "participant": "Whose row it is.",
    "session": "The session.",
    "channel": "The channel; at the group level of iEEG, an atlas region.",
    "condition": "The condition.",
    "variant": "calibrated holds its error rate; published follows the paper.",
    "n": "How many trials count or, at the group level, participants.",
}

_TEST_COLUMNS = SHARED_COLUMNS | {
    "test": "Which test; the method's page defines each.",
    "estimate": "The effect; for a correlation, rho.",
    "statistic": "t, F, χ² or Wilcoxon's W.",
    "df": "Degrees of freedom; for F, the denominator's.",
    "p": "n/a where the data cannot support the test.",
    "n": "How many participants, contacts or trials the test takes as independent.",
    "note": "What limits the test, or why there is none.",
    "hemisphere": "The hemisphere of the contacts.",
    "time": "The time that the test concerns, in s.",
    "frequency": "The frequency that the test concerns, in Hz.",
}


def test_row(test: str, verdict: TestResult, variant: str = CALIBRATED, **where: Any) -> dict[str, Any]:
    return {"test": test, "variant": variant, **asdict(verdict), **where}


def bonferroni(verdict: TestResult, tests: int) -> TestResult:
    note = f"Bonferroni-corrected for {tests} tests" if tests > 1 and np.isfinite(verdict.p) else ""
    return with_note(replace(verdict, p=np.minimum(verdict.p * tests, 1)), note)


def with_note(verdict: TestResult, note: str) -> TestResult:
    return replace(verdict, note="; ".join(filter(None, [verdict.note, note])))


def tests_table(rows: list[dict[str, Any]]) -> Table:
    frame = pd.DataFrame(rows) if rows else pd.DataFrame([test_row("", TestResult())]).iloc[:0]
    return Table(frame[[*frame.columns.drop("note"), "note"]], "Statistical tests.", _TEST_COLUMNS)

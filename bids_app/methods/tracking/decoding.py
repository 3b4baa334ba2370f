"""The decisions about who was attended: their table, their stored form, and the group's test."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.group.cohort import Cohort
from bids_app.group.number_tests import against_null
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import TrackingDetails
from bids_app.methods.tracking.passages import PASSAGE_SECONDS, also_across_passages
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import TestResult
from bids_app.results.statistics import OUTDATED, Row, test_row

DECISION_COLUMNS = ["condition", "window", "stimulus", "time", "correct"]
"""The window's length and its centre within the stimulus are in s."""
_CHANCE = 0.5


def decoding_rows(decisions: pd.DataFrame) -> pd.DataFrame:
    by_window = decisions.groupby(["condition", "window"], sort=False)["correct"]
    return by_window.agg(accuracy="mean", n="size").reset_index()


def stored_decisions(decisions: pd.DataFrame, conditions: list[str]) -> dict[str, Float]:
    """Return a result's array (decisions, columns), with each condition's index in place of its name."""
    numbered = decisions.assign(condition=decisions["condition"].map(conditions.index))
    return {"decisions": numbered.to_numpy(float)} if len(decisions) else {}


def decoding_tests(cohort: Cohort, heard: Heard) -> list[Row]:
    """Test the decoding across participants and, if they share stimuli, across the passages of those too.

    In any one passage, chance favours one of the talkers, and it does so for all who hear it.
    """
    decoded, tests = cohort.only(lambda result: "decoding" in result.tables), []
    if not decoded.members:
        return []
    decisions = _pooled_decisions(decoded.holding("decisions"), heard) if heard.is_shared else None
    for (condition, window), rows in decoded.pooled("decoding").groupby(["condition", "window"]):
        test = against_null(rows.groupby("participant")["accuracy"].mean().to_numpy(), _CHANCE, tail=1)
        if decisions is not None and np.isfinite(test.p):
            same_window = np.isclose(decisions["window"].astype(float), window)
            test = _also_by_passage(
                test, decisions[same_window & (decisions["condition"] == condition)], window
            )
        tests.append(test_row("decoding", test, condition=condition, time=window))
    return tests


def _also_by_passage(test: TestResult, decisions: pd.DataFrame, window: float) -> TestResult:
    if decisions.empty:
        return replace(test, p=np.nan, note=OUTDATED)
    passage = decisions["time"] // max(window, PASSAGE_SECONDS)
    means = decisions.groupby(["stimulus", passage])["correct"].mean()
    return also_across_passages(test, against_null(means.to_numpy(), _CHANCE, tail=1))


def _pooled_decisions(cohort: Cohort, heard: Heard) -> pd.DataFrame:
    """Return everybody's decisions, with the stimuli numbered as for the whole group."""
    frames = []
    for _, result in cohort.results():
        rows = pd.DataFrame(np.asarray(result.arrays["decisions"]), columns=DECISION_COLUMNS)
        rows["condition"] = np.array(TrackingDetails.of(result).conditions)[rows["condition"].astype(int)]
        rows["stimulus"] = [heard.numbers[result, int(number)] for number in rows["stimulus"]]
        frames.append(rows)
    return pd.concat(frames or [pd.DataFrame(columns=DECISION_COLUMNS)], ignore_index=True)

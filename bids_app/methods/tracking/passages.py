"""Tests across the passages of the stimuli, for effects that all of their listeners share by chance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.group.cohort import Cohort
from bids_app.group.number_tests import against_null
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import DECISION_COLUMNS, TrackingDetails
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult
from bids_app.results import Row
from bids_app.results.statistics import OUTDATED, test_row, with_note

PASSAGE_SECONDS = 5.0
_CHANCE = 0.5
_TOO_FEW = "the participants share stimuli, and those are too few for a test"


def also_across_passages(test: TestResult, across: TestResult) -> TestResult:
    """Let a test across participants count only as far as the same test across passages does."""
    if np.isnan(test.p):
        return test
    if np.isnan(across.p):
        return replace(test, p=np.nan, note=_TOO_FEW)
    both = replace(test, p=max(test.p, across.p), smallest_p=max(test.smallest_p, across.smallest_p))
    return with_note(both, f"also across {across.n} passages of the stimuli")


def pseudo_values(values: Float) -> Float:
    """Return a value for every passage, though a condition's values (passages, ...) are NaN for some.

    They have the mean of those it has, and give that mean its standard error. So conditions can be compared
    as if paired, whether they share all of their passages, some or none.
    """
    known, mean = np.isfinite(values), mean_of_known(values)
    n_all, n_known = len(values), np.maximum(known.sum(axis=0), 2)
    return mean + np.where(known, values - mean, 0) * np.sqrt(n_all * (n_all - 1) / (n_known * (n_known - 1)))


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
            chosen = decisions[same_window & (decisions["condition"] == condition)]
            passage = chosen["time"] // max(window, PASSAGE_SECONDS)
            means = chosen.groupby(["stimulus", passage])["correct"].mean().to_numpy()
            if len(means):
                test = also_across_passages(test, against_null(means, _CHANCE, tail=1))
            else:
                test = replace(test, p=np.nan, note=OUTDATED)
        tests.append(test_row("decoding", test, condition=condition, time=window))
    return tests


def _pooled_decisions(cohort: Cohort, heard: Heard) -> pd.DataFrame:
    """Return everybody's decisions, with the stimuli numbered as for the whole group."""
    frames = []
    for _, result in cohort.results():
        rows = pd.DataFrame(np.asarray(result.arrays["decisions"]), columns=DECISION_COLUMNS)
        rows["condition"] = np.array(TrackingDetails.of(result).conditions)[rows["condition"].astype(int)]
        rows["stimulus"] = [heard.numbers[result, int(number)] for number in rows["stimulus"]]
        frames.append(rows)
    return pd.concat(frames or [pd.DataFrame(columns=DECISION_COLUMNS)], ignore_index=True)

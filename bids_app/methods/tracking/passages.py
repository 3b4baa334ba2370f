"""Tests across the passages of the stimuli, for effects that all of their listeners share by chance."""

from dataclasses import replace

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult
from bids_app.results.statistics import with_note

PASSAGE_SECONDS = 5.0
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

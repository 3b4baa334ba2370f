"""Finds asynchronies that depend on time, where a response that habituates would pass for an interaction."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bids_app.methods.multisensory.trials import asynchrony_bins
from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.sequence import comes_in_blocks
from bids_app.numerics.regression.habituation import Habituation
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.results import Notes

CONFOUNDED = "the asynchronies cannot be told from time, so habituation would pass for an interaction"
_TREND_P = 0.002
_MOST_INFLATION = 4.0
"""Blocks that return inflate the variance up to twofold. Beyond this, the model of time only extrapolates."""


def model_of_time(
    design: TrialDesign, trials: pd.DataFrame, fitted: Bool, notes: Notes
) -> tuple[Habituation | None, str]:
    """Return the model of time if the fitted (trials,) need one, and any reason against a test.

    In a random order, slow changes are noise like any other, and the plain model allows for them.
    """
    if not asynchrony_follows_time(trials[fitted]):
        return None, ""
    habituation = Habituation(design)
    if habituation.inflation(fitted) > _MOST_INFLATION:
        notes.add("multisensory.confounded-with-time")
        return None, CONFOUNDED
    notes.add("multisensory.time-modelled")
    return habituation, ""


def asynchrony_follows_time(trials: pd.DataFrame) -> bool:
    """Return whether the trials' modalities and asynchronies, exact or binned, depend on their order."""
    exact = trials.round({"asynchrony": 2}).groupby(["heard", "asynchrony"], dropna=False).ngroup()
    return follows_time(exact) or follows_time(asynchrony_bins(trials))


def follows_time(labels: ArrayLike) -> bool:
    """Return whether labels (trials,) come in blocks, or some come earlier by Kruskal and Wallis's test."""
    _, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    n = len(index)
    place_sums = np.bincount(index, np.arange(n) - (n - 1) / 2)
    statistic = 12 / (n * (n + 1)) * np.sum(place_sums**2 / counts)
    return comes_in_blocks(index) or bool(special.chdtrc(max(len(counts) - 1, 1), statistic) < _TREND_P)

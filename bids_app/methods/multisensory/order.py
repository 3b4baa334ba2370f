"""Finds asynchronies that depend on time, where a response that habituates would pass for an interaction."""

import pandas as pd

from bids_app.methods.multisensory.trials import asynchrony_bins
from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.sequence import labels_trend
from bids_app.numerics.regression.habituation import Habituation
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.results import Notes

CONFOUNDED = "the asynchronies cannot be told from time, so habituation would pass for an interaction"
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
    return labels_trend(exact) or labels_trend(asynchrony_bins(trials))

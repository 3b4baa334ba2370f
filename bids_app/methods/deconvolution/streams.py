"""Finds the estimates that rest on the few pauses in a steady stream of events.

Where windows tile the recording, only the time outside the stream tells a kernel's level from the intercept.
Where they also overlap at a fixed interval, only the stream's ends tell a response from the one before. The
other blocks of time then agree with each other, whatever the error, and a test would take that for evidence.
"""

from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.estimates import Jackknife
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.results import LabelledArray

TOO_REGULAR = (
    "its overlap with other responses varies in so few blocks of time that the kernel rests on those, as at "
    "a fixed interval with few pauses; give a shorter window that starts before the event, simplify the "
    "formula, or test a contrast"
)
_LEAST_BLOCKS = 5.5


def rests_on_pauses(estimate: Jackknife, fits: list[Fit]) -> tuple[bool, bool]:
    """Return whether a kernel's level, and whether its shape, rests on far fewer folds than its events."""
    blocks, first = np.full(2, np.inf), 0
    for fit in fits:
        weights = estimate.weights[first : first + fit.spreads.shape[-1]]
        first += len(weights)
        if weights.any() and len(fit.spreads):
            variances = fit.spreads @ weights @ weights
            blocks = np.fmin(blocks, variances.sum(axis=0) ** 2 / np.sum(variances**2, axis=0))
    level, shape = blocks < min(_LEAST_BLOCKS, (estimate.df + 1) / 2)
    return bool(level), bool(shape)


def without_level(estimate: Jackknife) -> Jackknife:
    """Return an estimate less its mean before the event, which no longer depends on its level."""

    def lowered(kernel: LabelledArray) -> LabelledArray:
        level = kernel.data[..., kernel.times < 0].mean(axis=-1, keepdims=True)
        return replace(kernel, data=kernel.data - level)

    return replace(estimate, kernel=lowered(estimate.kernel), replicates=lowered(estimate.replicates))

"""Finds the estimates that rest on the few pauses in a steady stream of events.

Where windows tile the recording, only the time outside the stream tells a kernel's level from the intercept.
Where they also overlap at a fixed interval, only the stream's ends tell a response from the one before. The
other blocks of time then agree with each other, whatever the error, and a test would take that for evidence.
"""

from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.estimates import Jackknife
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import true_spans
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.preprocess.timeline import Timeline
from bids_app.results import LabelledArray

TOO_REGULAR = (
    "its events come in so steady a stream that the kernel rests on the few pauses; give a window that is "
    "shorter than their interval and starts before the event, or test a contrast"
)
_LEAST_WINDOWS = 5
"""So many of the longest window must follow each other without a gap to be a stream."""


def forms_streams(responses: list[Response], timeline: Timeline) -> bool:
    """Return whether much of the time that the windows cover lies in long stretches without a pause."""
    covered = np.any([timeline.covering(one.onsets, one.fitted_lags) for one in responses], axis=0)
    lengths = np.diff(true_spans(covered), axis=1).ravel()
    is_stream = lengths >= _LEAST_WINDOWS * max(len(one.fitted_lags) for one in responses)
    return bool(lengths[is_stream].sum() > lengths.sum() / 4)


def rests_on_pauses(estimate: Jackknife, fits: list[Fit]) -> tuple[bool, bool]:
    """Return whether a kernel's level, and whether its shape, rests on far fewer folds than its events."""
    blocks, first = np.full(2, np.inf), 0
    for fit in fits:
        weights = estimate.weights[first : first + fit.spreads.shape[-1]]
        first += len(weights)
        if weights.any() and len(fit.spreads):
            variances = fit.spreads @ weights @ weights
            blocks = np.fmin(blocks, variances.sum(axis=0) ** 2 / np.sum(variances**2, axis=0))
    level, shape = blocks < min(LEAST_BLOCKS, (estimate.df + 1) / 2)
    return bool(level), bool(shape)


def without_level(estimate: Jackknife) -> Jackknife:
    """Return an estimate less its mean before the event, which no longer depends on its level."""
    return replace(estimate, kernel=less_level(estimate.kernel), replicates=less_level(estimate.replicates))


def less_level(kernel: LabelledArray) -> LabelledArray:
    """Return a kernel less its mean before the event."""
    level = kernel.data[..., kernel.times < 0].mean(axis=-1, keepdims=True)
    return replace(kernel, data=kernel.data - level)

"""Takes out the jumps of level at a run's breaks, which only a high-pass would otherwise remove."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.pages import release
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.signal import Signal
from bids_app.results.notes import Notes


def centre_segments(signal: Signal, scratch: Scratch, notes: Notes) -> Signal:
    """Centre each segment of a run whose levels differ more than its signal varies, in any channel.

    A model has one intercept for the run, and would put such a jump into its responses.
    """
    jumps: list[tuple[slice, Float]] = []
    for _, segments in groupby(signal.timeline.segments, lambda segment: segment.run):
        places = [segment.place for segment in segments if signal.valid[segment.place].any()]
        if len(places) < 2:
            continue
        means, variances = np.stack([_moments(signal, place) for place in places], axis=1)
        sizes = [signal.valid[place].sum() for place in places]
        between = np.average((means - np.average(means, 0, sizes)) ** 2, 0, sizes)
        if np.any(between > np.average(variances, 0, sizes)):
            jumps += zip(places, means, strict=True)
    if not jumps:
        return signal
    notes.add("preprocess.segments-centred", segments=len(jumps))
    data = scratch.empty(*signal.data.shape)
    for channel, row in enumerate(data):
        row[:] = signal.data[channel]
        for place, mean in jumps:
            row[place] -= mean[channel]
        release(data)
        release(signal.data)
    return replace(signal, data=data)


def _moments(signal: Signal, place: slice) -> Float:
    """Return the mean and the variance (2, channels) of a segment's valid samples."""
    moments = []
    for row in signal.data:
        values = row[place][signal.valid[place]].astype(float)
        moments.append((values.mean(), values.var()))
        release(signal.data)
    return np.transpose(moments)

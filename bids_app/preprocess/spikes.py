"""Counts the interictal spikes of each contact, and says which stretches they spoil."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, covered, true_spans
from bids_app.numerics.signal.spikes import detect_spikes
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes

MASKED = (-0.1, 0.5)  # seconds from a spike's peak, which take in its slow wave


@dataclass(frozen=True)
class Spikes:
    times: Mapping[int, Int] = field(default_factory=dict)
    """Gives the samples (spikes,) of the peaks, by the row of every channel that has any."""
    gaps: Gaps = field(default_factory=Gaps)
    """The stretches that hold the spikes and their slow waves."""


def find_spikes(data: Float, timeline: Timeline, valid: Bool, gaps: Gaps) -> Spikes:
    """Find the spikes of each row of data (channels, samples), in valid samples outside its gaps."""
    times, spans = {}, {}
    lags = timeline.lags(MASKED)
    for row, trace in enumerate(data):
        usable = valid & ~gaps.mask(row, len(valid))
        places = [segment.place for segment in timeline.segments]
        peaks = np.concatenate([p.start + detect_spikes(trace[p], timeline.rate, usable[p]) for p in places])
        if len(peaks):
            times[row] = peaks
            spans[row] = true_spans(covered(peaks + lags.start, peaks + lags.stop, len(valid)))
    return Spikes(times, Gaps(spans))


def keep_spikes(spikes: Spikes, signal: Signal, is_masked: bool, quality: Quality, notes: Notes) -> None:
    """Store the counts in the signal's sensors and the evidence in `quality`, both in place."""
    signal.sensors["spikes"] = [len(spikes.times.get(row, ())) for row in range(len(signal.sensors))]

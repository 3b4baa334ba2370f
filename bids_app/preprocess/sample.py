"""A bounded, band-passed sample of a recording, on which channels and components are judged."""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.preprocess.scratch import release
from bids_app.preprocess.timeline import Timeline

_PIECE = 10.0
_PIECES = 30


@dataclass(frozen=True)
class Sample:
    data: Float
    """(channels, samples): pieces from all over the recording, joined."""
    rate: float

    def __getitem__(self, rows: Bool | slice | list[int]) -> "Sample":
        return Sample(self.data[rows], self.rate)

    @property
    def seconds(self) -> float:
        return self.data.shape[1] / self.rate

    def windows(self, seconds: float) -> Float:
        """(channels, windows, samples)."""
        length = min(round(seconds * self.rate), self.data.shape[1])
        return self.data[:, : self.data.shape[1] // length * length].reshape(len(self.data), -1, length)


def draw_sample(data: Float, timeline: Timeline, valid: Bool) -> Sample:
    """At most five minutes of valid data, from 1 to 45 Hz."""
    length = round(_PIECE * timeline.rate)
    pieces = [
        (a, min(a + length, stop))
        for start, stop in timeline.spans(valid)
        for a in range(start, stop, length)
    ]
    pieces = [(a, b) for a, b in pieces if b - a >= timeline.rate / 2] or pieces
    share = _PIECES * length / sum(b - a for a, b in pieces)
    chosen = np.unique(np.linspace(0, len(pieces) - 1, max(round(min(share, 1) * len(pieces)), 1)).round())
    design = Filter(highpass=1.0, lowpass=45.0 if timeline.rate > 115 else None)
    rate = timeline.rate / max(int(timeline.rate // 100), 1)
    parts = []
    for index in chosen.astype(int):
        parts.append(filter_array(data[:, slice(*pieces[index])], timeline.rate, design, rate))
        release(data)
    return Sample(np.hstack(parts), rate)

"""Stretches of time that are unusable in one contact, and cost the others nothing."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, covered, true_spans
from bids_app.preprocess.timeline import Onsets, Timeline


@dataclass(frozen=True)
class Gaps:
    spans: Mapping[int, Int] = field(default_factory=dict)
    """Gives the samples [start, stop) of each gap, (gaps, 2), by the row of every channel that has any."""

    def __bool__(self) -> bool:
        return bool(self.spans)

    def mask(self, row: int, n_samples: int) -> Bool:
        """Mark the samples (samples,) that lie in one channel's gaps."""
        starts, stops = self.spans.get(row, np.empty((0, 2), int)).T
        return covered(starts, stops, n_samples)

    def anywhere(self, n_samples: int) -> Bool:
        """Mark the samples (samples,) that lie in a gap of any channel."""
        starts, stops = np.vstack([np.empty((0, 2), int), *self.spans.values()]).T
        return covered(starts, stops, n_samples)

    def of_rows(self, rows: Iterable[int]) -> "Gaps":
        """Return the gaps of a signal that holds only these rows, in this order."""
        return Gaps({new: self.spans[old] for new, old in enumerate(rows) if old in self.spans})

    def at(self, samples: Int, n_channels: int) -> Bool:
        """Mark which of some samples (...) lie in each channel's gaps, (channels, ...)."""
        return self.touch(samples, samples + 1, n_channels)

    def touch(self, starts: Int, stops: Int, n_channels: int) -> Bool:
        """Mark which spans of samples [start, stop), each (...), meet a channel's gaps, (channels, ...)."""
        touched = np.zeros((n_channels, *starts.shape), bool)
        for row, spans in self.spans.items():
            n_begun = np.searchsorted(np.sort(spans[:, 0]), stops)
            n_ended = np.searchsorted(np.sort(spans[:, 1]), starts, "right")
            touched[row] = n_begun > n_ended
        return touched

    def spare(self, onsets: Onsets, lags: range, n_channels: int, margin: int = 0) -> Bool:
        """Mark the trials (channels, trials) that meet no gap within their lags and a margin of samples."""
        ends = [onsets.samples + lags.start - margin, onsets.samples + lags.stop + margin]
        starts, stops = np.clip(ends, *onsets.limits.T)
        return ~self.touch(starts, stops, n_channels)

    def kept_shares(self, valid: Bool, n_channels: int) -> Float:
        """Return the share (channels,) of the valid (samples,) that lies outside each channel's gaps."""
        shares = np.ones(n_channels)
        for row in self.spans:
            shares[row] -= np.sum(valid & self.mask(row, len(valid))) / max(valid.sum(), 1)
        return shares

    def changed(self, change: Callable[[Bool], Bool], n_samples: int) -> "Gaps":
        """Return the gaps after a change to each channel's mask (samples,), such as widening it."""
        spans = {row: true_spans(change(self.mask(row, n_samples))) for row in self.spans}
        return Gaps({row: row_spans for row, row_spans in spans.items() if len(row_spans)})

    def carried(self, timeline: Timeline, resampled: Timeline) -> "Gaps":
        """Return the gaps on a resampled timeline, where they hold every sample that they touch."""
        return self.changed(lambda mask: ~timeline.carry(~mask, resampled), len(timeline))

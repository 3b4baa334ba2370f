"""The segments of a unit's runs laid end to end at one rate, and where events fall among them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.dataset.formats.base import Stretch
from bids_app.numerics.arrays import Bool, Float, Int, covered, nearest_sample, true_spans
from bids_app.numerics.signal.blocks import mirror, resampled_length
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes


@dataclass(frozen=True)
class Segment:
    run: int
    stretch: Stretch
    recorded_rate: float
    place: slice
    """Its samples on the timeline."""


@dataclass(frozen=True)
class Onsets:
    positions: Float
    """(events,) in samples of the timeline, not rounded."""
    limits: Int
    """(events, 2): the samples [start, stop) of each event's segment."""

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Bool | Int | slice) -> "Onsets":
        return Onsets(self.positions[which], self.limits[which])

    @property
    def samples(self) -> Int:
        """Return the timeline's sample that is nearest to each event, (events,)."""
        return nearest_sample(self.positions)

    @property
    def late(self) -> Float:
        """Return by how many samples each event follows its nearest sample, (events,), from -0.5 to 0.5."""
        return self.positions - self.samples

    def index(self, lags: range) -> Int:
        """Return the samples (events, lags) around each event, mirrored where they leave its segment."""
        first, length = self.limits[:, :1], np.diff(self.limits)
        return first + mirror(self.samples[:, None] + np.array(lags) - first, length)


@dataclass(frozen=True)
class Timeline:
    rate: float
    segments: tuple[Segment, ...]

    @classmethod
    def of(cls, task_data: TaskData, rate: float) -> "Timeline":
        parts = []
        for run, recording in enumerate(task_data.recordings):
            for stretch in recording.samples.stretches:
                parts.append((run, stretch, recording.rate))
        return cls._laid_out(parts, rate)

    @classmethod
    def _laid_out(cls, parts: list[tuple[int, Stretch, float]], rate: float) -> "Timeline":
        segments, first = [], 0
        for run, stretch, recorded in parts:
            length = resampled_length(stretch.stop - stretch.start, recorded, rate)
            segments.append(Segment(run, stretch, recorded, slice(first, first + length)))
            first += length
        return cls(rate, tuple(segments))

    def __len__(self) -> int:
        return self.segments[-1].place.stop

    def resampled(self, rate: float) -> "Timeline":
        """Return the timeline of a signal that is derived, segment by segment, from one on this timeline."""
        if rate == self.rate:
            return self
        parts = []
        for segment in self.segments:
            stretch = Stretch(segment.place.start, segment.place.stop, segment.stretch.onset)
            parts.append((segment.run, stretch, self.rate))
        return self._laid_out(parts, rate)

    @cached_property
    def edges(self) -> Int:
        """Return the first sample of each segment, and then the timeline's length, (segments + 1,)."""
        return np.array([0, *(segment.place.stop for segment in self.segments)])

    @property
    def runs(self) -> Int:
        """Return the run of each sample, (samples,)."""
        return np.repeat(np.array([segment.run for segment in self.segments], np.int32), np.diff(self.edges))

    def lags(self, window: tuple[float, float]) -> range:
        """Return the samples, counted from an event, of a window in seconds. Both ends are included."""
        first, last = nearest_sample(np.array(window) * self.rate)
        return range(first, last + 1)

    def locate(self, runs: Int, seconds: Float) -> Onsets:
        """Place events on the timeline, given their runs and their seconds from the run's first sample.

        An event in a gap, or before the start, belongs to the next segment, which its window may reach.
        """
        segment_runs = np.array([segment.run for segment in self.segments])
        starts = np.array([segment.stretch.onset for segment in self.segments])
        ends = starts + (np.diff(self.edges) - 0.5) / self.rate
        index = np.zeros(len(seconds), int)
        for run in np.unique(runs):
            candidates, in_run = np.flatnonzero(segment_runs == run), runs == run
            index[in_run] = candidates[np.searchsorted(ends[candidates[:-1]], seconds[in_run], side="right")]
        positions = self.edges[index] + np.clip(seconds - starts[index], -1e9, 1e9) * self.rate
        return Onsets(positions, np.column_stack([self.edges[index], self.edges[index + 1]]))

    def during(self, run: int, starts: Float, stops: Float) -> Bool:
        """Mark the samples within spans of one run, which start and stop at these seconds (spans,) of it."""
        mask = np.zeros(len(self), bool)
        for segment in self.segments:
            if segment.run == run:
                first = (np.asarray(starts) - segment.stretch.onset) * self.rate
                last = (np.asarray(stops) - segment.stretch.onset) * self.rate
                length = len(mask[segment.place])
                # The allowance keeps a rounding error from adding a sample at either end.
                mask[segment.place] = covered(np.floor(first + 1e-6), np.ceil(last - 1e-6), length)
        return mask

    def covering(self, onsets: Onsets, lags: range) -> Bool:
        """Mark the samples (samples,) within any event's window, which ends with the event's segment."""
        starts = np.maximum(onsets.samples + lags.start, onsets.limits[:, 0])
        return covered(starts, np.minimum(onsets.samples + lags.stop, onsets.limits[:, 1]), len(self))

    def spans(self, mask: Bool) -> Int:
        """Return the samples [start, stop) of each true stretch, (spans, 2), split where segments end."""
        return np.vstack([true_spans(mask[s.place]) + s.place.start for s in self.segments])

    def seconds(self, spans: Int) -> tuple[Int, Float]:
        """Return the run (spans,) and its seconds (spans, 2) of sample spans, each within one segment."""
        index = np.searchsorted(self.edges, spans[:, 0], side="right") - 1
        runs = np.array([segment.run for segment in self.segments])
        onsets = np.array([segment.stretch.onset for segment in self.segments])
        return runs[index], onsets[index, None] + (spans - self.edges[index, None]) / self.rate

    def carry(self, valid: Bool, other: "Timeline") -> Bool:
        """Carry a mask to a resampled timeline, where a sample is valid only if all that it spans was."""
        if other is self:
            return valid
        carried = np.empty(len(other), bool)
        for source, target in zip(self.segments, other.segments, strict=True):
            starts, stops = true_spans(~valid[source.place]).T * (other.rate / self.rate)
            carried[target.place] = ~covered(np.floor(starts), np.ceil(stops), len(carried[target.place]))
        return carried


def marked_bad(task_data: TaskData, timeline: Timeline, but: str | None = None) -> Bool:
    """Mark the samples in spans that are declared bad for all channels, except those with the text `but`."""
    bad = np.zeros(len(timeline), bool)
    for run, all_spans in enumerate(task_data.bad_spans):
        spans = [span for span in all_spans if not span.channels and span.text != but]
        if spans:
            starts = np.array([span.onset for span in spans])
            bad |= timeline.during(run, starts, starts + [span.duration for span in spans])
    return bad


def masked_runs(task_data: TaskData, timeline: Timeline) -> list[int]:
    """Return the runs, by index, of which bad spans cover all but less than a second."""
    bad = marked_bad(task_data, timeline)
    masked = []
    for run in range(len(task_data.recordings)):
        parts = [bad[segment.place] for segment in timeline.segments if segment.run == run]
        if any(part.any() for part in parts) and sum(np.sum(~part) for part in parts) < timeline.rate:
            masked.append(run)
    return masked


def whole_trials(
    timeline: Timeline,
    valid: Bool,
    onsets: Onsets,
    window: tuple[float, float],
    notes: Notes,
    reach: float = 0.0,
) -> Bool:
    """Mark the events (events,) whose whole window, in seconds, lies in valid data, and note the others.

    The analysis reads `reach` seconds further. Those may be mirrored, but not masked.
    """
    lags = timeline.lags(window)
    starts = onsets.samples + lags.start
    stops = onsets.samples + lags.stop
    inside = (starts >= onsets.limits[:, 0]) & (stops <= onsets.limits[:, 1])
    invalid = np.flatnonzero(~valid)
    margin = round(reach * timeline.rate)
    first, last = np.clip([starts - margin, stops + margin], *onsets.limits.T)
    clean = np.searchsorted(invalid, first) == np.searchsorted(invalid, last)
    if not inside.all():
        notes.add_loss("preprocess.trials-at-edges", np.sum(~inside), len(onsets))
    if not clean[inside].all():
        notes.add_loss("preprocess.trials-in-bad-spans", np.sum(inside & ~clean), len(onsets))
    return inside & clean

"""One run, opened: its header, sidecars and channels, checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.channels import Channel, brain_kinds, read_channels
from bids_app.dataset.documents import lookup, lookup_number, merged
from bids_app.dataset.extent import with_checked_extent
from bids_app.dataset.formats import open_samples
from bids_app.dataset.formats.base import Samples
from bids_app.dataset.index import Run
from bids_app.dataset.scale import with_checked_units
from bids_app.dataset.settings import RecordingSettings
from bids_app.errors import DataError, ReadWriteError
from bids_app.numerics.arrays import Bool, Float
from bids_app.results.notes import Notes


@dataclass(frozen=True)
class Recording:
    run: Run
    datatype: str
    samples: Samples
    channels: list[Channel]
    line_frequency: float | None

    @property
    def rate(self) -> float:
        return self.samples.rate

    @property
    def duration(self) -> float:
        return self.samples.duration

    @property
    def neural(self) -> list[Channel]:
        """The channels that this datatype analyses."""
        return [channel for channel in self.channels if channel.kind in brain_kinds(self.datatype)]

    def coincide(self, times: Float, others: Float) -> Bool:
        """Mark the times, in seconds, that lie within two samples of any of the others."""
        tolerance = 2 / self.rate
        before, after = np.searchsorted(np.sort(others), [times - tolerance, times + tolerance])
        return before < after

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Float:
        """Read the file's samples [start, stop) as float32 (channels, samples), in volts."""
        try:
            return self.samples.read([c.index for c in channels], start, stop, [c.unit for c in channels])
        except OSError as error:
            raise ReadWriteError(f"reading failed ({error}).", "Check the storage.", self.run.path) from error


def open_recording(run: Run, datatype: str, settings: RecordingSettings, notes: Notes) -> Recording:
    sidecar = merged(run.sidecars)
    samples = _with_most_brain_channels(open_samples(run.path, notes), run, datatype, notes)
    samples = with_checked_extent(samples, run, sidecar, settings, notes)
    if run.twins:
        notes.add("dataset.other-formats", file=run.path.name, copies=[twin.name for twin in run.twins])
    if run.other_versions:
        versions = [path.name for path in run.other_versions]
        notes.add("dataset.other-versions", file=run.path.name, versions=versions)
    line = lookup_number(sidecar, "PowerLineFrequency")
    reference = str(lookup(sidecar, f"{datatype}Reference") or "")
    channels = read_channels(run.channels, samples, datatype, notes, reference)
    recording = Recording(run, datatype, samples, channels, line if line and line > 10 else None)
    analysed = {channel.name for channel in recording.neural}
    others = [channel.name for channel in channels if channel.name not in analysed]
    if others:
        notes.add("dataset.channels-not-analysed", len(others), channels=others)
    checked = with_checked_units(channels, recording.neural, samples, run.path, settings.unit, notes)
    return replace(recording, channels=checked)


def _with_most_brain_channels(sets: list[Samples], run: Run, datatype: str, notes: Notes) -> Samples:
    """Choose the file's set of channels with the most brain channels, and of equals the fastest."""

    def merit(samples: Samples) -> tuple[int, float]:
        try:
            channels = read_channels(run.channels, samples, datatype, Notes())
        except DataError:
            return -1, samples.rate
        # Without a type, a helper with an odd name counts as a brain channel; none is sampled this slowly.
        return sum(c.kind in brain_kinds(datatype) for c in channels) * (samples.rate > 32), samples.rate

    chosen = max(sets, key=merit) if len(sets) > 1 else sets[0]
    others = []
    for samples in sets:
        if samples is not chosen:
            others += samples.names
    if others:
        notes.add("dataset.channels-on-other-clock", len(others), channels=others)
    return chosen

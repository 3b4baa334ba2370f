"""One run, opened: its header, sidecars and channels, checked against each other."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.channels import INTRACRANIAL, Channel, read_channels
from bids_app.dataset.documents import lookup_number, merged
from bids_app.dataset.formats import open_samples
from bids_app.dataset.formats.base import Annotation, Samples
from bids_app.dataset.index import Run
from bids_app.errors import DataError, ReadWriteError, listing
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float

_BAD_SPAN = re.compile(r"(?i)bad([_ /]|$)")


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
        """Seconds from the first sample to the end, gaps included."""
        last = self.samples.stretches[-1]
        return last.onset + (last.stop - last.start) / self.rate

    @property
    def neural(self) -> list[Channel]:
        """The channels that this datatype analyses."""
        kinds = ("eeg",) if self.datatype == "eeg" else INTRACRANIAL
        return [channel for channel in self.channels if channel.kind in kinds]

    @property
    def bad_spans(self) -> list[Annotation]:
        return [mark for mark in self.samples.annotations if _BAD_SPAN.match(mark.text) and mark.duration > 0]

    def read(self, channels: Sequence[Channel], start: int, stop: int) -> Float:
        """Read the file's samples [start, stop). Returns (channels, samples) in volts, as float32."""
        try:
            block = self.samples.read([channel.index for channel in channels], start, stop)
        except OSError as error:
            raise ReadWriteError(f"reading failed ({error}).", "Check the storage.", self.run.path) from error
        scales = np.array([channel.scale for channel in channels], np.float32)
        return block if np.all(scales == 1) else block * scales[:, None]


def open_recording(run: Run, datatype: str, notes: Notes) -> Recording:
    sidecar = merged(run.sidecars)
    samples = open_samples(run.path, notes)
    declared_rate = lookup_number(sidecar, "SamplingFrequency")
    if declared_rate and abs(declared_rate / samples.rate - 1) > 2e-3:
        cause = (
            f"the header gives {samples.rate:g} Hz, but {run.sidecars[-1].name} gives {declared_rate:g} Hz."
        )
        raise DataError(cause, "Correct whichever is wrong.", run.path)
    if run.twins:
        notes.info(f"{run.path.name} was read, and not its copy {listing(twin.name for twin in run.twins)}.")
    if len(samples.stretches) > 1:
        notes.info(
            f"{run.path.name} has breaks; no filter or response crosses its {len(samples.stretches)} "
            "segments."
        )
    line = lookup_number(sidecar, "PowerLineFrequency")
    channels = read_channels(run.channels, samples, datatype, notes)
    recording = Recording(run, datatype, samples, channels, line if line and line > 10 else None)
    analysed = {channel.name for channel in recording.neural}
    if others := [channel.name for channel in channels if channel.name not in analysed]:
        notes.info(f"These channels are not analysed, because of their type: {listing(others)}.", len(others))
    declared_duration = lookup_number(sidecar, "RecordingDuration")
    if declared_duration and abs(recording.duration - declared_duration) > 0.01 * declared_duration + 1:
        notes.warn(
            f"{run.path.name} lasts {recording.duration:.0f} s, but its sidecar says "
            f"{declared_duration:.0f} s."
        )
    return recording

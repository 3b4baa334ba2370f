"""A unit, opened: every header and event of its runs, but no samples yet."""

from dataclasses import dataclass, replace

from bids_app.dataset.events import Events, concatenate
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.index import Unit
from bids_app.dataset.names import match_names
from bids_app.dataset.onsets import EventSettings, read_events
from bids_app.dataset.recording import Recording, open_recording
from bids_app.errors import listing
from bids_app.notes import Notes


@dataclass(frozen=True)
class TaskData:
    unit: Unit
    recordings: list[Recording]
    events: Events
    bad_spans: list[list[Annotation]]
    """For each run."""

    @property
    def rate(self) -> float:
        """The lowest sampling rate among the runs."""
        return min(recording.rate for recording in self.recordings)

    @property
    def intracranial(self) -> bool:
        return self.unit.key.datatype == "ieeg"


def open_unit(unit: Unit, settings: EventSettings, notes: Notes) -> TaskData:
    recordings = _spelled_alike([open_recording(run, unit.key.datatype, notes) for run in unit.runs], notes)
    read = [read_events(recording, index, settings, notes) for index, recording in enumerate(recordings)]
    silent = [run.path.name for run, (events, _) in zip(unit.runs, read, strict=True) if not len(events)]
    if 0 < len(silent) < len(unit.runs):
        notes.warn(f"Unlike the other runs, these have no events: {listing(silent, 4)}.", len(silent))
    rates = sorted({recording.rate for recording in recordings})
    if len(rates) > 1:
        notes.info(
            f"The runs differ in sampling rate ({rates[0]:g} to {rates[-1]:g} Hz); all were brought to one."
        )
    return TaskData(
        unit, recordings, concatenate([events for events, _ in read]), [spans for _, spans in read]
    )


def _spelled_alike(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """A channel keeps the name that the first run gives it, where a later one writes `FZ` for `Fz`."""
    first, alike = [channel.name for channel in recordings[0].channels], recordings[:1]
    for recording in recordings[1:]:
        channels = recording.channels
        places = match_names([channel.name for channel in channels], first)
        renamed = [
            c if p is None else replace(c, name=first[p]) for c, p in zip(channels, places, strict=True)
        ]
        if pairs := [f"{a.name} as {b.name}" for a, b in zip(channels, renamed, strict=True) if a != b]:
            notes.info(
                f"Channels of {recording.run.path.name} were named as in the first run: {listing(pairs)}."
            )
        alike.append(replace(recording, channels=renamed))
    return alike

"""A unit, opened: every header and event of its runs, but no samples yet."""

from dataclasses import dataclass

from bids_app.dataset.events import Events, concatenate
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.index import Unit
from bids_app.dataset.onsets import EventSettings, read_events
from bids_app.dataset.recording import Recording, open_recording
from bids_app.notes import Notes


@dataclass(frozen=True)
class Contents:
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


def open_unit(unit: Unit, settings: EventSettings, notes: Notes) -> Contents:
    recordings = [open_recording(run, unit.key.datatype, notes) for run in unit.runs]
    read = [read_events(recording, index, settings, notes) for index, recording in enumerate(recordings)]
    rates = sorted({recording.rate for recording in recordings})
    if len(rates) > 1:
        notes.info(
            f"The runs differ in sampling rate ({rates[0]:g} to {rates[-1]:g} Hz); all were brought to one."
        )
    return Contents(
        unit, recordings, concatenate([events for events, _ in read]), [spans for _, spans in read]
    )

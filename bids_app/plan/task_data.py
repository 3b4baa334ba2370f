"""A unit, opened: every header and event of its runs, but no samples yet."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from bids_app.dataset.events import Events, concatenate
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.index import Unit
from bids_app.dataset.names import match_names
from bids_app.dataset.onsets import read_events
from bids_app.dataset.recording import Recording, open_recording
from bids_app.dataset.references import electrode_name
from bids_app.dataset.settings import ContactSettings, EventSettings, RecordingSettings
from bids_app.dataset.splits import find_splits
from bids_app.errors import DataError
from bids_app.plan.planner import propose
from bids_app.plan.proposal import Proposal
from bids_app.plan.pulses import find_pulses
from bids_app.plan.survey import Survey
from bids_app.results import Notes


@dataclass(frozen=True)
class TaskData:
    unit: Unit
    recordings: list[Recording]
    events: Events
    bad_spans: list[list[Annotation]]
    """For each run, the spans that the dataset declares bad."""
    onset_error: DataError | None = None
    """Why the events' times are probably wrong, in the first run in which they are."""
    shared_proposal: Proposal | None = None
    contact_settings: ContactSettings = field(default_factory=ContactSettings)

    @cached_property
    def proposal(self) -> Proposal:
        """What the events seem to be: as decided for the whole task or else from this unit alone."""
        return self.shared_proposal or propose(Survey([(self.unit, self.events)]))

    @cached_property
    def n_pulses(self) -> int:
        """Count the pulses of electrical stimulation that an implant's events mark."""
        pulses = find_pulses(self.events, [self.unit]) if self.intracranial else None
        return int(pulses.rows(self.events).sum()) if pulses else 0

    @property
    def rate(self) -> float:
        """The lowest sampling rate among the runs."""
        return min(recording.rate for recording in self.recordings)

    @property
    def intracranial(self) -> bool:
        return self.unit.key.datatype == "ieeg"


def open_unit(unit: Unit, settings: EventSettings, reading: RecordingSettings, notes: Notes) -> TaskData:
    opened = [open_recording(run, unit.key.datatype, reading, notes) for run in unit.runs]
    recordings, run_events, bad_spans, without_events, onset_error = [], [], [], [], None
    splits = find_splits(opened)
    for index, recording in enumerate(_with_common_names(opened, notes)):
        name = recording.run.path.name
        marked = read_events(recording, index, settings, reading, notes, splits[index])
        samples = recording.samples.broken_at(marked.breaks)
        recordings.append(replace(recording, samples=samples))
        run_events.append(marked.events)
        bad_spans.append(marked.bad_spans)
        onset_error = onset_error or marked.onset_error
        if len(samples.stretches) > 1:
            notes.add("plan.breaks", file=name, segments=len(samples.stretches))
        if not len(marked.events):
            without_events.append(name)
    if 0 < len(without_events) < len(unit.runs):
        notes.add("plan.runs-without-events", len(without_events), files=without_events)
    rates = sorted({recording.rate for recording in recordings})
    if len(rates) > 1:
        notes.add("plan.rates-differ", lowest=rates[0], highest=rates[-1])
    return TaskData(unit, recordings, concatenate(run_events), bad_spans, onset_error)


def _with_common_names(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """Give each channel the name that it has in the first run, where a later one writes `FZ` for `Fz`."""
    first_names = [channel.name for channel in recordings[0].channels]
    harmonised = recordings[:1]
    for recording in recordings[1:]:
        channels = recording.channels
        places = match_names([channel.name for channel in channels], first_names)
        if recording.datatype == "eeg":  # T3 and T7 are one electrode, unless a run has both
            usual = [electrode_name(name, first_names) for name in first_names]
            for index, channel in enumerate(channels):
                site = electrode_name(channel.name, first_names)
                if places[index] is None and site and site in usual and usual.index(site) not in places:
                    places[index] = usual.index(site)
        renamed, changes = [], []
        for channel, place in zip(channels, places, strict=True):
            name = channel.name if place is None else first_names[place]
            renamed.append(replace(channel, name=name))
            if name != channel.name:
                changes.append(f"{channel.name} as {name}")
        if changes:
            notes.add("plan.channels-renamed", file=recording.run.path.name, changes=changes)
        harmonised.append(replace(recording, channels=renamed))
    return harmonised

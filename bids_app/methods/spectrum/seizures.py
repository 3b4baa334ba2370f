"""The time before and after the onsets of marked seizures."""

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.seizures import AFTERMATH, Seizure, join_marks, seizures_of
from bids_app.dataset.tables import lenient_numbers
from bids_app.errors import Unsupported
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes


def marks_seizure_onset(task_data: TaskData) -> bool:
    """Return whether any run of a unit marks the onset of a seizure."""
    for run, recording in enumerate(task_data.recordings):
        events = task_data.events[task_data.events.run == run]
        if any(seizure.has_onset for seizure in seizures_of(recording, events, task_data.unit.key.task)):
            return True
    return False


def times_around_seizures(
    task_data: TaskData, settings: Spectrum, timeline: Timeline, notes: Notes
) -> dict[str, Bool]:
    """Mark the (samples,) `before` and `after` the onsets. No seizure or aftermath counts as before."""
    before, after = np.zeros((2, len(timeline)), bool)
    places, n_open = [], 0
    for run in range(len(task_data.recordings)):
        recovered = -np.inf
        for seizure in _seizures(task_data, run, settings):
            onset = seizure.start
            end = onset + settings.after if seizure.offset is None else seizure.offset
            if seizure.has_onset:
                start, stop = (
                    max(onset - settings.before, recovered),
                    min(end, onset + (settings.longest or np.inf)),
                )
                before |= timeline.during(run, np.array([min(start, onset)]), np.array([onset]))
                after |= timeline.during(run, np.array([onset]), np.array([stop]))
                number = task_data.unit.run_numbers[run]
                places.append(f"'{seizure.label}' from {onset:.1f} to {stop:.1f} s of run {number}")
                n_open += seizure.offset is None
            recovered = max(end, seizure.last_marked) + AFTERMATH
    if not places:
        remedy = "Name the rows that mark them with events."
        raise Unsupported("No seizure has a marked onset.", remedy, task_data.events.source)
    notes.add("spectrum.seizures", places=places, before=settings.before)
    if n_open:
        notes.add("spectrum.seizures-without-end", n_open, after=settings.after)
    if len(places) < LEAST_BLOCKS:
        notes.add("spectrum.few-seizures", len(places), least=int(np.ceil(LEAST_BLOCKS)))
    return {"before": before & ~after, "after": after}


def _seizures(task_data: TaskData, run: int, settings: Spectrum) -> list[Seizure]:
    """Return a run's seizures: those that the settings select, or else those that are recognised."""
    events = task_data.events[task_data.events.run == run]
    if settings.events is None:
        seizures = seizures_of(task_data.recordings[run], events, task_data.unit.key.task)
    else:
        seizures = []
        for mark in _marks(events.select(settings.events)):
            seizures += join_marks([mark])
    if settings.stop is not None:
        stops = events.select(settings.stop).onset
        next_starts = [seizure.start for seizure in seizures[1:]]
        for seizure, next_start in zip(seizures, [*next_starts, np.inf], strict=False):
            ends = stops[(stops > seizure.start) & (stops <= next_start)]
            if len(ends):
                seizure.offset = float(ends[0])
    return seizures


def _marks(events: Events) -> list[Annotation]:
    durations = np.nan_to_num(lenient_numbers(events.with_columns(["duration"]).texts("duration")))
    return [Annotation(onset, length, "onset") for onset, length in zip(events.onset, durations, strict=True)]

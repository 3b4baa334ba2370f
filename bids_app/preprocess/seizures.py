"""Warns of seizures that a dataset marks in the time that is analysed."""

from math import ceil, floor

import numpy as np

from bids_app.dataset.seizures import names_seizure, seizures_of
from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.overrides import table_name
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes

__all__ = ["names_seizure", "note_seizures"]

_MOST_SPANS = 6


def note_seizures(task_data: TaskData, timeline: Timeline, valid: Bool, notes: Notes) -> None:
    """Warn of each run's marked seizures, unless their time is outside the valid (samples,)."""
    for run, recording in enumerate(task_data.recordings):
        events = task_data.events[task_data.events.run == run]
        places, spans = [], []
        for seizure in seizures_of(recording, events, task_data.unit.key.task):
            start, stop, label = seizure.start, seizure.last_marked, seizure.label
            marked = timeline.during(run, np.array([start]), np.array([max(stop, start + 1)]))
            if np.count_nonzero(valid & marked) < 0.5 * timeline.rate:
                continue
            if stop > start:
                places.append(f"'{label}' from {start:.1f} to {stop:.1f} s")
            else:
                places.append(f"'{label}' at {start:.1f} s, with no end marked")
                stop = recording.duration
            number = task_data.unit.run_numbers[run]
            spans.append(f"{{ run = {number}, start = {max(floor(start), 0)}, stop = {ceil(stop)} }}")
        if places:
            notes.add(
                "spikes.seizure",
                file=recording.run.path.name,
                places=places,
                table=table_name(task_data.unit.key),
                spans=", ".join(spans[:_MOST_SPANS]),
            )

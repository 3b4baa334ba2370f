"""Reads a run's events and settles when each happened."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events, concatenate
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.index import Run
from bids_app.dataset.marks import find_marks
from bids_app.dataset.onset_checks import WrongUnit, check_onsets
from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.dataset.tables import MISSING, TextTable, lenient_numbers, read_table
from bids_app.dataset.text import is_unicode
from bids_app.dataset.triggers import read_triggers
from bids_app.errors import DataError
from bids_app.numerics.arrays import Float
from bids_app.results.notes import Notes


@dataclass(frozen=True)
class RunEvents:
    events: Events
    bad_spans: list[Annotation]
    breaks: list[int]
    """The samples of the file with which the marks say that a new segment begins."""
    onset_error: DataError | None = None
    """Why the events' times are probably wrong."""


def read_events(
    recording: Recording, index: int, settings: EventSettings, labels: RecordingSettings, notes: Notes
) -> RunEvents:
    """Read what the events table and the recording itself mark in the unit's run number `index`."""
    annotated = _from_annotations(recording, index, labels, notes)
    table = _events_table(recording.run, notes)
    listed = RunEvents(annotated.events, [], [])
    if table is not None and not table.cells.empty:
        listed = _from_table(table, recording, index, settings, labels, notes)
    events = listed.events
    if table is None or len(listed.bad_spans) + len(listed.breaks) >= len(table.cells):
        events = _with_triggers(annotated.events, recording, index, notes)
    spans = dict.fromkeys([*annotated.bad_spans, *listed.bad_spans])
    delayed = replace(events, onset=events.onset + settings.delay)
    return RunEvents(delayed, list(spans), [*annotated.breaks, *listed.breaks], listed.onset_error)


def _from_table(
    table: TextTable,
    recording: Recording,
    index: int,
    settings: EventSettings,
    labels: RecordingSettings,
    notes: Notes,
) -> RunEvents:
    if not is_unicode(table.path):
        notes.add("dataset.not-unicode", file=table.path.name)
    seconds_per_unit = {"milliseconds": 1e-3, "samples": 1 / recording.rate}.get(settings.onset_unit, 1.0)
    onset = _onsets(table, recording, seconds_per_unit, settings, notes)
    onset_error = check_onsets(table, onset, recording, settings)
    if isinstance(onset_error, WrongUnit):
        return RunEvents(
            Events(table.cells[:0], onset[:0], np.empty(0, int), table.path), [], [], onset_error
        )
    duration = lenient_numbers(table.texts("duration")) * seconds_per_unit
    duration_texts = ["n/a" if np.isnan(value) else repr(value) for value in duration.tolist()]
    cells = table.cells.assign(duration=duration_texts)
    marks = find_marks(cells, onset, duration, recording, table.path.name, labels, notes)
    untimed = np.isnan(onset)
    late = (onset >= recording.duration) & ~marks.is_mark
    if untimed.any():
        notes.add("dataset.events-without-onset", untimed.sum(), file=table.path.name)
    if late.any():
        notes.add("dataset.events-past-end", late.sum(), file=table.path.name)
    events = Events(cells, onset, np.full(len(onset), index), table.path)
    return RunEvents(
        _sorted(events[~(untimed | late | marks.is_mark)]), marks.bad_spans, marks.breaks, onset_error
    )


def _events_table(run: Run, notes: Notes) -> TextTable | None:
    """Read the run's events, and the rows of any further table with other columns, such as sleep stages."""
    tables = [read_table(path, ["onset"]) for path in filter(None, [run.events, *run.further_events])]
    joined = tables[:1]
    for table in tables[1:]:
        if set(table.cells) & set(tables[0].cells) <= {"onset", "duration", "sample"}:
            joined.append(table)
        else:
            notes.add("dataset.events-table-unread", file=table.path.name, used=tables[0].path.name)
    if len(joined) > 1:
        return TextTable(tables[0].path, pd.concat([t.cells for t in joined]).astype(object).fillna(MISSING))
    return tables[0] if tables else None


def listed_events(run: Run) -> Events | None:
    """Read the rows of a run's table that have an onset, in its unit and unchecked against the recording."""
    table = _events_table(run, Notes())
    if table is None or table.cells.empty:
        return None
    onset = lenient_numbers(table.texts("onset"))
    return _sorted(Events(table.cells, onset, np.zeros(len(onset), int), table.path)[np.isfinite(onset)])


def _onsets(
    table: TextTable, recording: Recording, seconds_per_unit: float, settings: EventSettings, notes: Notes
) -> Float:
    """Return each row's onset, (rows,), in seconds from the run's first sample, or NaN if it has none."""
    if settings.onset_column == "sample":
        if "sample" not in table.cells:
            raise DataError("there is no column 'sample'.", "Remove [events] onset_column.", table.path)
        return recording.samples.time_of(table.numbers("sample"))
    onset = table.numbers("onset") * seconds_per_unit
    difference = np.abs(recording.samples.time_of(lenient_numbers(table.texts("sample"))) - onset)
    disagree = difference > 1.6 / recording.rate + 1e-4  # allows for rounding, and for counting from one
    if disagree.any():
        median = np.median(difference[disagree])
        notes.add("dataset.onset-and-sample", file=table.path.name, events=disagree.sum(), seconds=median)
    return onset


def _from_annotations(recording: Recording, index: int, labels: RecordingSettings, notes: Notes) -> RunEvents:
    annotations = recording.samples.annotations
    events = _as_events(annotations, recording, index)
    cells = events.cells.assign(channel=[",".join(mark.channels) for mark in annotations])
    duration = np.array([mark.duration for mark in annotations])
    marks = find_marks(cells, events.onset, duration, recording, recording.run.path.name, labels, notes)
    kept = ~marks.is_mark & (events.onset < recording.duration)
    return RunEvents(events[kept], marks.bad_spans, marks.breaks)


def _with_triggers(annotated: Events, recording: Recording, index: int, notes: Notes) -> Events:
    """Join a recording's annotations with those of its triggers that repeat none of them."""
    triggers = _as_events(read_triggers(recording, notes), recording, index)
    is_repeat = recording.coincide(triggers.onset, annotated.onset)
    parts = {"annotations": annotated, "triggers": triggers[~is_repeat]}
    sources = " and ".join(name for name, part in parts.items() if len(part))
    if sources:
        notes.add("dataset.events-from-recording", file=recording.run.path.name, sources=sources)
    return replace(_sorted(concatenate(list(parts.values()))), source=recording.run.path)


def _as_events(annotations: list[Annotation], recording: Recording, index: int) -> Events:
    rows = [(repr(mark.onset), repr(mark.duration), mark.text) for mark in annotations]
    cells = pd.DataFrame(rows, columns=["onset", "duration", "trial_type"], dtype=object)
    onset = np.array([mark.onset for mark in annotations])
    return Events(cells, onset, np.full(len(onset), index), recording.run.path)


def _sorted(events: Events) -> Events:
    return events[np.argsort(events.onset, kind="stable")]

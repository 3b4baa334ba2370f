"""Reads a run's events and settles when each happened."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.recording import Recording
from bids_app.dataset.tables import NotANumber, TextTable, read_table, to_numbers
from bids_app.dataset.text import is_unicode
from bids_app.errors import DataError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float
from bids_app.settings import Settings


class EventSettings(Settings):
    onset_unit: Literal["auto", "seconds", "milliseconds", "samples"] = "auto"
    """The unit of the onset and duration columns. "auto" is seconds, but stops if they look otherwise."""
    onset_column: Literal["onset", "sample"] = "onset"
    """The column that times events."""


def read_events(
    recording: Recording, index: int, settings: EventSettings, notes: Notes
) -> tuple[Events, list[Annotation]]:
    """The events of the unit's run number `index`, and the spans that the run declares bad."""
    table = read_table(recording.run.events, ["onset"]) if recording.run.events else None
    if table is None or table.cells.empty:
        return _from_annotations(recording, index, notes), recording.bad_spans
    if not is_unicode(table.path):
        notes.warn(
            f"{table.path.name} is not UTF-8, and was read as cp1252. If its names look wrong, save it as "
            "UTF-8."
        )
    seconds_per_unit = {"milliseconds": 1e-3, "samples": 1 / recording.rate}.get(settings.onset_unit, 1.0)
    onset = _onsets(table, recording, seconds_per_unit, settings, notes)
    duration = _lenient_numbers(table.texts("duration")) * seconds_per_unit
    duration_texts = ["n/a" if np.isnan(value) else repr(value) for value in duration.tolist()]
    cells = table.cells.assign(duration=duration_texts)

    kinds = table.texts("trial_type")
    named_bad = np.array([kind[:4].casefold() == "bad_" for kind in kinds])
    marks_bad_span = named_bad & (duration > 0) & np.isfinite(onset)
    spans = [Annotation(onset[row], duration[row], kinds[row]) for row in np.flatnonzero(marks_bad_span)]
    untimed, late = np.isnan(onset), onset >= recording.duration
    for dropped, reason in (
        (untimed, "without an onset"),
        (late & ~marks_bad_span, "past the end of the recording"),
    ):
        if dropped.any():
            notes.warn(
                f"{table.path.name}: dropped {counted(dropped.sum(), 'event')} {reason}.", dropped.sum()
            )
    breaks = _boundaries(kinds, onset, recording, table.path, notes)
    kept = np.flatnonzero(~(untimed | late | marks_bad_span | breaks))
    events = Events(cells, onset, np.full(len(onset), index), table.path)
    return events[kept[np.argsort(onset[kept], kind="stable")]], [*recording.bad_spans, *spans]


def listed_events(path: Path) -> Events:
    """The rows of an events table without their times, to check a configuration against."""
    cells = read_table(path, ["onset"]).cells
    return Events(cells, np.zeros(len(cells)), np.zeros(len(cells), int), path)


def _onsets(
    table: TextTable, recording: Recording, seconds_per_unit: float, settings: EventSettings, notes: Notes
) -> Float:
    """The onset of each row, (rows,), in seconds from the run's first sample. It is NaN where missing."""
    if settings.onset_column == "sample":
        if "sample" not in table.cells:
            raise DataError("there is no column 'sample'.", "Remove [events] onset_column.", table.path)
        return _time_of(table.numbers("sample"), recording)
    onset = table.numbers("onset") * seconds_per_unit
    if settings.onset_unit == "auto":
        _refuse_other_units(onset[np.isfinite(onset)], recording, table.path)
    difference = np.abs(_time_of(_lenient_numbers(table.texts("sample")), recording) - onset)
    disagree = difference > 1.6 / recording.rate + 1e-4  # allows for rounding, and for counting from one
    if disagree.any():
        notes.warn(
            f"{table.path.name}: 'onset' and 'sample' disagree for "
            f"{counted(disagree.sum(), 'event')}, by a median "
            f"{np.median(difference[disagree]):.4g} s. 'onset' was used; [events] "
            'onset_column = "sample" picks the other.'
        )
    return onset


def _boundaries(kinds: list[str], onset: Float, recording: Recording, path: Path, notes: Notes) -> Bool:
    """A mask (rows,) of the rows in which EEGLAB marks its own breaks, which are not events.

    onset: (rows,) in seconds. Away from a break `boundary` may be the name of a condition, and stays.
    """
    is_boundary = np.array(kinds, object) == "boundary"
    edges = np.array([stretch.onset for stretch in recording.samples.stretches])
    at_break = is_boundary.copy()
    at_break[is_boundary] = [np.abs(edges - time).min() < 2 / recording.rate for time in onset[is_boundary]]
    if n_elsewhere := np.sum(is_boundary & ~at_break):
        notes.warn(
            f"{path.name} has {counted(n_elsewhere, 'event')} called boundary where the recording has no "
            "break. If data were cut there, call them BAD_boundary and give them a duration."
        )
    return at_break


def _refuse_other_units(onset: Float, recording: Recording, path: Path) -> None:
    """Raise if the onsets (events,), which should be seconds, look like samples or milliseconds."""
    if not len(onset) or np.mean(onset >= recording.duration) <= 0.5:
        return
    units = {"samples": recording.rate, "milliseconds": 1000}
    fitting = []
    for name, per_second in units.items():
        if onset.max() / per_second <= 1.05 * recording.duration:
            fitting.append(name)
    if fitting and onset.max() > 10 * recording.duration:
        raise DataError(
            f"the onsets reach {onset.max():g}, but the recording lasts {recording.duration:.0f} s; they "
            f"look like {' or '.join(fitting)}.",
            f'Convert them to seconds, or set [events] onset_unit = "{fitting[0]}" in the configuration.',
            path,
        )


def _time_of(sample: Float, recording: Recording) -> Float:
    """Turn sample numbers of the file, (events,), into seconds from its first sample, gaps included."""
    stretches = recording.samples.stretches
    starts = np.array([s.start for s in stretches])
    onsets = np.array([s.onset for s in stretches])
    stretch = np.clip(np.searchsorted(starts, sample, side="right") - 1, 0, None)
    return onsets[stretch] + (sample - starts[stretch]) / recording.rate


def _lenient_numbers(texts: list[str]) -> Float:
    """The cells as numbers, (rows,), with NaN for any other text. Few analyses need these columns."""
    try:
        return to_numbers(texts)
    except NotANumber:
        return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)


def _from_annotations(recording: Recording, index: int, notes: Notes) -> Events:
    bad = set(recording.bad_spans)
    marks = []
    for mark in recording.samples.annotations:
        if mark not in bad and mark.onset < recording.duration:
            marks.append(mark)
    marks.sort(key=lambda mark: mark.onset)
    if marks:
        notes.info(f"{recording.run.path.name} has no events table, so its own annotations are the events.")
    cells = pd.DataFrame(
        [(repr(mark.onset), repr(mark.duration), mark.text) for mark in marks],
        columns=["onset", "duration", "trial_type"],
        dtype=object,
    )
    return Events(
        cells, np.array([mark.onset for mark in marks]), np.full(len(marks), index), recording.run.path
    )

"""Warns of seizures that a dataset marks in the time that is analysed."""

import re
from collections.abc import Iterator
from math import ceil, floor

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.tables import MISSING, lenient_numbers
from bids_app.numerics.arrays import Bool
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.overrides import table_name
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes

# These are matched against the lower-case words of a label, with single spaces between them.
_SEIZURE = re.compile(
    r"\b(seizures?|seiz|sz|szr|ictal|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|tonic clonic"
    r"|(electrographic|clinical|eeg) (onset|offset|end))\b"
)
_NO_SEIZURE = re.compile(
    r"\b((inter|pre|post|non|no|not|not a|without) (ictal|seizures?|sz)|(seizure|sz) (free|onset zone))\b"
)
_END = re.compile(r"\b(offset|off|end|ends|ended|stop|stops|over|termination)\b")
_START = re.compile(r"\b(onset|start|starts|begin|begins)\b")
_SEIZURE_COLUMN = re.compile(r"(is )?(seizure|sz|ictal)( (info|type|class|classification))?")
_OTHER_COLUMNS = re.compile(r"onset|duration|sample|.*\b(stim|stimulus|file|word|channels?|electrodes?)\b.*")
_NEGATIVE = (MISSING, "", "0", "0.0", "false", "no", "none", "bckg", "background", "interictal")
_ONE_SEIZURE = 300.0  # seconds within which a mark belongs to a seizure that has not ended
_AFTERMATH = 30.0  # seconds within which it belongs to one that has
_MOST_SPANS, _MOST_ALIKE = 6, 20


def note_seizures(task_data: TaskData, timeline: Timeline, valid: Bool, notes: Notes) -> None:
    """Warn of each run's marked seizures, unless their time is outside the valid (samples,)."""
    is_ictal = names_seizure(task_data.unit.key.task)
    for run, recording in enumerate(task_data.recordings):
        marks = list(_marked_events(task_data.events[task_data.events.run == run], is_ictal))
        marks += [mark for mark in recording.samples.annotations if names_seizure(mark.text, is_ictal)]
        places, spans = [], []
        for start, stop, label in _episodes(marks):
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


def names_seizure(label: str, is_ictal: bool = False) -> bool:
    """Return whether a label marks a seizure, or its start or end.

    A bare `onset` or `offset` does so only in a task that `is_ictal` by its name.
    """
    if is_ictal and _words(label) in ("onset", "offset"):
        return True
    return bool(_SEIZURE.search(_NO_SEIZURE.sub("", _words(label))))


def _words(label: str) -> str:
    """Return the words of a label in lower case, so that `SeizureOnset_2` is `seizure onset`."""
    return " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower()))


def _marked_events(events: Events, is_ictal: bool) -> Iterator[Annotation]:
    """Yield the events with a cell that names a seizure, or with a value in a column that does."""
    for name, column in events.cells.items():
        if _OTHER_COLUMNS.fullmatch(_words(str(name))):
            continue
        if _SEIZURE_COLUMN.fullmatch(_words(str(name))):
            labels = [text for text in column.unique() if text.casefold() not in _NEGATIVE]
        elif len(column) > _MOST_ALIKE and column.nunique() == 1:
            continue  # it describes the person, as the diagnosis SZ does
        else:
            labels = [text for text in column.unique() if names_seizure(text, is_ictal)]
        if not labels:
            continue
        marked = events[column.isin(labels).to_numpy()]
        durations = np.zeros(len(marked))
        if marked.has("duration"):
            durations = np.nan_to_num(lenient_numbers(marked.texts("duration")))
        for onset, duration, text in zip(marked.onset, durations, marked.cells[name], strict=True):
            yield Annotation(onset, duration, text if names_seizure(text, is_ictal) else f"{name}: {text}")


def _episodes(marks: list[Annotation]) -> list[tuple[float, float, str]]:
    """Join the marks of each seizure, and return its start and stop in seconds, and its first label."""
    episodes: list[tuple[float, float, str]] = []
    has_ended = False
    for mark in sorted(marks, key=lambda mark: mark.onset):
        words = _words(mark.text)
        is_end = bool(_END.search(words))
        start, stop, label = mark.onset, mark.onset + max(mark.duration, 0), mark.text[:40]
        reach = _AFTERMATH if has_ended else _ONE_SEIZURE
        if has_ended and _START.search(words):
            reach = 0.0
        if episodes and (start <= episodes[-1][1] + reach or (is_end and not has_ended)):
            start, earlier_stop, label = episodes.pop()
            stop = max(stop, earlier_stop)
        else:
            has_ended = False
        has_ended = has_ended or is_end or mark.duration > 1
        episodes.append((start, stop, label))
    return episodes

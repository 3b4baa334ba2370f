"""Recognises the seizures that a dataset marks, in an events table or among a recording's annotations."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.glossary import Glossary, read_glossary
from bids_app.dataset.recording import Recording
from bids_app.dataset.tables import MISSING, lenient_numbers
from bids_app.dataset.turns import takes_turns
from bids_app.numerics.arrays import Float

# These are matched against the lower-case words of a label, with single spaces between them.
_SEIZURE = re.compile(
    r"\b(seizures?|seiz|sz|szr|ictal|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|tonic clonic"
    r"|(electrographic|clinical|eeg) (ons|onset|offset|end))\b"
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
AFTERMATH = 30.0  # seconds within which it belongs to one that has
_MOST_ALIKE = 20
_LONGEST_MEANING = 8  # words; a longer description mentions a seizure, rather than naming one


@dataclass
class Seizure:
    """The marks of one seizure. Times are in seconds from the start of its run."""

    label: str
    """Is the text of its first mark."""
    start: float
    last_marked: float
    has_onset: bool
    """Is false if the first mark is of its end."""
    offset: float | None = None
    """Is its marked end, if it has one."""


def seizures_of(recording: Recording, events: Events, task: str) -> list[Seizure]:
    """Return the seizures that one run's events or annotations mark."""
    is_ictal = names_seizure(task)
    marks = list(marked_events(events, is_ictal, read_glossary(recording.run.events_sidecars)))
    annotations = recording.samples.annotations
    texts = np.array([mark.text for mark in annotations], object)
    onset = np.array([mark.onset for mark in annotations])
    duration = np.array([mark.duration for mark in annotations])
    named = [text for text in set(texts) if names_seizure(text, is_ictal)]
    labels = _without_conditions(named, texts, onset, duration)
    return join_marks(marks + [mark for mark in annotations if mark.text in labels])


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


def marked_events(events: Events, is_ictal: bool, glossary: Glossary) -> Iterator[Annotation]:
    """Yield one run's events with a cell that names a seizure, or with a value in a column that does."""
    for name, column in events.cells.items():
        if _OTHER_COLUMNS.fullmatch(_words(str(name))):
            continue
        meanings = {}
        if _SEIZURE_COLUMN.fullmatch(_words(str(name))):
            labels = [text for text in column.unique() if text.casefold() not in _NEGATIVE]
        elif len(column) > _MOST_ALIKE and column.nunique() == 1:
            continue  # it describes the person, as the diagnosis SZ does
        else:
            for label, meaning in glossary.get(str(name), {}).items():
                if len(_words(meaning).split()) <= _LONGEST_MEANING and names_seizure(meaning):
                    meanings[label] = meaning
            labels = [text for text in column.unique() if text in meanings or names_seizure(text, is_ictal)]
        if not labels:
            continue
        durations = np.nan_to_num(lenient_numbers(events.with_columns(["duration"]).texts("duration")))
        texts = column.to_numpy(object)
        labels = _without_conditions(labels, texts, events.onset, durations)
        for row in np.flatnonzero(column.isin(labels)):
            text = texts[row]
            if not names_seizure(text, is_ictal):
                text = meanings.get(text, f"{name}: {text}")
            yield Annotation(events.onset[row], durations[row], text)


def _without_conditions(named: list[str], texts: np.ndarray, onset: Float, duration: Float) -> list[str]:
    """Return the named labels, less those whose rows are trials, as of the word `seizure` in a list."""
    others = ~np.isin(texts, named)
    return [label for label in named if not takes_turns(label, texts, onset, duration, others)]


def join_marks(marks: Sequence[Annotation]) -> list[Seizure]:
    """Join the marks of one run into seizures."""
    seizures: list[Seizure] = []
    for mark in sorted(marks, key=lambda mark: mark.onset):
        words = _words(mark.text)
        is_end = bool(_END.search(words))
        stop = mark.onset + max(mark.duration, 0)
        if not seizures or not _continues(seizures[-1], mark.onset, is_end, bool(_START.search(words))):
            seizures.append(Seizure(mark.text[:40], mark.onset, stop, has_onset=not is_end))
        seizure = seizures[-1]
        seizure.last_marked = max(seizure.last_marked, stop)
        if is_end or mark.duration > 1:
            seizure.offset = max(seizure.offset or stop, stop)
    return seizures


def _continues(seizure: Seizure, onset: float, is_end: bool, is_start: bool) -> bool:
    """Return whether a mark belongs to the seizure before it."""
    if seizure.offset is None:
        return is_end or onset <= seizure.last_marked + _ONE_SEIZURE
    return onset <= seizure.last_marked + (0.0 if is_start else AFTERMATH)

"""Finds the events that are listed more than once, whose copies would share one response."""

import re
from dataclasses import replace

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.results import Notes

_SAME_TIME = 1e-4  # s; allows for onsets that were written with fewer digits
_BOOKKEEPING = re.compile(r"(?i)onset|sample|index|idx|row([ _]?(number|nr|id))?|unnamed: ?[0-9]+")
_MOST_COMPARED = 50  # earlier rows at one time with which a row is compared


def without_repeats(events: Events, notes: Notes) -> Events:
    """Keep one row of each event of a run, with what only its copies say filled in.

    Rows at one time are copies unless they contradict each other, or have no value in common.
    """
    is_first = np.diff(events.onset, prepend=-np.inf) > _SAME_TIME
    if is_first.all():
        return events
    columns = [name for name in events.cells if not _is_bookkeeping(events, name, is_first)]
    labels = np.empty((len(events), len(columns)), object)
    for index, name in enumerate(columns):
        labels[:, index] = events.labels(name)
    describes = np.array([name != "duration" for name in columns], bool)
    cells = events.cells.to_numpy(object, copy=True)
    is_copy = np.zeros(len(events), bool)
    originals: list[int] = []
    for row in np.flatnonzero(~is_first).tolist():
        if is_first[row - 1]:
            originals = [row - 1]
        for original in originals[-_MOST_COMPARED:]:
            if _are_copies(labels[original], labels[row], describes):
                is_copy[row] = True
                for table in (labels, cells):
                    table[original] = np.where(table[original] == MISSING, table[row], table[original])
                break
        else:
            originals.append(row)
    if not is_copy.any():
        return events
    file = events.source.name if events.source else ""
    notes.add("events.listed-twice", is_copy.sum(), file=file, first=events.onset[is_copy][0])
    filled = events.cells.copy()
    filled.iloc[:, :] = cells
    return replace(events, cells=filled)[~is_copy]


def _is_bookkeeping(events: Events, column: str, is_first: Bool) -> bool:
    """Return whether a column only times or numbers the rows. is_first: (events,), the first at each time."""
    if _BOOKKEEPING.fullmatch(column):
        return True
    if column in ("trial_type", "value", "duration") or is_first.sum() < 3:
        return False
    labels = events.labels(column)
    if len(set(labels)) < len(labels) or not all(label.isdecimal() for label in labels):
        return False
    return bool(np.all(np.diff([float(label) for label in labels[is_first]]) > 0))


def _are_copies(first: np.ndarray, second: np.ndarray, describes: Bool) -> bool:
    """Compare two rows of labels (columns,), of which a mask marks those that say what happened."""
    in_first, in_second = first != MISSING, second != MISSING
    in_both = in_first & in_second
    if np.any(first[in_both] != second[in_both]):
        return False
    return bool(in_both[describes].any() or not in_first[describes].any() or not in_second[describes].any())

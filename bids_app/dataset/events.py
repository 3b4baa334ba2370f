"""The events of a unit, and selecting among them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING, NotANumber, to_numbers
from bids_app.errors import DataError, UsageError, suggest
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.settings import Selector

_LEAST_REPEATS = 10  # how often a kind of event must occur for an automatic analysis to model it
MOST_KINDS = 12
LIKE_MISSING = ("NA", "N/A", "#N/A", "NaN", "nan")
"""How other programs write a missing value."""


@dataclass(frozen=True)
class Events:
    """Events in the order in which they happened, run by run."""

    cells: pd.DataFrame
    """Text, with `n/a` for what is missing."""
    onset: Float
    """(events,) in seconds from the run's first sample."""
    run: Int
    """(events,): the index of each event's run within the unit."""
    source: Path | None = None

    def __len__(self) -> int:
        return len(self.onset)

    def __getitem__(self, which: Bool | Int) -> "Events":
        """The events that a mask (events,) or an array of indices picks."""
        return Events(self.cells.iloc[which], self.onset[which], self.run[which], self.source)

    def has(self, column: str) -> bool:
        return self._find(column) is not None

    def texts(self, column: str) -> np.ndarray:
        """The cells of a column as they are written, (events,)."""
        name = self._find(column)
        if name is None:
            raise UsageError(
                f"the events have no column '{column}'.", suggest(column, self.cells), self.source
            )
        return self.cells[name].to_numpy(object)

    def labels(self, column: str) -> np.ndarray:
        """The cells of a column, (events,), with one spelling for `1` and `1.0`, and for `True` and `TRUE`.

        In a column of numbers `NA` counts as missing, unless the column is `trial_type`.
        """
        codes, cells = pd.factorize(self.texts(column))
        spelling: dict[str, str] = {}  # a spreadsheet saves True as TRUE
        labels = np.array([spelling.setdefault(_comparable(c), plain_number(c)) for c in cells], object)
        blank = np.isin(labels, [*LIKE_MISSING, MISSING])
        if (
            column != "trial_type"
            and not blank.all()
            and pd.to_numeric(pd.Series(labels[~blank]), errors="coerce").notna().all()
        ):
            labels[blank] = MISSING
        return labels[codes]

    def numbers(self, column: str) -> Float:
        """The cells of a column as numbers, (events,), with NaN for what is missing."""
        try:
            return to_numbers(self.texts(column))
        except NotANumber as error:
            cause = f"column '{column}' must be numeric, but at {self.onset[error.row]:g} s {error}"
            raise DataError(cause, "Correct the cell, or name another column.", self.source) from None

    def matching(self, selector: Selector) -> Bool:
        """A mask (events,) of the events that have one of the selector's values in each of its columns."""
        chosen = np.ones(len(self), bool)
        for column, values in selector.items():
            codes, cells = pd.factorize(self.texts(column))
            wanted = set(values)
            for value in values:
                if re.fullmatch(r"(?i)-?[0-9]+\.0|true|false", value):
                    wanted.add(_comparable(value))
            matches = np.array([cell in wanted or _comparable(cell) in wanted for cell in cells], bool)
            chosen &= matches[codes]
        return chosen

    def select(self, selector: Selector) -> "Events":
        return self[self.matching(selector)]

    def split(self, selector: Selector, column: str, notes: Notes) -> dict[str, Bool]:
        """Split the selected events by their label in a column. Returns a mask (events,) for each label."""
        chosen, labels = self.matching(selector), self.labels(column)
        if n_unlabelled := int(np.sum(chosen & (labels == MISSING))):
            notes.drop(
                f"Left out {counted(n_unlabelled, 'event')} without a value of '{column}'.",
                n_unlabelled,
                chosen.sum(),
            )
        return {label: chosen & (labels == label) for label in in_order(labels[chosen]) if label != MISSING}

    def frequent_kinds(self) -> dict[str, Selector]:
        """The kinds of event that an automatic analysis models, each with its selector."""
        kinds: list[tuple[int, str, str, Selector]] = []  # minus the count, value, name, selector
        unlabelled: Selector = {}
        for column in ("trial_type", "value"):
            if not self.has(column):
                continue
            # `value` speaks only for the rows that have no `trial_type`.
            counts = Counter(self.select(unlabelled).labels(column))
            taken = {value for _, value, _, _ in kinds}
            restriction = unlabelled if kinds else {}
            for value, count in counts.items():
                if count >= _LEAST_REPEATS and value != MISSING:
                    name = f"{column} {value}" if value in taken else value
                    kinds.append((-count, value, name, restriction | {column: (value,)}))
            unlabelled = {column: (MISSING,)}
        if not kinds:
            return {"event": {}} if len(self) else {}
        most_frequent = sorted(kinds, key=lambda kind: kind[:3])[:MOST_KINDS]
        return {name: selector for _, _, name, selector in most_frequent}

    def _find(self, column: str) -> str | None:
        """The column of this name, else the only one that differs from it in letter case, else None."""
        alike = [name for name in self.cells.columns if name.casefold() == column.casefold()]
        if column in alike:
            return column
        return alike[0] if len(alike) == 1 else None


def plain_number(text: str) -> str:
    """`1` for `1.0` and `0.5` for `0.50`; any other text as it is."""
    return text.rstrip("0").rstrip(".") if re.fullmatch(r"-?[0-9]+\.[0-9]*0", text) else text


def in_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels: numbers by size, then texts."""

    def sort_key(label: str) -> tuple[float, str]:
        is_number = re.fullmatch(r"-?[0-9]+\.?[0-9]*", label)
        return float(label) if is_number else np.inf, label

    return sorted(set(labels), key=sort_key)


def concatenate(parts: Sequence[Events]) -> Events:
    """Events of several runs, whose columns may differ, even in letter case."""
    spelling: dict[str, str] = {}
    frames = []
    for part in parts:
        folded = [name.casefold() for name in part.cells.columns]
        names = []
        for key, name in zip(folded, part.cells.columns, strict=True):
            unambiguous = folded.count(key) == 1
            names.append(spelling.setdefault(key, name) if unambiguous else name)
        frames.append(part.cells.set_axis(names, axis=1))
    return Events(
        cells=pd.concat(frames, ignore_index=True).astype(object).fillna(MISSING),
        onset=np.concatenate([part.onset for part in parts]),
        run=np.concatenate([part.run for part in parts]),
        source=next((part.source for part in parts if len(part)), None),
    )


def _comparable(text: str) -> str:
    return text.casefold() if text.casefold() in ("true", "false") else plain_number(text)

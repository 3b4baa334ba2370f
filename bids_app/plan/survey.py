"""The events of one task in a few units, laid side by side to be counted and timed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.documents import merged
from bids_app.dataset.events import LEAST_REPEATS, Events, concatenate
from bids_app.dataset.index import Unit
from bids_app.dataset.tables import MISSING, lenient_numbers
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.plan import words

_MOST_LEVELS = 40  # a column with more holds items or free text, and not conditions
_MOST_CATEGORIES = 1000  # a column with more holds measurements or numbers its rows


class Survey:
    """The pooled events of some units. Every argument `rows` is a mask (events,)."""

    def __init__(self, units: Sequence[tuple[Unit, Events]]) -> None:
        self.task = units[0][0].key.task
        self.units = [unit for unit, _ in units]
        self.implants = [unit for unit, _ in units if unit.key.datatype == "ieeg"]
        self.parts = [events for _, events in units]
        run = units[0][0].runs[0]
        further = [table.with_suffix(".json") for table in getattr(run, "further_events", ())]
        self._sidecars = (*filter(Path.is_file, further), *run.events_sidecars)
        first_runs = np.cumsum([0, *(len(unit.runs) for unit, _ in units)])
        self.events = concatenate([replace(e, run=e.run + first_runs[i]) for i, e in enumerate(self.parts)])
        self.unit = np.repeat(np.arange(len(units)), [len(events) for events in self.parts])
        self.all_rows = np.ones(len(self.events), bool)
        self.columns = [name for name in self.events.cells if name not in ("onset", "duration", "sample")]
        self._labels: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._meanings: dict[str, dict[str, str]] = {}

    @cached_property
    def duration(self) -> Float:
        """The duration of each event, (events,) in seconds, with 0 where there is none."""
        return np.nan_to_num(lenient_numbers(self.events.with_columns(["duration"]).texts("duration")))

    @cached_property
    def times(self) -> Float:
        """The onsets (events,) in seconds, on one clock on which the runs lie far apart."""
        return self.events.onset + 1e6 * self.events.run

    @cached_property
    def categorical_columns(self) -> list[str]:
        return [name for name in self.columns if self.events.cells[name].nunique() <= _MOST_CATEGORIES]

    def codes(self, column: str) -> Int:
        """Return a number for each event's label, (events,)."""
        return self._coded(column)[0]

    def table(self, column: str, rows: Bool) -> Int:
        """Count each label among these rows in each unit, (labels, units). What is missing counts as 0."""
        codes, distinct = self._coded(column)
        shape = len(distinct), len(self.parts)
        cells = codes[rows] * shape[1] + self.unit[rows]
        table = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
        table[distinct == MISSING] = 0
        return table

    def labels(self, column: str) -> np.ndarray:
        codes, distinct = self._coded(column)
        return distinct[codes]

    def having(self, column: str, labels: Sequence[str]) -> Bool:
        codes, distinct = self._coded(column)
        wanted = set(labels)
        return np.array([label in wanted for label in distinct], bool)[codes]

    def most(self, rows: Bool) -> int:
        """Count these rows in the unit that has the most of them."""
        return int(np.bincount(self.unit[rows], minlength=1).max())

    def counts(self, column: str, rows: Bool) -> dict[str, int]:
        """Count each label among these rows in the unit that has it most often. The commonest come first."""
        distinct, table = self._coded(column)[1], self.table(column, rows)
        totals, largest = table.sum(axis=1), table.max(axis=1, initial=0)
        order = sorted(np.flatnonzero(totals), key=lambda code: (-totals[code], distinct[code]))
        return {distinct[code]: int(largest[code]) for code in order}

    def frequent(self, column: str, rows: Bool) -> list[str]:
        return [label for label, count in self.counts(column, rows).items() if count >= LEAST_REPEATS]

    def is_tidy(self, column: str, rows: Bool) -> bool:
        """Return whether a few frequent labels cover most of those rows that have one."""
        table = self.table(column, rows)
        n_covered = table[table.max(axis=1) >= LEAST_REPEATS].sum()
        return bool(0 < table.any(axis=1).sum() <= _MOST_LEVELS and n_covered >= 0.7 * table.sum())

    def is_wordy(self, column: str, rows: Bool) -> bool:
        counts = self.counts(column, rows)
        return sum(n for label, n in counts.items() if words.is_wordy(label)) > sum(counts.values()) / 2

    def gaps(self, rows: Bool) -> Float:
        """Return the seconds from each of these rows to the next of them, or NaN for the last of a run."""
        run = self.events.run[rows]
        return np.where(np.diff(run, append=-1) == 0, np.diff(self.events.onset[rows], append=np.nan), np.nan)

    def described_levels(self, column: str) -> dict[str, str]:
        """Return what the events' sidecar says of a column's labels, in `Levels` or at its top."""
        about = self.sidecar.get(column)
        levels = about.get("Levels") if isinstance(about, dict) else None
        if not isinstance(levels, dict):
            levels = self.sidecar if column in ("trial_type", "value") else {}
        described = {}
        for label, text in levels.items():
            if isinstance(text, dict):
                text = text.get("LongName") or text.get("Description")
            if isinstance(text, str):
                described[label] = text
        return described

    def meaning(self, column: str, label: str) -> str:
        """Return a label in words. A code takes them from the sidecar, or from a column that names each."""
        if words.is_wordy(label):
            return label
        if column not in self._meanings:
            self._meanings[column] = self._twin_names(column) | self.described_levels(column)
        return self._meanings[column].get(label, label)

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        """What the sidecars say of each column, joined ones included."""
        with suppress(UnbraidError):  # it only ever helps
            return merged(self._sidecars) | dict(self.events.added)
        return dict(self.events.added)

    def original_name(self, column: str) -> str:
        """Return the name that a column has in its table, which a join may have prefixed."""
        return self.events.joined.get(column, column)

    def _coded(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        if column not in self._labels:
            self._labels[column] = pd.factorize(self.events.labels(column))
        return self._labels[column]

    def _twin_names(self, column: str) -> dict[str, str]:
        rows = ~self.having(column, [MISSING])
        for other in filter(words.TYPE_COLUMNS.fullmatch, self.columns):
            pairs = set(zip(self.labels(column)[rows], self.labels(other)[rows], strict=True))
            is_one_to_one = len(pairs) == len(dict(pairs)) == len({name for _, name in pairs})
            if is_one_to_one and self.is_wordy(other, rows):
                return dict(pairs)
        return {}

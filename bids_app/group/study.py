"""The dataset's tables of its participants, in which a comparison finds its variables."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from bids_app.dataset.attributes import Attributes, Column, read_participants, read_sessions
from bids_app.dataset.behaviour import Behaviour, read_behaviour
from bids_app.dataset.index import Unit
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.variables import Source, as_source, read_phenotypes, read_scans, session_row
from bids_app.entities import Key
from bids_app.errors import UnbraidError, UsageError, listing, suggest
from bids_app.group.settings import FactorSettings
from bids_app.results import Notes

ENTITIES = {"session": "ses-", "task": "task-", "acquisition": "acq-"}
"""What a participant's recordings may differ in, with its prefix in file names."""


@dataclass(frozen=True)
class Study:
    """The dataset's tables, each read when it is first needed."""

    root: Path
    labels: Sequence[str]
    """Names all participants, selected or not."""
    keys: Collection[Key]
    """Names the selected units."""
    notes: Notes
    factors: Mapping[str, FactorSettings] = field(default_factory=dict)
    """Holds the configuration's `[factor]` tables."""
    units: Sequence[Unit] = ()
    """Holds the selected units that are in the dataset, for their events."""
    events: EventSettings | None = None

    @cached_property
    def participants(self) -> Attributes:
        return read_participants(self.root, self.labels, self.notes)

    @cached_property
    def sessions(self) -> Attributes:
        sessions = defaultdict(set)
        for key in self.keys:
            sessions[key.subject].add(key.session)
        return read_sessions(self.root, {label: sorted(sessions[label]) for label in sessions}, self.notes)

    @cached_property
    def phenotypes(self) -> list[Attributes]:
        return read_phenotypes(self.root, self.labels, self.notes)

    @cached_property
    def scans(self) -> Source:
        return read_scans(self.root, self.keys)

    @cached_property
    def behaviour(self) -> Behaviour:
        return read_behaviour([unit for unit in self.units if unit.key in self.keys], self.events)

    def is_of_events(self, name: str) -> bool:
        """Return whether a column is one of the events, and of no other table."""
        for sources in self._sources():
            if any(source.table.find(name) for source in sources):
                return False
        return self.behaviour.has(name)

    def participants_table(self) -> pd.DataFrame:
        """Return the columns of participants.tsv that can be read, by label, as numbers where they are."""
        columns = {}
        with suppress(UnbraidError):
            for name in self.participants.names:
                with suppress(UnbraidError):
                    column = self.participants.column(name, Notes())
                    columns[name] = pd.Series(column.numbers or column.labels)
        return pd.DataFrame(columns, index=list(self.labels))

    def source(self, name: str) -> Source:
        """Return the first table that has values in a column, or raise an error that says why none has."""
        names, empty = [], []
        for sources in self._sources():
            having = [source for source in sources if source.table.find(name)]
            filled = [source for source in having if source.table.column(name, Notes()).labels]
            if len(filled) > 1:
                files = [source.table.file for source in filled]
                cause = f"'{name}' is a column of {listing(file.name for file in files)}."
                raise UsageError(cause, f'Say which, as "{files[0].stem}.{name}".', files[0].parent)
            if filled:
                return filled[0]
            empty += having
            for source in sources:
                names += source.table.names
        if empty:
            return empty[0]
        names += self.behaviour.sums
        raise UsageError(f"there is no column '{name}'.", suggest(name, names), self.participants.file)

    def _sources(self) -> Iterator[list[Source]]:
        """Yield the tables of each kind. A kind is read only if those before it lack the column."""
        if os.path.lexists(self.root / "participants.tsv"):
            yield [as_source(self.participants, self.keys, self.notes)]
        yield [Source(self.sessions, session_row)]
        yield [as_source(table, self.keys, self.notes) for table in self.phenotypes]
        yield [self.scans]

    @property
    def selected(self) -> list[str]:
        return sorted({key.subject for key in self.keys})

    def entity(self, name: str) -> Column:
        """Return the session, task or acquisition of each unit as a column, indexed by `str(key)`."""
        labels = {str(key): getattr(key, name) for key in self.keys if getattr(key, name)}
        return Column(name, self.root, labels)

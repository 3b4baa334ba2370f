"""The dataset's tables of its participants, in which a comparison finds its variables."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from bids_app.dataset.attributes import Attributes, Column, read_participants, read_sessions
from bids_app.dataset.behaviour import Behaviour, read_behaviour
from bids_app.dataset.index import Unit
from bids_app.dataset.session_columns import by_session, session_variables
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
    def optional_participants(self) -> Attributes:
        """Return participants.tsv for what can do without it, or an empty table if it cannot be read."""
        with suppress(UnbraidError):
            return read_participants(self.root, self.labels, Notes())
        return Attributes(self.root / "participants.tsv", pd.DataFrame())

    @cached_property
    def sessions_of(self) -> dict[str, list[str]]:
        """Return the labels of each participant's selected sessions."""
        sessions = defaultdict(set)
        for key in self.keys:
            sessions[key.subject].add(key.session)
        return {label: sorted(sessions[label]) for label in sessions}

    @property
    def session_labels(self) -> set[str]:
        return {key.session for key in self.keys if key.session}

    @cached_property
    def session_variables(self) -> dict[str, dict[str, str]]:
        """Return the variables of which participants.tsv has a column for each session."""
        return session_variables(self.optional_participants.names, self.session_labels)

    @cached_property
    def sessions(self) -> Attributes:
        """Return the sessions tables, with those `session_variables` that they lack."""
        table = read_sessions(self.root, self.sessions_of, self.notes)
        frames = [table.cells]
        for name, columns in self.session_variables.items():
            if not table.find(name):
                cells = by_session(self.optional_participants, columns, self.sessions_of)
                frames.append(cells.to_frame(name))
        return replace(table, cells=pd.concat(frames))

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

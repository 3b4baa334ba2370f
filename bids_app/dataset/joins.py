"""Joins a table of trials, such as `_beh.tsv`, to a run's events: row for row, or by a key.

A join that is off by one row gives every later trial another's condition, and nothing downstream could
tell. So whatever does not match is refused.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.documents import lookup, merged
from bids_app.dataset.events import LIKE_MISSING, Events, columns_of, plain_number
from bids_app.dataset.index import FileWithSidecars, Run, name_entities
from bids_app.dataset.joined_tables import applies_to_run, find_table, is_of_participant, sharing_runs
from bids_app.dataset.listing import Listing
from bids_app.dataset.tables import MISSING, read_table
from bids_app.dataset.time_units import seconds_per
from bids_app.dataset.variable_settings import Join
from bids_app.errors import DataError, UnbraidError, listing, suggest
from bids_app.numerics.arrays import Bool, Int
from bids_app.results import Notes
from bids_app.results.notes import counted
from bids_app.settings import toml_value

_TIMES = ("onset", "duration", "sample")
_ENTITY_COLUMNS = {"ses": ("session", "session_id", "ses"), "task": ("task",), "run": ("run", "run_id")}
_Key = tuple[str, ...]


def with_joined_table(
    listed: Listing,
    run: Run,
    join: Join,
    rate: float,
    list_run: Callable[[Run], Listing | None],
    notes: Notes,
) -> Listing:
    """Add a table's columns to a run's rows. `list_run` lists those of another run that shares it."""
    if not applies_to_run(join, run) or listed.is_mark.all():
        return listed
    file, is_trial = find_table(run, join), listed.trials(join.rows)
    if file is None:
        if _is_about(listed, is_trial, join):
            notes.add("events.no-joined-table", file=run.path.name, table=join.table, events=is_trial.sum())
        return listed
    runs = sharing_runs(run, join, file.path)
    if len(runs) > 1 and not _is_about(listed, is_trial, join):
        listings = filter(None, map(list_run, runs))
        if any(_is_about(other, other.trials(join.rows), join) for other in listings):
            return listed
    table, runs = _rows_of_run(read_trials(file.path, join), run, runs)
    sharing = {}
    for other in runs:
        other_rows = listed if other is run else list_run(other)
        if other_rows is not None:
            sharing[other] = other_rows.rows[other_rows.trials(join.rows)]
    match = _match_by_key if join.on else _match_in_order
    places = np.full(len(listed.rows), -1)
    places[is_trial] = match(table, sharing, run, join, notes)
    joined = _with_columns(listed, table, places, file, join, rate, notes)
    columns = [name for name in joined.rows.joined if name not in listed.rows.joined]
    notes.add("events.joined", table=file.path.name, events=np.sum(places >= 0), columns=columns)
    return joined


def read_trials(path: Path, join: Join) -> Events:
    """Read the rows of a table that `where` selects. They are held as events, so that selectors apply."""
    cells = read_table(path, [], free_names=True).cells
    table = Events(cells, np.zeros(len(cells)), np.zeros(len(cells), int), path)
    for column in [*columns_of(join.where), *join.keys.values()]:
        if not table.has(column):
            raise DataError(f"events.join: the table has no column '{column}'.", suggest(column, cells), path)
    return table.select(join.where)


def _is_about(listed: Listing, is_trial: Bool, join: Join) -> bool:
    return bool(is_trial.any()) and all(map(listed.rows.has, join.keys))


def _rows_of_run(table: Events, run: Run, runs: list[Run]) -> tuple[Events, list[Run]]:
    """Narrow a shared table by its columns `session`, `task` and `run`, and the runs to those that remain."""
    for entity, names in _ENTITY_COLUMNS.items():
        columns = list(filter(table.has, names))
        labels = {
            other: _entity_label(name_entities(other.path.name).get(entity, ""), entity) for other in runs
        }
        if not columns or len(set(labels.values())) < 2:
            continue
        written = np.array([_entity_label(cell, entity) for cell in table.labels(columns[0])], object)
        # A column that counts otherwise than the files, as from zero, says nothing about them.
        if set(written) <= set(labels.values()):
            table = table[written == labels[run]]
            runs = [other for other in runs if labels[other] == labels[run]]
    return table, runs


def _entity_label(text: str, entity: str) -> str:
    return text.removeprefix(f"{entity}-").lstrip("0")


def _match_in_order(table: Events, sharing: dict[Run, Events], run: Run, join: Join, notes: Notes) -> Int:
    """Return the table's row for each of a run's trials, (trials,). Runs that share it take it in turn."""
    assert table.source is not None
    trials = sharing[run]
    if not trials.cells.index.is_monotonic_increasing:
        notes.add(
            "events.joined-in-time-order", file=(trials.source or run.path).name, table=table.source.name
        )
    if len(table) == len(trials) and not is_of_participant(table.source, run, join):
        return np.arange(len(trials))
    counts = {other: len(events) for other, events in sharing.items() if len(events) or other is run}
    if sum(counts.values()) != len(table):
        raise _count_error(table, sharing, run, join)
    unordered = {
        frozenset((name_entities(other.path.name) | {"run": "", "split": ""}).items()) for other in counts
    }
    if len(unordered) > 1:
        names = listing((other.path.name for other in counts), 4)
        cause = f"events.join: the table serves {names}, whose order their names do not give."
        remedy = "Give each a table, add the column session or task to it, or join by a key with on."
        raise DataError(cause, remedy, table.source)
    start = sum(list(counts.values())[: list(counts).index(run)])
    return start + np.arange(len(trials))


def _where_error(table: Events, join: Join) -> DataError:
    cause = f"events.join: where = {toml_value(join.where)} matches none of the table's rows for this run."
    remedy = "Check the values in this table. If the join is not about this task, set its task."
    return DataError(cause, remedy, table.source)


def _count_error(table: Events, sharing: dict[Run, Events], run: Run, join: Join) -> DataError:
    if join.where and not len(table):
        return _where_error(table, join)
    counts = [len(events) for events in sharing.values()]
    has = f"{(sharing[run].source or run.path).name} has {counted(sum(counts), 'event')}"
    if len(counts) > 1:
        has = f"its {len(counts)} runs have {sum(counts)} events ({' + '.join(map(str, counts))})"
    selected = f" with {toml_value(join.rows)}" if join.rows else ""
    where = f" with {toml_value(join.where)}" if join.where else ""
    cause = f"events.join: the table has {counted(len(table), 'row')}{where}, but {has}{selected}."
    remedy = (
        "Select one event for each row with rows, leave out rows such as practice with where, "
        "or join by a column that both have with on. If the join is not about this task, set its task."
    )
    return DataError(cause, remedy, table.source)


def _match_by_key(table: Events, sharing: dict[Run, Events], run: Run, join: Join, notes: Notes) -> Int:
    """Return the table's row for each of a run's trials, (trials,), or -1 for one without a key."""
    assert table.source is not None
    trials, name = sharing[run], listing(join.keys)
    file = (trials.source or run.path).name
    for column in join.keys:
        if not trials.has(column):
            remedy = f"{suggest(column, trials.cells)} If the join is not about this task, set its task."
            raise DataError(f"events.join: {file} has no column '{column}'.", remedy, table.source)
    table_keys = _keys(table, list(join.keys.values()))
    repeated = [key for key, count in Counter(filter(None, table_keys)).items() if count > 1]
    if repeated:
        cause = (
            f"events.join: the table's {len(table)} rows have only {len(set(table_keys))} values of {name}; "
            f"these repeat: {_listed_keys(repeated)}."
        )
        raise DataError(cause, "Add a column to on, or leave out rows with where.", table.source)
    rows = {key: row for row, key in enumerate(table_keys) if key}
    keys = _keys(trials, list(join.keys))
    unknown = [key for key in keys if key and key not in rows]
    spare = []
    if is_of_participant(table.source, run, join):
        used = set[_Key]()
        for events in sharing.values():
            used.update(filter(None, _keys(events.with_columns(join.keys), list(join.keys))))
        spare = [key for key in table_keys if key not in used]
    if (unknown or spare) and not join.partial:
        if join.where and not len(table):
            raise _where_error(table, join)
        n_keyed = sum(map(bool, keys))
        cause = (
            f"events.join: by {name}, {len(unknown)} of {n_keyed} events in {file} have no row, and "
            f"{len(spare)} of the table's {len(table)} rows have no event: {_listed_keys(unknown + spare)}."
        )
        remedy = "Leave them out with rows or where, or set partial = true to join those that match."
        raise DataError(cause, remedy, table.source)
    if unknown or spare:
        notes.add(
            "events.joined-in-part", file=file, table=table.source.name, events=len(unknown), rows=len(spare)
        )
    if not all(keys):
        notes.add("events.without-key", file=file, events=keys.count(()), key=name)
    return np.array([rows.get(key, -1) for key in keys], int)


def _keys(rows: Events, columns: list[str]) -> list[_Key]:
    """Return each row's key, which is empty if a part is missing. `7`, `07` and `7.0` are the same."""
    keys = []
    for cells in zip(*map(rows.texts, columns), strict=True):
        key = tuple(re.sub(r"^0+(?=[0-9]+$)", "", plain_number(cell)) for cell in cells)
        keys.append(key if {MISSING, *LIKE_MISSING}.isdisjoint(key) else ())
    return keys


def _listed_keys(keys: list[_Key]) -> str:
    return listing(("/".join(key) or MISSING for key in dict.fromkeys(keys)), 5)


def _with_columns(
    listed: Listing, table: Events, places: Int, file: FileWithSidecars, join: Join, rate: float, notes: Notes
) -> Listing:
    """Copy the table's rows to the events. `places` (rows,) holds each event's row in the table, or -1."""
    rows, described = listed.rows, dict(listed.described)
    added, joined, units = dict(rows.added), dict(rows.joined), dict(rows.units)
    sidecar = _sidecar(file, notes)
    prefix = "joined" if join.is_path else join.table
    taken = {*_TIMES, *map(str.casefold, rows.cells)}
    shared_keys = {
        theirs.casefold() for ours, theirs in join.keys.items() if ours.casefold() == theirs.casefold()
    }
    columns, renamed = {}, []
    for original in table.cells:
        if original.casefold() in shared_keys:
            continue
        name = original
        while name.casefold() in taken:
            name = f"{prefix}_{name}"
        taken.add(name.casefold())
        if name != original:
            renamed.append(f"'{original}' is '{name}'")
        columns[name] = np.append(table.texts(original), MISSING)[places]
        joined[name] = original
        added[name] = described[name.casefold()] = sidecar.get(original.casefold(), {})
        seconds = seconds_per(str(lookup(added[name], "Units") or lookup(added[name], "Unit")), rate)
        if name.casefold() not in rows.settled and seconds is not None and np.isfinite(seconds):
            units[name.casefold()] = np.full(len(rows), seconds)
    if renamed:
        notes.add("events.joined-columns-renamed", changes=renamed)
    cells = pd.concat([rows.cells, pd.DataFrame(columns, rows.cells.index, dtype=object)], axis=1)
    rows = replace(rows, cells=cells, units=units, added=added, joined=joined)
    return replace(listed, rows=rows, described=described)


def _sidecar(file: FileWithSidecars, notes: Notes) -> dict[str, dict[str, Any]]:
    """Return what a table's sidecars say of each column, by its name in lower case."""
    try:
        document = merged(file.sidecars)
    except UnbraidError as error:
        notes.add("events.sidecar-unread", file=file.path.name, reason=error.cause)
        return {}
    return {name.strip().casefold(): about for name, about in document.items() if isinstance(about, dict)}

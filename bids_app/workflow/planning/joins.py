"""Checks that the tasks, the table and the values which `[events] join` names exist somewhere in the dataset.

One run cannot tell a typing error from a table that only this participant lacks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from bids_app.dataset.events import Events, columns_of, in_order, plain_values
from bids_app.dataset.index import Run, Unit
from bids_app.dataset.joined_tables import applies_to_run, find_table, table_suffixes
from bids_app.dataset.joins import read_trials
from bids_app.dataset.variable_settings import Join
from bids_app.errors import DataError, UnbraidError, UsageError, suggest
from bids_app.settings import Selector
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.planning.variables import events_of_runs

_RUNS_SEARCHED = 50  # for suffixes to suggest


def check_joins(units: Callable[[], Iterable[Unit]], configuration: Configuration) -> None:
    """Refuse a join that can apply to no run. Each call of `units` yields the dataset's units anew."""
    settings = configuration.events
    for index, join in enumerate(settings.join):
        # A join may select events by the columns of earlier joins.
        earlier = settings.model_copy(update={"join": settings.join[:index], "columns": {}})
        events = events_of_runs(_narrowed(units(), join), earlier, configuration.recording)
        try:
            _check_tasks(join, units())
            _check_table(join, _runs(units(), join))
            _check_selector("rows", "event", join.rows, events)
            _check_selector("where", "row of the table", join.where, _tables(_runs(units(), join), join))
        except UsageError as error:
            raise UsageError(error.cause, error.remedy, error.file or configuration.source) from None


def _narrowed(units: Iterable[Unit], join: Join) -> Iterator[Unit]:
    for unit in units:
        yield replace(unit, runs=tuple(run for run in unit.runs if applies_to_run(join, run)))


def _runs(units: Iterable[Unit], join: Join) -> Iterator[Run]:
    return chain.from_iterable(unit.runs for unit in _narrowed(units, join))


def _check_tasks(join: Join, units: Iterable[Unit]) -> None:
    wanted = {task.removeprefix("task-") for task in join.task or ()}
    tasks = set[str]()
    for unit in units:
        tasks.update(run.task for run in unit.runs)
        if wanted <= tasks:
            return
    if wanted:
        task = min(wanted - tasks)
        raise UsageError(f"events.join: there is no recording of the task '{task}'.", suggest(task, tasks))


def _check_table(join: Join, runs: Iterable[Run]) -> None:
    searched = []
    for run in runs:
        try:
            if find_table(run, join):
                return
        except DataError:
            return  # its unit will say why
        searched.append(run)
    if not searched:
        return
    remedy = "The path starts at the dataset's folder, and its braces take the labels in each run's name."
    if not join.is_path:
        suffixes = chain.from_iterable(map(table_suffixes, islice(searched, _RUNS_SEARCHED)))
        remedy = suggest(join.table, suffixes) or "Give the table's path in the dataset."
    of_task = " of its task" if join.task else ""
    raise UsageError(f"events.join: no run{of_task} has a table '{join.table}'.", remedy)


def _tables(runs: Iterable[Run], join: Join) -> Iterator[Events | None]:
    """Yield the whole table of each run that has one, or None where the data are at fault."""
    for run in runs:
        try:
            file = find_table(run, join)
            if file:
                yield read_trials(file.path, Join())
        except UnbraidError:
            yield None


def _check_selector(key: str, noun: str, selector: Selector, tables: Iterable[Events | None]) -> None:
    """Refuse a selector that names a column, or a list of values, that none of these tables has."""
    columns, values = set(columns_of(selector)), dict(plain_values(selector))
    if not columns:
        return
    known_columns = set[str]()
    known_values = {column: set[str]() for column in values}
    for table in tables:
        if table is None:
            return  # its unit will say why
        known_columns.update(table.cells)
        columns = {column for column in columns if not table.has(column)}
        for column in list(filter(table.has, values)):
            known_values[column].update(table.texts(column))
            if table.matching({column: values[column]}).any():
                del values[column]
        if not columns and not values:
            return
    if not known_columns:
        return
    start = f"events.join: {key} matches nothing, since no {noun} has"
    if columns:
        raise UsageError(f"{start} a column '{min(columns)}'.", suggest(min(columns), known_columns))
    column, wanted = next(iter(values.items()))
    raise UsageError(f"{start} {column} = '{wanted[0]}'.", suggest(wanted[0], in_order(known_values[column])))

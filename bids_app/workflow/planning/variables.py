"""Checks that the columns and events which `[events.columns]` names exist somewhere in the dataset.

One run cannot tell a typing error from a task that the column is not about.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from bids_app.dataset.events import Events, in_order, plain_values
from bids_app.dataset.index import Unit
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.errors import UnbraidError, UsageError, suggest
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from bids_app.workflow.configuration import Configuration


def check_variables(units: Iterable[Unit], configuration: Configuration) -> None:
    """Refuse a new column that is made from a column, or from a kind of event, that no run has."""
    columns: dict[str, str] = {}  # each with the new column that needs it
    values: dict[tuple[str, tuple[str, ...]], str] = {}
    for name, settings in configuration.events.columns.items():
        columns |= dict.fromkeys(settings.needed_columns, name)
        for selector in (settings.source, settings.rows, *settings.stops):
            values |= dict.fromkeys(plain_values(selector).items(), name)
    if not configuration.events.columns:
        return
    known_columns = set[str]()
    known_values = {column: set[str]() for column, _ in values}
    for events in events_of_runs(units, configuration.events, configuration.recording):
        if events is None:
            return  # its unit will say why
        known_columns.update(events.cells)
        columns = {column: name for column, name in columns.items() if not events.has(column)}
        for column, wanted in list(values):
            if events.has(column):
                known_values[column].update(events.texts(column))
                if events.matching({column: wanted}).any():
                    del values[column, wanted]
        if not columns and not values:
            return
    if columns:
        column, name = next(iter(columns.items()))
        cause = f"events.columns.{name}: the events have no column '{column}'."
        raise UsageError(cause, suggest(column, known_columns), configuration.source)
    (column, wanted), name = next(iter(values.items()))
    cause = f"events.columns.{name}: no event has {column} = '{wanted[0]}'."
    raise UsageError(cause, suggest(wanted[0], in_order(known_values[column])), configuration.source)


def events_of_runs(
    units: Iterable[Unit], settings: EventSettings, labels: RecordingSettings
) -> Iterator[Events | None]:
    """Yield each run's events, or None where the data are at fault. An error of the configuration stops."""
    for unit in units:
        for run in unit.runs:
            try:
                events = listed_events(run, settings, labels)
                if events is None:  # without a table, the events are the recording's annotations
                    alone = replace(unit, runs=(run,))
                    events = open_unit(alone, settings, labels, Notes()).events
            except UsageError:
                raise
            except UnbraidError:
                events = None
            yield events

"""Adds the columns of `[events.columns]`, each of which takes its value from another row of the run."""

from dataclasses import replace

import numpy as np

from bids_app.dataset.listing import Listing
from bids_app.dataset.tables import MISSING
from bids_app.dataset.variable_settings import LAG, NeighbourColumn
from bids_app.errors import UsageError
from bids_app.numerics.arrays import Bool, Int
from bids_app.results import Notes


def nearest_following(is_source: Bool, is_stop: Bool) -> Int:
    """Return for each row the index of the next source, or -1 if a stop or the end comes first.

    All three arrays are (rows,). A row that is both a source and a stop counts as a source.
    """
    ends = np.flatnonzero(is_source | is_stop)
    found = np.append(np.where(is_source[ends], ends, -1), -1)
    return found[np.searchsorted(ends, np.arange(len(is_source)), side="right")]


def nearest_preceding(is_source: Bool, is_stop: Bool) -> Int:
    """Return for each row the index of the previous source, or -1 if a stop or the start comes first."""
    mirrored = nearest_following(is_source[::-1], is_stop[::-1])[::-1]
    return np.where(mirrored < 0, -1, len(is_source) - 1 - mirrored)


def with_neighbour_column(listing: Listing, name: str, settings: NeighbourColumn, notes: Notes) -> Listing:
    """Add one column to a run's rows, with the unit and the levels of the column that it is taken from."""
    rows = listing.rows
    if name.casefold() in map(str.casefold, rows.cells):
        cause = f"events.columns.{name}: the events have a column '{name}' already."
        raise UsageError(cause, "Give the new column another name.", rows.source)
    is_stop = np.zeros(len(rows), bool)
    for selector in settings.stops:
        is_stop |= listing.matching(selector)
    search = nearest_preceding if settings.next is None else nearest_following
    sources = search(listing.matching(settings.source), is_stop)
    is_wanted = listing.matching(settings.rows)
    is_found = is_wanted & (sources >= 0)

    units, settled = dict(rows.units), rows.settled
    if settings.column == LAG:
        lags = np.abs(rows.onset[sources] - rows.onset).round(9)
        values = np.array([repr(lag) if np.isfinite(lag) else MISSING for lag in lags.tolist()], object)
        about = {"Description": "The time between this event and another.", "Units": "s"}
        units.pop(name.casefold(), None)
        settled |= {name.casefold()}
    else:
        values = rows.with_columns([settings.column]).texts(settings.column)[sources]
        taken_from = settings.column.casefold()
        about = dict(listing.described.get(taken_from, {}))
        if taken_from in units:
            units.setdefault(name.casefold(), units[taken_from])
        if taken_from in settled:
            settled |= {name.casefold()}

    n_without = int(np.sum(is_wanted & ~is_found))
    if n_without:
        side = "previous" if settings.next is None else "next"
        file = rows.source.name if rows.source else ""
        among = int(is_wanted.sum())
        notes.add(
            "events.no-neighbour", None, events=n_without, among=among, column=name, side=side, file=file
        )
    cells = rows.cells.copy()
    cells[name] = np.where(is_found, values, MISSING)
    added = {**rows.added, name: about}
    rows = replace(rows, cells=cells.astype(object), units=units, settled=settled, added=added)
    return replace(listing, rows=rows, described={**listing.described, name.casefold(): about})

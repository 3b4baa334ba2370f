"""Settles the units of the columns of an events table that hold times.

A sidecar's `Units` are often copied from a template, so the values themselves have the last word.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bids_app.dataset.documents import lookup, merged
from bids_app.dataset.index import Run
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.tables import TextTable, lenient_numbers
from bids_app.dataset.time_spellings import time_unit
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_SECONDS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9, "minutes": 60.0}
_LEAST_INTERVAL = 0.02  # s; events do not typically follow each other faster


def seconds_per(unit: str, rate: float) -> float | None:
    """Return the seconds in a unit of time in any usual spelling, or None for any other unit."""
    name = time_unit(unit) or ""
    return 1 / rate if name == "samples" else _SECONDS.get(name)


def column_units(
    table: TextTable, run: Run, rate: float, length: float | None, settings: EventSettings, notes: Notes
) -> dict[str, float]:
    """Return the seconds per unit of `onset`, of `duration`, and of each other column with a unit of time.

    `length` is that of the recording in seconds, if it is known.
    """
    file = table.path.name
    try:
        stated = _stated_units(merged(run.events_sidecars), rate)
    except UnbraidError as error:
        notes.add("events.sidecar-unread", file=file, reason=error.cause)
        stated = {}
    configured = {name.casefold(): seconds_per(unit, rate) or 1.0 for name, unit in settings.units.items()}
    onset = configured.get("onset") or seconds_per(settings.onset_unit, rate)
    is_configured = onset is not None
    if onset is None:
        onset = stated.get("onset", 1.0)
        if onset != 1 and _fits_onsets(lenient_numbers(table.texts("onset")), onset, length):
            notes.add("events.stated-unit", file=file, column="onset", key="onset_unit")
        elif onset != 1:
            notes.add("events.stated-unit-unfit", file=file)
            onset = 1.0
    # Durations go with the onsets, unless the sidecar sets them apart.
    duration = stated.get("duration", onset)
    if duration == stated.get("onset") or (is_configured and duration == 1):
        duration = onset
    if duration not in (1, onset) and "duration" not in configured:
        notes.add("events.stated-unit", file=file, column="duration", key="units")
    return stated | {"onset": onset, "duration": duration} | configured


def _stated_units(sidecar: Mapping[str, Any], rate: float) -> dict[str, float]:
    """Return the seconds per unit of each column, by its name in lower case, that a sidecar calls a time."""
    units = {}
    for column, about in sidecar.items():
        if isinstance(about, dict):
            seconds = seconds_per(str(lookup(about, "Units") or lookup(about, "Unit")), rate)
            if seconds is not None and np.isfinite(seconds):
                units[column.strip().casefold()] = seconds
    return units


def _fits_onsets(onsets: Float, unit: float, length: float | None) -> bool:
    """Return whether onsets (rows,) are in a unit of so many seconds, and not in the seconds of BIDS.

    `length` is that of the recording in seconds, if it is known.
    """
    distinct = np.unique(onsets[np.isfinite(onsets)])
    if not len(distinct):
        return False
    is_spaced = len(distinct) < 2 or np.median(np.diff(distinct)) * unit >= _LEAST_INTERVAL
    if length is None:
        return bool(is_spaced)
    middle = np.median(distinct)
    if unit > 1:
        return bool(middle * unit < length)
    return bool(middle * unit < length <= middle and (is_spaced or np.ptp(distinct) * unit > length / 10))

"""Looks up the values in the participants' tables of planned measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.group.cohort import Cohort
from bids_app.group.factorial import Cell, Factorial
from bids_app.numerics.arrays import Float
from bids_app.planned.tables import COURSES, MEASURES, TOPOGRAPHIES, PlannedDetails
from bids_app.results import Result
from bids_app.results.axes import FREQUENCY, TIME


class Place(NamedTuple):
    """Names a row of `_measures.tsv`. In a design, what a factor spans is n/a."""

    measure: str
    condition: str
    region: str


@dataclass(frozen=True)
class Course:
    """Values whose last axis lies along time or frequency."""

    axis: str
    points: Float
    values: Float

    def at(self, points: Float) -> Float:
        """Return one course (points,) at other points, as another sampling rate needs, or NaN beyond it."""
        if len(points) == len(self.points) and np.allclose(points, self.points, rtol=0, atol=1e-6):
            return self.values
        is_covered = (points > self.points[0] - 1e-6) & (points < self.points[-1] + 1e-6)
        return np.where(is_covered, np.interp(points, self.points, self.values), np.nan)


class Readings:
    """The planned measures of one result."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.unit = str(result.provenance.key) if result.provenance else ""
        self.session = result.provenance.key.session if result.provenance else ""
        self.details = PlannedDetails.of(result)
        reasons = self.details.why_no_group_test or {}
        self.untestable = {name or MISSING: why for name, why in reasons.items()}
        self.controlled = {name or MISSING for name in self.details.controlled or ()}
        self.rows: dict[Place, dict[str, Any]] = {}
        for row in result.table(MEASURES).to_dict("records"):
            self.rows[Place(row["measure"], row["condition"], row["region"])] = row
        self.courses = dict(_courses(result))
        self.topographies = dict(_topographies(result))

    def number(self, place: Place, column: str = "mean") -> float | None:
        """Return a cell of `_measures.tsv`, or None if it is missing."""
        value = self.rows.get(place, {}).get(column, np.nan)
        return value if np.isfinite(value) else None


Read = Callable[[Readings, Place], Float | float | None]
"""Gives something of one result at one place, or None if it has none."""


class Group:
    """The readings of a cohort, with one for each session or task of each participant."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        self.members = {label: list(map(Readings, results)) for label, results in cohort.members.items()}
        self.rows: dict[Place, dict[str, Any]] = {}
        """Holds somebody's row for each place, if possible one with a value."""
        for readings in self.everybody():
            self.rows |= {place: row for place, row in readings.rows.items() if not self.has(place)}

    def everybody(self) -> Iterator[Readings]:
        for results in self.members.values():
            yield from results

    def has(self, place: Place) -> bool:
        """Return whether anybody has a value at a place."""
        return place in self.rows and bool(np.isfinite(self.rows[place]["mean"]))

    def results_in(self, design: Factorial, cell: Cell, label: str) -> list[Readings]:
        """Return those of a participant's results that belong to a cell."""
        units = design.members(cell, "unit")
        return [readings for readings in self.members[label] if units is None or readings.unit in units]

    def stack(
        self, read: Read, design: Factorial, place: Place, labels: Sequence[str], shape: tuple[int, ...] = ()
    ) -> Float:
        """Return the mean of each cell, (participants, cells, *shape).

        Sessions are averaged as far as somebody has them. Without one of a cell's conditions or regions its
        mean would be of something else, so it is NaN.
        """
        stacked = np.full((len(labels), len(design.cells), *shape), np.nan)
        for column, cell in enumerate(design.cells):
            places = places_in(design, cell, place)
            for row, label in enumerate(labels):
                results = self.results_in(design, cell, label)
                parts: list[Any] = [_mean_of_results(read, results, part) for part in places]
                if parts:
                    stacked[row, column] = sum(parts) / len(parts)
        return stacked


def places_in(design: Factorial, cell: Cell, place: Place) -> list[Place]:
    """Return the rows of `_measures.tsv` that a cell averages."""
    conditions, regions = design.members(cell, "condition"), design.members(cell, "region")
    conditions = [place.condition] if conditions is None else conditions
    regions = [place.region] if regions is None else regions
    return [Place(place.measure, condition, region) for condition, region in product(conditions, regions)]


def _mean_of_results(read: Read, results: Sequence[Readings], place: Place) -> Float | float:
    found = [read(readings, place) for readings in results]
    known = [values for values in found if values is not None]
    return sum(known) / len(known) if known else np.nan


def _courses(result: Result) -> Iterator[tuple[Place, Course]]:
    table = result.table(COURSES)
    if table.empty:
        return
    values = table["value"].to_numpy(float)
    axes = {axis: table[axis].to_numpy(float) for axis in (TIME, FREQUENCY) if axis in table}
    for key, rows in table.groupby(list(Place._fields), sort=False).indices.items():
        for axis, points in axes.items():
            if np.isfinite(points[rows]).all() and np.isfinite(values[rows]).any():
                yield Place(*key), Course(axis, points[rows], values[rows])


def _topographies(result: Result) -> Iterator[tuple[tuple[str, str], Float]]:
    """Yield the values (the result's channels,) of each measure and condition."""
    table = result.table(TOPOGRAPHIES)
    if table.empty:
        return
    values, channels = table["value"].to_numpy(float), table["channel"].to_numpy()
    for key, rows in table.groupby(["measure", "condition"], sort=False).indices.items():
        by_channel = dict(zip(channels[rows], values[rows], strict=True))
        yield key, np.array([by_channel.get(channel, np.nan) for channel in result.channels])

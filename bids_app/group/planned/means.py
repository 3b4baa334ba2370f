"""The tables that show what was tested: each participant's cells, and the mean courses and topographies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, product

import numpy as np
import pandas as pd

from bids_app.dataset.tables import MISSING
from bids_app.group.factorial import Factorial
from bids_app.group.planned.cells import Cells, places_of
from bids_app.group.planned.readings import Group, Place, Readings
from bids_app.group.planned.tables import factor_column
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error, mean_of_known


def cell_rows(cells: Cells) -> Iterator[dict[str, object]]:
    """Yield the rows of `_cells.tsv`."""
    design = cells.design
    for label, values in zip(cells.labels, cells.values, strict=True):
        between = {factor_column(factor.name): factor.values[label] for factor in design.between}
        for cell, value in zip(design.cells, values, strict=True):
            name = _cell_name(_levels_of(design, label) + cell)
            row = {"participant_id": f"sub-{label}", "cell": name, "value": value, "unit": cells.unit}
            within = {
                factor_column(factor.name): level for factor, level in zip(design.within, cell, strict=True)
            }
            yield cells.place._asdict() | row | between | within


def course_frames(cells: Cells) -> Iterator[pd.DataFrame]:
    """Yield each cell's part of `_courses.tsv`."""
    courses = cells.courses
    if courses is None:
        return
    for name, values in _by_cell(cells.design, cells.labels, courses.values):
        mean, error = mean_and_error(values)
        columns = {
            courses.axis: courses.points,
            "value": mean,
            "se": error,
            "n": np.isfinite(values).sum(axis=0),
        }
        yield pd.DataFrame(cells.place._asdict() | {"cell": name} | columns)


def topography_frames(group: Group, design: Factorial, measure: str) -> Iterator[pd.DataFrame]:
    """Yield each cell's part of `_topographies.tsv`. A factor of regions has no part in its cells."""
    if not any(readings.topographies for readings in group.everybody()):
        return
    cohort, everybody = group.cohort, list(group.members)
    design = replace(design, within=[factor for factor in design.within if factor.of != "region"])

    def read(readings: Readings, place: Place) -> Float | None:
        values = readings.topographies.get((place.measure, place.condition))
        return None if values is None else cohort.at_group_channels(readings.result, values)

    for condition in dict.fromkeys(place.condition for place in places_of(design, measure, group)):
        place = Place(measure, condition, MISSING)
        stack = group.stack(read, design, place, everybody, (len(cohort.channels),))
        is_complete = np.asarray(np.isfinite(stack).all(axis=1))
        has_any = np.asarray(is_complete.any(axis=1))
        stack = np.where(is_complete[:, None], stack, np.nan)[has_any]
        for name, values in _by_cell(design, list(compress(everybody, has_any)), stack):
            which = {"measure": measure, "condition": condition, "cell": name}
            yield pd.DataFrame(which | {"channel": cohort.channels, "value": mean_of_known(values)})


def _by_cell(design: Factorial, labels: Sequence[str], values: Float) -> Iterator[tuple[str, Float]]:
    """Split values (participants, within cells, points) into each cell's (its participants, points)."""
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        rows[_levels_of(design, label)].append(row)
    for levels in product(*(factor.levels for factor in design.between if factor.levels)):
        if levels in rows:
            for column, cell in enumerate(design.cells):
                yield _cell_name(levels + cell), values[rows[levels], column]


def _levels_of(design: Factorial, label: str) -> tuple[str, ...]:
    return tuple(str(factor.values[label]) for factor in design.between if factor.levels)


def _cell_name(levels: Sequence[str]) -> str:
    return ", ".join(levels) or MISSING

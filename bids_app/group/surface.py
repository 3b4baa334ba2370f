"""Writes the group's maps on the template's cortex, of every measure that is one number for each contact."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.surface import spreading, vertex_neighbours, vertex_regions, vertex_sides, vertices
from bids_app.derivatives.surfaces import SurfaceDetails, surface_array
from bids_app.group.cohort import stacked
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.measures import Measure
from bids_app.group.pipeline import LEAST_AT_A_CHANNEL, corrected_test
from bids_app.group.responsive import responsive_table
from bids_app.inference.group import TOO_FEW_PARTICIPANTS
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.averages import mean_and_error
from bids_app.results import Axis, LabelledArray, Result, Row, Table
from bids_app.results.axes import VERTEX
from bids_app.results.cluster_table import ClusterTest
from bids_app.results.labelled import NUMBERS
from bids_app.results.labels import stored_names

_LISTED = 5
_COLUMNS = {
    "measure": "What was mapped.",
    "hemisphere": "L or R.",
    "sign": "1 for a positive cluster or one of F, -1 for a negative one, and 0 in a row without a cluster.",
    "mass": "The sum of the statistic over the cluster.",
    "p": "Corrected for both hemispheres; n/a if no effect could pass.",
    "vertices": "Its size on fsaverage5.",
    "regions": "Its Desikan-Killiany regions, the largest share first.",
    **{axis: f"Its peak along {axis} on fsaverage, in mm." for axis in "xyz"},
    "n": "How many participants have coverage at the peak.",
    "note": "Why there is no p.",
    "cluster": "The number that marks its vertices in the measure's array surface_clusters/N of _arrays.h5.",
}


def with_surface_maps(
    result: Result, design: Design, measures: Sequence[Measure], settings: ClusterSettings
) -> Result:
    """Add the maps of a design's effect to its result, if the participants have contacts."""
    cohort = design.cohort
    if not cohort.members or cohort.scalp:
        return result
    tables, arrays = dict(result.tables), dict(result.arrays)
    if design.is_comparison:
        measures = [measure for measure in measures if measure.compared]
    else:
        tables |= responsive_table(cohort, measures)
    weights = {member: spreading(member.sensors, settings.surface_radius) for _, member in cohort.results()}
    names = stored_names(measure.label for measure in measures)
    mapped, units, reasons, rows = list[str](), [], [], []
    for measure in measures:
        stack = _spread(design, measure, weights)
        if stack is None:
            continue
        parts, numbers, test = _analyse(Levels(design, measure, stack), stack, settings)
        arrays[surface_array(len(mapped))], arrays[f"surface_clusters/{len(mapped)}"] = parts, numbers
        mapped.append(names[measure.label])
        units.append(stack.unit)
        reasons.append(test.reason)
        rows += [row | {"measure": mapped[-1]} for row in _cluster_rows(test, parts, numbers)]
    if not mapped:
        return replace(result, tables=tables)
    about = f"The significant clusters of each surface map, and others up to the {_LISTED} largest."
    tables["surface"] = Table(pd.DataFrame(rows, columns=list(_COLUMNS)), about, _COLUMNS)
    details = SurfaceDetails(mapped, units, reasons, settings.surface_radius)
    return replace(result, tables=tables, arrays=arrays, details={**result.details, **details.stored()})


def _spread(design: Design, measure: Measure, weights: dict[Result, Any]) -> LabelledArray | None:
    """Return a measure's values (participants, vertices), or None unless it is a number for each contact."""
    spread, unit = {}, ""
    for result, reach in weights.items():
        is_stored_otherwise = measure.label in result.labelled and result.dims(measure.label) != NUMBERS
        values = None if measure.source is None and is_stored_otherwise else measure.read(result)
        if values is None:
            continue
        if values.dims != NUMBERS:
            return None
        unit = values.unit
        sizes = np.abs(values.data) if unit == "V" else values.data  # neighbouring contacts differ in sign
        with np.errstate(invalid="ignore"):
            spread[result] = (reach @ np.nan_to_num(sizes)) / (reach @ np.isfinite(sizes))
    if not any(np.isfinite(values).any() for values in spread.values()):
        return None
    axis = Axis(VERTEX, np.arange(len(vertices())), links=vertex_neighbours())
    return stacked(design.cohort.by_participant(spread.get, design.rows), [axis], unit)


def _analyse(
    levels: Levels, stack: LabelledArray, settings: ClusterSettings
) -> tuple[Float, Int, ClusterTest]:
    """Return the maps (mean, t, p, coverage; vertices), the number of each vertex's cluster, and the test."""
    design, measure, values = levels.design, levels.measure, levels.data[..., 0]
    parts = np.full((4, values.shape[2]), np.nan, np.float32)
    mean, statistic, p, coverage = parts
    covered = levels.shared_channels
    if design.is_comparison:
        effects = levels.fit(values[:, :, covered])
        mean[covered], statistic[covered] = effects.estimate, effects.statistic
    else:
        measure = replace(measure, null=0.0 if measure.is_response else measure.null, is_z=False)
        mean[:], error = mean_and_error(values[:, 0])
        statistic[:] = (mean - (measure.null or 0)) / np.where(error > 0, error, np.nan)
    counts = levels.present.sum(axis=0)
    coverage[counts > 0] = counts[counts > 0]
    tested = np.isfinite(statistic) & (counts >= LEAST_AT_A_CHANNEL)
    reason = "" if design.is_comparison else _why_not_against_null(measure, stack.unit)
    numbers = np.full(len(tested), -1, np.int16)
    if reason or not tested.any():
        statistic[:] = np.nan
        return parts, numbers, ClusterTest.not_run(levels.axes, levels.n, reason or TOO_FEW_PARTICIPANTS)
    test = corrected_test(Levels(design, measure, stack.select(VERTEX, tested)), settings)
    assert test.clusters is not None
    statistic[~tested], p[tested], numbers[tested] = (
        np.nan,
        test.p_at_points().ravel(),
        test.clusters.labels.ravel(),
    )
    return parts, numbers, test


def _why_not_against_null(measure: Measure, unit: str) -> str:
    if measure.null is None or unit == "V":
        return "it is above zero even without any effect"
    if measure.second_test or measure.tested_as:
        return "flipping signs alone does not test it; see the regions"
    return ""


def _cluster_rows(test: ClusterTest, parts: Float, numbers: Int) -> list[Row]:
    if test.reason:
        return [{"hemisphere": "n/a", "sign": 0, "regions": "n/a", "note": test.reason, "cluster": -1}]
    rows, (_, statistic, _, coverage) = test.rows(_LISTED), parts
    for row in rows:
        members = np.flatnonzero(numbers == row["cluster"])
        peak = members[np.argmax(np.abs(statistic[members]))]
        regions = ",".join(pd.Series(vertex_regions()[members]).value_counts().index)
        row |= {"hemisphere": vertex_sides()[peak], "vertices": len(members), "regions": regions}
        row |= dict(zip("xyz", vertices()[peak].round(1), strict=True)) | {"n": int(coverage[peak])}
    return rows

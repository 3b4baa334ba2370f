"""Writes the group's maps on the template's cortex, of every measure that is one number for each contact."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.surface import spreading, vertex_neighbours, vertex_regions, vertex_sides, vertices
from bids_app.derivatives.surfaces import SurfaceDetails, surface_array
from bids_app.group.balance import warn_of_skewed_mean
from bids_app.group.cohort import stacked
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.measures import Measure
from bids_app.group.pipeline import LEAST_AT_A_CHANNEL, corrected_test
from bids_app.group.responsive import responsive_table
from bids_app.group.scales import Scales, scales_to_test
from bids_app.inference.group import TOO_FEW_PARTICIPANTS
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.averages import mean_and_error
from bids_app.results import Axis, LabelledArray, Result, Row, Table
from bids_app.results.axes import VERTEX
from bids_app.results.cluster_table import ClusterTest
from bids_app.results.comparisons import Scheme, SchemeDetails
from bids_app.results.labelled import NUMBERS
from bids_app.results.labels import stored_names
from bids_app.results.statistics import NUISANCE, OUTDATED

_LISTED = 5
_COLUMNS = {
    "measure": "What was mapped.",
    "hemisphere": "L or R.",
    "sign": "1 for a positive cluster or one of F, -1 for a negative one, and 0 in a row without a cluster.",
    "mass": "The sum of the statistic over the cluster; under a bootstrap, of its normal score.",
    "p": "Corrected for both hemispheres; n/a if no effect could pass. Percent power must hold in dB too.",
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
    spread, schemes = partial(design.stack, read=partial(_spread, design, weights)), {}
    for measure in measures:
        stack = spread(measure)
        if stack is None:
            continue
        null = 0.0 if measure.is_response else measure.null
        levels = Levels(design, replace(measure, null=null, is_z=False), stack)
        parts, numbers, test, scheme = _analyse(levels, scales_to_test(levels, spread), settings)
        if design.is_comparison and not test.reason:
            schemes[names[measure.label]] = scheme.value
        arrays[surface_array(len(mapped))], arrays[f"surface_clusters/{len(mapped)}"] = parts, numbers
        mapped.append(names[measure.label])
        units.append(stack.unit)
        reasons.append(test.reason)
        rows += [row | {"measure": mapped[-1]} for row in _cluster_rows(test, parts, numbers)]
    if not mapped:
        return replace(result, tables=tables)
    about = f"The significant clusters of each surface map, and others up to the {_LISTED} largest."
    tables["surface"] = Table(pd.DataFrame(rows, columns=list(_COLUMNS)), about, _COLUMNS)
    details = SurfaceDetails(mapped, units, reasons, settings.surface_radius).stored()
    details |= SchemeDetails(surface_schemes=schemes or None).stored()
    return replace(result, tables=tables, arrays=arrays, details={**result.details, **details})


def _spread(design: Design, weights: dict[Result, Any], measure: Measure) -> LabelledArray | None:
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
    return stacked(design.cohort.by_participant(spread.get, design.unit_rows), [axis], unit)


def _analyse(
    levels: Levels, scales: Scales | None, settings: ClusterSettings
) -> tuple[Float, Int, ClusterTest, Scheme]:
    """Return the maps (mean, t, p, coverage; vertices), each vertex's cluster, the test, and its scheme."""
    parts = np.full((4, levels.data.shape[2]), np.nan, np.float32)
    mean, statistic, p, coverage = parts
    mean[:], statistic[:] = _effect(levels)
    if scales and scales.first is not levels:
        statistic[:] = _effect(scales.first)[1]
    counts = levels.present.sum(axis=0)
    coverage[counts > 0] = counts[counts > 0]
    tested = np.isfinite(statistic) & (counts >= LEAST_AT_A_CHANNEL)
    numbers = np.full(len(tested), -1, np.int16)
    reason = "" if levels.design.is_comparison else _why_not_against_null(levels.measure, levels.unit)
    if not reason and not tested.any():
        reason = TOO_FEW_PARTICIPANTS
    if reason or scales is None:
        statistic[:] = np.nan
        return parts, numbers, ClusterTest.not_run(levels.axes, levels.n, reason or OUTDATED), Scheme.FLIPS
    scales = Scales(_at_vertices(scales.first, tested), scales.second and _at_vertices(scales.second, tested))
    test = corrected_test(scales, settings)
    if levels.measure.is_nuisance:
        test = test.as_nuisance()
    elif not levels.design.is_comparison:
        warn_of_skewed_mean(scales, test)
    assert test.clusters is not None
    statistic[~tested] = np.nan
    p[tested], numbers[tested] = test.p_at_points().ravel(), test.clusters.labels.ravel()
    return parts, numbers, test, scales.first.scheme


def _effect(levels: Levels) -> Float:
    """Return the mean or the comparison's estimate, and its t or F, as (2, vertices)."""
    values, covered = levels.data[..., 0], levels.shared_channels
    maps = np.full((2, len(covered)), np.nan, np.float32)
    if levels.design.is_comparison:
        effects = levels.fit(values[:, :, covered])
        maps[:, covered] = effects.estimate, effects.statistic
    else:
        mean, error = mean_and_error(values[:, 0, covered])
        maps[:, covered] = mean, (mean - (levels.measure.null or 0)) / np.where(error > 0, error, np.nan)
    return maps


def _at_vertices(levels: Levels, chosen: Bool) -> Levels:
    stack = stacked(levels.data.reshape(-1, len(chosen)), levels.axes, levels.unit)
    return Levels(levels.design, levels.measure, stack.select(VERTEX, chosen))


def _why_not_against_null(measure: Measure, unit: str) -> str:
    if measure.null is None or unit == "V":
        return "it is above zero even without any effect"
    if measure.second_test:
        return "flipping signs alone does not test it; see the regions"
    return ""


def _cluster_rows(test: ClusterTest, parts: Float, numbers: Int) -> list[Row]:
    if test.reason and not (test.reason == NUISANCE and test.rows()):
        return [{"hemisphere": "n/a", "sign": 0, "regions": "n/a", "note": test.reason, "cluster": -1}]
    rows, (_, statistic, _, coverage) = test.rows(_LISTED), parts
    for row in rows:
        members = np.flatnonzero(numbers == row["cluster"])
        peak = members[np.argmax(np.abs(statistic[members]))]
        regions = ",".join(pd.Series(vertex_regions()[members]).value_counts().index)
        row |= {"hemisphere": vertex_sides()[peak], "vertices": len(members), "regions": regions}
        row |= dict(zip("xyz", vertices()[peak].round(1), strict=True)) | {"n": int(coverage[peak])}
    return rows

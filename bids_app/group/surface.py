"""Writes the group's maps on the template's cortex, of every measure that is one number for each channel.

Contacts are spread over the vertices, and tested there. Sources are tested as regions, and then painted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.surface import (
    painted,
    spreading,
    vertex_neighbours,
    vertex_regions,
    vertex_sides,
    vertices,
)
from bids_app.derivatives.surfaces import SurfaceDetails, surface_array
from bids_app.group.balance import warn_of_skewed_mean
from bids_app.group.cohort import stacked
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.group.measures import ByCondition, Measure, Saved
from bids_app.group.pipeline import (
    LEAST_AT_A_CHANNEL,
    analyse,
    corrected_test,
)
from bids_app.group.responsive import responsive_table
from bids_app.group.scales import Scales, scales_to_test
from bids_app.inference.group import TOO_FEW_PARTICIPANTS
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.clusters import Clusters
from bids_app.results import Axis, LabelledArray, Result, Row, Table
from bids_app.results.axes import VERTEX
from bids_app.results.cluster_table import ClusterTest
from bids_app.results.comparisons import Scheme, SchemeDetails
from bids_app.results.labelled import NUMBERS
from bids_app.results.labels import stored_names
from bids_app.results.statistics import NUISANCE, OUTDATED

_Map = tuple[Float, Int, ClusterTest, Scheme]
"""Holds the maps (mean, t, p, coverage; vertices), each vertex's cluster, the test, and its scheme."""

_NO_NULL = "it is above zero even without any effect"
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
    """Add the maps of a design's effect to its result, if the participants have contacts or sources."""
    cohort = design.cohort
    if not cohort.members or cohort.scalp:
        return result
    tables, arrays = dict(result.tables), dict(result.arrays)
    if design.is_comparison:
        measures = [measure for measure in measures if measure.compared]
    elif cohort.has_contacts:
        tables |= responsive_table(cohort, measures)
    names = stored_names(measure.label for measure in measures)
    mapped, units, reasons, rows, schemes = list[str](), [], [], [], {}
    maps_of = _maps_of_contacts if cohort.has_contacts else partial(_maps_of_sources, result)
    for levels, (parts, numbers, test, scheme) in maps_of(design, measures, settings):
        name = names[levels.measure.label]
        if design.is_comparison and not test.reason:
            schemes[name] = scheme.value
        arrays[surface_array(len(mapped))], arrays[f"surface_clusters/{len(mapped)}"] = parts, numbers
        mapped.append(name)
        units.append(levels.unit)
        reasons.append(test.reason)
        rows += [row | {"measure": name} for row in _cluster_rows(test, parts, numbers)]
    if not mapped:
        return replace(result, tables=tables)
    about = f"The significant clusters of each surface map, and others up to the {_LISTED} largest."
    tables["surface"] = Table(pd.DataFrame(rows, columns=list(_COLUMNS)), about, _COLUMNS)
    radius = settings.surface_radius if cohort.has_contacts else None
    details = SurfaceDetails(mapped, units, reasons, radius).stored()
    details |= SchemeDetails(surface_schemes=schemes or None).stored()
    return replace(result, tables=tables, arrays=arrays, details={**result.details, **details})


def _maps_of_contacts(
    design: Design, measures: Sequence[Measure], settings: ClusterSettings
) -> Iterator[tuple[Levels, _Map]]:
    """Spread each measure that is a number for each contact over the cortex, and test it at the vertices."""
    results = design.cohort.results()
    weights = {member: spreading(member.sensors, settings.surface_radius) for _, member in results}
    spread = partial(design.stack, read=partial(_spread, design, weights))
    for measure in measures:
        stack = spread(measure)
        if stack is not None:
            null = 0.0 if measure.is_response else measure.null
            levels = Levels(design, replace(measure, null=null, is_z=False), stack)
            yield levels, _analyse(levels, scales_to_test(levels, spread), settings)


def _maps_of_sources(
    result: Result, design: Design, measures: Sequence[Measure], settings: ClusterSettings
) -> Iterator[tuple[Levels, _Map]]:
    """Test each measure that is a number for each source at the regions, and paint those on the cortex.

    A mean's test draws from the stream of its measure, so its p is the one that the other tables hold.
    """
    cohort, names = design.cohort, stored_names(measure.label for measure in measures)
    for measure in measures:
        if not _is_a_number_at_channels(design, measure):
            continue
        null = 0.0 if measure.is_response else measure.null
        outcome = analyse(design, replace(measure, null=null, saved=Saved.NOTHING), settings)
        if outcome is None or not outcome.levels.n:
            continue
        levels, scales = outcome.levels, outcome.tested
        test = outcome.test or ClusterTest.not_run(levels.axes, levels.n, _NO_NULL)
        if design.is_comparison:
            summary = result.table("summary").reindex(columns=["measure", "channel", "p_corrected", "note"])
            test = _compared_regions(levels, summary[summary["measure"] == names[measure.label]])
        parts = np.full((4, len(cohort.channels)), np.nan, np.float32)
        numbers = np.full(len(cohort.channels), -1, np.int16)
        parts[0], parts[3] = _effect(levels)[0], levels.present.sum(axis=0)
        if scales and test.clusters is not None:
            parts[1], parts[2] = _effect(scales.first)[1], test.p_at_points().ravel()
            numbers[:] = test.clusters.labels.ravel()
        scheme = scales.first.scheme if scales else Scheme.FLIPS
        yield levels, (painted(cohort.sensors, parts), painted(cohort.sensors, numbers, -1), test, scheme)


def _is_a_number_at_channels(design: Design, measure: Measure) -> bool:
    """Return whether a measure is one number for each channel, by the first participant who has it."""
    if isinstance(measure.source, ByCondition):
        measure = next(iter(measure.source.parts.values()))
    for _, result in design.cohort.results():
        if measure.source is None and measure.label in result.labelled:
            return result.dims(measure.label) == NUMBERS
        values = measure.read(result)
        if values is not None:
            return values.dims == NUMBERS
    return False


def _compared_regions(levels: Levels, rows: pd.DataFrame) -> ClusterTest:
    """Return a comparison's test of one measure from its rows of `_summary.tsv`. It forms no clusters."""
    p = rows.set_index("channel")["p_corrected"].reindex(levels.channels).to_numpy(float)
    if np.isnan(p).all():
        return ClusterTest.not_run(levels.axes, levels.n, next(iter(rows["note"]), TOO_FEW_PARTICIPANTS))
    at_points = p[:, None, None]
    clusters = Clusters(np.full(at_points.shape, -1), np.empty(0), np.empty(0), at_points)
    return ClusterTest(levels.axes, levels.n, clusters)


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


def _analyse(levels: Levels, scales: Scales | None, settings: ClusterSettings) -> _Map:
    """Average and test a measure at the vertices that enough patients cover."""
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
        return _NO_NULL
    if measure.second_test:
        return "flipping signs alone does not test it; see the regions"
    return ""


def _cluster_rows(test: ClusterTest, parts: Float, numbers: Int) -> list[Row]:
    if test.reason and not (test.reason == NUISANCE and test.rows()):
        return [{"hemisphere": "n/a", "sign": 0, "regions": "n/a", "note": test.reason, "cluster": -1}]
    rows, (_, statistic, _, coverage) = test.rows(_LISTED), parts
    for row in rows:
        members = np.flatnonzero(numbers == row["cluster"])
        sizes = np.nan_to_num(np.abs(statistic[members]))
        highest = members[sizes == sizes.max()]
        peak = highest[0]
        if VERTEX not in (axis.name for axis in test.axes):  # a region has one value, so take its middle
            offsets = vertices()[highest] - vertices()[highest].mean(axis=0)
            peak = highest[np.linalg.norm(offsets, axis=1).argmin()]
        regions = ",".join(pd.Series(vertex_regions()[members]).value_counts().index)
        row |= {"hemisphere": vertex_sides()[peak], "vertices": len(members), "regions": regions}
        row |= dict(zip("xyz", vertices()[peak].round(1), strict=True)) | {"n": int(coverage[peak])}
    return rows

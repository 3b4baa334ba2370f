"""The group's maps on the template's cortex, of every measure that is one number for each contact."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from bids_app.anatomy.surface import spreading, vertex_neighbours, vertex_regions, vertex_sides, vertices
from bids_app.derivatives.surfaces import SurfaceDetails, surface_array
from bids_app.group.alignment import channel_keys
from bids_app.group.cohort import Cohort
from bids_app.group.design import Design
from bids_app.group.measures import Contrast, Measure, Scale, Values, WindowMean, stored
from bids_app.group.settings import ClusterSettings
from bids_app.group.stack import Stack
from bids_app.inference.group import (
    LEAST_AT_A_CHANNEL,
    TOO_FEW_PARTICIPANTS,
    clusters_of_mean,
    clusters_of_model,
    why_untestable,
)
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.clusters import Clusters, Lattice
from bids_app.numerics.inference.linear_model import fit_effects
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import sign_flips
from bids_app.results.result import Result, Table
from bids_app.results.statistics import ALPHA

_LISTED = 5
_CLUSTER_COLUMNS = {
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
}
_RESPONSIVE_COLUMNS = {
    "measure": "What the contacts were tested for.",
    "channel": "The atlas region.",
    "participants": "How many participants have a contact there.",
    "contacts": "How many contacts they have; one in several sessions counts for each.",
    "responsive": f"How many respond, at a false discovery rate of {ALPHA} within their participant.",
    "share": "Their share of the contacts.",
}


@dataclass(frozen=True)
class _Map:
    mean: Float
    """(vertices,), like the next two."""
    statistic: Float
    coverage: Float
    tested: Bool | None = None
    clusters: Clusters | None = None
    """Over the tested vertices."""
    reasons: tuple[str, ...] = (TOO_FEW_PARTICIPANTS,)
    """For each of those, why no effect there could pass; without a test, the one reason."""

    @property
    def reason(self) -> str:
        return self.reasons[0] if all(self.reasons) else ""

    def parts(self) -> Float:
        """(mean, t, p, coverage; vertices)."""
        t, p = np.full((2, len(self.mean)), np.nan)
        if self.clusters:
            t[self.tested] = self.statistic[self.tested]
            p[self.tested] = np.where(
                np.array(self.reasons) == "", self.clusters.p_at_points().ravel(), np.nan
            )
        return np.array([self.mean, t, p, np.where(self.coverage > 0, self.coverage, np.nan)], np.float32)


def with_surface_maps(
    result: Result,
    cohort: Cohort,
    measures: Iterable[Measure],
    settings: ClusterSettings,
    design: Design | None = None,
) -> Result:
    """Add the maps of the plain result or, given its design, of a comparison."""
    if not cohort.members or cohort.scalp:
        return result
    weights = {own: spreading(own.sensors, settings.surface_radius) for _, own in cohort.results()}
    maps, units, responsive = {}, [], []
    for measure in filter(lambda measure: measure.compared or not design, measures):
        numbers = {own: values for own in weights if (values := _numbers(measure, own))}
        if measure.contact_p and not design:
            responsive += _responsive(measure, cohort, numbers)
        spread = {}
        for own, values in numbers.items():
            sizes = np.abs(values.data) if values.unit == "V" else values.data  # neighbours differ in sign
            with np.errstate(invalid="ignore"):
                spread[own] = (weights[own] @ np.nan_to_num(sizes)) / (weights[own] @ np.isfinite(sizes))
        if any(np.isfinite(values).any() for values in spread.values()):
            data = cohort.by_participant(spread.get, design.rows if design else None)
            units.append(unit := next(iter(numbers.values())).unit)
            maps[measure.name] = (
                _compared(data, design, settings) if design else _plain(data, measure, unit, cohort, settings)
            )
    tables = dict(result.tables)
    if responsive:
        tables["responsive"] = _responsive_table(pd.concat(responsive))
    if not maps:
        return replace(result, tables=tables)
    rows = pd.DataFrame(
        [row for name, own in maps.items() for row in _cluster_rows(name, own)],
        columns=list(_CLUSTER_COLUMNS),
    )
    about = f"The significant clusters of each surface map, and others up to the {_LISTED} largest."
    tables["surface"] = Table(rows, about, _CLUSTER_COLUMNS)
    arrays = {surface_array(index): own.parts() for index, own in enumerate(maps.values())}
    details = SurfaceDetails(
        list(maps), units, [own.reason for own in maps.values()], settings.surface_radius
    )
    return replace(
        result,
        tables=tables,
        arrays={**result.arrays, **arrays},
        details={**result.details, **details.stored()},
    )


def _numbers(measure: Measure, result: Result) -> Values | None:
    """With data (channels,), if the measure is one number for each of this result's contacts."""
    source = measure.source
    if isinstance(source, Stack):
        return None
    if isinstance(source, Contrast):
        parts = [values for part in source.parts if (values := _numbers(part, result))]
        if len(parts) < len(source.parts):
            return None
        return replace(parts[0], data=np.dot(source.weights, [part.data for part in parts]))
    if isinstance(source, WindowMean):
        if (curves := stored(source.measure.name)(result)) is None or not (
            inside := within(curves.times, source.window)
        ).any():
            return None
        return replace(curves, data=curves.data[:, 0, inside].mean(axis=1))
    values = source(result) if source else None  # what is stored by name is a curve or a map
    if values is None or not values.by_channel or values.data.shape[1:] != (1, 1):
        return None
    unit = "dB" if measure.scale is Scale.DECIBELS else values.unit
    return replace(values, data=measure.scale.of(values.data[:, 0, 0]), unit=unit)


def _plain(data: Float, measure: Measure, unit: str, cohort: Cohort, settings: ClusterSettings) -> _Map:
    """data: (participants, vertices)."""
    null = 0.0 if measure.is_response else measure.null
    (mean, error), coverage = mean_and_error(data), np.isfinite(data).sum(axis=0)
    found = _Map(mean, (mean - (null or 0)) / np.where(error > 0, error, np.nan), coverage)
    if null is None or unit == "V":
        return replace(found, reasons=("it is above zero even without any effect",))
    if measure.second_test or measure.tested_as:
        return replace(found, reasons=("flipping signs alone does not test it; see the regions",))
    if not (tested := coverage >= LEAST_AT_A_CHANNEL).any():
        return found
    values = data[np.isfinite(data[:, tested]).any(axis=1)][:, tested] - null
    tail, lattice, present = settings.tail_or(measure.tail), _lattice(tested), np.isfinite(values)
    signs = sign_flips(len(values), settings.permutations, tail, cohort.rng)
    clusters = clusters_of_mean(values[:, :, None, None], signs, lattice, tail, settings)
    reasons = tuple(why_untestable(present, lattice.neighbours, signs, tail))
    return replace(found, tested=tested, clusters=clusters, reasons=reasons)


def _compared(data: Float, design: Design, settings: ClusterSettings) -> _Map:
    """data: (participants × repeated levels, vertices). A vertex needs two people of every group."""
    responses = design.responses(data.reshape(len(design.labels), len(design.repeats), -1))
    present, groups = np.asarray(np.isfinite(responses).all(axis=1)), design.model.groups
    shared = np.min([present[groups == group].sum(axis=0) for group in np.unique(groups)], axis=0) >= 2
    estimate, statistic = np.full((2, data.shape[1]), np.nan)
    if shared.any():
        effects = fit_effects(design.model, responses[:, :, shared])
        estimate[shared], statistic[shared] = effects.estimate, effects.statistic
    found = _Map(estimate, statistic, present.sum(axis=0))
    if not (tested := np.isfinite(statistic) & (found.coverage >= LEAST_AT_A_CHANNEL)).any():
        return found
    who, lattice = np.asarray(present[:, tested].any(axis=1)), _lattice(tested)
    flips = ResidualFlips(design.model[who], responses[who][:, :, tested].astype(np.float32))
    signs = sign_flips(who.sum(), settings.permutations, 0, design.cohort.rng)
    reasons = tuple(why_untestable(present[who][:, tested], lattice.neighbours, signs, 0))
    return replace(
        found, tested=tested, clusters=clusters_of_model(flips, signs, lattice, settings), reasons=reasons
    )


def _lattice(tested: Bool) -> Lattice:
    return Lattice(vertex_neighbours()[tested][:, tested], 1, 1)


def _cluster_rows(name: str, found: _Map) -> list[dict[str, object]]:
    if found.reason or found.clusters is None or found.tested is None:
        return [{"measure": name, "hemisphere": "n/a", "sign": 0, "regions": "n/a", "note": found.reason}]
    clusters, places, rows = found.clusters, np.flatnonzero(found.tested), []
    for index in range(min(max(_LISTED, int(np.sum(clusters.p <= ALPHA))), len(clusters.p))):
        members = np.flatnonzero(clusters.labels.ravel() == index)
        own, reason = places[members], found.reasons[members[0]]
        peak = own[np.argmax(np.nan_to_num(np.abs(found.statistic[own])))]
        regions = ",".join(pd.Series(vertex_regions()[own]).value_counts().index)
        size = (
            int(np.sign(clusters.masses[index])),
            clusters.masses[index],
            np.nan if reason else clusters.p[index],
        )
        row = (
            name,
            vertex_sides()[peak],
            *size,
            len(own),
            regions,
            *vertices()[peak].round(1),
            found.coverage[peak],
            reason,
        )
        rows.append(dict(zip(_CLUSTER_COLUMNS, row, strict=True)))
    return rows


def _responsive(measure: Measure, cohort: Cohort, having: Iterable[Result]) -> list[pd.DataFrame]:
    """For each result, a row for each contact that has a p."""
    frames, wanted = [], set(having)
    for label, result in cohort.results():
        if result in wanted and measure.contact_p and (values := measure.contact_p(result)):
            known = np.isfinite(p := values.data[:, 0, 0])
            rows = {"measure": measure.name, "channel": channel_keys(result.sensors, False)[known]}
            if known.any():
                responds = scipy.stats.false_discovery_control(p[known]) <= ALPHA
                frames.append(pd.DataFrame(rows).assign(participant=label, responds=responds))
    return frames


def _responsive_table(contacts: pd.DataFrame) -> Table:
    counts = {"participants": ("participant", "nunique"), "contacts": ("responds", "size")}
    counts |= {"responsive": ("responds", "sum"), "share": ("responds", "mean")}
    rows = contacts.groupby(["measure", "channel"], sort=False).agg(**counts).reset_index()
    return Table(rows, "The share of responsive contacts in each region.", _RESPONSIVE_COLUMNS)

"""Takes a planned measure of some estimates at one region: its mean, and its time course or spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, batches, within
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.planned.estimates import Estimate, Scale
from bids_app.planned.halves import half_df, in_half
from bids_app.planned.networks import NETWORKS, in_cells, mean_at_each_end, why_no_cells
from bids_app.planned.regions import Site
from bids_app.planned.settings import PlannedMeasure
from bids_app.results import Axis
from bids_app.results.axes import FREQUENCY, PHASE_FREQUENCY, TIME, frequency_axis
from bids_app.results.pairs import Pairs

_DB_PER_NEPER = 10 / np.log(10)
_CHANNELS_PER_BATCH = 16


@dataclass(frozen=True)
class Values:
    """A measure's values. Along the first axis lie the estimate, and then any replicate without a block."""

    mean: Float
    """Holds the mean in the window and the band, (1 + blocks,)."""
    course: Float
    """Holds the time course or the spectrum, (1 + blocks, points)."""
    axis: Axis
    """Gives the points of the course, which are times or, for a spectrum, frequencies."""
    unit: str
    df: float

    @property
    def has_error(self) -> bool:
        return len(self.mean) > 1

    @property
    def error(self) -> float:
        """Return the mean's standard error, or NaN without replicates."""
        return float(jackknife_error(self.mean[1:])) if self.has_error else np.nan

    @property
    def course_error(self) -> Float:
        return jackknife_error(self.course[1:]) if self.has_error else np.full(len(self.axis), np.nan)


def why_unmeasurable(
    measure: PlannedMeasure, estimates: Sequence[Estimate], axis_keys: Mapping[str, str] | None = None
) -> str:
    """Say why a measure's window or band does not fit a condition's estimates, or return "".

    axis_keys: names the key of the analysis that sets the span of each axis, for the remedy.
    """
    values = estimates[0].values
    if measure.relative_to and estimates[0].scale is Scale.LINEAR:
        return "relative_to needs the power of a spectrum or a map"
    if measure.amplitude_band and PHASE_FREQUENCY not in values.dims:
        return "the result is no comodulogram, so 'amplitude_band' cannot apply"
    if values.dims in NETWORKS:
        return why_no_cells(measure, estimates[0])
    spans = [("window", TIME, measure.window), ("band", FREQUENCY, measure.band)]
    if measure.relative_to:
        spans.append(("relative_to", FREQUENCY, measure.relative_to))
    for key, name, span in spans:
        if name not in values.dims:
            if span:
                return f"the result has no axis of {name}, so '{key}' cannot apply"
            continue
        axis = values.axis(name)
        held = f"{axis.points[0]:.3g} to {axis.points[-1]:.3g} {axis.unit}"
        if span is None:
            return f"it needs a '{key}' within {held}"
        if not _covers(axis.points, span):
            problem = (
                f"its '{key}' of {span[0]:g} to {span[1]:g} {axis.unit} reaches outside the result's {held}"
            )
            if name == TIME and np.abs(span).max() > 10 * max(np.abs(axis.points).max(), 1):
                in_seconds = f"[{span[0] / 1000:g}, {span[1] / 1000:g}]"
                problem += f". Times are in seconds, so for milliseconds write {in_seconds}"
            elif axis_keys and name in axis_keys:
                problem += f". Widen '{axis_keys[name]}' of the analysis itself, or narrow the measure"
            return problem
        if not _inside(estimates[0], name, span).any():
            return f"its '{key}' is so narrow that it holds no {name} of the result"
    return ""


def measure_site(
    measure: PlannedMeasure, estimates: Sequence[Estimate], site: Site, half: Bool | None = None
) -> Values:
    """Return the weighted sum of the estimates' values at a region, in all blocks or in a half (blocks,)."""
    if any(estimate.replicates is None for estimate in estimates):
        estimates = [replace(estimate, replicates=None) for estimate in estimates]
    axis = _course_axis(estimates[0])
    mean, course = np.zeros(1), np.zeros((1, len(axis)))
    for estimate in estimates:
        data = _with_replicates(estimate, site.rows)
        for weight, rows in zip(site.weights, site.terms, strict=True):
            pooled = data[:, np.searchsorted(site.rows, rows)].mean(axis=1)
            if half is not None:
                pooled = in_half(pooled, estimate, half)
            term_mean, term_course = _of_term(measure, estimate, pooled, axis.name)
            mean = mean + weight * estimate.weight * term_mean
            course = course + weight * estimate.weight * term_course
    df = min(float(estimate.df_at(site.rows).min()) for estimate in estimates)
    return Values(mean, course, axis, unit_of(estimates), df if half is None else half_df(df))


def measure_channels(measure: PlannedMeasure, estimates: Sequence[Estimate], rows: Int, half: Bool) -> Float:
    """Return the measure at each of some channels in a half (blocks,), as (1 + its blocks, channels)."""
    total = np.zeros((1 + half.sum(), len(rows)))
    for estimate in estimates:
        for batch in batches(len(rows), _CHANNELS_PER_BATCH):
            data = np.moveaxis(_with_replicates(estimate, rows[batch]), 1, -1)
            means = _in_spans(measure.band, measure, estimate, data)[0]
            values = _on_scale(in_half(means, estimate, half), estimate)
            if measure.relative_to:
                means = _in_spans(measure.relative_to, measure, estimate, data)[0]
                values = values - _on_scale(in_half(means, estimate, half), estimate)
            total[:, batch] += estimate.weight * values
    return total


def unknown_channels(estimates: Sequence[Estimate], rows: Int) -> Bool:
    """Mark those of some (rows,) at which an estimate has no value at all, as when gaps took its trials."""
    is_unknown = np.zeros(len(rows), bool)
    for estimate in estimates:
        is_unknown |= np.isnan(estimate.values.data[rows].reshape(len(rows), -1)).all(axis=1)
    return is_unknown


def topography(measure: PlannedMeasure, estimates: Sequence[Estimate]) -> Float:
    """Return the measure at each of the (channels,). For links, that is the mean of a channel's pairs."""
    total = np.zeros(len(estimates[0].values.data))
    for estimate in estimates:
        plain = replace(estimate, replicates=None)
        total += estimate.weight * _of_term(measure, plain, estimate.values.data.astype(float), TIME)[0]
    places = estimates[0].values.axes[0]
    return mean_at_each_end(total, places) if isinstance(places, Pairs) else total


def unit_of(estimates: Sequence[Estimate]) -> str:
    return estimates[0].values.unit if estimates[0].scale is Scale.LINEAR else "dB"


def _course_axis(estimate: Estimate) -> Axis:
    """Return the times or the frequencies of a measure's course. Links have none."""
    values = estimate.values
    if values.dims in NETWORKS:
        return frequency_axis(values.axes[1].points if PHASE_FREQUENCY in values.dims else np.empty(0))
    return values.axis(TIME if TIME in values.dims else FREQUENCY)


def _with_replicates(estimate: Estimate, rows: np.ndarray) -> Float:
    """Return the values at some channels and then their replicates, (1 + blocks, channels, ...)."""
    values = estimate.values.data[rows][None].astype(float)
    return np.concatenate([values, estimate.replicates(rows)]) if estimate.replicates else values


def _of_term(measure: PlannedMeasure, estimate: Estimate, data: Float, along: str) -> tuple[Float, Float]:
    """Return the mean (rows,) and the course (rows, points) of data (rows, any frequencies, any times)."""
    if estimate.values.dims in NETWORKS:
        return in_cells(measure, estimate, data)
    mean, course = _in_band(measure.band, measure, estimate, data)
    if measure.relative_to:
        other_mean, other_course = _in_band(measure.relative_to, measure, estimate, data)
        mean, course = mean - other_mean, course - other_course
    return mean, (_on_scale(data, estimate) if along == FREQUENCY else course)


def _in_band(
    band: tuple[float, float] | None, measure: PlannedMeasure, estimate: Estimate, data: Float
) -> tuple[Float, Float]:
    """Return the mean (rows,) in a band and the window, and the band's course (rows, times or 1)."""
    mean, course = _in_spans(band, measure, estimate, data)
    return _on_scale(mean, estimate), _on_scale(course, estimate)


def _in_spans(
    band: tuple[float, float] | None, measure: PlannedMeasure, estimate: Estimate, data: Float
) -> tuple[Float, Float]:
    """Return the mean and the course of `_in_band` in the data's unit. Any further last axis is kept."""
    dims = estimate.values.dims
    if band:
        frequencies = estimate.values.frequencies
        is_density = estimate.scale is not Scale.LINEAR and len(frequencies) > 1
        widths = np.gradient(frequencies) if is_density else np.ones(len(frequencies))
        inside = _inside(estimate, FREQUENCY, band)
        weights = widths[inside] if measure.relative_to else widths[inside] / widths[inside].sum()
        data = np.tensordot(data[:, inside], weights, (1, 0))
    course = data if TIME in dims else data[:, None]
    mean = course[:, 0]
    if measure.window and TIME in dims:
        mean = course[:, _inside(estimate, TIME, measure.window)].mean(axis=1)
    return mean, course


def _on_scale(means: Float, estimate: Estimate) -> Float:
    """Turn means (1 + blocks, ...) of power into dB, and leave any others as they are."""
    if estimate.scale is Scale.LINEAR:
        return means
    decibels = 10 * np.log10(np.where(means > 0, means, np.nan))
    if estimate.scale is Scale.POWER_OF_TRIALS and estimate.replicates:
        # The logarithm of a mean is too low by half its squared error, and so more for a rarer condition.
        decibels += jackknife_error(decibels[1:]) ** 2 / (2 * _DB_PER_NEPER)
    return decibels


def _inside(estimate: Estimate, name: str, span: tuple[float, float]) -> Bool:
    """Mark the points of an axis in a span. A spectrum's band lacks its upper edge, as in `_summary.tsv`."""
    points = estimate.values.axis(name).points
    inside = within(points, span)
    if name == FREQUENCY and estimate.scale is Scale.POWER:
        inside &= points < span[1] - 1e-9
    return inside


def _covers(points: Float, span: tuple[float, float]) -> bool:
    """Return whether points reach both ends of a span, to within the step there."""
    steps = np.diff(points) if len(points) > 1 else [0.0]
    return bool(points[0] - steps[0] < span[0] + 1e-9 and span[1] - 1e-9 < points[-1] + steps[-1])

"""Warns where levels differ in power or in the amount of data, either of which can pass for a network effect.

A stronger rhythm stands out further from the noise, and so its phase is measured better: connectivity and
coupling then rise although the brain's link is the same. Less data raises the usual estimates of both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from bids_app.group.balance import differ_by_ratio, unequal_means
from bids_app.group.cohort import Cohort
from bids_app.group.conditions import across_conditions
from bids_app.group.design import Design, plain_design
from bids_app.group.levels import Levels
from bids_app.group.measures import Contrast, Measure
from bids_app.methods.settings import Analysis
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.results import Axis, Label, LabelledArray, Notes, Result, Table
from bids_app.results.axes import BAND, CHANNEL, channel_axis
from bids_app.settings import Contrasts

POWER = "power"
_COLUMNS = {
    "condition": "The condition; `all` for a whole recording.",
    "channel": "The channel.",
    "band": "The band.",
    "decibels": "The power in the band, in dB. Only its differences mean anything.",
    "seconds": "How much data the condition has at the channel, in s.",
}
_LEAST_DECIBELS = 1.0
"""Where noise dominates, 1 dB more of a rhythm at both ends raises their coherence by a quarter."""
_ALPHA = 0.01
_LEAST_SHARE = 0.25
_NARROWEST_HERTZ = 2.0
"""A power's error in dB is 4.34 / sqrt(seconds × bandwidth). So narrow a band gives a cautious one."""


def power_table(
    channels: Sequence[str],
    bands: Sequence[str],
    decibels: Mapping[str, Float],
    seconds: Mapping[str, float | Float],
) -> Table:
    """Return the table `power`.

    decibels: (channels, bands) for each condition. seconds: one number for each condition, or (channels,).
    """
    places = [list(decibels), list(channels), list(bands)]
    rows = pd.MultiIndex.from_product(places, names=["condition", "channel", "band"]).to_frame(index=False)
    lengths = [np.broadcast_to(seconds[condition], len(channels)) for condition in decibels]
    rows["decibels"] = np.ravel(list(decibels.values())).astype(float)
    rows["seconds"] = np.repeat(np.ravel(lengths), len(bands)).astype(float)
    return Table(rows, "Each condition's power and amount of data, which can pass for an effect.", _COLUMNS)


def warn_of_contrasts(table: Table, contrasts: Contrasts, notes: Notes) -> None:
    """Warn of one participant's contrasts whose conditions differ in power or in length."""
    rows = table.rows
    channels, bands = rows["channel"].unique(), rows["band"].unique()
    for name, weights in _differences(contrasts, set(rows["condition"])).items():
        difference, variance = np.zeros((2, len(channels), len(bands)))
        lengths = {}
        for condition, weight in weights.items():
            seconds = _values(rows, condition, "seconds")
            difference += weight * _values(rows, condition, "decibels")
            with np.errstate(divide="ignore"):
                variance += (weight * 10 / np.log(10)) ** 2 / (seconds * _NARROWEST_HERTZ)
            lengths[condition] = float(np.nanmean(seconds))
        p = 2 * special.ndtr(-np.abs(difference) / np.sqrt(variance))
        _warn_of_power("The conditions", name, difference, p, channels, bands, notes)
        _warn_of_lengths(name, lengths, notes)


def warn_of_group_contrasts(cohort: Cohort, contrasts: Contrasts) -> None:
    """Warn of the contrasts whose conditions differ in power or in length across the participants."""
    quiet = replace(cohort, notes=Notes())  # what the stacks lack is said of the measures themselves
    for name, weights in _differences(contrasts, set(cohort.names(_conditions))).items():
        parts = [_measure(condition, "decibels") for condition in weights]
        levels = _levels(plain_design(quiet), Measure(Label(name), Contrast(list(weights.values()), parts)))
        if levels is None:
            continue
        _warn_of_levels("The conditions", name, levels, cohort.notes)
        lengths = {}
        for condition in weights:
            seconds = quiet.stack_of(_measure(condition, "seconds")).data[levels.has_measure]
            lengths[condition] = float(np.nanmean(seconds))
        _warn_of_lengths(name, lengths, cohort.notes)


def check_design(design: Design, settings: Analysis) -> None:
    """Warn of each effect of a comparison whose levels differ in power or in length."""
    notes, question = design.cohort.notes, design.question
    regions = {factor.name for factor in question.within_of("region")}
    quiet = replace(design.cohort, notes=Notes())
    for effect in question.factorial().effects:
        of_effect = replace(design, cohort=quiet, effect=effect)
        if regions.intersection(effect.factors) or not of_effect.is_comparison:
            continue
        powers = _measures(of_effect, "decibels")
        for power, length in zip(powers, _measures(of_effect, "seconds"), strict=True):
            what, contrast = "The levels", " × ".join(effect.factors)
            if len(powers) > 1:
                what = f"In {power.label}, the levels"
            levels, stack = _levels(of_effect, power), of_effect.stack(length)
            if levels is None or stack is None:
                continue
            _warn_of_levels(what, contrast, levels, notes)
            seconds = mean_of_known(stack.data.reshape(len(stack.data), -1), axis=1)
            if len(effect.factors) == 1:
                for means in unequal_means(of_effect, seconds, differ_by_ratio, "{:.0f} s"):
                    notes.add("imbalance.length", what=what, contrast=contrast, means=means)


def _differences(contrasts: Contrasts, conditions: set[str]) -> dict[str, dict[str, float]]:
    """Return the contrasts of these conditions whose weights cancel, scaled as a plain difference is."""
    differences = {}
    for name, weights in contrasts.items():
        total = sum(map(abs, weights.values()))
        if total and weights.keys() <= conditions and np.isclose(sum(weights.values()), 0):
            differences[name] = {part: 2 * weight / total for part, weight in weights.items() if weight}
    return differences


def _conditions(result: Result) -> list[str]:
    """Return the conditions of a result's table of power."""
    return list(dict.fromkeys(map(str, result.table(POWER).get("condition", ()))))


def _values(rows: pd.DataFrame, condition: str, column: str) -> Float:
    """Return one column of a condition's rows, (channels, bands)."""
    values = rows.loc[rows["condition"].astype(str) == condition, column].to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan).reshape(-1, rows["band"].nunique())


def _read(condition: str, column: str, result: Result) -> LabelledArray | None:
    """Return one column of a condition's rows as (channels, bands), or None if the result lacks it."""
    if condition not in _conditions(result):
        return None
    rows = result.table(POWER)
    stored = Axis(CHANNEL, rows["channel"].astype(str).unique().tolist())
    channels, bands = channel_axis(result.sensors), Axis(BAND, rows["band"].astype(str).unique().tolist())
    return LabelledArray(stored.align(_values(rows, condition, column), 0, channels), (channels, bands), "1")


def _measure(condition: str, column: str) -> Measure:
    return Measure(Label(condition), partial(_read, condition, column))


def _measures(design: Design, column: str) -> list[Measure]:
    """Return a column as a measure of each condition or, with a factor of conditions, as one of them all."""
    measures = [_measure(condition, column) for condition in design.cohort.names(_conditions)]
    if design.question.within_of("condition"):
        return across_conditions(measures, design.cells.weights.keys())
    return measures


def _levels(design: Design, measure: Measure) -> Levels | None:
    """Return the levels of a measure, or None if fewer than two participants have it."""
    stack = design.stack(measure)
    levels = None if stack is None else Levels(design, measure, stack)
    return levels if levels and levels.n > 1 else None


def _warn_of_levels(what: str, contrast: str, levels: Levels, notes: Notes) -> None:
    """Test a design's effect on the power. That of a slope or an F test is sized by its furthest levels."""
    design, (channels, bands) = levels.design, levels.axes
    effects = levels.fit(levels.data[..., 0])
    sizes = effects.estimate
    is_signed = not design.is_comparison or (design.details.is_t and not design.details.is_slope)
    if not is_signed:
        means = [levels.mean(cell, with_error=False)[0].data for cell in design.details.cells]
        sizes = np.ptp(means, axis=0)
    elif design.is_comparison and len(design.details.factors) == 1:
        (names,) = design.details.factors.values()
        contrast += f" ({' minus '.join(names)})"
    shape = len(channels), len(bands)
    p = effects.p.reshape(shape)
    _warn_of_power(what, contrast, sizes.reshape(shape), p, channels.points, bands.points, notes, is_signed)


def _warn_of_power(
    what: str,
    contrast: str,
    difference: Float,
    p: Float,
    channels: np.ndarray,
    bands: np.ndarray,
    notes: Notes,
    is_signed: bool = True,
) -> None:
    """Warn of the bands that differ at many channels, or beyond doubt at any.

    difference: (channels, bands) in dB. p: its uncorrected p, of the same shape.
    """
    differs = (np.abs(difference) >= _LEAST_DECIBELS) & (p <= _ALPHA)
    is_certain = differs & (p <= _ALPHA / p.size)
    sizes = []
    for column, band in enumerate(bands):
        rows, n_known = np.flatnonzero(differs[:, column]), np.isfinite(difference[:, column]).sum()
        if is_certain[:, column].any() or len(rows) >= max(_LEAST_SHARE * n_known, 2):
            largest = rows[np.abs(difference[rows, column]).argmax()]
            size = format(difference[largest, column], "+.1f" if is_signed else ".1f").replace("-", "−")
            sizes.append(
                f"{band} at {len(rows)} of {n_known} channels (up to {size} dB, at {channels[largest]})"
            )
    if sizes:
        notes.add("imbalance.power", what=what, contrast=contrast, sizes=sizes)


def _warn_of_lengths(contrast: str, seconds: Mapping[str, float], notes: Notes) -> None:
    if differ_by_ratio(max(seconds.values()), min(seconds.values())):
        means = [f"{length:.0f} s for {condition}" for condition, length in seconds.items()]
        notes.add("imbalance.length", what="The conditions", contrast=contrast, means=means)

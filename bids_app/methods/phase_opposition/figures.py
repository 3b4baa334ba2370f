"""The figures of `phase-opposition`, for one participant or the group."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_app.methods.phase_opposition import course, rise
from bids_app.methods.phase_opposition.behaviour import factor_columns
from bids_app.methods.phase_opposition.maps import BROADBAND, PHASE, VARIANTS, OppositionDetails, of_outcome
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.numerics.signal.wavelets import morlet_reach
from bids_app.report.parts.content import Plot
from bids_app.report.parts.figures import draw_curve, draw_map, mark_clusters
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import colour, colour_range, display_unit, map_range, panels, short
from bids_app.report.plotting.traces import dots, image, legend_above, outline, time_axes, trace
from bids_app.results import CALIBRATED, PUBLISHED, Label, Quantity, Result, is_group
from bids_app.results.clusters import significant

_P_LEVELS = {0.05: 0.6, 0.01: 1.1, 0.001: 1.7}  # each contour's width
_MOST_PEOPLE = 60
_QUARTERS = np.arange(4) * np.pi / 2

Peak = tuple[Any, ...]
"""Holds the indices of a channel, a frequency and a time."""


def opposition_maps(result: Result, settings: PhaseOpposition, peak: Peak, size: str) -> Plot:
    def at_channel(measure: str, variant: str) -> list[Any]:
        return [result.labelled[Label(measure, quantity)].data[channel] for quantity in VARIANTS[variant]]

    grid, channel = result.labelled[PHASE], peak[0]
    name = short(result.channels[channel], 18)
    drawn, in_region = [], []  # of title, z, corrected p and outline
    for measure in ("phase", "power"):
        z, p = at_channel(measure, CALIBRATED)
        drawn.append((f"{measure} at {name}", z, p, significant(result, Label(measure), channel)))
        if f"region/{measure}" in result.arrays:
            z = np.asarray(result.arrays[f"region/{measure}"])
            p = result.arrays.get(f"region/{Label(measure, Quantity.CORRECTED_P)}", np.ones(z.shape))
            cluster = significant(result, Label(f"{measure}_region"), 0)
            in_region.append((f"{measure} in the region", z, np.asarray(p), cluster))
    z, p = at_channel("phase", PUBLISHED)
    drawn += [(f"phase at {name}, published", z, p, None), *in_region]
    figure, all_axes = panels(len(drawn))
    scale = colour_range(np.array([z for _, z, _, _ in drawn]))
    reaches_event = [-morlet_reach(frequency, settings.cycles, 2) for frequency in grid.frequencies]
    for axes, (title, z, p, cluster) in zip(all_axes, drawn, strict=True):
        picture = image(axes, grid.times, grid.frequencies, z, scale, cluster)
        for level, width in _P_LEVELS.items():
            outline(axes, grid.times, p <= level, colors=colour(4), linewidths=width)
        axes.plot(reaches_event, range(len(reaches_event)), "k:", linewidth=1)
        axes.set_title(title)
    figure.colorbar(picture, ax=all_axes, label="z")
    difference = " minus ".join(OppositionDetails.of(result).outcomes)
    caption = (
        f"z against shuffled labels ({size}); power is {difference}. Black outlines mark significant "
        "clusters, and ever thicker orange ones a point's own corrected p of 0.05, 0.01 and 0.001. Look "
        "for an effect to the left of the dotted line: to its right, a wavelet already reaches past the "
        "event."
    )
    return Plot("maps", caption, figure)


def power_by_outcome(result: Result, settings: PhaseOpposition, peak: Peak, size: str) -> Iterator[Plot]:
    labels = {outcome: of_outcome("power", outcome) for outcome in OppositionDetails.of(result).outcomes}
    if not set(labels.values()) <= set(result.labelled):
        return
    figure, all_axes = panels(2, width=3.6, height=2.45)
    scale = map_range(np.array([result.labelled[label].data[peak[0]] for label in labels.values()]))
    for axes, (outcome, label) in zip(all_axes, labels.items(), strict=True):
        picture = draw_map(axes, result, label, peak[0], scale, outcome)
    figure.colorbar(picture, ax=all_axes, label="% change", extend="both")
    caption = (
        f"Each outcome's power against {settings.baseline[0]:g} to {settings.baseline[1]:g} s in all trials "
        f"({size}). Look for like maps where phase differs: phase is measured less well where power is low."
    )
    yield Plot("power", caption, figure)


def single_trials(result: Result, settings: PhaseOpposition, peak: Peak, size: str) -> Iterator[Plot]:
    if course.COEFFICIENTS not in result.arrays:
        return
    coefficients = np.asarray(result.arrays[course.COEFFICIENTS])
    traces, times = np.asarray(result.arrays[course.TRACES]), np.asarray(result.arrays[course.TIMES])
    outcomes = OppositionDetails.of(result).outcomes
    factor, unit = display_unit(result.labelled[of_outcome("trace", outcomes[0])].unit)
    power, first = np.square(factor * np.abs(coefficients)), result.arrays["labelings"][0]
    figure, _ = panels(0, height=4.2, width=8.2)
    grid = figure.add_gridspec(2, len(rise.TIMES))
    top = np.percentile(power, 98) or 1.0
    for step, time in enumerate(rise.TIMES):
        polar = figure.add_subplot(grid[0, step], projection="polar")
        for index, trials in enumerate((first, ~first)):
            angles = np.angle(coefficients[trials, step])
            polar.plot(angles, power[trials, step], "o", color=colour(index), ms=2, mew=0)
        polar.set(xticks=_QUARTERS, xticklabels=[], yticks=[], ylim=(0, top), title=f"{time:g} s")
    axes = figure.add_subplot(grid[1, :])
    for index, outcome in enumerate(outcomes):
        trace(axes, times, factor * traces[index, 0], factor * traces[index, 1], outcome, index)
    time_axes(axes, "{:g} to {:g} Hz, mean ± SEM".format(*settings.trace_band), unit)
    legend_above(axes)
    caption = (
        f"Each trial's phase (angle) and power (radius, up to {top:.3g} ({unit})²/Hz) at "
        f"{result.channels[peak[0]]} and {result.labelled[PHASE].frequencies[peak[1]]:g} Hz, above the "
        f"band-passed means ({size}). Look for the colours to part in angle while the clouds keep their "
        "size, as for an ongoing oscillation."
    )
    yield Plot("trials", caption, figure)


def topographies(result: Result, peak: Peak, size: str) -> Plot:
    (_, frequency, time), z = peak, result.labelled[PHASE]
    steps = np.unique([*np.linspace(0, len(z.times) - 1, 5).round().astype(int), time])
    mask = significant(result, PHASE)
    values = {f"{z.times[step]:.2f} s": z.data[:, frequency, step] for step in steps}
    marked = None if mask is None else dict(zip(values, mask[:, frequency, steps].T, strict=True))
    caption = (
        f"Phase opposition at {z.frequencies[frequency]:g} Hz over time ({size}). White dots lie in a "
        "significant cluster; look for a patch of them that lasts."
    )
    return Plot("topographies", caption, spatial_maps(result.sensors, values, "z", marked=marked))


def at_the_peak(result: Result, settings: PhaseOpposition, peak: Peak, size: str) -> Plot:
    figure, (place, traces, power) = panels(3, height=2.6)
    _phase_histogram(figure.add_subplot(place.get_subplotspec(), projection="polar"), result, peak)
    place.remove()
    variant = next(variant for variant, name in rise.ARRAYS.items() if name in result.arrays)
    levels = np.asarray(result.arrays[rise.ARRAYS[variant]]).reshape(-1, 2, len(rise.TIMES))
    start = levels[:, :, 0].mean(axis=1, keepdims=True)
    for index, outcome in enumerate(OppositionDetails.of(result).outcomes):
        unit = draw_curve(traces, result, of_outcome("trace", outcome), peak[0], outcome, index)
        changes = levels[:, index] - start
        if len(changes) > 1:
            power.plot(rise.TIMES, changes[:_MOST_PEOPLE].T, color=colour(index), lw=0.4, alpha=0.5)
        trace(power, rise.TIMES, *mean_and_error(changes), outcome, index)
    time_axes(traces, "{:g} to {:g} Hz mean".format(*settings.trace_band), unit)
    time_axes(power, "{:g} to {:g} Hz power".format(*settings.rise_band), "dB from -1 s")
    legend_above(traces)
    left, bands = "the phases of single trials", ""
    if is_group(result):
        left = "the difference between the outcomes' mean phases, by participant"
        bands = " Bands are SEM, and thin lines are participants."
    caption = (
        f"At the peak, {result.channels[peak[0]]}: {left} (A), and band-passed means (B). C: power in "
        f"windows {'that end at' if variant == CALIBRATED else 'around'} each time ({size}).{bands} Look "
        "for opposite phases, and for power that stays level."
    )
    return Plot("peak", caption, figure)


def broadband_by_outcome(result: Result, size: str) -> Plot:
    rows = np.argsort(-np.abs(result.labelled[BROADBAND].data).max(axis=1))[:3]
    figure, all_axes = panels(len(rows))
    for axes, row in zip(all_axes, rows, strict=True):
        for index, outcome in enumerate(OppositionDetails.of(result).outcomes):
            unit = draw_curve(axes, result, of_outcome("broadband", outcome), row, outcome, index)
        mark_clusters(axes, result, BROADBAND, row)
        time_axes(axes, result.channels[row], unit)
    legend_above(all_axes[0])
    caption = (
        f"Broadband power by outcome where it differs most ({size}). Look for bars, which mark significant "
        "clusters."
    )
    return Plot("broadband", caption, figure)


def rates_by_cell(result: Result, size: str) -> Plot:
    rates = result.table("rates")
    cells = rates.groupby(factor_columns(rates) or ["outcome"])["rate"]
    columns = {", ".join(cell): 100 * rate.to_numpy() for cell, rate in list(cells)[:24]}
    figure, (axes,) = panels(1, width=2.5 + 0.7 * len(columns), height=2.7)
    dots(axes, columns, f"{short(rates['outcome'][0], 20)} (% of trials)")
    caption = (
        f"Each participant's outcome rate, with the mean ± SEM ({size}). Look for cells near 0 or 100 %, "
        "which give few trials of one outcome."
    )
    return Plot("rates", caption, figure)


def _phase_histogram(polar: Any, result: Result, peak: Peak) -> None:
    (channel, frequency, time), grid = peak, result.labelled[PHASE]
    if is_group(result):
        angles = {"difference of the mean phases": np.diff(np.asarray(result.arrays["angles"]))[:, 0]}
    else:
        stored = result.arrays["trials/phase"][channel, :, frequency * len(grid.times) + time]
        phases = np.angle(to_phasors(stored))
        first, outcomes = result.arrays["labelings"][0], OppositionDetails.of(result).outcomes
        angles = {outcomes[0]: phases[first], outcomes[1]: phases[~first]}
    centres = np.arange(12) * np.pi / 6
    for index, (label, radians) in enumerate(angles.items()):
        counts, _ = np.histogram((radians + np.pi / 12) % (2 * np.pi), 12, (0, 2 * np.pi))
        polar.bar(centres, counts, np.pi / 6, color=colour(index), alpha=0.55, label=short(label))
    title = f"{grid.frequencies[frequency]:g} Hz, {grid.times[time]:.2f} s"
    polar.set(xticks=_QUARTERS, yticklabels=[], title=title)
    polar.title.set_y(1.12)

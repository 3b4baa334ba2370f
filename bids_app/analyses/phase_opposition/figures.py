"""The figures of `phase-opposition`, for one participant or the group."""

from typing import Any

import numpy as np

from bids_app.analyses.content import Plot
from bids_app.analyses.drawing import draw_curve, mark_clusters
from bids_app.analyses.phase_opposition import rise
from bids_app.analyses.phase_opposition.behaviour import factor_columns
from bids_app.analyses.phase_opposition.maps import OppositionDetails
from bids_app.analyses.phase_opposition.settings import PhaseOpposition
from bids_app.derivatives.clusters import significant
from bids_app.derivatives.columns import CALIBRATED
from bids_app.derivatives.details import is_group
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.derivatives.statistics import ALPHA
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.numerics.signal.wavelets import morlet_reach
from bids_app.plotting.space import spatial_maps
from bids_app.plotting.style import colour, colour_range, panels, short
from bids_app.plotting.traces import dots, image, legend_above, time_axes, trace

Peak = tuple[int, int, int]
"""The indices of a channel, a frequency and a time."""


def opposition_maps(result: Result, settings: PhaseOpposition, channel: int, size: str) -> Plot:
    grid = result.maps["phase"]
    name = short(result.channels[channel], 18)
    drawn, in_region = [], []  # of title, z and outline
    for measure in ("phase", "power"):
        outline = significant(result, measure, channel)
        drawn.append((f"{measure} at {name}", result.maps[measure].data[channel], outline))
        if f"region/{measure}" in result.arrays:
            z = np.asarray(result.arrays[f"region/{measure}"])
            in_region.append((f"{measure} in the region", z, significant(result, f"{measure}_region", 0)))
    published = result.maps[Quantity.PUBLISHED.of("phase")].data[channel]
    discovered = result.maps[Quantity.PUBLISHED_P.of("phase")].data[channel] <= ALPHA
    drawn += [(f"phase at {name}, published", published, discovered), *in_region]
    figure, all_axes = panels(len(drawn))
    scale = colour_range(np.array([z for _, z, _ in drawn]))
    reaches_event = [-morlet_reach(frequency, settings.cycles, 2) for frequency in grid.frequencies]
    for axes, (title, z, outline) in zip(all_axes, drawn, strict=True):
        picture = image(axes, grid.times, grid.frequencies, z, scale, outline)
        axes.plot(reaches_event, np.arange(len(grid.frequencies)), "k:", linewidth=1)
        axes.set_title(title)
    figure.colorbar(picture, ax=all_axes, label="z")
    difference = " minus ".join(OppositionDetails.of(result).outcomes)
    caption = (
        f"z against shuffled labels ({size}); power is {difference}. Outlines mark what is significant. To "
        "the right of the dotted line, a wavelet already reaches past the event."
    )
    return Plot("maps", caption, figure)


def topographies(result: Result, peak: Peak, size: str) -> Plot:
    (_, frequency, time), z = peak, result.maps["phase"]
    steps = np.unique([*np.linspace(0, len(z.times) - 1, 5).round().astype(int), time])
    mask = significant(result, "phase")
    values = {f"{z.times[step]:.2f} s": z.data[:, frequency, step] for step in steps}
    marked = None if mask is None else dict(zip(values, mask[:, frequency, steps].T, strict=True))
    caption = (
        f"Phase opposition at {z.frequencies[frequency]:g} Hz over time ({size}). White dots lie in a "
        "significant cluster."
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
        unit = draw_curve(traces, result, f"trace:{outcome}", peak[0], outcome, index)
        trace(power, rise.TIMES, *mean_and_error(levels[:, index] - start), outcome, index)
    time_axes(traces, "{:g} to {:g} Hz mean".format(*settings.trace_band), unit)
    time_axes(power, "{:g} to {:g} Hz power".format(*settings.rise_band), "dB from -1 s")
    legend_above(traces)
    if is_group(result):
        left = "the difference between the outcomes' mean phases, by participant"
        bands = " Bands are SEM."
    else:
        left, bands = "the phases of single trials", ""
    caption = (
        f"At the peak, {result.channels[peak[0]]}: {left}, and band-passed means. Right: power in "
        f"windows {'that end at' if variant == CALIBRATED else 'around'} each time ({size}).{bands}"
    )
    return Plot("peak", caption, figure)


def broadband_by_outcome(result: Result, size: str) -> Plot:
    rows = np.argsort(-np.abs(result.curves["broadband"].data).max(axis=1))[:3]
    figure, all_axes = panels(len(rows))
    for axes, row in zip(all_axes, rows, strict=True):
        for index, outcome in enumerate(OppositionDetails.of(result).outcomes):
            unit = draw_curve(axes, result, f"broadband:{outcome}", row, outcome, index)
        mark_clusters(axes, result, "broadband", row)
        time_axes(axes, result.channels[row], unit)
    legend_above(all_axes[0])
    caption = f"Broadband power by outcome where it differs most ({size}). Bars mark significant clusters."
    return Plot("broadband", caption, figure)


def rates_by_cell(result: Result, size: str) -> Plot:
    rates = result.table("rates")
    cells = rates.groupby(factor_columns(rates) or ["outcome"])["rate"]
    columns = {", ".join(cell): 100 * rate.to_numpy() for cell, rate in list(cells)[:24]}
    figure, (axes,) = panels(1, width=2.5 + 0.7 * len(columns), height=2.7)
    dots(axes, columns, f"{short(rates['outcome'][0], 20)} (% of trials)")
    return Plot("rates", f"Each participant's outcome rate, with the mean ± SEM ({size}).", figure)


def _phase_histogram(polar: Any, result: Result, peak: Peak) -> None:
    (channel, frequency, time), grid = peak, result.maps["phase"]
    if is_group(result):
        angles = {"difference of the mean phases": np.diff(np.asarray(result.arrays["angles"]))[:, 0]}
    else:
        stored = result.arrays["trials/phase"][channel, :, frequency * len(grid.times) + time]
        phases = np.angle(to_phasors(stored))
        first = result.arrays["labelings"][0]
        outcomes = OppositionDetails.of(result).outcomes
        angles = {outcomes[0]: phases[first], outcomes[1]: phases[~first]}
    centres = np.arange(12) * np.pi / 6
    for index, (label, radians) in enumerate(angles.items()):
        counts, _ = np.histogram((radians + np.pi / 12) % (2 * np.pi), 12, (0, 2 * np.pi))
        polar.bar(centres, counts, np.pi / 6, color=colour(index), alpha=0.55, label=short(label))
    title = f"{grid.frequencies[frequency]:g} Hz, {grid.times[time]:.2f} s"
    polar.set(xticks=np.arange(4) * np.pi / 2, yticklabels=[], title=title)
    polar.title.set_y(1.12)

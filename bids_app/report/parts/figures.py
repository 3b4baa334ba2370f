"""Draws the saved curves and maps of any method."""

from typing import Any

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.report.parts.content import Plot, sample_sizes
from bids_app.report.parts.effects import effects_of, shown_channel
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import display_unit, short
from bids_app.report.plotting.traces import butterfly, image, trace, underline
from bids_app.results.clusters import channels_in, significant
from bids_app.results.labels import Quantity
from bids_app.results.result import Map, Result


def draw_curve(axes: Any, result: Result, name: str, channel: int, label: str, index: int = 0) -> str:
    """One channel of a curve, within its standard error if it has one. Returns the unit that is shown."""
    curve = result.curves[name]
    error = result.curves.get(Quantity.STANDARD_ERROR.of(name))
    factor, unit = display_unit(curve.unit)
    band = None if error is None else factor * error.data[channel]
    trace(axes, curve.times, factor * curve.data[channel], band, label, index)
    return unit


def draw_butterfly(axes: Any, result: Result, name: str, channel: int) -> str:
    """All channels of a curve in grey, and one of them in colour. Returns the unit that is shown."""
    curve = result.curves[name]
    butterfly(axes, curve.times, display_unit(curve.unit)[0] * curve.data)
    return draw_curve(axes, result, name, channel, result.channels[channel])


def mark_clusters(axes: Any, result: Result, name: str, channel: int) -> None:
    """Bars under the times at which a curve lies in a significant cluster."""
    if (mask := significant(result, name, channel)) is not None:
        underline(axes, result.curves[name].times, mask[0])


def shown_map(result: Result, name: str) -> Map:
    """The one that was tested."""
    return result.maps.get(Quantity.OWN_BASELINE.of(name)) or result.maps[name]


def draw_map(axes: Any, result: Result, name: str, channel: int, scale: dict[str, Any], title: str) -> Any:
    """One channel of a map, with its significant clusters outlined. Returns the image, for a colour bar."""
    item = shown_map(result, name)
    outline = significant(result, name, channel)
    picture = image(axes, item.times, item.frequencies, item.data[channel], scale, outline)
    axes.set_title(f"{short(title, 30)}\nat {short(result.channels[channel], 18)} (n = {item.n})")
    return picture


def effect_maps(result: Result, names: list[str], unit: str) -> Plot:
    """Maps of power over the channels: within each one's clearest cluster or, without any, at its peak."""
    values, marked = dict[str, Float](), {}
    for name in names:
        item, effects = shown_map(result, name), effects_of(result, name)
        if effects:
            points, by_channel = effects[0].points, effects[0].by_channel()
        else:
            sizes = np.abs(np.nan_to_num(item.data[shown_channel(result, name)]))
            points = sizes == sizes.max()
            by_channel = item.data[:, points].mean(axis=1)
        band, span = item.frequencies[points.any(axis=1)][[0, -1]], item.times[points.any(axis=0)][[0, -1]]
        hertz, seconds = (
            dict.fromkeys(f"{end:z{form}}" for end in ends) for ends, form in ((band, ".0f"), (span, ".2f"))
        )
        title = f"{short(name)}\n{' to '.join(hertz)} Hz\n{' to '.join(seconds)} s"
        title += " " * len(values) * (title in values)
        values[title] = by_channel
        marked[title] = channels_in(effects[0].mask) if effects else np.zeros(len(by_channel), bool)
    size = sample_sizes(result, [result.maps[name].n for name in names])
    caption = (
        f"Power at all {len(result.channels)} channels ({size}), averaged over the clearest cluster or, "
        "without one, at the peak. Look for a smooth patch: a lone channel suggests an artefact. On the "
        "scalp, white dots lie in the cluster."
    )
    return Plot("peaks", caption, spatial_maps(result.sensors, values, unit, marked=marked))

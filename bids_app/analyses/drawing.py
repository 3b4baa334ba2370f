"""Draws the saved curves and maps of any method."""

from typing import Any

from bids_app.derivatives.clusters import significant
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.plotting.style import display_unit, short
from bids_app.plotting.traces import butterfly, image, trace, underline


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


def draw_map(axes: Any, result: Result, name: str, channel: int, scale: dict[str, Any], title: str) -> Any:
    """One channel of a map, with its significant clusters outlined. Returns the image, for a colour bar."""
    item = result.maps[name]
    outline = significant(result, name, channel)
    picture = image(axes, item.times, item.frequencies, item.data[channel], scale, outline)
    axes.set_title(f"{short(title, 18)} at {short(result.channels[channel], 18)} (n = {item.n})")
    return picture

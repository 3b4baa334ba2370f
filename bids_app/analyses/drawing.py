"""Draws the saved curves of any method."""

from typing import Any

from bids_app.analyses.clusters import significant
from bids_app.derivatives.result import Result
from bids_app.plotting.style import display_unit
from bids_app.plotting.traces import trace, underline


def draw_curve(axes: Any, result: Result, name: str, channel: int, label: str, index: int = 0) -> str:
    """One channel of a curve, within its standard error if it has one. Returns the unit that is shown."""
    curve = result.curves[name]
    error = result.curves.get(f"{name} (se)")
    factor, unit = display_unit(curve.unit)
    band = None if error is None else factor * error.data[channel]
    trace(axes, curve.times, factor * curve.data[channel], band, label, index)
    return unit


def mark_clusters(axes: Any, result: Result, name: str, channel: int) -> None:
    """Bars under the times at which a curve lies in a significant cluster."""
    if (mask := significant(result, name, channel)) is not None:
        underline(axes, result.curves[name].times, mask[0])

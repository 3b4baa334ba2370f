"""Draws links between channels as lines: on the head, on the brain, or else across a ring of names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.pictures import SEE_THROUGH, VIEWS, fsaverage_views
from bids_app.numerics.arrays import Float, Int
from bids_app.report.plotting.brain import brain_panels, draw_brain, in_view
from bids_app.report.plotting.regions import region_order
from bids_app.report.plotting.scalp import draw_head
from bids_app.report.plotting.style import GREY, UNSIGNED, panels, short
from bids_app.results.scalp import flattened, holds_scalp

_MOST_NAMED, _MOST_ON_A_RING = 6, 40
_BOW = 0.12  # of a link's length
_DARKENING = "YlOrRd"  # On white paper the strongest line must be the darkest.


@dataclass(frozen=True)
class Links:
    """The links of one panel, the strongest first."""

    ends: Int
    """Holds the rows of their channels among the sensors, (links, 2)."""
    values: Float
    are_significant: bool
    """Says whether they are drawn as solid lines, or as dashed ones that only describe."""


def link_maps(sensors: pd.DataFrame, links: Mapping[str, Links], unit: str, scale: dict[str, Any]) -> Any:
    """Draw a figure with a panel for each title's links. If any end has no position, all lie on a ring.

    sensors: a row for each channel, with x, y and z in mm on fsaverage. scale: as from `colour_range`.
    """
    positions = sensors[["x", "y", "z"]].to_numpy(float)
    ends = np.concatenate([panel.ends for panel in links.values()])
    names = sensors["channel"].to_numpy(object)
    on_ring = not np.isfinite(positions[ends]).all()
    if on_ring:
        figure, all_axes, points = _rings(sensors, ends, len(links))
    elif holds_scalp(sensors):
        figure, all_axes, points = _heads(positions, len(links))
    else:
        figure, all_axes, points = _brains(sensors, positions, ends, len(links))
    for axes, (title, panel) in zip(all_axes, links.items(), strict=True):
        lines = _lines(axes, points, panel, scale)
        if not on_ring:
            _name_hubs(axes, points, panel.ends, names)
        axes.set_title("\n".join(short(line, 28) for line in title.splitlines()))
    figure.colorbar(lines, ax=all_axes, label=unit, shrink=min(0.8, 1.8 / figure.get_figheight()))
    return figure


def _heads(positions: Float, count: int) -> tuple[Any, list[Any], Float]:
    """Return a figure of empty heads, its panels, and where the channels lie in them, (channels, 2)."""
    is_placed = np.isfinite(positions[:, 0])
    points = np.full((len(positions), 2), np.nan)
    points[is_placed] = flattened(positions[is_placed])
    figure, all_axes = panels(count, 2 if count == 4 else 3, height=2.6, width=2.4)
    for axes in all_axes:
        draw_head(axes, points[is_placed], 1.05 * np.nanmax(np.abs(points)))
        axes.set_aspect("equal")
    return figure, all_axes, points


def _brains(sensors: pd.DataFrame, positions: Float, ends: Int, count: int) -> tuple[Any, list[Any], Float]:
    """Return likewise the see-through view that holds all ends, and in which the links are longest."""
    sides, lengths = sensors["hemisphere"].to_numpy(object), {}
    for view in SEE_THROUGH:
        if in_view(view, positions, sides)[ends].all():
            spans = (positions[ends[:, 0]] - positions[ends[:, 1]]) @ VIEWS[view][1][:2].T
            lengths[view] = np.linalg.norm(spans, axis=1).sum()
    view = max(lengths, key=lengths.__getitem__)
    picture, shown = fsaverage_views()[view], in_view(view, positions, sides)
    figure, all_axes = brain_panels([picture], count, 2 if count == 4 else 3, 0.55, margin=1.0)
    for axes in all_axes:
        dots = draw_brain(axes, picture, view, positions, shown, np.full(len(shown), "white"))
        dots.set_sizes(dots.get_sizes() / 3)
    figure.supxlabel(view, size=8, color="0.4")
    return figure, all_axes, positions @ VIEWS[view][1][:2].T


def _rings(sensors: pd.DataFrame, ends: Int, count: int) -> tuple[Any, list[Any], Float]:
    """Return likewise rings of the channels in the order of their regions; of many, only the linked ones."""
    order, _ = region_order(sensors)
    if len(order) > _MOST_ON_A_RING:
        order = order[np.isin(order, ends)]
    angles = np.pi / 2 + 2 * np.pi * (np.arange(len(order)) + 0.5) / len(order)
    points = np.full((len(sensors), 2), np.nan)
    points[order] = np.column_stack([np.cos(angles), np.sin(angles)])
    names = [short(name, 22) for name in sensors["channel"].to_numpy(object)[order]]
    edge = 1.15 + 0.075 * max(map(len, names))
    figure, all_axes = panels(count, 2 if count == 4 else 3, height=3.0, width=2.8)
    for axes in all_axes:
        axes.plot(*points[order].T, ".", color="black", ms=2.5, zorder=5)
        for index in range(0, len(order), -(-len(order) // _MOST_ON_A_RING)):
            x, y = 1.07 * points[order[index]]
            turn = {"rotation": np.degrees(angles[index]) + 180 * (x < 0), "rotation_mode": "anchor"}
            axes.text(x, y, names[index], size=6, ha="right" if x < 0 else "left", va="center", **turn)
        axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
        axes.set_axis_off()
    return figure, all_axes, points


def _lines(axes: Any, points: Float, links: Links, scale: dict[str, Any]) -> Any:
    """Draw the links between points (channels, 2), the strongest on top, and return them."""
    from matplotlib.collections import LineCollection

    segments = list(_arcs(points[links.ends[::-1]], np.ptp(axes.get_xlim())))
    values = links.values[::-1]
    colours = _DARKENING if scale["cmap"] == UNSIGNED else scale["cmap"]
    widths = 0.7 + 1.1 * np.abs(values) / scale["vmax"]
    lines = LineCollection(segments, array=values, cmap=colours, linewidths=widths, zorder=4)
    lines.set_clim(scale["vmin"], scale["vmax"])
    # A grey line beneath keeps a pale one in sight, and shows between the dashes.
    beneath = widths + 0.5 if links.are_significant else 0.3
    axes.add_collection(LineCollection(segments, color=GREY, linewidths=beneath, zorder=3.5), autolim=False)
    if not links.are_significant:
        lines.set_linestyle((0, (2, 2)))
    return axes.add_collection(lines, autolim=False)


def _arcs(ends: Float, width: float) -> Float:
    """Bow the lines between ends (links, 2, 2), so that those along a strip do not hide each other.

    A link within one region becomes a loop. width: of the panel. Returns (links, steps, 2).
    """
    start, stop = (ends @ [1, 1j]).T[..., None]
    steps = np.linspace(0, 1, 13)
    arcs = start + (stop - start) * (steps + 1j * _BOW * 4 * steps * (1 - steps))
    arcs += (start == stop) * 0.025j * width * (np.exp(2j * np.pi * steps) - 1)
    return np.stack([arcs.real, arcs.imag], axis=-1)


def _name_hubs(axes: Any, points: Float, ends: Int, names: np.ndarray) -> None:
    """Name the channels in which most links meet, as far as their names do not cover each other."""
    degrees = np.bincount(ends.ravel())
    width = np.ptp(axes.get_xlim())
    centres: list[Float] = []
    for row in np.argsort(-degrees, kind="stable")[: min(_MOST_NAMED, np.count_nonzero(degrees))]:
        name = short(names[row], 24)
        # A name goes above or below its channel, on the side that its links leave free.
        side = 1 if points[row, 1] >= points[ends[(ends == row).any(axis=1)], 1].mean() else -1
        centre = points[row] + [0, 0.04 * side * width]
        room = width * np.array([0.03 * (len(name) + 1), 0.08])
        if any(np.all(np.abs(centre - other) < room) for other in centres):
            continue
        centres.append(centre)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.6}
        style = {"size": 6.5, "ha": "center", "va": "center", "bbox": box, "zorder": 6, "in_layout": False}
        axes.annotate(name, points[row], (0, 7 * side), textcoords="offset points", **style)

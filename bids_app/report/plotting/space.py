"""Draws one value per channel where the channels are: on the scalp, the cortex or the brain, or by name."""

from collections.abc import Mapping
from itertools import product
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.pictures import VIEWS, fsaverage_views
from bids_app.numerics.arrays import Bool, Float
from bids_app.report.plotting.brain import brain_panels, draw_brain, in_view, panels_per_row, views_for
from bids_app.report.plotting.cortex import paint_regions, region_places
from bids_app.report.plotting.scalp import topography
from bids_app.report.plotting.style import colour, colour_range, panels, short
from bids_app.results.scalp import flattened, holds_scalp, holds_sources

_MAX_TICK_LABELS = 40  # more channel names than this would overlap on an axis


def fills_a_scalp(sensors: pd.DataFrame) -> bool:
    """Return whether these are scalp channels, enough of which have a position to draw a topography."""
    return holds_scalp(sensors) and bool(sensors["x"].notna().sum() >= max(8, len(sensors) / 2))


def fills_a_map(sensors: pd.DataFrame) -> bool:
    """Return whether the channels make a whole map in one panel, of the scalp or of the cortex.

    Only such a map shows white dots at marked channels.
    """
    return holds_sources(sensors) or fills_a_scalp(sensors)


def draw_whole_map(
    axes: Any, sensors: pd.DataFrame, values: Float, scale: dict[str, Any], marked: Bool | None = None
) -> Any:
    """Draw values (channels,) that fill a map as a topography or as painted regions, and return the image."""
    if holds_sources(sensors):
        return paint_regions(axes, sensors, values, scale, marked)
    return topography(axes, sensors[["x", "y", "z"]].to_numpy(float), values, scale, marked)


def spatial_maps(
    sensors: pd.DataFrame,
    values: Mapping[str, Float],
    unit: str,
    signed: bool = True,
    marked: Mapping[str, Bool] | None = None,
    columns: int = 6,
    region: Bool | None = None,
    scale: dict[str, Any] | None = None,
) -> Any:
    """Draw a figure with one map for each entry of `values`, all on one colour scale.

    sensors: a row for each channel, with x, y and z in mm on fsaverage. values: (channels,) for each title,
    in `unit`. marked: (channels,) for some titles, which only whole maps show. columns: of whole maps.
    region: (channels,), which get a ring in every map. scale: as from `colour_range`, in place of that.
    """
    positions = sensors[["x", "y", "z"]].to_numpy(float)
    placed = np.isfinite(positions[:, 0])
    is_whole = fills_a_map(sensors)
    ringed = np.zeros(len(sensors), bool) if region is None else region
    scale = scale or colour_range(np.array(list(values.values()), float), signed)
    if not is_whole and (holds_scalp(sensors) or placed.sum() < max(1, len(placed) / 2)):
        return _by_name(sensors["channel"].tolist(), values, unit, ringed)
    scalp_letters = 16 if min(len(values), columns) > 4 else 19
    letters = scalp_letters if fills_a_scalp(sensors) else 30
    titles = {title: _wrapped(title, letters) for title in values}
    room = 0.15 * max(title.count("\n") for title in titles.values())  # inches
    if is_whole:
        if holds_sources(sensors):
            figure, axes = panels(len(values), min(columns, 3), height=2.1 + room, width=2.7)
            rings = region_places(sensors)[ringed]
        else:
            figure, axes = panels(len(values), columns, height=1.7 + room, width=1.55)
            rings = flattened(positions[placed])[ringed[placed]]
        for panel, (title, row) in zip(axes, values.items(), strict=True):
            drawn = draw_whole_map(panel, sensors, np.asarray(row, float), scale, (marked or {}).get(title))
            _ring(panel, rings, 5)
            panel.set_title(titles[title])
    else:
        sides = sensors["hemisphere"].to_numpy(object)
        pictures = fsaverage_views()
        views = views_for(pictures, positions, sides, (sensors["type"] == "ecog").to_numpy())
        per_row = panels_per_row(views)
        shown_pictures = [pictures[view] for view in views]
        figure, axes = brain_panels(shown_pictures, len(values), per_row, 0.5 + room, margin=1.0)
        for panel, (title, view) in zip(axes, product(values, views), strict=True):
            row = values[title]
            is_in_view = in_view(view, positions, sides)
            shown = is_in_view & np.isfinite(row)
            drawn = draw_brain(panel, pictures[view], view, positions, shown, row, **scale)
            _ring(panel, (positions @ VIEWS[view][1].T)[is_in_view & ringed, :2], 8)
            panel.set_title(f"{titles[title]}\n{view}" if view == views[0] else view)
    bar = {"label": unit, "shrink": 0.8, "aspect": 14 * figure.get_figheight() / 2}
    if not is_whole:
        bar["panchor"] = False  # brains of different heights stay aligned at their titles
    figure.colorbar(drawn, ax=axes, **bar)
    return figure


def _ring(axes: Any, points: Float, size: float) -> None:
    """Draw a ring of a size in typographic points around each of some (points, 2)."""
    from matplotlib.patheffects import withStroke

    if len(points):
        halo = [withStroke(linewidth=2, foreground="white")]  # shows it on a dark map
        axes.plot(*points.T, "o", mfc="none", mec="black", mew=1, ms=size, zorder=4, path_effects=halo)


def _wrapped(title: str, most: int) -> str:
    """Fit a title to a panel. Its name may take two lines, since conditions often differ only at the end."""
    name, _, rest = title.partition("\n")
    ending = ""
    if len(name) > most and name.endswith(")") and " (" in name:  # such as the code after its name
        name, _, bracketed = name.rpartition(" (")
        ending = short(f"({bracketed}", most)
    first, *others = wrap(short(name, 2 * most), most) or [""]
    return "\n".join(filter(None, [first, short(" ".join(others), most), ending, _lines(rest, most)]))


def _lines(title: str, most: int) -> str:
    return "\n".join(short(line, most) for line in title.split("\n")[:3])


def _by_name(names: list[str], values: Mapping[str, Float], unit: str, ringed: Bool) -> Any:
    """Draw a figure of values against channel names. values: (channels,) for each title, in `unit`."""
    legend_width = 0.07 * max(map(len, values)) * (len(values) > 1)
    figure, (axes,) = panels(1, width=2.5 + 0.3 * len(names) + legend_width, height=2.6)
    for index, (title, row) in enumerate(values.items()):
        offset = 0.5 * ((index + 0.5) / len(values) - 0.5)
        marker, label = "os"[index // 8 % 2], _lines(title, 30).replace("\n", ", ")
        axes.plot(np.arange(len(names)) + offset, row, marker, color=colour(index), ms=4, label=label)
        _ring(axes, np.column_stack([np.arange(len(names)) + offset, row])[ringed], 7)
    ticks = range(0, len(names), -(-len(names) // _MAX_TICK_LABELS))
    axes.set_xticks(ticks, [short(names[tick], 18) for tick in ticks], rotation=90 if len(names) > 6 else 0)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(ylabel=unit, xlim=(-0.6, len(names) - 0.4))
    if len(values) > 1:
        figure.legend(loc="outside right upper")
    else:
        axes.set_title(_lines(next(iter(values)), 36))
    return figure

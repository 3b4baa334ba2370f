"""Contacts and maps on shaded views of a brain."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from bids_app.anatomy.inflated import INFLATED, directions_of, surface_picture, visible_vertices
from bids_app.anatomy.pictures import SEE_THROUGH, VIEWS
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.geometry.rendering import PIXEL, Picture
from bids_app.report.plotting.style import WIDTH, panels

_HIDDEN_DEPTH_MM = 12.0  # a contact this far behind the visible surface counts as hidden
_MOST_VIEWS_OF_A_MAP = 4  # with more, the pial views give way to the inflated ones


def views_for(
    pictures: Mapping[str, Picture], positions: Float, sides: np.ndarray, subdural: Bool
) -> list[str]:
    """Choose views of the surface for the subdural contacts, and see-through ones for depth contacts.

    From the side a shaft is seen end on, so depth contacts are also shown from the back, and from the top if
    they are the greater part. positions: (contacts, 3) in mm. sides: (contacts,), as in `in_view`.
    subdural: (contacts,).
    """
    is_placed = np.isfinite(positions[:, 0])
    n_depth, n_subdural = np.sum(is_placed & ~subdural), np.sum(is_placed & subdural)
    clear = [view for view in pictures if view in SEE_THROUGH and in_view(view, positions, sides).any()]
    if clear and not n_subdural:
        return clear
    chosen, already_visible = [], np.zeros(len(positions), bool)
    for view, picture in pictures.items():
        if view in SEE_THROUGH:
            continue
        in_hemisphere = in_view(view, positions, sides)
        visible = in_hemisphere & ~hidden(picture, view, positions)
        needing_view = visible & subdural & ~already_visible
        if "lateral" in view:
            needing_view = in_hemisphere & subdural if clear else in_hemisphere
        if needing_view.any():
            chosen.append(view)
            already_visible |= visible
    of_both_sides = [view for view in clear if VIEWS[view][0] == "LR"]
    return chosen + of_both_sides[: int(n_depth > 0) + int(n_depth > n_subdural)]


def brain_panels(
    pictures: Sequence[Picture], repeats: int, per_row: int, title_room: float = 0.4, margin: float = 0.3
) -> tuple[Any, list[Any]]:
    """Return a figure with `repeats` panels for each picture in turn, in which all brains have one scale.

    `per_row` is a multiple of the number of pictures. `title_room` above each row, and `margin` beside them
    all, are in inches.
    """
    columns = min(per_row, repeats * len(pictures))
    heights, widths = np.array([picture.shade.shape for picture in pictures], float).T
    widths = np.resize(widths, columns)
    inches_per_pixel = min(
        (WIDTH - margin - 0.25 * columns) / widths.sum(), 3.4 / widths.max(), 2.9 / heights.max()
    )
    figure, axes = panels(repeats * len(pictures), columns, inches_per_pixel * heights.max() + title_room)
    figure.set_figwidth(inches_per_pixel * widths.sum() + margin + 0.25 * columns)
    axes[0].get_gridspec().set_width_ratios(widths)
    for panel in axes:
        panel.set_anchor("N")
    return figure, axes


def panels_per_row(views: Sequence[str]) -> int:
    """Return how many panels a row takes, if the same views are drawn for several maps."""
    return {1: 3, 2: 4}.get(len(views), len(views))


def in_view(view: str, positions: Float, sides: np.ndarray) -> Bool:
    """Return which contacts (contacts,) have a position in a hemisphere that the view shows.

    positions: (contacts, 3) in mm. sides: (contacts,), "L" or "R"; for anything else the sign of x decides.
    """
    by_position = np.where(positions[:, 0] < 0, "L", "R")
    hemispheres = np.where(np.isin(sides, ("L", "R")), sides, by_position)
    return np.isfinite(positions[:, 0]) & np.isin(hemispheres, list(directions_of(view)[0]))


def hidden(picture: Picture, view: str, positions: Float) -> Bool:
    """Return which contacts (contacts,) lie well behind the surface. positions: (contacts, 3) in mm."""
    if view in SEE_THROUGH:
        return np.zeros(len(positions), bool)
    projected = np.nan_to_num(positions) @ directions_of(view)[1].T
    pixels = np.round((projected[:, :2] - picture.corner) / PIXEL)
    last_pixel = np.array(picture.shade.shape)[::-1] - 1
    columns, rows = np.clip(pixels, 0, last_pixel).astype(int).T
    return projected[:, 2] < picture.height[rows, columns] - _HIDDEN_DEPTH_MM


def draw_brain(
    axes: Any, picture: Picture, view: str, positions: Float, shown: Bool, colours: Any, **style: Any
) -> Any:
    """Draw contacts on a view. Those behind the surface are seen through it, and drawn smaller.

    positions: (contacts, 3) in mm. shown: (contacts,). colours: a value or a colour for each contact. In a
    see-through view the largest values lie on top.
    """
    height, width = PIXEL * np.array(picture.shade.shape)
    left, bottom = picture.corner - PIXEL / 2
    shade = ndimage.gaussian_filter(np.where(picture.shade > 0, picture.shade, 255).astype(np.uint8), 0.7)
    extent = left, left + width, bottom, bottom + height
    axes.imshow(shade, "gray", vmin=0, vmax=255, origin="lower", extent=extent, interpolation="none")
    projected, colours = positions @ directions_of(view)[1].T, np.asarray(colours)
    nearness = projected[:, 2]
    size = np.where(hidden(picture, view, positions), 0.45, 1) * (30 if shown.sum() < 60 else 14)
    if view in SEE_THROUGH:
        size[:] = np.interp(np.isfinite(positions[:, 0]).sum(), [10, 60, 300, 1500], [26, 13, 9, 5])
        if colours.ndim == 1 and colours.dtype.kind == "f":
            nearness = np.abs(colours)
        if VIEWS[view][0] == "LR":
            axes.text(0, 0.98, "L", transform=axes.transAxes, va="top", color="0.4")
            axes.text(1, 0.98, "R", transform=axes.transAxes, va="top", ha="right", color="0.4")
    order = np.flatnonzero(shown)[np.argsort(nearness[shown])]
    axes.set_axis_off()
    axes.set_title(view)
    x, y, _ = projected[order].T
    style = {
        "edgecolors": "black",
        "linewidths": 0.3 if size.max(initial=0) > 8 else 0.1,
        "clip_on": False,
        "zorder": 3,
    } | style
    dots = axes.scatter(x, y, size[order], colours[order], **style)
    dots.set_in_layout(False)
    return dots


def draw_map(axes: Any, view: str, values: Float, outlined: Bool, **style: Any) -> Any:
    """Colour a view of fsaverage where it has values (vertices,), and draw a line around some (vertices,)."""
    picture, seen = surface_picture(view), visible_vertices(view)
    draw_brain(axes, picture, view, np.empty((0, 3)), np.zeros(0, bool), [])
    place = {"origin": "lower", "extent": axes.images[0].get_extent()}
    inside = outlined[seen] & (seen >= 0)
    if inside.any():
        smoothed = ndimage.gaussian_filter(inside.astype(float), 1)
        axes.contour(smoothed, [0.5], colors="black", linewidths=0.7, **place)
    pixels = np.where(seen >= 0, values[seen], np.nan)
    return axes.imshow(pixels, alpha=0.85, interpolation="none", **place, **style)


def views_of_map(covered: Bool) -> list[str]:
    """Choose the views of a map that covers these vertices (vertices,).

    They are the inflated lateral and medial ones that show any of them, and the ventral one if it shows many
    more. The lateral views of the pial surface come first, if there is room.
    """
    views: list[str] = []
    shown = np.zeros(len(covered), bool)
    for view, pial_view in INFLATED.items():
        seen = np.unique(visible_vertices(view))[1:]
        share = {"lateral": 0, "medial": 0.02, "ventral": 0.05}[pial_view.split()[-1]]
        if np.sum(covered[seen] & ~shown[seen]) > share * covered.sum():
            views.append(view)
            shown[seen] = True
    pial = [INFLATED[view] for view in views if "lateral" in view]
    if len(pial) + len(views) <= _MOST_VIEWS_OF_A_MAP:
        views = pial + views
    return views or ["left lateral"]

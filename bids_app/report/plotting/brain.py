"""Contacts and maps on shaded views of a brain."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bids_app.anatomy.pictures import VIEWS, fsaverage_views
from bids_app.anatomy.surface import vertex_sides, vertices
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.geometry.rendering import PIXEL, Picture

_HIDDEN_DEPTH_MM = 12.0  # a contact this far behind the visible surface counts as hidden


def views_for(
    pictures: Mapping[str, Picture], positions: Float, sides: np.ndarray, subdural: Bool
) -> list[str]:
    """Return the lateral views that hold contacts, and others where subdural contacts show only there.

    positions: (contacts, 3) in mm. sides: (contacts,), as in `in_view`. subdural: (contacts,).
    """
    chosen, already_visible = [], np.zeros(len(positions), bool)
    for view, picture in pictures.items():
        in_hemisphere = in_view(view, positions, sides)
        visible = in_hemisphere & ~hidden(picture, view, positions)
        needing_view = in_hemisphere if "lateral" in view else visible & subdural & ~already_visible
        if needing_view.any():
            chosen.append(view)
            already_visible |= visible
    return chosen


def in_view(view: str, positions: Float, sides: np.ndarray) -> Bool:
    """Return which contacts (contacts,) have a position in a hemisphere that the view shows.

    positions: (contacts, 3) in mm. sides: (contacts,), "L" or "R"; for anything else the sign of x decides.
    """
    by_position = np.where(positions[:, 0] < 0, "L", "R")
    hemispheres = np.where(np.isin(sides, ("L", "R")), sides, by_position)
    return np.isfinite(positions[:, 0]) & np.isin(hemispheres, list(VIEWS[view][0]))


def hidden(picture: Picture, view: str, positions: Float) -> Bool:
    """Return which contacts (contacts,) lie well behind the surface. positions: (contacts, 3) in mm."""
    projected = np.nan_to_num(positions) @ VIEWS[view][1].T
    pixels = np.round((projected[:, :2] - picture.corner) / PIXEL)
    last_pixel = np.array(picture.shade.shape)[::-1] - 1
    columns, rows = np.clip(pixels, 0, last_pixel).astype(int).T
    return projected[:, 2] < picture.height[rows, columns] - _HIDDEN_DEPTH_MM


def draw_brain(
    axes: Any, picture: Picture, view: str, positions: Float, shown: Bool, colours: Any, **style: Any
) -> Any:
    """Draw contacts on a view. Those behind the surface are seen through it, and drawn smaller.

    positions: (contacts, 3) in mm. shown: (contacts,). colours: a value or a colour for each contact.
    """
    height, width = PIXEL * np.array(picture.shade.shape)
    left, bottom = picture.corner - PIXEL / 2
    shade = ndimage.gaussian_filter(np.where(picture.shade > 0, picture.shade, 255).astype(np.uint8), 0.7)
    extent = left, left + width, bottom, bottom + height
    axes.imshow(shade, "gray", vmin=0, vmax=255, origin="lower", extent=extent, interpolation="none")
    projected = positions @ VIEWS[view][1].T
    order = np.flatnonzero(shown)[np.argsort(projected[shown, 2])]
    size = np.where(hidden(picture, view, positions), 0.45, 1) * (30 if shown.sum() < 60 else 14)
    axes.set_axis_off()
    axes.set_title(view)
    x, y, _ = projected[order].T
    dot_colours = np.asarray(colours)[order]
    return axes.scatter(x, y, size[order], dot_colours, edgecolors="black", linewidths=0.3, **style)


def draw_map(axes: Any, view: str, values: Float, outlined: Bool, **style: Any) -> Any:
    """Colour a view of fsaverage where it has values (vertices,), and draw a line around some (vertices,)."""
    picture, seen = fsaverage_views()[view], visible_vertices(view)
    draw_brain(axes, picture, view, np.empty((0, 3)), np.zeros(0, bool), [])
    place = {"origin": "lower", "extent": axes.images[0].get_extent()}
    inside = outlined[seen] & (seen >= 0)
    if inside.any():
        smoothed = ndimage.gaussian_filter(inside.astype(float), 1)
        axes.contour(smoothed, [0.5], colors="black", linewidths=0.7, **place)
    pixels = np.where(seen >= 0, values[seen], np.nan)
    return axes.imshow(pixels, alpha=0.85, interpolation="none", **place, **style)


def views_of_map(covered: Bool) -> list[str]:
    """Return the lateral views that show any of these (vertices,), and others that show many more."""
    views: list[str] = []
    shown = np.zeros(len(covered), bool)
    for view in VIEWS:
        seen = np.unique(visible_vertices(view))[1:]
        threshold = 0 if "lateral" in view or not views else 0.1 * covered.sum()
        if np.sum(covered[seen] & ~shown[seen]) > threshold:
            views.append(view)
            shown[seen] = True
    return views


@cache
def visible_vertices(view: str) -> Int:
    """Return the vertex of fsaverage that each pixel (rows, columns) of a view shows, or -1."""
    picture, (sides, directions) = fsaverage_views()[view], VIEWS[view]
    rows, columns = np.nonzero(picture.shade)
    in_plane = picture.corner + PIXEL * np.column_stack([columns, rows])
    points = np.column_stack([in_plane, picture.height[rows, columns]])
    candidates = np.flatnonzero(np.isin(vertex_sides(), list(sides)))
    seen = np.full(picture.shade.shape, -1)
    seen[rows, columns] = candidates[KDTree(vertices()[candidates]).query(points @ directions)[1]]
    return seen

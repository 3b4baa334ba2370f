"""Contacts on shaded views of a brain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from bids_app.anatomy.pictures import VIEWS
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.geometry.rendering import PIXEL, Picture

_HIDDEN = 12.0


def views_for(
    pictures: Mapping[str, Picture], positions: Float, sides: np.ndarray, subdural: Bool
) -> list[str]:
    """The lateral views that hold contacts, and others where subdural contacts show only there."""
    chosen, seen = [], np.zeros(len(positions), bool)
    for view, picture in pictures.items():
        here = in_view(view, positions, sides)
        visible = here & ~hidden(picture, view, positions)
        if here.any() if "lateral" in view else (visible & subdural & ~seen).any():
            chosen.append(view)
            seen |= visible
    return chosen


def in_view(view: str, positions: Float, sides: np.ndarray) -> Bool:
    stated = np.where(np.isin(sides, ("L", "R")), sides, np.where(positions[:, 0] < 0, "L", "R"))
    return np.isfinite(positions[:, 0]) & np.isin(stated, list(VIEWS[view][0]))


def hidden(picture: Picture, view: str, positions: Float) -> Bool:
    """Which points lie well behind the surface."""
    seen = np.nan_to_num(positions) @ VIEWS[view][1].T
    columns, rows = (
        np.clip(np.round((seen[:, :2] - picture.corner) / PIXEL), 0, np.array(picture.shade.shape)[::-1] - 1)
        .astype(int)
        .T
    )
    return seen[:, 2] < picture.height[rows, columns] - _HIDDEN


def draw_brain(
    axes: Any, picture: Picture, view: str, positions: Float, shown: Bool, colours: Any, **style: Any
) -> Any:
    """Contacts behind the surface are seen through it, and drawn smaller."""
    height, width = PIXEL * np.array(picture.shade.shape)
    left, bottom = picture.corner - PIXEL / 2
    shade = ndimage.gaussian_filter(np.where(picture.shade > 0, picture.shade, 255).astype(np.uint8), 0.7)
    axes.imshow(
        shade,
        "gray",
        vmin=0,
        vmax=255,
        origin="lower",
        extent=(left, left + width, bottom, bottom + height),
        interpolation="none",
    )
    seen = positions @ VIEWS[view][1].T
    order = np.flatnonzero(shown)[np.argsort(seen[shown, 2])]
    size = np.where(hidden(picture, view, positions), 0.45, 1) * (30 if shown.sum() < 60 else 14)
    axes.set_axis_off()
    axes.set_title(view)
    return axes.scatter(
        *seen[order, :2].T,
        size[order],
        np.asarray(colours)[order],
        edgecolors="black",
        linewidths=0.3,
        **style,
    )

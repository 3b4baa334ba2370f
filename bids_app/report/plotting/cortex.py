"""Paints the regions of sources on the inflated cortex, with four views in one panel."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_app.anatomy.inflated import surface_picture, visible_vertices
from bids_app.anatomy.surface import vertex_regions, vertex_sides
from bids_app.numerics.arrays import Bool, Float, Int

_ROWS = (("left lateral", "right lateral"), ("left medial", "right medial"))
_GAP = 6  # pixels around each view
_BORDER, _WITHOUT_VALUE = 0.55, 0.8  # shares of the brightness


@dataclass(frozen=True)
class _Mosaic:
    """The four views as one picture."""

    regions: Int
    """Numbers the region that each pixel (rows, columns) shows, or is -1 outside the brain."""
    numbers: dict[tuple[str, str], int]
    """Gives each region's number, by its hemisphere and name."""
    light: Float
    """Holds each pixel's brightness from 0 to 1, which is lower along the borders."""
    middles: Float
    """Holds the column and the row of the pixel that lies deepest inside each region, (regions, 2)."""


def paint_regions(
    axes: Any, sensors: pd.DataFrame, values: Float, scale: dict[str, Any], marked: Bool | None = None
) -> Any:
    """Draw each hemisphere from outside and, below that, from the midline. What has no value is grey.

    values: (regions,), in the unit of `scale`, which comes from `colour_range`. marked: (regions,), which get
    a white dot. Returns what a colour bar needs.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    mosaic, numbers = _mosaic(), _numbers(sensors)
    colouring = ScalarMappable(Normalize(scale["vmin"], scale["vmax"]), scale["cmap"])
    is_known = np.isfinite(values)
    colours = np.full((len(mosaic.numbers) + 1, 3), _WITHOUT_VALUE)
    colours[numbers[is_known]] = colouring.to_rgba(values[is_known])[:, :3]
    colours[-1] = 1.0
    pixels = 255 * colours[mosaic.regions] * mosaic.light[..., None]
    axes.imshow(pixels.astype(np.uint8), interpolation="none")
    for side, x, alignment in (("L", 0, "left"), ("R", 1, "right")):
        axes.text(x, 1, side, transform=axes.transAxes, ha=alignment, va="top", color="0.4", size=7)
    if marked is not None:
        axes.plot(*region_places(sensors)[marked].T, "o", color="white", mec="black", mew=0.5, ms=2.8)
    axes.set_axis_off()
    return colouring


def region_places(sensors: pd.DataFrame) -> Float:
    """Return where in a panel of `paint_regions` each region is best seen, (regions, 2)."""
    return _mosaic().middles[_numbers(sensors)]


def _numbers(sensors: pd.DataFrame) -> Int:
    names = zip(sensors["hemisphere"], sensors["desikan"], strict=True)
    return np.array([_mosaic().numbers[name] for name in names], int)


@cache
def _mosaic() -> _Mosaic:
    of_vertices, names = pd.MultiIndex.from_arrays([vertex_sides(), vertex_regions()]).factorize()
    shapes = [visible_vertices(f"{view}, inflated").shape for view in np.ravel(_ROWS)]
    height, width = np.max(shapes, axis=0) + _GAP
    regions, shade = np.full((2 * height, 2 * width), -1), np.ones((2 * height, 2 * width))
    for row, column in np.ndindex(2, 2):
        view = f"{_ROWS[row][column]}, inflated"
        seen = visible_vertices(view)[::-1]
        top, left = row * height + _GAP // 2, column * width + _GAP // 2
        place = np.s_[top : top + seen.shape[0], left : left + seen.shape[1]]
        regions[place] = np.where(seen >= 0, of_vertices[seen], -1)
        shade[place] = np.where(seen >= 0, surface_picture(view).shade[::-1] / 255, 1)
    is_border = ndimage.maximum_filter(regions, 2) != ndimage.minimum_filter(regions, 2)
    # Deep shading would pass for a difference in value.
    light = (0.8 + 0.2 * shade) * np.where(is_border, _BORDER, 1)
    depth = ndimage.distance_transform_edt(~is_border)
    middles = np.array(ndimage.maximum_position(depth, regions, np.arange(len(names))), float)[:, ::-1]
    return _Mosaic(regions, {name: number for number, name in enumerate(names)}, light, middles)

"""Topographies, seen from above with the nose up."""

from typing import Any

import numpy as np

from bids_app.anatomy.neighbours import flattened
from bids_app.numerics.arrays import Bool, Float

_PIXELS = 72  # along each side of the interpolated map


def topography(
    axes: Any, positions: Float, values: Float, scale: dict[str, Any], marked: Bool | None = None
) -> Any:
    """Draw a scalp map, without the channels that lack a position or a value.

    positions: (channels, 3) in mm on fsaverage. values: (channels,), in the unit of `scale`, which comes from
    `colour_range`. marked: (channels,), which get a white dot.
    """
    from scipy.interpolate import RBFInterpolator

    known = np.isfinite(positions[:, 0]) & np.isfinite(values)
    points = flattened(positions[known])
    radius = max(np.linalg.norm(points, axis=1).max(initial=0) * 1.05, 1.0)
    coordinates = np.linspace(-radius, radius, _PIXELS)
    grid = np.stack(np.meshgrid(coordinates, coordinates), axis=-1).reshape(-1, 2)
    field = np.full(len(grid), np.nan)
    if known.sum() >= 4 and np.linalg.matrix_rank(points - points[0]) == 2:
        field = RBFInterpolator(points, values[known], smoothing=1e-6)(grid)
        # Far from every electrode a colour would be invention.
        nearest = np.linalg.norm(grid[:, None] - points, axis=2).min(axis=1)
        field[nearest > 0.5] = np.nan
    drawn = axes.imshow(
        field.reshape(_PIXELS, -1),
        origin="lower",
        extent=(-radius, radius) * 2,
        interpolation="bilinear",
        **scale,
    )
    outline = np.exp(1j * np.linspace(0, 2 * np.pi, 60))
    drawn.set_clip_path(axes.fill(radius * outline.real, radius * outline.imag, color="none")[0])
    head = np.concatenate([outline, [np.nan, -0.15 + 0.99j, 1.16j, 0.15 + 0.99j]])
    axes.plot(head.real, head.imag, color="black", linewidth=0.8)
    axes.plot(*points.T, ".", color="black", ms=1.5 if len(points) < 100 else 0.7)
    if marked is not None:
        axes.plot(*points[marked[known]].T, "o", color="white", mec="black", mew=0.6, ms=3.5)
    edge = max(radius, 1.18)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge))
    axes.set_axis_off()
    return drawn

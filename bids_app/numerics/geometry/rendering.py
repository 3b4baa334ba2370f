"""Shaded orthographic pictures of a surface, drawn in NumPy so that no display or OpenGL is needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.meshes import Mesh

PIXEL = 0.5
"""Millimetres."""


@dataclass(frozen=True)
class Picture:
    shade: Int
    """(rows, columns) from 1 to 255, the first row lowest; 0 is background."""
    height: Float
    """How far each pixel's surface lies toward the viewer."""
    corner: Float
    """The rightward and upward coordinates of the first pixel."""


def render(meshes: Sequence[Mesh], axes: Float) -> Picture:
    """axes: the unit vectors that point right, up and toward the viewer, as rows."""
    samples = np.vstack([_visible_samples(mesh, axes) for mesh in meshes])
    corner = samples[:, :2].min(axis=0) - 2 * PIXEL
    columns, rows = np.round((samples[:, :2] - corner) / PIXEL).astype(int).T
    shape = rows.max() + 3, columns.max() + 3
    pixel = rows * shape[1] + columns
    height = np.full(shape[0] * shape[1], -np.inf, np.float32)
    np.maximum.at(height, pixel, samples[:, 2])
    front = samples[:, 2] > height[pixel] - 2 * PIXEL
    hits = np.bincount(pixel[front], minlength=height.size).reshape(shape)
    light = np.bincount(pixel[front], samples[front, 3], height.size).reshape(shape) / np.maximum(hits, 1)
    height = np.where(hits > 0, height.reshape(shape), 0)

    # Sulci are darkened by how far they lie below their surroundings.
    seen = (hits > 0).astype(np.float32)
    around = ndimage.gaussian_filter(height, 3 / PIXEL) / np.maximum(
        ndimage.gaussian_filter(seen, 3 / PIXEL), 1e-6
    )
    brightness = (0.45 + 0.5 * np.clip(light, 0, 1)) * (1 - np.clip((around - height) / 14, 0, 0.35))
    return Picture(
        (np.maximum(255 * brightness, 1) * seen).astype(np.uint8), np.where(hits > 0, height, -999), corner
    )


def _visible_samples(mesh: Mesh, axes: Float) -> Float:
    """Points that cover the triangles facing the viewer, as (right, up, toward, illumination)."""
    lamp = np.array([-0.25, 0.35, 0.9]) @ axes
    corners = np.column_stack([mesh.vertices @ axes.T, mesh.normals() @ lamp]).astype(np.float32)[mesh.faces]
    edges = corners[:, [1, 2, 0], :2] - corners[:, :, :2]
    facing = edges[:, 0, 0] * edges[:, 1, 1] > edges[:, 0, 1] * edges[:, 1, 0]
    corners = corners[facing]
    divisions = np.clip(np.ceil(np.abs(edges[facing]).max(axis=(1, 2)) / (0.8 * PIXEL)), 1, 60).astype(int)
    samples = []
    for n in np.unique(divisions):
        lattice = (
            np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)], np.float32) / n
        )
        samples.append((lattice.astype(np.float32) @ corners[divisions == n]).reshape(-1, 4))
    return np.vstack(samples)

"""Shaded orthographic pictures of a surface, drawn in NumPy so that no display or OpenGL is needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.meshes import Mesh

PIXEL = 0.5
"""The edge of a pixel, in mm."""


@dataclass(frozen=True)
class Picture:
    shade: Int
    """(rows, columns) from 1 to 255, the first row lowest; 0 is background."""
    height: Float
    """(rows, columns): how far each pixel's surface lies toward the viewer, in mm; -999 is background."""
    corner: Float
    """(2,): the rightward and upward coordinates of the first pixel, in mm."""


def render(meshes: Sequence[Mesh], axes: Float) -> Picture:
    """Draw meshes whose vertices are in mm.

    axes: (3, 3), whose rows are the unit vectors that point right, up and toward the viewer.
    """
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
    on_surface = (hits > 0).astype(np.float32)
    coverage = np.maximum(ndimage.gaussian_filter(on_surface, 3 / PIXEL), 1e-6)
    surrounding_height = ndimage.gaussian_filter(height, 3 / PIXEL) / coverage
    darkening = np.clip((surrounding_height - height) / 14, 0, 0.35)
    brightness = (0.45 + 0.5 * np.clip(light, 0, 1)) * (1 - darkening)
    shade = (np.maximum(255 * brightness, 1) * on_surface).astype(np.uint8)
    return Picture(shade, np.where(hits > 0, height, -999), corner)


def see_through(picture: Picture, inner: Float) -> Picture:
    """Return a pale copy of a picture with a line around it, through which whatever lies inside is seen.

    `inner` holds the rightward and upward coordinates (points, 2) of voxels of 1 mm, which cast a shadow.
    """
    is_inside = ndimage.binary_fill_holes(picture.shade > 0)
    shade = 255 - 0.28 * (255 - np.where(picture.shade > 0, picture.shade, 200))
    columns, rows = np.round((inner - picture.corner) / PIXEL).astype(int).T
    counts = np.zeros(shade.shape)
    np.add.at(counts, (rows, columns), 1)
    thickness = ndimage.gaussian_filter(counts, 1 / PIXEL) / PIXEL**2
    shade -= 32 * np.clip(thickness / 3, 0, 1)
    shade[is_inside & ~ndimage.binary_erosion(is_inside)] = 90
    return Picture((shade * is_inside).astype(np.uint8), picture.height, picture.corner)


def _visible_samples(mesh: Mesh, axes: Float) -> Float:
    """Return points that cover the triangles facing the viewer. axes: (3, 3), as in `render`.

    Returns (points, 4): right, up and toward the viewer in mm, and then the illumination.
    """
    lamp = np.array([-0.25, 0.35, 0.9]) @ axes
    corners = np.column_stack([mesh.vertices @ axes.T, mesh.normals() @ lamp]).astype(np.float32)[mesh.faces]
    edges = corners[:, [1, 2, 0], :2] - corners[:, :, :2]
    facing = edges[:, 0, 0] * edges[:, 1, 1] > edges[:, 0, 1] * edges[:, 1, 0]
    corners = corners[facing]
    divisions = np.clip(np.ceil(np.abs(edges[facing]).max(axis=(1, 2)) / (0.8 * PIXEL)), 1, 60).astype(int)
    samples = []
    for n in np.unique(divisions):
        low, high = np.triu_indices(n + 1)  # an even grid that divides each edge in n
        weights = (np.column_stack([low, high - low, n - high]) / n).astype(np.float32)
        samples.append((weights @ corners[divisions == n]).reshape(-1, 4))
    return np.vstack(samples)

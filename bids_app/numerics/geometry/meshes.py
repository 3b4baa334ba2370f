"""Triangle meshes: the closest point on one, and the same place on another with the same triangles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.transforms import unit_length

_CANDIDATES = 32


@dataclass(frozen=True)
class Places:
    """Points on a mesh, as weights on the three corners of a triangle."""

    corners: Int
    weights: Float

    @property
    def vertices(self) -> Int:
        """The closest corner of each."""
        return np.take_along_axis(self.corners, self.weights.argmax(axis=1)[:, None], axis=1)[:, 0]

    def on(self, mesh: "Mesh") -> Float:
        return np.einsum("pc,pcx->px", self.weights, mesh.vertices[self.corners])


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: Float
    faces: Int

    def locate(self, points: Float) -> Places:
        """The closest point of the surface to each of (points, 3)."""
        candidates = self._centroids.query(points, min(_CANDIDATES, len(self.faces)))[1]
        corners = self.faces[candidates]
        triangles = self.vertices[corners]
        weights = _closest_weights(triangles, points[:, None])
        misses = np.einsum("pkc,pkcx->pkx", weights, triangles) - points[:, None]
        best = np.arange(len(points)), np.linalg.norm(misses, axis=-1).argmin(axis=1)
        return Places(corners[best], weights[best])

    def as_directions(self, centre: Float | float = 0.0) -> "Mesh":
        """The mesh on the unit sphere, as seen from a centre."""
        return Mesh(unit_length(self.vertices - centre), self.faces)

    def normals(self) -> Float:
        """The unit normal at each vertex."""
        a, b, c = self.vertices[self.faces].transpose(1, 0, 2)
        by_corner = np.repeat(np.cross(b - a, c - a), 3, axis=0)
        sums = [np.bincount(self.faces.ravel(), axis, len(self.vertices)) for axis in by_corner.T]
        return unit_length(np.column_stack(sums))

    @cached_property
    def _centroids(self) -> KDTree:
        return KDTree(self.vertices[self.faces].mean(axis=1), balanced_tree=False)


def _closest_weights(triangles: Float, points: Float) -> Float:
    """Barycentric weights (..., 3) of the closest point of each triangle (..., 3, 3)."""
    edges = np.roll(triangles, -1, axis=-2) - triangles
    offsets = points[..., None, :] - triangles
    normal = np.cross(edges[..., 0, :], edges[..., 1, :])[..., None, :]
    areas = np.roll(np.vecdot(np.cross(edges, offsets), normal), -1, axis=-1)
    total = areas.sum(axis=-1, keepdims=True)
    inside = (areas >= 0).all(axis=-1, keepdims=True) & (total > 0)

    along = np.clip(np.vecdot(offsets, edges) / np.maximum(np.vecdot(edges, edges), 1e-30), 0, 1)
    edge = np.linalg.norm(offsets - along[..., None] * edges, axis=-1).argmin(axis=-1)
    fraction = np.take_along_axis(along, edge[..., None], axis=-1)
    on_edge = np.eye(3)[edge] * (1 - fraction) + np.eye(3)[(edge + 1) % 3] * fraction
    return np.where(inside, areas / np.where(inside, total, 1), on_edge)

"""The cortex of fsaverage5 as one list of vertices, left then right, and how contacts spread over it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bids_app.anatomy.labels import is_cortex
from bids_app.anatomy.template import SIDES, desikan_surface, fsaverage
from bids_app.numerics.arrays import Float


@cache
def vertices() -> Float:
    """Return the vertices (vertices, 3) of the pial surface, in mm."""
    return np.vstack([fsaverage().pial[side].vertices for side in SIDES])


@cache
def vertex_sides() -> np.ndarray:
    return np.repeat(SIDES, len(vertices()) // 2)


@cache
def vertex_regions() -> np.ndarray:
    """Return each vertex's Desikan-Killiany name (vertices,), which on the medial wall is no cortex."""
    return np.concatenate([desikan_surface(side) for side in SIDES])


@cache
def vertex_neighbours() -> csr_array:
    """Mark the pairs (vertices, vertices) that share an edge."""
    left, right = (fsaverage().pial[side] for side in SIDES)
    faces = np.vstack([left.faces, right.faces + len(left.vertices)])
    return csr_array((np.ones(faces.size, bool), (faces.ravel(), np.roll(faces, 1, axis=1).ravel())))


def spreading(sensors: pd.DataFrame, radius: float) -> csr_array:
    """Return weights (vertices, channels) that fall from one at a contact to zero at `radius` mm from it.

    Only subdural contacts and depth contacts in the cortex have any, and only in their own hemisphere.
    """
    positions = sensors[["x", "y", "z"]].to_numpy(float)
    is_unlabelled_ecog = (sensors["type"] == "ecog") & (sensors["desikan"] == "n/a")
    is_cortical = is_unlabelled_ecog | sensors["desikan"].map(is_cortex)
    chosen = np.flatnonzero(is_cortical.to_numpy(bool) & np.isfinite(positions).all(axis=1))
    pairs = _tree().sparse_distance_matrix(KDTree(positions[chosen]), radius, output_type="ndarray")
    vertex, channel, weight = pairs["i"], chosen[pairs["j"]], 1 - pairs["v"] / radius
    kept = vertex_sides()[vertex] == sensors["hemisphere"].to_numpy(object)[channel]
    kept &= ~np.isin(vertex_regions()[vertex], ("unknown", "corpuscallosum")) & (weight > 0)
    return csr_array((weight[kept], (vertex[kept], channel[kept])), shape=(len(vertices()), len(sensors)))


@cache
def _tree() -> KDTree:
    return KDTree(vertices())

"""The cortex of fsaverage5 as one list of vertices, left then right, and how contacts spread over it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from bids_app.anatomy.labels import is_cortex
from bids_app.anatomy.template import SIDES, bundled_surface, desikan_surface, fsaverage
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.geodesics import geodesic_distances, step_lengths
from bids_app.numerics.geometry.meshes import Mesh, SurfacePoints

REACH = 10.0
"""A contact that lies more than so many mm from the template's cortex has no place on it."""
_ON_SURFACE = 0.5  # mm; fsaverage5 lies about this close to the full fsaverage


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


def painted(sensors: pd.DataFrame, values: np.ndarray, blank: float = np.nan) -> np.ndarray:
    """Give each vertex the value of its region, (..., regions) to (..., vertices), or else `blank`.

    sensors: a row for each source, with its `hemisphere` and its name in `desikan`.
    """
    on_vertices = np.full((*values.shape[:-1], len(vertices())), blank, values.dtype)
    for row, (side, parcel) in enumerate(zip(sensors["hemisphere"], sensors["desikan"], strict=True)):
        on_vertices[..., _region_vertices(side, parcel)] = values[..., row, None]
    return on_vertices


@cache
def _region_vertices(side: str, parcel: str) -> Int:
    return np.flatnonzero((vertex_sides() == side) & (vertex_regions() == parcel))


def spreading(sensors: pd.DataFrame, radius: float) -> csr_array:
    """Return weights (vertices, channels) that fall from one at a contact to zero at `radius` mm from it.

    Distance is measured along the middle of the cortex, so that no value jumps across a sulcus. Only subdural
    contacts and depth contacts in the cortex have any weights, and only in their own hemisphere.
    """
    positions = sensors[["x", "y", "z"]].to_numpy(float)
    labels = sensors["desikan"].to_numpy(object)
    is_unlabelled_ecog = (sensors["type"] == "ecog") & (sensors["desikan"] == "n/a")
    is_cortical = (is_unlabelled_ecog | sensors["desikan"].map(is_cortex)).to_numpy(bool)
    is_used = is_cortical & np.isfinite(positions).all(axis=1)
    blocks = []
    for side in SIDES:
        channels = np.flatnonzero(is_used & (sensors["hemisphere"].to_numpy(object) == side))
        blocks.append(csr_array((len(desikan_surface(side)), len(sensors))))
        if not len(channels):
            continue
        places = cortex_beneath(side, positions[channels], labels[channels])
        gaps = np.linalg.norm(places.on(fsaverage().pial[side]) - positions[channels], axis=1)
        distances = geodesic_distances(*_mid_surface(side), places, radius)
        distances[gaps > REACH] = np.inf
        distances[:, np.isin(desikan_surface(side), ("unknown", "corpuscallosum"))] = np.inf
        rows, reached = np.nonzero(distances < radius)
        weights = 1 - distances[rows, reached] / radius
        blocks[-1] = csr_array((weights, (reached, channels[rows])), shape=blocks[-1].shape)
    return vstack(blocks, format="csr")


def cortex_beneath(side: str, positions: Float, labels: np.ndarray) -> SurfacePoints:
    """Find the place on one hemisphere's cortex that each contact records from.

    The positions are (contacts, 3) in mm on fsaverage, and the labels (contacts,) are Desikan-Killiany's. A
    contact on the pial surface stays. A depth contact or a bipolar pair may lie closest to the wrong bank of
    a sulcus, so it takes the closest cortex with its label, if there is any within reach.
    """
    pial, regions = fsaverage().pial[side], desikan_surface(side)
    places = pial.locate(positions)
    is_off_surface = np.linalg.norm(places.on(pial) - positions, axis=1) > _ON_SURFACE
    for row in np.flatnonzero(is_off_surface & (regions[places.vertices] != labels)):
        members = np.flatnonzero(regions == labels[row])
        gaps = np.linalg.norm(pial.vertices[members] - positions[row], axis=1)
        if gaps.min(initial=np.inf) <= REACH:
            places.corners[row] = members[gaps.argmin()]
    return places


@cache
def _mid_surface(side: str) -> tuple[Mesh, csr_array]:
    """Return the surface halfway between one hemisphere's white and pial ones, and its `step_lengths`."""
    pial = fsaverage().pial[side]
    middle = Mesh((pial.vertices + bundled_surface("white", side).vertices) / 2, pial.faces)
    return middle, step_lengths(middle)

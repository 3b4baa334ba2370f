"""The head of fsaverage, on which scalp electrodes lie."""

from functools import cache

import mne
import numpy as np

from bids_app.bundled import fsaverage_fif
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.transforms import unit_length
from bids_app.results.scalp import HEAD_CENTRE


@cache
def head() -> Mesh:
    """Return the scalp of fsaverage, in mm."""
    surface = mne.read_bem_surfaces(fsaverage_fif("head"), verbose="error")[0]
    return Mesh(surface["rr"] * 1000, surface["tris"])


@cache
def head_fiducials() -> Float:
    """Return the left ear, the nasion and the right ear on fsaverage, as the rows of (3, 3), in mm."""
    fiducials = mne.io.read_fiducials(fsaverage_fif("fiducials"), verbose="error")[0]
    return np.array([point["r"] for point in fiducials]) * 1000


def onto_scalp(points: Float) -> Float:
    """Slide points (points, 3), in mm on fsaverage, along their line from the head's centre to the scalp."""
    if not len(points):
        return points
    directions = unit_length(points - HEAD_CENTRE)
    return head().as_directions(HEAD_CENTRE).locate(directions).on(head())

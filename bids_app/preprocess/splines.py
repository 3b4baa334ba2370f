"""Spherical-spline interpolation and the surface Laplacian as matrices, got by passing MNE an identity."""

from typing import Any

import mne
import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import unit_length
from bids_app.results.scalp import HEAD_CENTRE

LEAST_CHANNELS = 8  # the fewest positions through which a spline is fitted
_RADIUS = 0.09  # of the head, in metres


def interpolation(known: Float, wanted: Float) -> Float:
    """Return the weights (wanted, known) that interpolate between positions (n, 3) in mm on fsaverage."""
    identity = _identity(np.vstack([known, wanted]))
    identity.info["bads"] = identity.ch_names[len(known) :]
    return identity.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error").data[len(known) :, : len(known)]


def laplacian(positions: Float) -> Float:
    """Return the matrix (channels, channels) from volts to current source density in V/m².

    The positions are (channels, 3) in mm on fsaverage.
    """
    identity, sphere = _identity(positions), (0.0, 0.0, 0.0, _RADIUS)
    return mne.preprocessing.compute_current_source_density(identity, sphere, verbose="error").data


def _identity(positions: Float) -> Any:
    """Make an MNE Evoked whose data are the identity, with its channels projected onto a sphere."""
    names = [str(index) for index in range(len(positions))]
    places = dict(zip(names, _RADIUS * unit_length(positions - HEAD_CENTRE), strict=True))
    info = mne.create_info(names, 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return mne.EvokedArray(np.eye(len(names)), info, verbose="error")

"""eLORETA (Pascual-Marqui 2007), and its summary by regions. Arrays go in, and arrays come out."""

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.sources.regions import Patches

REGULARIZATION = 1 / 9
"""MNE's default, which stands for a signal-to-noise ratio of 3."""
N_COMPONENTS = 4
_RANK_TOLERANCE = 1e-5  # of the largest singular value; a cleaning may have been stored in single precision
_CONVERGED = 1e-6
_MOST_ITERATIONS = 20


def whitener(mixing: Float) -> Float:
    """Return the matrix (rank, channels) that keeps what the channels still know of the electrodes.

    `mixing` (channels, electrodes) makes the cleaned channels from the electrodes' potentials. Equal and
    independent noise at the electrodes comes out white. What a potential common to all electrodes would give
    is dropped, since it depends on the reference of the recording.
    """
    left, strengths, right = np.linalg.svd(mixing, full_matrices=False)
    is_kept = strengths > _RANK_TOLERANCE * strengths[0]
    whitening = (left[:, is_kept] / strengths[is_kept]).T
    common = right[is_kept].sum(axis=1)
    if np.linalg.norm(common) < 1e-3:
        return whitening
    return np.linalg.svd(common[None])[2][1:] @ whitening


def eloreta(field: Float, regularization: float = REGULARIZATION) -> Float:
    """Return the inverse (dipoles, 3, rank) of a whitened lead field (rank, dipoles, 3) of full rank."""
    rank = len(field)
    gains = field.transpose(1, 2, 0) / np.linalg.norm(field)
    flat_gains = gains.reshape(-1, rank)
    priors = np.tile(np.eye(3), (len(gains), 1, 1))
    previous = np.zeros_like(priors)
    for _ in range(_MOST_ITERATIONS + 1):
        weighted = (priors @ gains).reshape(-1, rank)
        covariance = flat_gains.T @ weighted
        scale = np.trace(covariance) / rank
        precision = np.linalg.inv(covariance / scale + regularization * np.eye(rank))
        if np.linalg.norm(priors / scale - previous) < _CONVERGED * np.linalg.norm(previous):
            break
        previous = priors / scale
        resolution = (flat_gains @ precision).reshape(gains.shape) @ gains.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(resolution)
        values = np.maximum(values, 1e-12 * values.max())  # a dipole outside the skull has no field
        priors = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
    return (weighted @ precision).reshape(gains.shape) / scale / np.linalg.norm(field)


def region_filters(field: Float, patches: Patches) -> Float:
    """Return the filters (components, regions, rank) of a whitened lead field (rank, patches, 3)."""
    inverse = eloreta(field)
    n_regions = patches.regions.max() + 1
    filters = np.zeros((N_COMPONENTS, n_regions, len(field)))
    for region in range(n_regions):
        members = patches.regions == region
        shares = patches.areas[members] / patches.areas[members].sum()
        filters[0, region] = np.einsum("p,px,pxr->r", shares, patches.normals[members], inverse[members])
        rows = (inverse[members] * np.sqrt(shares)[:, None, None]).reshape(-1, len(field))
        _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
        filters[1:, region] = (strengths[:, None] * directions)[: N_COMPONENTS - 1]
    return filters

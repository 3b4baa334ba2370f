"""eLORETA, and its summary by regions. Arrays go in, and arrays come out."""

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import unit_length
from bids_app.sources.regions import Patches

REGULARIZATION = 1 / 9
"""MNE's default, which stands for a signal-to-noise ratio of 3."""
N_COMPONENTS = 4
_DAMPING = 0.03  # a component with this share of the signed one's variance counts half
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


def eloreta(field: Float, regularization: float = REGULARIZATION) -> tuple[Float, Float]:
    """Invert a whitened lead field (rank, dipoles, 3) of full rank.

    Return the inverse (dipoles, 3, rank), and the covariance (rank, rank) that its model expects of the data.
    """
    rank = len(field)
    gains = field.transpose(1, 2, 0) / np.linalg.norm(field)
    flat_gains = gains.reshape(-1, rank)
    priors = np.tile(np.eye(3), (len(gains), 1, 1))
    previous = np.zeros_like(priors)
    for _ in range(_MOST_ITERATIONS + 1):
        weighted = (priors @ gains).reshape(-1, rank)
        covariance = flat_gains.T @ weighted
        scale = np.trace(covariance) / rank
        covariance = covariance / scale + regularization * np.eye(rank)
        precision = np.linalg.inv(covariance)
        if np.linalg.norm(priors / scale - previous) < _CONVERGED * np.linalg.norm(previous):
            break
        previous = priors / scale
        resolution = (flat_gains @ precision).reshape(gains.shape) @ gains.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(resolution)
        values = np.maximum(values, 1e-12 * values.max())  # a dipole outside the skull has no field
        priors = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
    return (weighted @ precision).reshape(gains.shape) / scale / np.linalg.norm(field), covariance


def region_filters(field: Float, patches: Patches, axes: Float) -> Float:
    """Return the filters (components, regions, rank) of a whitened lead field (rank, patches, 3).

    Each region summarizes eLORETA's currents along the normals of its patches. Component 0 weighs a patch by
    how far it faces along the region's axis, of `axes` (regions, 3), so that opposite banks of a sulcus add
    up. The others are the principal components of what that leaves.

    Currents would favour small regions, in which little is averaged away. So each component is standardized
    by its variance under eLORETA's model, and one that the cap hardly sees is damped. One factor for all then
    restores the unit: on average over the cortex, a dipole of 1 A·m gives its region a power of 1 (A·m)².
    """
    inverse, covariance = eloreta(field)
    root = np.linalg.cholesky(covariance)
    currents = np.einsum("px,pxr->pr", patches.normals, inverse) @ root
    filters = np.zeros((N_COMPONENTS, len(axes), len(field)))
    for region, axis in enumerate(axes):
        members = patches.regions == region
        areas = patches.areas[members]
        signed = unit_length(areas * (patches.normals[members] @ axis) @ currents[members])
        rows = currents[members] * np.sqrt(areas)[:, None]
        along = rows @ signed
        _, strengths, directions = np.linalg.svd(rows - np.outer(along, signed), full_matrices=False)
        gains = strengths / np.sqrt(strengths**2 + _DAMPING * along @ along)
        further = (gains[:, None] * directions)[: N_COMPONENTS - 1]
        loadings = further @ rows.T
        further *= np.sign((loadings**3).sum(axis=1, keepdims=True))  # or rounding would choose their signs
        filters[0, region] = signed
        filters[1 : 1 + len(further), region] = further
    filters = filters @ np.linalg.inv(root)
    dipoles = np.einsum("rpx,px->pr", field, unit_length(patches.normals))
    responses = np.einsum("cpr,pr->cp", filters[:, patches.regions], dipoles)
    return filters / np.sqrt(np.average((responses**2).sum(axis=0), weights=patches.areas))

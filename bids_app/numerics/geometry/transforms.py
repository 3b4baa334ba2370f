"""Affine transforms of points (..., 3), as 4 × 4 matrices."""

import numpy as np

from bids_app.numerics.arrays import Float, Int


def transform(matrix: Float, points: Float | Int) -> Float:
    """Apply an affine matrix (4, 4) to points (..., 3). Returns (..., 3), in the unit of the new frame."""
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def fit_similarity(source: Float, target: Float) -> Float:
    """Return the rotation, scaling and shift that bring source closest to target; never a reflection.

    source, target: (points, 3), matched row by row, each in any unit. Returns (4, 4).
    """
    centred_source = source - source.mean(axis=0)
    centred_target = target - target.mean(axis=0)
    left, singular_values, right = np.linalg.svd(centred_target.T @ centred_source)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    matrix = np.eye(4)
    matrix[:3, :3] = (left * signs) @ right * (singular_values @ signs) / np.sum(centred_source**2)
    matrix[:3, 3] = target.mean(axis=0) - matrix[:3, :3] @ source.mean(axis=0)
    return matrix


def unit_length(vectors: Float) -> Float:
    """Scale vectors (..., dimensions) to a length of one, in the same shape. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)

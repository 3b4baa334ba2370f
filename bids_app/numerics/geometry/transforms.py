"""Affine transforms of points (..., 3), as 4 × 4 matrices."""

import numpy as np

from bids_app.numerics.arrays import Float


def transform(matrix: Float, points: Float) -> Float:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def fit_similarity(source: Float, target: Float) -> Float:
    """The rotation, scaling and translation that bring source closest to target; never a reflection."""
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    left, strengths, right = np.linalg.svd(b.T @ a)
    signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
    matrix = np.eye(4)
    matrix[:3, :3] = (left * signs) @ right * (strengths @ signs) / np.sum(a**2)
    matrix[:3, 3] = target.mean(axis=0) - matrix[:3, :3] @ source.mean(axis=0)
    return matrix


def unit_length(vectors: Float) -> Float:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)

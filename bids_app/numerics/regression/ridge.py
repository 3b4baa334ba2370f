"""Penalised regression from covariances, w = (SᵀS + λM)⁻¹Sᵀr."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.checks import require
from bids_app.numerics.regression.moments import Moments, trial_moments

_LARGE, _FACTORISATIONS = 200, 20  # one eigendecomposition of a large matrix costs over 20 Cholesky factors


def penalty_matrix(features: Bool, n_lags: int, smooth: bool) -> Float:
    """M for the chosen features: the identity, or squared first differences over each feature's lags."""
    differences = np.diff(np.eye(n_lags), axis=0)
    return np.kron(differences.T @ differences if smooth else np.eye(n_lags), np.diag(features.astype(float)))


def ridge_path(xx: Float, xy: Float, matrix: Float | None, penalties: Float) -> Float:
    """Weights (regressors, penalties, channels). matrix: M; None is the identity."""
    if len(xx) > _LARGE and len(penalties) < _FACTORISATIONS:
        with suppress(linalg.LinAlgError):  # eigenvalues cope with what is too near singular for this
            return np.stack([_by_cholesky(xx, xy, matrix, penalty) for penalty in penalties], axis=1)
    if matrix is None:
        own, vectors = linalg.eigh(xx, driver="evd", check_finite=False)
        own, other = np.maximum(own, 0), np.ones(len(xx))
    else:
        scale = np.trace(xx) / np.trace(matrix)
        both = xx + scale * matrix + 1e-12 * np.trace(xx) / len(xx) * np.eye(len(xx))
        own, vectors = linalg.eigh(xx, both, check_finite=False)
        own = np.clip(own, 0, 1)
        other = (1 - own) / scale
    shrunk = (vectors.T @ xy)[:, None] / (own[:, None] + other[:, None] * penalties)[:, :, None]
    return (vectors @ shrunk.reshape(len(xx), -1)).reshape(shrunk.shape)


def _by_cholesky(xx: Float, xy: Float, matrix: Float | None, penalty: float) -> Float:
    gram = xx.copy() if matrix is None else xx + penalty * matrix
    gram[np.diag_indices_from(gram)] += penalty * (matrix is None)
    # The transpose of a symmetric matrix is itself, already in LAPACK's order.
    factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, xy, check_finite=False)


def solve(train: Moments, penalty: Float) -> Float:
    """Weights (regressors, channels) for centred moments and a whole penalty λM."""
    return _by_cholesky(train.xx, train.xy, penalty + 1e-11 * np.diag(np.diag(train.xx)), 1.0)


def correlations(weights: Float, test: Moments) -> Float:
    """Pearson's r of prediction and response. weights: (regressors, ..., channels). test: centred."""
    spread = (test.xx @ weights.reshape(len(weights), -1)).reshape(weights.shape)
    variance = np.einsum("p...,p...->...", weights, spread) * test.yy
    return np.einsum("p...c,pc->...c", weights, test.xy) / np.sqrt(np.where(variance > 0, variance, np.inf))


def response_function(
    stimuli: Sequence[Float], responses: Sequence[Float], lags: range, penalty: float, smooth: bool = False
) -> Float:
    """The kernels (features, channels, lags) that predict responses from stimuli, with an intercept.

    Each trial has a stimulus (features, samples) and a response (channels, samples). Covariances are
    summed over trials. For a backward model, swap the two and negate the lags.
    """
    require(penalty >= 0, "penalty must be 0 or more.")
    train = reduce(add, trial_moments(stimuli, responses, lags)).centred()
    weights = solve(train, penalty * penalty_matrix(np.ones(len(stimuli[0]), bool), len(lags), smooth))
    return as_kernels(weights, len(lags))


def as_kernels(weights: Float, n_lags: int) -> Float:
    """From (regressors, ..., channels) to (features, ..., channels, lags)."""
    return np.moveaxis(weights.reshape(n_lags, -1, *weights.shape[1:]), 0, -1)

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

# With more regressors than this, one eigendecomposition costs as much as that many Cholesky factors.
_MANY_REGRESSORS = 200
_CHOLESKY_PER_EIGH = 20


def penalty_matrix(features: Bool | Float, n_lags: int, smooth: bool) -> Float:
    """Return M for some features: the identity, or squared first differences over each feature's lags.

    features: (features,), which are penalised, or how much. Returns (regressors, regressors), for lags ×
    features.
    """
    differences = np.diff(np.eye(n_lags), axis=0)
    return np.kron(differences.T @ differences if smooth else np.eye(n_lags), np.diag(features.astype(float)))


def ridge_path(xx: Float, xy: Float, matrix: Float | None, penalties: Float) -> Float:
    """Return the weights (regressors, penalties, channels) at every penalty.

    xx: (regressors, regressors). xy: (regressors, channels). matrix: M, shaped as xx; None is the identity.
    penalties: (penalties,).
    """
    if len(xx) > _MANY_REGRESSORS and len(penalties) < _CHOLESKY_PER_EIGH:
        with suppress(linalg.LinAlgError):  # eigenvalues cope with what is too near singular for this
            return np.stack([_by_cholesky(xx, xy, matrix, penalty) for penalty in penalties], axis=1)
    if matrix is None:
        eigenvalues, vectors = linalg.eigh(xx, driver="evd", check_finite=False)
        eigenvalues, penalty_eigenvalues = np.maximum(eigenvalues, 0), np.ones(len(xx))
    else:
        scale = np.trace(xx) / np.trace(matrix)
        combined = xx + scale * matrix + 1e-12 * np.trace(xx) / len(xx) * np.eye(len(xx))
        eigenvalues, vectors = linalg.eigh(xx, combined, check_finite=False)
        eigenvalues = np.clip(eigenvalues, 0, 1)
        penalty_eigenvalues = (1 - eigenvalues) / scale
    penalised = eigenvalues[:, None] + penalty_eigenvalues[:, None] * penalties
    shrunk = (vectors.T @ xy)[:, None] / penalised[:, :, None]
    return (vectors @ shrunk.reshape(len(xx), -1)).reshape(shrunk.shape)


def _by_cholesky(xx: Float, xy: Float, matrix: Float | None, penalty: float) -> Float:
    """Return the weights (regressors, channels) at one penalty. The arrays are shaped as in `ridge_path`."""
    gram = xx.copy() if matrix is None else xx + penalty * matrix
    if matrix is None:
        gram[np.diag_indices_from(gram)] += penalty
    # The transpose of a symmetric matrix is itself, already in LAPACK's order.
    factor = linalg.cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    return linalg.cho_solve(factor, xy, check_finite=False)


def solve(train: Moments, penalty: Float) -> Float:
    """Solve centred moments for weights (regressors, channels), with λM (regressors, regressors)."""
    return _by_cholesky(train.xx, train.xy, penalty + 1e-11 * np.diag(np.diag(train.xx)), 1.0)


def correlations(weights: Float, test: Moments) -> Float:
    """Return Pearson's r of prediction and response, in the samples whose centred moments are `test`.

    weights: (regressors, ..., channels). Returns (..., channels).
    """
    xx_weights = (test.xx @ weights.reshape(len(weights), -1)).reshape(weights.shape)
    variance = np.einsum("p...,p...->...", weights, xx_weights) * test.yy
    return np.einsum("p...c,pc->...c", weights, test.xy) / np.sqrt(np.where(variance > 0, variance, np.inf))


def response_function(
    stimuli: Sequence[Float], responses: Sequence[Float], lags: range, penalty: float, smooth: bool = False
) -> Float:
    """Fit a temporal response function (TRF), with an intercept, by ridge regression.

    Parameters
    ----------
    stimuli, responses : sequence of array
        Each trial has a stimulus (features, samples) and a response (channels, samples).
    lags : range
        They are in samples. For a backward model, swap stimuli and responses, and negate the lags.
    penalty : float
        It is added to covariances that are summed over all samples and trials.
    smooth : bool
        Whether to penalise the differences between successive lags instead of the weights.

    Returns
    -------
    array (features, channels, lags), in the response's unit per unit of the stimulus

    Examples
    --------
    >>> sound = np.random.default_rng(0).normal(size=500)
    >>> eeg = np.convolve(sound, [1, 3, 2])[:500]
    >>> response_function([sound[None]], [eeg[None]], range(3), penalty=0.01).round(2)
    array([[[1., 3., 2.]]])
    """
    require(penalty >= 0, "penalty must be 0 or more.")
    train = reduce(add, trial_moments(stimuli, responses, lags)).centred()
    weights = solve(train, penalty * penalty_matrix(np.ones(len(stimuli[0]), bool), len(lags), smooth))
    return as_kernels(weights, len(lags))


def as_kernels(weights: Float, n_lags: int) -> Float:
    """Rearrange weights (regressors, ..., channels) as kernels (features, ..., channels, lags)."""
    return np.moveaxis(weights.reshape(n_lags, -1, *weights.shape[1:]), 0, -1)

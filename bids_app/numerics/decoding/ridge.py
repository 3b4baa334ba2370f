"""Standardizes features and fits ridge models as scikit-learn does, for many times and labellings at once.

The penalty does not depend on the labels, so the held-out predictions are linear in them. One matrix for each
fold and time then serves every relabelling, where a pipeline would have to be fitted anew for each.
"""

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float, batches

_PENALTY_PER_FEATURE = 0.1
BATCH_VALUES = 2**21
"""About how many values are held at once."""


def penalty(n_features: int) -> float:
    """Return scikit-learn's `alpha`. It grows with the features, so that repeating them changes nothing."""
    return _PENALTY_PER_FEATURE * n_features


def standardised(features: Float, is_training: Bool) -> Float:
    """Scale features (trials, channels, times) by the training trials. Return (times, trials, channels)."""
    values = np.array(features.transpose(2, 0, 1), float, order="C")
    values -= values[:, [np.argmax(is_training)]]  # a constant then is exactly zero, in any unit
    training = values[:, is_training]
    spread = training.std(axis=1, keepdims=True)
    values -= training.mean(axis=1, keepdims=True)
    values /= np.where(spread > 0, spread, np.inf)
    return values


def weight_maps(training: Float) -> Float:
    """Return the matrices (times, channels, trials) that turn the training targets into weights.

    training: (times, trials, channels), standardised. The smaller of two equivalent systems is solved.
    """
    _, n_trials, n_channels = training.shape
    transposed = training.swapaxes(1, 2)
    ridge = penalty(n_channels) * np.eye(min(n_trials, n_channels))
    if n_channels <= n_trials:
        return np.linalg.inv(transposed @ training + ridge) @ transposed
    return transposed @ np.linalg.inv(training @ transposed + ridge)


def predict(maps: Float, test: Float, targets: Float) -> Float:
    """Return held-out predictions (times, targets, test trials), less the training targets' mean.

    maps: from `weight_maps`. test: (times, test trials, channels). targets: (targets, training trials).
    """
    _, n_test, n_channels = test.shape
    if n_test < n_channels < len(targets):  # the same product, in the cheaper order
        return targets @ (test @ maps).swapaxes(1, 2)
    return targets @ maps.swapaxes(1, 2) @ test.swapaxes(1, 2)


def predict_from_window(features: Float, is_training: Bool, is_test: Bool, targets: Float) -> Float:
    """Return the predictions (targets, test trials) of one model of all channels and times, less the mean.

    features: (trials, channels, times). targets: (targets, training trials).
    """
    n_trials, n_channels, n_times = features.shape
    n_features = n_channels * n_times
    if n_features <= is_training.sum():
        values = standardised(features.reshape(n_trials, n_features, 1), is_training)
        return predict(weight_maps(values[:, is_training]), values[:, is_test], targets)[0]
    products = np.zeros((n_trials, n_trials))
    for times in batches(n_times, max(BATCH_VALUES // (n_trials * n_channels), 1)):
        values = standardised(features[:, :, times], is_training).swapaxes(0, 1).reshape(n_trials, -1)
        products += values @ values.T
    system = products[np.ix_(is_training, is_training)] + penalty(n_features) * np.eye(is_training.sum())
    return targets @ linalg.solve(system, products[np.ix_(is_training, is_test)], assume_a="pos")


def patterns(features: Float, fitted: Float) -> Float:
    """Return each channel's covariance with a model's output, (targets, channels, times): Haufe's pattern.

    features: (trials, channels, times), in their own unit. fitted: (times, targets, trials), with mean zero.
    """
    return np.einsum("nct,tkn->kct", features, fitted, optimize=True) / len(features)

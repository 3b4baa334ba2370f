"""Spatial filters whose power tells a class (common spatial patterns, CSP) or follows a number (SPoC).

All that does not depend on the labels is done once, so that a permutation test can refit the filters.
"""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float

N_FILTERS = 4
"""Counts the filters for two classes, for each of more classes, or for a number."""
_RANK_TOLERANCE = 1e-7  # a direction with less of the largest variance is one that cleaning has removed


def trial_covariances(trials: Float) -> Float:
    """Return the mean products (trials, channels, channels) of band-passed (trials, channels, samples)."""
    covariances = np.empty((len(trials), trials.shape[1], trials.shape[1]))
    for covariance, trial in zip(covariances, trials, strict=True):
        samples = trial.astype(float)
        covariance[:] = samples @ samples.T / samples.shape[1]
    return covariances


@dataclass(frozen=True)
class Whitened:
    """Holds the trials' covariances in a space where the training trials' mean is the identity."""

    whitener: Float
    """Is (rank, channels)."""
    covariances: Float
    """Is (trials, rank, rank)."""
    is_training: Bool

    @classmethod
    def of(cls, covariances: Float, is_training: Bool) -> "Whitened":
        """Whiten (trials, channels, channels), and drop the directions that hold no signal."""
        variances, axes = np.linalg.eigh(covariances[is_training].mean(axis=0))
        is_held = variances > _RANK_TOLERANCE * variances[-1]
        whitener = (axes[:, is_held] / np.sqrt(variances[is_held])).T
        return cls(whitener, whitener @ covariances @ whitener.T, is_training)

    def filters(self, targets: Float) -> Float:
        """Return the filters (filters, rank) for targets (trials, columns), of which it reads the training.

        A column with two values sets a class against the rest, and any other is a number.
        """
        if targets.shape[1] == 2:  # each of two classes is the other's rest
            targets = targets[:, :1]
        return np.vstack([self._filters_of(column) for column in targets.T])

    def variances(self, filters: Float) -> Float:
        """Return each trial's variance (trials, filters) behind the filters (filters, rank)."""
        n_trials, rank, _ = self.covariances.shape
        products = self.covariances.reshape(-1, rank) @ filters.T
        return np.einsum("trf,fr->tf", products.reshape(n_trials, rank, -1), filters)

    def power_pattern(self, target: Float) -> Float:
        """Return by what share of its mean power each channel (channels,) differs through the filters.

        The difference is that of a class from the rest, or that for one standard deviation of a number.
        It is made of the filters' squared patterns (Haufe et al. 2014), since their signs are arbitrary.
        """
        filters, colouring = self._filters_of(target), np.linalg.pinv(self.whitener)
        changes = self._contrast(target) @ self.variances(filters)
        power = np.sum(colouring**2, axis=1)
        is_live = power > _RANK_TOLERANCE**2 * power.max()
        return (colouring @ filters.T) ** 2 @ changes / np.where(is_live, power, np.inf)

    def _filters_of(self, target: Float) -> Float:
        """Return the filters (filters, rank) whose variance differs most with one target (trials,)."""
        changes, axes = np.linalg.eigh(np.tensordot(self._contrast(target), self.covariances, 1))
        training = target[self.is_training]
        if len(np.unique(training)) == 2:
            # CSP weighs a difference against the sum of the two classes' variances, whatever their counts.
            share = np.mean(training == training.max())
            changes = changes / (2 + (1 - 2 * share) * changes)
        return axes[:, np.argsort(-np.abs(changes), kind="stable")[:N_FILTERS]].T

    def _contrast(self, target: Float) -> Float:
        """Return the weights (trials,) of the training trials' difference of means, or of their slope."""
        training = target[self.is_training]
        weights = np.zeros(len(target))
        if len(np.unique(training)) == 2:
            is_high = training == training.max()
            weights[self.is_training] = np.where(is_high, 1 / is_high.sum(), -1 / np.sum(~is_high))
        elif np.ptp(training) > 0:
            weights[self.is_training] = (training - training.mean()) / (training.std() * len(training))
        return weights

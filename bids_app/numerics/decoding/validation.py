"""Trains on one fold's training trials and scores its test trials, under every labelling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, batches
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.decoding import ridge
from bids_app.numerics.decoding.scores import auc, correlation
from bids_app.numerics.inference.clusters import Exceedances, Lattice, permutation_p
from bids_app.numerics.inference.corrections import Maximum
from bids_app.numerics.inference.permutation import Statistic, permutation_test
from bids_app.numerics.threads import thread_map


@dataclass(frozen=True)
class Fold:
    """Holds one fold's trials and targets. Its methods take features (trials, channels, times)."""

    is_training: Bool
    is_test: Bool
    training_targets: Float
    """Is (labellings, columns, training trials), with the observed labelling first."""
    test_targets: Float
    """Is (labellings, columns, test trials)."""
    has_classes: bool

    @classmethod
    def of(cls, is_training: Bool, is_test: Bool, targets: Float, orders: Int, has_classes: bool) -> "Fold":
        """Relabel the targets (trials, columns) in some orders (labellings, trials)."""
        training = np.ascontiguousarray(targets[orders[:, is_training]].swapaxes(1, 2))
        test = np.ascontiguousarray(targets[orders[:, is_test]].swapaxes(1, 2))
        return cls(is_training, is_test, training - training.mean(axis=2, keepdims=True), test, has_classes)

    def over_window(self, features: Float) -> tuple[Float, Float]:
        """Return the scores (labellings,) of all times together, and the predictions (trials, columns)."""
        predictions = ridge.predict_from_window(features, self.is_training, self.is_test, self._rows)
        predictions = predictions.reshape(self.test_targets.shape)
        return self._score(predictions, self.test_targets), predictions[0].T

    def over_time(self, features: Float) -> Float:
        """Return the scores (labellings, times) of a model for each time."""

        def score(times: slice) -> Float:
            values = ridge.standardised(features[:, :, times], self.is_training)
            maps = ridge.weight_maps(values[:, self.is_training])
            predictions = ridge.predict(maps, values[:, self.is_test], self._rows)
            return self._score(predictions.reshape(-1, *self.test_targets.shape), self.test_targets)

        return np.concatenate(thread_map(score, self._batches(features))).T

    def across_times(self, features: Float) -> Float:
        """Return the observed scores (training times, times) of each time's model at every time."""
        test = features[self.is_test].astype(float)
        scores = []
        for time in range(features.shape[2]):
            training = features[self.is_training, :, time : time + 1].astype(float)
            values = ridge.standardised(training, np.ones(len(training), bool))
            weights = self.training_targets[0] @ ridge.weight_maps(values)[0].T
            spread = training[:, :, 0].std(axis=0)
            predictions = weights / np.where(spread > 0, spread, np.inf) @ test
            scores.append(self._score(predictions.T, self.test_targets[0]))
        return np.array(scores)

    def patterns(self, features: Float) -> Float:
        """Return the patterns (columns, channels, times) of the observed labelling, in the features' unit.

        A perfect model's pattern is a class's difference from the others, or the change per SD of a number.
        """
        parts, targets = [], self.training_targets[0]
        for times in self._batches(features):
            training = features[self.is_training, :, times]
            values = ridge.standardised(training, np.ones(len(training), bool))
            parts.append(ridge.patterns(training, ridge.predict(ridge.weight_maps(values), values, targets)))
        scale = targets.var(axis=1) / 2 if self.has_classes else targets.std(axis=1)
        return np.concatenate(parts, axis=2) / np.where(scale > 0, scale, np.nan)[:, None, None]

    @property
    def _rows(self) -> Float:
        return self.training_targets.reshape(-1, self.training_targets.shape[2])

    def _batches(self, features: Float) -> list[slice]:
        n_trials, n_channels, n_times = features.shape
        per_time = n_trials * n_channels + self.test_targets.size + len(self._rows) * n_channels
        return batches(n_times, max(ridge.BATCH_VALUES // per_time, 1))

    def _score(self, predictions: Float, targets: Float) -> Float:
        """Score predictions (..., columns, test trials), and average over the columns."""
        score = auc if self.has_classes else correlation
        return score(predictions, targets).mean(axis=-1)


def mean_over_folds(scores: Sequence[Float], chance: float) -> Float:
    """Average the folds' scores, less those folds that a relabelling leaves without one of the classes."""
    return np.nan_to_num(mean_of_known(np.array(scores), axis=0), nan=chance)


def corrected_p(scores: Float, chance: float) -> Float:
    """Return each time's p (times,) against the highest score at any time. scores: (labellings, times)."""
    excess = np.maximum(scores - chance, 0)
    statistic = Statistic(lambda maps: [Exceedances.everywhere(maps)], excess.shape[1])
    lattice = Lattice(np.zeros((1, 1), bool), 1, excess.shape[1])
    return permutation_test(excess, statistic, Maximum(), lattice).p_at_points().ravel()


def one_sided_p(scores: Float, chance: float) -> float:
    """Return the share of the scores (labellings,) that reach the first, even if that lies below chance."""
    return float(permutation_p(scores - chance, scores[:1] - chance)[0])

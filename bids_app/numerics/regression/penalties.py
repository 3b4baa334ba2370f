"""Chooses the penalty of a ridge regression by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.checks import finite, require
from bids_app.numerics.regression.moments import Moments, trial_moments
from bids_app.numerics.regression.ridge import correlations, ridge_path, solve
from bids_app.numerics.threads import thread_map

_EXTENSION = 4.0 ** np.arange(1, 4)  # the factors by which a grid reaches past each of its ends
_SWEEPS = 2  # how many times each band's penalty is searched while the others stay fixed


@dataclass(frozen=True)
class PenaltyGrid:
    """The penalties asked for, and three more at each end that count only if the best lies at that end."""

    asked: Float
    """(penalties asked for,), in ascending order."""

    @property
    def values(self) -> Float:
        """Return all penalties (penalties,) in ascending order. A single penalty is not extended."""
        if len(self.asked) == 1:
            return self.asked
        return np.concatenate([self.asked[0] / _EXTENSION[::-1], self.asked, self.asked[-1] * _EXTENSION])

    def best(self, scores: Float) -> int:
        """Return the index into `values` of the penalty with the highest of the scores (penalties,)."""
        first = (len(scores) - len(self.asked)) // 2
        last = first + len(self.asked) - 1
        index = first + int(np.argmax(scores[first : last + 1]))
        if index == last:
            return last + int(np.argmax(scores[last:]))
        if index == first:
            return int(np.argmax(scores[: first + 1]))
        return index

    def best_for_kernels(self, scores: Float, samples: float) -> int:
        """Choose, of the penalties within 5 % of the best, the one nearest a tenth of the samples.

        scores: (penalties,). Returns an index into `values`. Accuracy is often flat over many penalties, of
        which the small ones let kernels ring and the large ones smear them, in ways that no prediction
        reveals.
        """
        best = self.best(scores)
        lowest = min(self.asked[0], self.values[best])
        highest = max(self.asked[-1], self.values[best])
        allowed = (self.values >= lowest) & (self.values <= highest)
        good = allowed & (scores >= scores[best] - 0.05 * abs(scores[best]))
        return int(np.argmin(np.where(good, np.abs(np.log(10 * self.values / samples)), np.inf)))

    def is_inside(self, penalty: float) -> bool:
        return len(self.asked) == 1 or bool(self.asked[0] < penalty < self.asked[-1])


class CrossValidation:
    """Chooses penalties by cross-validation over folds, and scores that choice on folds it never saw.

    bands: one penalty matrix M (regressors, regressors), or several with a penalty each, which are then
    searched one at a time.
    """

    def __init__(self, folds: Sequence[Moments], bands: Sequence[Float], grid: PenaltyGrid) -> None:
        self.folds, self.bands, self.grid = folds, bands, grid
        self.total = reduce(add, folds)
        matrix = np.sum(bands, axis=0)
        self.matrix = None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
        self._scores: dict[frozenset[int], dict[int, Float]] = {}

    def curve(self, outer: int | None = None) -> Float:
        """Return held-out r (penalties, channels) with one penalty for all bands, without the outer fold."""
        splits = self._splits(outer)
        unscored = [left_out for left_out in splits.values() if left_out not in self._scores]
        new_scores = thread_map(lambda left_out: self._score(left_out, self.matrix), unscored)
        self._scores.update(zip(unscored, new_scores, strict=True))
        scores = [self._scores[left_out][fold] for fold, left_out in splits.items()]
        return np.mean(scores, axis=0)

    def choose(self, outer: int | None = None) -> Float:
        """Return the penalty of each band, (bands,), chosen without the outer fold."""
        shared = self.grid.values[self.grid.best(self.curve(outer).mean(axis=1))]
        chosen = np.full(len(self.bands), shared)
        if len(self.bands) == 1:
            return chosen
        for _ in range(_SWEEPS):
            for band, matrix in enumerate(self.bands):
                others = self.penalty(np.where(np.arange(len(chosen)) == band, 0, chosen))
                scores = []
                for fold, left_out in self._splits(outer).items():
                    scores.append(self._score(left_out, matrix, others)[fold])
                chosen[band] = self.grid.values[self.grid.best(np.mean(scores, axis=(0, 2)))]
        return chosen

    def penalty(self, chosen: Float) -> Float:
        """Return the whole penalty (regressors, regressors), given the penalty of each band (bands,)."""
        return np.sum([value * band for value, band in zip(chosen, self.bands, strict=True)], axis=0)

    def weights_without(self, outer: int) -> Float:
        """Fit weights (regressors, channels). The outer fold enters neither them nor their penalty."""
        return solve((self.total - self.folds[outer]).centred(), self.penalty(self.choose(outer)))

    def _splits(self, outer: int | None) -> dict[int, frozenset[int]]:
        """Map each inner test fold to the folds that training leaves out: itself, and the outer one."""
        aside = frozenset([] if outer is None else [outer])
        return {fold: aside | {fold} for fold in range(len(self.folds)) if fold != outer}

    def _score(
        self, left_out: frozenset[int], matrix: Float | None, fixed: Float | float = 0.0
    ) -> dict[int, Float]:
        """Train without some folds, and give the held-out r (penalties, channels) of each of them.

        matrix: (regressors, regressors), which each penalty multiplies; None is the identity. fixed: the
        penalty of the other bands, of the same shape.
        """
        train = (self.total - reduce(add, (self.folds[fold] for fold in left_out))).centred()
        weights = ridge_path(train.xx + fixed, train.xy, matrix, self.grid.values)
        return {fold: correlations(weights, self.folds[fold].centred()) for fold in left_out}


def averaged_single_trials(
    moments_of: Callable[[int], Moments], n_trials: int, matrix: Float | None, penalties: Float
) -> tuple[Float, Float]:
    """Return the mean of single-trial kernels, and how well it predicts a trial that is left out of it.

    matrix: (regressors, regressors), or None for the identity. penalties: (penalties,). Returns the weights
    (regressors, penalties, channels) and the mean held-out r (penalties, channels). Trials are fitted twice,
    so that no more than one is ever in memory.
    """

    def fit(trial: int) -> tuple[Moments, Float]:
        """Return one trial's centred moments, and its weights (regressors, penalties, channels)."""
        moments = moments_of(trial).centred()
        return moments, ridge_path(moments.xx, moments.xy, matrix, penalties)

    total = reduce(add, (fit(trial)[1] for trial in range(n_trials)))
    scores = [correlations(total - weights, moments) for moments, weights in map(fit, range(n_trials))]
    return total / n_trials, np.mean(scores, axis=0)


def search_penalties(
    stimuli: Sequence[Float], responses: Sequence[Float], lags: range, penalties: Float
) -> Float:
    """Return the held-out accuracy of a temporal response function at each penalty, leaving out one trial.

    Parameters
    ----------
    stimuli, responses, lags
        As in `response_function`, with at least two trials.
    penalties : array (penalties,)

    Returns
    -------
    array (penalties, channels) of Pearson's r, averaged over the trials

    Examples
    --------
    >>> stimuli = np.random.default_rng(0).normal(size=(4, 1, 500))
    >>> search_penalties(stimuli, 2 * stimuli, range(3), [0.1, 10]).round(2).tolist()
    [[1.0], [1.0]]
    """
    require(len(stimuli) > 1, "Leaving out one trial needs at least two trials.")
    penalties = finite(penalties, "penalties", "penalties")
    require(np.all(penalties >= 0), "penalties must be 0 or more.")
    trials = list(trial_moments(stimuli, responses, lags))
    total = reduce(add, trials)

    def score(test: Moments) -> Float:
        """Return the r (penalties, channels) in one trial, of a model trained on the others."""
        train = (total - test).centred()
        return correlations(ridge_path(train.xx, train.xy, None, penalties), test.centred())

    return np.mean(thread_map(score, trials), axis=0)

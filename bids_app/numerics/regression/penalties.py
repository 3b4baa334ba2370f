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

_EXTENSION = 4.0 ** np.arange(1, 4)
_SWEEPS = 2


@dataclass(frozen=True)
class PenaltyGrid:
    """The penalties asked for, and three more at each end that count only if the best lies at that end."""

    asked: Float

    @property
    def values(self) -> Float:
        if len(self.asked) == 1:
            return self.asked
        return np.concatenate([self.asked[0] / _EXTENSION[::-1], self.asked, self.asked[-1] * _EXTENSION])

    def best(self, scores: Float) -> int:
        """The index into `values`, given a score for each."""
        first = (len(scores) - len(self.asked)) // 2
        last = first + len(self.asked) - 1
        index = first + int(np.argmax(scores[first : last + 1]))
        reach = {first: slice(0, first + 1), last: slice(last, len(scores))}.get(
            index, slice(index, index + 1)
        )
        return reach.start + int(np.argmax(scores[reach]))

    def steady(self, scores: Float, samples: float) -> int:
        """Of the penalties that predict within 5 % of the best, the one nearest a tenth of the samples.

        Accuracy is often flat over many penalties, of which the small ones let kernels ring and the large
        ones smear them, in ways that no prediction reveals.
        """
        best = self.best(scores)
        allowed = (self.values >= min(self.asked[0], self.values[best])) & (
            self.values <= max(self.asked[-1], self.values[best])
        )
        good = allowed & (scores >= scores[best] - 0.05 * abs(scores[best]))
        return int(np.argmin(np.where(good, np.abs(np.log(10 * self.values / samples)), np.inf)))

    def is_inside(self, penalty: float) -> bool:
        return len(self.asked) == 1 or bool(self.asked[0] < penalty < self.asked[-1])


class CrossValidation:
    """Chooses penalties by cross-validation over folds, and scores that choice on folds it never saw.

    bands: one matrix M, or several with a penalty each, which are then searched one at a time.
    """

    def __init__(self, folds: Sequence[Moments], bands: Sequence[Float], grid: PenaltyGrid) -> None:
        self.folds, self.bands, self.grid = folds, bands, grid
        self.total = reduce(add, folds)
        self.matrix = None if np.array_equal(m := np.sum(bands, axis=0), np.eye(len(m))) else m
        self._scores: dict[frozenset[int], dict[int, Float]] = {}

    def curve(self, outer: int | None = None) -> Float:
        """Held-out r (penalties, channels) with one penalty for all bands, leaving the outer fold aside."""
        inner = {
            k: frozenset({k, k if outer is None else outer}) for k in range(len(self.folds)) if k != outer
        }
        missing = [left for left in inner.values() if left not in self._scores]
        self._scores |= dict(
            zip(missing, thread_map(lambda left: self._score(left, self.matrix), missing), strict=True)
        )
        return np.mean([self._scores[left][k] for k, left in inner.items()], axis=0)

    def choose(self, outer: int | None = None) -> Float:
        """The penalty of each band."""
        chosen = np.full(len(self.bands), self.grid.values[self.grid.best(self.curve(outer).mean(axis=1))])
        for band in list(range(len(self.bands))) * (_SWEEPS if len(self.bands) > 1 else 0):
            others = self.penalty(np.where(np.arange(len(chosen)) == band, 0, chosen))
            scores = [
                self._score(frozenset({k, k if outer is None else outer}), self.bands[band], others)[k]
                for k in range(len(self.folds))
                if k != outer
            ]
            chosen[band] = self.grid.values[self.grid.best(np.mean(scores, axis=(0, 2)))]
        return chosen

    def penalty(self, chosen: Float) -> Float:
        return np.sum([value * band for value, band in zip(chosen, self.bands, strict=True)], axis=0)

    def weights_without(self, outer: int) -> Float:
        """Nothing of the outer fold enters these weights, or the choice of their penalty."""
        return solve((self.total - self.folds[outer]).centred(), self.penalty(self.choose(outer)))

    def _score(
        self, left: frozenset[int], matrix: Float | None, fixed: Float | float = 0.0
    ) -> dict[int, Float]:
        train = (self.total - reduce(add, (self.folds[k] for k in left))).centred()
        weights = ridge_path(train.xx + fixed, train.xy, matrix, self.grid.values)
        return {k: correlations(weights, self.folds[k].centred()) for k in left}


def averaged_single_trials(
    moments_of: Callable[[int], Moments], n_trials: int, matrix: Float | None, penalties: Float
) -> tuple[Float, Float]:
    """The mean of single-trial kernels (regressors, penalties, channels), and r with each trial left out.

    Trials are fitted twice, so that no more than one is ever in memory.
    """

    def fit(trial: int) -> tuple[Moments, Float]:
        own = moments_of(trial).centred()
        return own, ridge_path(own.xx, own.xy, matrix, penalties)

    total = reduce(add, (fit(trial)[1] for trial in range(n_trials)))
    scores = [correlations(total - weights, own) for own, weights in map(fit, range(n_trials))]
    return total / n_trials, np.mean(scores, axis=0)


def search_penalties(
    stimuli: Sequence[Float], responses: Sequence[Float], lags: range, penalties: Float
) -> Float:
    """Mean held-out r (penalties, channels) of ridge regression, leaving out one trial at a time."""
    require(len(stimuli) > 1, "Leaving out one trial needs at least two.")
    penalties = finite(penalties, "penalties", "penalties")
    require(np.all(penalties >= 0), "penalties must be 0 or more.")
    trials = list(trial_moments(stimuli, responses, lags))
    total = reduce(add, trials)

    def score(test: Moments) -> Float:
        train = (total - test).centred()
        return correlations(ridge_path(train.xx, train.xy, None, penalties), test.centred())

    return np.mean(thread_map(score, trials), axis=0)

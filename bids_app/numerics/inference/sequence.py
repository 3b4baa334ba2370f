"""Describes the order in which conditions come. Slow changes pass for an effect where it is not random.

`comes_in_blocks` only counts how often the condition changes. Three further tests also find gradual changes,
each in another kind of sequence:

- `labels_trend` takes any number of unordered labels, and asks whether some come earlier than others.
- `weights_drift` takes each trial's weight in a contrast, and also finds slow waves that return.
- `outcomes_drift_or_repeat` takes two outcomes and their shuffles, so it allows for strata and for groups.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.opposition import standardised

_LEAST_STREAK = 3
"""In a random order, the rarer side of a contrast comes at most twice in a row on average."""

_LABEL_ALPHA = 0.002

_WEIGHT_ALPHA = 0.01
_WEIGHT_COSINES = (1, 8)
"""The slowest cosine finds a trend, and several find blocks that differ in their shares of the conditions."""
WEIGHTS_DRIFT_BY_CHANCE = _WEIGHT_ALPHA * (len(_WEIGHT_COSINES) + 1)
"""`weights_drift` is true of a random order at most this often."""

_OUTCOME_HALF_CYCLES = np.arange(1, 5)
# A random order of outcomes passes each of the next two limits about once in 50 times.
_STREAK_LIMIT = 2.05
_DRIFT_LIMIT = 5.9
_SHARED_DRIFT_LIMIT = 3.0
"""A random group passes this about once in nine times. A drift that it misses would bias the group."""


def stretch_numbers(conditions: ArrayLike) -> Int:
    """Number the stretches of one condition from zero, given the condition of each trial in time's order."""
    conditions = np.asarray(conditions)
    return np.cumsum(conditions != np.concatenate([conditions[:1], conditions[:-1]]))


def comes_in_blocks(conditions: ArrayLike) -> bool:
    """Return whether the condition changes far less often from trial to trial than in a random order.

    It must change less than half as often, and three SDs less often, lest a short random order pass.
    """
    counts = np.unique(conditions, return_counts=True)[1].astype(float)
    n = counts.sum()
    if len(counts) < 2:
        return False
    changes = stretch_numbers(conditions)[-1]
    squares, cubes = np.sum(counts**2), np.sum(counts**3)
    expected = (n**2 - squares) / n
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    return bool(changes < expected / 2 and changes < expected - 3 * np.sqrt(max(variance, 0)))


def comes_in_streaks(sides: Bool) -> bool:
    """Return whether the two sides of a contrast, (trials,) in time's order, come in blocks or streaks."""
    begins_streak = np.diff(stretch_numbers(sides), prepend=-1) > 0
    n_streaks = np.bincount(sides[begins_streak], minlength=2)
    streak_lengths = np.bincount(sides, minlength=2) / np.maximum(n_streaks, 1)
    return comes_in_blocks(sides) or bool(streak_lengths.min() >= _LEAST_STREAK)


def labels_trend(labels: ArrayLike) -> bool:
    """Return whether labels (trials,) come in blocks, or some come earlier by Kruskal and Wallis's test."""
    _, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    n = len(index)
    place_sums = np.bincount(index, np.arange(n) - (n - 1) / 2)
    statistic = 12 / (n * (n + 1)) * np.sum(place_sums**2 / counts)
    p = special.chdtrc(max(len(counts) - 1, 1), statistic)
    return comes_in_blocks(index) or bool(p < _LABEL_ALPHA)


def weights_drift(weights: Float) -> bool:
    """Return whether a trial's place in the order predicts its weight. weights: (trials,), with mean zero."""
    n = len(weights)
    if n < 2:
        return False
    if comes_in_blocks(weights > 0):
        return True
    places = (np.arange(n) + 0.5) / n
    for count in _WEIGHT_COSINES:
        if count < n - 1:
            cosines = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(1, count + 1), places))
            explained = min(np.sum((cosines @ weights) ** 2) / np.sum(weights**2), 1)
            if special.betaincc(count / 2, (n - 1 - count) / 2, explained) <= _WEIGHT_ALPHA:
                return True
    return False


def outcomes_drift_or_repeat(sessions: Sequence[Bool]) -> bool:
    """Return whether the observed outcomes have longer streaks, or drift more, than their shuffles.

    sessions: each is (labellings, trials), with the observed labelling first and the trials in time's order.
    The evidence of several is summed, since a drift that is too weak to see in any one adds up in a group.
    """
    summed = np.sum([_order_scores(labelings) for labelings in sessions], axis=0)
    streaks, *cosines = standardised(summed)[0]
    # These are the first terms of Cramér and von Mises's statistic.
    drift = np.sum(np.square(cosines / _OUTCOME_HALF_CYCLES))
    drift_limit = _SHARED_DRIFT_LIMIT if len(sessions) > 1 else _DRIFT_LIMIT
    return bool(streaks > _STREAK_LIMIT or drift > drift_limit)


def _order_scores(labelings: Bool) -> Float:
    """Return z-scores (labellings, 5) of how often an outcome repeats, and of its four slowest cosines."""
    n = labelings.shape[1]
    repeats = np.sum(labelings[:, 1:] == labelings[:, :-1], axis=1)
    cosines = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, _OUTCOME_HALF_CYCLES))
    return standardised(np.column_stack([repeats, labelings @ cosines]))

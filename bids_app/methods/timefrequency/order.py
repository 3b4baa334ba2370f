"""Finds the maps whose conditions follow time, so that a steady or slow change would pass for an effect."""

import numpy as np
from scipy import special

from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.sequence import comes_in_blocks
from bids_app.settings import Contrasts

_ALPHA = 0.01
_COSINES = (1, 8)
"""The slowest cosine finds a trend, and several find blocks that differ in their shares of the conditions."""
CHANCE = _ALPHA * (len(_COSINES) + 1)
"""A random order is said to follow time at most this often."""


def following_time(members: dict[str, Bool], contrasts: Contrasts, pooled: list[int]) -> list[str]:
    """Name the conditions and contrasts whose trials lie at other times than those they are set against.

    members: marks each condition's (trials,), in time's order. pooled: its weight in the pooled baseline.
    """
    shares = {name: trials / trials.sum() for name, trials in members.items()}
    baseline = np.average(list(shares.values()), axis=0, weights=pooled)
    sums = {name: {name: 1.0} for name in members} | contrasts
    names = []
    for name, weights in sums.items():
        of_trials = sum(weight * shares[part] for part, weight in weights.items())
        of_trials = of_trials - sum(weights.values()) * baseline
        if follows_time(of_trials[np.abs(of_trials) > 1e-12]):
            names.append(name)
    return names


def follows_time(weights: Float) -> bool:
    """Return whether a trial's place in the order predicts its weight. weights: (trials,), with mean zero."""
    n = len(weights)
    if n < 2:
        return False
    if comes_in_blocks(weights > 0):
        return True
    places = (np.arange(n) + 0.5) / n
    for count in _COSINES:
        if count < n - 1:
            cosines = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(1, count + 1), places))
            explained = min(np.sum((cosines @ weights) ** 2) / np.sum(weights**2), 1)
            if special.betaincc(count / 2, (n - 1 - count) / 2, explained) <= _ALPHA:
                return True
    return False

"""Shuffles for outcomes that drift or come in streaks, as percepts do.

Free shuffles presume that the order of the outcomes is random. If it is not, any slow change in the signal
differs more between the outcomes than between their shuffles. Local shuffles keep, in each short stretch of
trials, how often each outcome occurs and how often it changes. All such orders are equally likely if an
outcome depends only on the one before it, with odds that are steady within the stretch.
"""

from collections.abc import Sequence

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.opposition import standardised

STRETCH = 16
"""So many successive trials are shuffled among themselves. All their orders can still be listed."""
_HALF_CYCLES = np.arange(1, 5)
# A random order passes each of these limits about once in 50 times.
_STREAK_LIMIT = 2.05
_DRIFT_LIMIT = 5.9
_SHARED_DRIFT_LIMIT = 3.0
"""A random group passes this about once in nine times. A drift that it misses would bias the group."""


def follows_time(sessions: Sequence[Bool]) -> bool:
    """Return whether the observed outcomes have longer streaks, or drift more, than their shuffles.

    sessions: each is (labellings, trials), with the observed labelling first and the trials in time's order.
    The evidence of several is summed, since a drift that is too weak to see in any one adds up in a group.
    """
    streaks, *cosines = standardised(np.sum([_order_scores(labelings) for labelings in sessions], axis=0))[0]
    drift = np.sum(np.square(cosines / _HALF_CYCLES))  # the first terms of Cramér and von Mises's statistic
    drift_limit = _SHARED_DRIFT_LIMIT if len(sessions) > 1 else _DRIFT_LIMIT
    return bool(streaks > _STREAK_LIMIT or drift > drift_limit)


def locally_shuffled_labels(labels: Bool, strata: Int, shuffles: int, rng: np.random.Generator) -> Bool:
    """Return the labels as observed, and then shuffled within each stretch and stratum, keeping the streaks.

    labels, strata: (trials,), in time's order. Returns (1 + shuffles, trials).
    """
    labelings = np.tile(labels, (1 + shuffles, 1))
    for start in range(0, len(labels), STRETCH):
        stretch = slice(start, start + STRETCH)
        orders = _like_orders(labels[stretch], strata[stretch])
        labelings[1:, stretch] = orders[rng.integers(len(orders), size=shuffles)]
    return labelings


def _order_scores(labelings: Bool) -> Float:
    """Return z-scores (labellings, 5) of how often an outcome repeats, and of its four slowest cosines."""
    n = labelings.shape[1]
    repeats = np.sum(labelings[:, 1:] == labelings[:, :-1], axis=1)
    cosines = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, _HALF_CYCLES))
    return standardised(np.column_stack([repeats, labelings @ cosines]))


def _like_orders(labels: Bool, strata: Int) -> Bool:
    """List the orders (orders, trials) with as many changes as the labels, and their count in each stratum.

    An order is held as an integer, with one bit for each trial.
    """
    bits = 1 << np.arange(len(labels))
    observed, orders = bits[labels].sum(), np.arange(2 ** len(labels))
    for stratum in np.unique(strata):
        members = bits[strata == stratum].sum()
        orders = orders[np.bitwise_count(orders & members) == np.bitwise_count(observed & members)]
    candidates = (orders[:, None] & bits) > 0
    changes = np.sum(candidates[:, 1:] != candidates[:, :-1], axis=1)
    return candidates[changes == np.sum(labels[1:] != labels[:-1])]

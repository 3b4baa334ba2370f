"""Shuffles outcomes among neighbouring trials, for those that drift or come in streaks as percepts do.

Free shuffles presume that the order of the outcomes is random. If it is not, any slow change in the signal
differs more between the outcomes than between their shuffles. Local shuffles keep, in each short stretch of
trials, how often each outcome occurs and how often it changes. All such orders are equally likely if an
outcome depends only on the one before it, with odds that are steady within the stretch.
"""

import numpy as np

from bids_app.numerics.arrays import Bool, Int

STRETCH = 16
"""So many successive trials are shuffled among themselves. All their orders can still be listed."""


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

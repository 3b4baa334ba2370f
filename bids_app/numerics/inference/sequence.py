"""Describes the order in which conditions come. Slow changes pass for an effect where it is not random."""

import numpy as np
from numpy.typing import ArrayLike

from bids_app.numerics.arrays import Int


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

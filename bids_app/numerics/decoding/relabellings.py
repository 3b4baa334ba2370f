"""Relabels trials by circular shifts (rotations) of their outcomes, and finds designs where that is no test.

Neighbouring trials are alike, and so may their outcomes be. A shuffle would destroy that, and make too narrow
a null. A rotation keeps it, but cannot undo a drift that the outcomes follow, or a difference between runs.
"""

import numpy as np
from scipy import special

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.inference.sequence import comes_in_blocks, stretch_numbers

_LEAST_STRETCHES = 8
_TREND_ALPHA = 0.002
_MOST_EXPLAINED = 0.5


def rotations(n_trials: int, most: int, rng: np.random.Generator) -> Int:
    """Return whose outcome each trial takes, (labellings, trials): its own, then at most `most` others.

    These are the rotations of the sequence, read forwards or backwards, in random order. Together they form a
    group, which makes the test exact for noise that does not change over time.
    """
    chosen = np.append(0, 1 + rng.permutation(2 * n_trials - 1)[:most])
    directions = np.where(chosen < n_trials, 1, -1)
    return (chosen[:, None] + directions[:, None] * np.arange(n_trials)) % n_trials


def share_of_repeats(targets: Float, orders: Int) -> float:
    """Return the share of the labellings that group the trials as the observed one, below which no p falls.

    targets: (trials, columns). orders: (labellings, trials). Swapping the classes' names changes no score.
    """
    outcomes = np.unique(targets, axis=0, return_inverse=True)[1].ravel()
    n_outcomes = outcomes.max() + 1
    if n_outcomes > len(outcomes) / 2:  # a number whose values hardly repeat has no names to swap
        return float(np.mean(np.all(outcomes[orders] == outcomes, axis=1)))
    first_of_its_kind = np.unique(outcomes, return_index=True)[1][outcomes]
    relabelled = outcomes[orders]
    return float(np.mean(np.all(relabelled == relabelled[:, first_of_its_kind], axis=1)))


def follows_runs(targets: Float, runs: Int) -> bool:
    """Return whether the runs (trials,) explain over half of the variance of any column of the targets."""
    within = np.sum(_centred_within(targets, runs) ** 2, axis=0)
    return bool(np.any(within < (1 - _MOST_EXPLAINED) * len(targets) * targets.var(axis=0)))


def comes_in_few_blocks(targets: Float) -> bool:
    """Return whether any column of the targets lies above and below its mean in a few long stretches only."""
    for is_high in (targets > targets.mean(axis=0)).T:
        if comes_in_blocks(is_high) and stretch_numbers(is_high)[-1] + 1 < _LEAST_STRETCHES:
            return True
    return False


def follows_clock(targets: Float, clock: Float, folds: Int) -> bool:
    """Return whether a clock (trials,) predicts the targets within the folds, as any drift then would."""
    targets = _centred_within(targets, folds)
    clock = _centred_within(clock[:, None], folds)[:, 0]
    sizes = np.sum(targets**2, axis=0) * np.sum(clock**2)
    explained = np.minimum((clock @ targets) ** 2 / np.where(sizes > 0, sizes, np.inf), 1)
    df = len(clock) - len(np.unique(folds)) - 1
    return bool(special.betaincc(0.5, df / 2, explained.max()) < _TREND_ALPHA / targets.shape[1])


def _centred_within(values: Float, groups: Int) -> Float:
    """Subtract from values (trials, columns) the mean of each trial's group (trials,)."""
    centred = values.astype(float)
    for group in np.unique(groups):
        centred[groups == group] -= centred[groups == group].mean(axis=0)
    return centred

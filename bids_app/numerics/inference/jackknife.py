"""Jackknife rank correlations between a single-trial measure and a property of the whole session.

The mean without a trial falls as that trial's value rises, so its ranks are the trial's ranks reversed.
No leave-one-out mean is ever computed.
"""

import numpy as np
import scipy

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.checks import real, require
from bids_app.numerics.compiled import compiled

_INFINITY_BITS = int(np.float32(np.inf).view(np.int32))
"""The bits of a float32 infinity as an integer. Only NaN has a greater magnitude."""
_MOST_LEVELS = 24
_TRIALS_PER_LEVEL = 6
_TRIALS_PER_COSINE = 8


def jackknife_ranks(measure: Float) -> Float:
    """Return the centred ranks (points, trials) of the leave-one-out means of a measure of that shape."""
    measure = np.ascontiguousarray(measure)
    if measure.dtype != np.float32:
        return (measure.shape[1] + 1) / 2 - scipy.stats.rankdata(measure, axis=1)
    # With the trial's index in the low bits, a plain sort does the work of the far slower argsort.
    keys = _sort_keys(measure.view(np.int32))
    keys.sort(axis=1)
    ranks = _reversed_ranks(keys)
    has_nan = np.abs(keys[:, [0, -1]] >> 32).max(axis=1) > _INFINITY_BITS  # NaN sorts past either infinity
    ranks[has_nan] = np.nan
    return ranks


def partial_correlations(ranks: Float, left_out: Float, control: Float | None = None) -> Float:
    """Return Spearman's rho at each point, partial for trial order and for that point of any `control`.

    ranks, control: (points, trials), from `jackknife_ranks`, with the trials in order. left_out: (trials,),
    the property without each trial. Returns (points,).
    """
    order = np.arange(len(left_out)) - (len(left_out) - 1) / 2
    order /= np.linalg.norm(order)
    target = scipy.stats.rankdata(left_out) - (len(left_out) + 1) / 2
    target -= order * (order @ target)
    axes = np.column_stack([target / np.linalg.norm(target), order]).astype(ranks.dtype)

    def residual_norm(rows: Float, along_order: Float) -> Float:
        """Return the norms (points,) of rows (points, trials), less their part along trial order."""
        squares = np.vecdot(rows, rows).astype(float) - along_order**2
        return np.sqrt(np.where(squares > 1e-3, squares, np.nan))

    with_target, with_order = (ranks @ axes).astype(float).T
    rho = with_target / residual_norm(ranks, with_order)
    if control is None:
        return rho
    control_target, control_order = (control @ axes).astype(float).T
    control_norm = residual_norm(control, control_order)
    shared = np.vecdot(ranks, control) - with_order * control_order
    measure_control_rho = shared / residual_norm(ranks, with_order) / control_norm
    control_rho = control_target / control_norm
    unexplained = (1 - measure_control_rho**2) * (1 - control_rho**2)
    return (rho - measure_control_rho * control_rho) / np.sqrt(np.maximum(unexplained, 1e-12))


def confounds(left_out: Float, levels: Float, runs: Int) -> Float:
    """Return regressors (trials, regressors) for what else could tie a measure to the JND.

    left_out, levels, runs: (trials,) in their order; the JND without each trial, its stimulus level, and its
    run. A trial's rank in `left_out` depends on its level, which matters if the levels come in blocks or from
    a staircase.
    """
    return np.column_stack([_level_indicators(levels), _slow_changes(runs), _previous_trial(left_out)])


def _level_indicators(levels: Float) -> Bool:
    """Mark the trials of each level, (trials, levels). Too many levels are pooled with their neighbours."""
    n_bins = np.clip(len(levels) // _TRIALS_PER_LEVEL, 1, _MOST_LEVELS)
    if len(np.unique(levels)) > n_bins:
        levels = np.floor((scipy.stats.rankdata(levels) - 0.5) / len(levels) * n_bins)
    return levels[:, None] == np.unique(levels)


def _slow_changes(runs: Int) -> Float:
    """Return a trend, slow cosines, and steps halfway and between the runs, as (trials, regressors).

    The cosines number about 1.5 √n, so that what they leave of any other step shrinks with the test's error.
    """
    n = len(runs)
    elapsed, most = (np.arange(n) + 0.5) / n, n // _TRIALS_PER_COSINE
    half_cycles = np.arange(2, min(int(1.5 * np.sqrt(n)), most) + 1)
    cosines = np.cos(np.pi * np.outer(elapsed, half_cycles))
    later_runs = np.unique(runs)[1:]
    if len(later_runs) > most:
        later_runs = later_runs[:0]
    return np.column_stack([elapsed, cosines, elapsed > 0.5, runs[:, None] == later_runs])


def _previous_trial(left_out: Float) -> Float:
    """Return the previous trial's rank, and whether it was a mistake, as (trials, 2).

    Alpha changes after a mistake, and removing slow changes would carry that over to the mistake itself.
    """
    is_mistake = left_out < np.mean(np.nan_to_num(left_out, posinf=0, neginf=0))  # it widened the JND
    columns = np.column_stack([scipy.stats.rankdata(left_out) / len(left_out), is_mistake])
    return np.vstack([columns.mean(axis=0), columns[:-1]])


class AdjustedCorrelation:
    """Spearman's rho with a property of the session, partial for any regressors."""

    def __init__(self, left_out: Float, regressors: Float) -> None:
        """Take the property without each of the (trials,), and (trials, regressors) that span a constant."""
        basis = scipy.linalg.orth(regressors)
        target = scipy.stats.rankdata(left_out)
        target = target - basis @ (basis.T @ target)
        norm = np.linalg.norm(target)
        self._axes = np.column_stack([target / norm if norm > 1e-6 else target * np.nan, basis])

    def __call__(self, ranks: Float) -> Float:
        """Return rho (points,), given ranks (points, trials) from `jackknife_ranks`."""
        along = (ranks @ self._axes.astype(ranks.dtype)).astype(float)
        total = np.vecdot(ranks, ranks).astype(float)
        squares = total - np.sum(along[:, 1:] ** 2, axis=1)
        return along[:, 0] / np.sqrt(np.where(squares > 1e-5 * total, squares, np.nan))


def jackknife_correlation(measure: Float, left_out: Float) -> Float:
    """Return Spearman's rho between a mean measure and a property, each without one trial.

    Parameters
    ----------
    measure : array (..., trials)
        The trials are in the order of the session, which is partialled out.
    left_out : array (trials,)
        The property without each trial, as `jnd_without_each` gives it.

    Returns
    -------
    array (...), with NaN where the measure has any

    Examples
    --------
    >>> power = np.random.default_rng(0).normal(size=(3, 50))
    >>> jackknife_correlation(power, left_out=-power[0])[:1].round(2)
    array([1.])
    """
    measure = real(measure, "measure")
    left_out = real(left_out, "left_out", "trials")
    require(measure.shape[-1:] == left_out.shape, "measure must end in the trials of left_out.")
    rows = measure.reshape(-1, measure.shape[-1])
    parts = np.array_split(rows, rows.size // 2**18 + 1)
    rhos = [partial_correlations(jackknife_ranks(part), left_out) for part in parts]
    return np.concatenate(rhos).reshape(measure.shape[:-1])


@compiled
def _sort_keys(bits: Int) -> Int:
    """Return integers that sort as the values do, with the trial's index in their low 32 bits.

    bits: (points, trials), float32 values viewed as int32. Returns the same shape.
    """
    keys = np.empty(bits.shape, np.int64)
    for row in range(bits.shape[0]):
        for trial in range(bits.shape[1]):
            magnitude = np.int64(bits[row, trial] & 0x7FFFFFFF)
            keys[row, trial] = ((-magnitude if bits[row, trial] < 0 else magnitude) << 32) | trial
    return keys


@compiled
def _reversed_ranks(keys: Int) -> Float:
    """Turn sorted keys (points, trials) into centred, reversed ranks in trial order, of that shape."""
    ranks, n = np.empty(keys.shape, np.float32), keys.shape[1]
    for row in range(len(keys)):
        first = 0
        while first < n:
            last = first + 1
            while last < n and keys[row, last] >> 32 == keys[row, first] >> 32:
                last += 1
            for tied in range(first, last):
                ranks[row, keys[row, tied] & 0xFFFFFFFF] = (n - first - last) / 2
            first = last
    return ranks

"""Tests whether a few trials share a shape, by their projections onto each other.

The mean of a biphasic response is near zero, but its trials still resemble each other (Miller et al. 2023).
Those projections are not independent, so their null comes from flipping the signs of whole trials. That is
exact, because each step that leads to a trial's shape only changes its sign when the trial does.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from bids_app.numerics.arrays import Float, Int

LEAST_TRIALS = 3
_BIN_GROWTH = 1.12  # later waves are broader, so each bin ends this many times later than the last
_DECAY_TIMES = np.geomspace(0.001, 1.0, 300)  # s
_POOLED_STEPS = 7  # so many neighbouring steps share one estimate of the noise
_FLIPS_AT_ONCE = 250
_TIE = 1e-11  # huge responses all come close to the statistic's ceiling, and must still be told apart


def widening_edges(first: int, last: int) -> Int:
    """Return the edges (bins + 1,) of bins that widen with time, in samples from the event."""
    n_bins = int(np.ceil(np.log(last / first) / np.log(_BIN_GROWTH)))
    return np.unique(np.geomspace(first, last, n_bins + 1).round().astype(int))


def bin_steps(courses: Float, edges: Int) -> Float:
    """Return the changes (..., bins - 1) from each bin's mean to the next, of courses (..., samples).

    Unlike the means, these steps are nearly independent in brain signals, and need no baseline.
    """
    sums = np.add.reduceat(courses[..., : edges[-1]], edges[:-1], axis=-1, dtype=float)
    return np.diff(sums / np.diff(edges), axis=-1)


def trial_shapes(steps: Float, noise: Float, edges: Int, rate: float) -> Float:
    """Return each trial's shape as a unit vector, without what drift and a decaying artefact explain.

    Parameters
    ----------
    steps : ndarray, (channels, trials, steps)
        The `bin_steps` after the event. A trial that a channel lacks is NaN.
    noise : ndarray, (channels, trials, steps or fewer)
        The same steps, taken backwards in time before the event.
    edges : ndarray, (steps + 2,)
        The bins' edges, in samples.
    rate : float
        The sampling rate in Hz.

    Returns
    -------
    ndarray, (channels, trials, steps)
        Is zero for a trial that a channel lacks.
    """
    scales = _noise_scales(np.nan_to_num(noise), steps.shape[-1])[:, None]
    times = np.arange(edges[-1]) / rate
    drift = _unit(bin_steps(times, edges) / scales)
    decays = bin_steps(np.exp((edges[0] / rate - times).clip(max=0) / _DECAY_TIMES[:, None]), edges)
    decays = _unit(_without(decays / scales, drift))
    shapes = _without(np.nan_to_num(steps) / scales, drift)
    explained = np.square(_unit(shapes) @ decays.mT).sum(axis=1)
    decay = decays[np.arange(len(decays)), explained.argmax(axis=1)]
    return _unit(_without(shapes, decay[:, None]))


def projection_scores(shapes: Float, signs: Float) -> Float:
    """Return the sum of the projections between trials over its null SD, (patterns, channels).

    shapes: (channels, trials, steps). signs: (patterns, trials), by which the trials are multiplied.
    """
    n_channels, n_trials, n_steps = shapes.shape
    lengths = np.square(shapes).sum(axis=2)
    squares = np.square(shapes.mT @ shapes).sum(axis=(1, 2)) - np.square(lengths).sum(axis=1)
    if n_trials <= n_steps:
        first, second = np.triu_indices(n_trials, 1)
        sums = 2 * (signs[:, first] * signs[:, second]) @ (shapes @ shapes.mT)[:, first, second].T
    else:
        totals = (signs @ shapes.swapaxes(0, 1).reshape(n_trials, -1)).reshape(-1, n_channels, n_steps)
        sums = np.vecdot(totals, totals) - lengths.sum(axis=1)
    return sums / np.sqrt(2 * np.maximum(squares, 1e-12))


def shape_test(
    sets: Sequence[Sequence[Float]], flips: int, rng: np.random.Generator
) -> tuple[Float, Float, Float, Float]:
    """Test every channel in several independent sets of trials, such as those of each stimulated site.

    Ten trials have only 512 patterns of signs, so Bonferroni's correction could never reject. Westfall and
    Young's step-down maximum can, since a channel competes only with those whose score is lower.

    Parameters
    ----------
    sets : sequence of sequence of ndarray
        For each set, its `trial_shapes` over one or more spans of time. The best span counts.
    flips : int
        How many random patterns of signs make up the null.
    rng : numpy.random.Generator
        Draws those patterns.

    Returns
    -------
    score, p, p_within_set, p_overall : ndarray, (sets, channels)
        Are NaN for a channel with fewer than three trials.
    """
    counts = np.array([spans[0].any(axis=2).sum(axis=1) for spans in sets])
    is_tested = counts >= LEAST_TRIALS

    def scores(signs: list[Float]) -> Float:
        best = []
        for spans, patterns in zip(sets, signs, strict=True):
            best.append(np.max([projection_scores(shapes, patterns) for shapes in spans], axis=0))
        return np.where(is_tested, np.stack(best, axis=1), -np.inf)

    sizes = [spans[0].shape[1] for spans in sets]
    observed = scores([np.ones((1, size)) for size in sizes])[0]
    exceeded = np.ones((3, *observed.shape))
    for done in range(0, flips, _FLIPS_AT_ONCE):
        n_patterns = min(_FLIPS_AT_ONCE, flips - done)
        null = scores([rng.choice([-1.0, 1.0], (n_patterns, size)) for size in sizes])
        exceeded[0] += np.sum(null >= observed - _TIE, axis=0)
        for index, in_set in enumerate(observed):
            exceeded[1, index] += _step_down_counts(in_set, null[:, index])
        over_all_sets = _step_down_counts(observed.ravel(), null.reshape(n_patterns, -1))
        exceeded[2] += over_all_sets.reshape(observed.shape)
    p = np.where(is_tested, exceeded / (flips + 1), 0)
    within_set = np.array(list(map(_monotone, observed, p[1])))
    overall = _monotone(observed.ravel(), p[2].ravel()).reshape(observed.shape)
    score, p_alone, within_set, overall = np.where(is_tested, [observed, p[0], within_set, overall], np.nan)
    return score, p_alone, within_set, overall


def _step_down_counts(observed: Float, null: Float) -> Int:
    """Count the rows of null (patterns, tests) in which a test, or any weaker one, reaches its score."""
    order = np.argsort(observed)
    counts = np.empty(len(order), int)
    counts[order] = np.sum(np.maximum.accumulate(null[:, order], axis=1) >= observed[order] - _TIE, axis=0)
    return counts


def _monotone(observed: Float, p: Float) -> Float:
    """Raise each p (tests,) to the largest of any stronger test."""
    order = np.argsort(observed)[::-1]
    raised = np.empty(len(p))
    raised[order] = np.maximum.accumulate(p[order])
    return raised


def _noise_scales(noise: Float, n_steps: int) -> Float:
    """Return the typical size (channels, steps) of each step. Those that `noise` lacks take its last."""
    if not noise.shape[-1]:
        return np.ones((len(noise), n_steps))
    power = np.square(noise[..., :n_steps]).mean(axis=1)
    pooled = np.exp(uniform_filter1d(np.log(power + 1e-30), _POOLED_STEPS, axis=1, mode="nearest") / 2)
    return np.pad(pooled, [(0, 0), (0, n_steps - pooled.shape[1])], "edge")


def _unit(vectors: Float) -> Float:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _without(vectors: Float, direction: Float) -> Float:
    return vectors - np.vecdot(vectors, direction)[..., None] * direction

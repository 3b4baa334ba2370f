"""Phase consistency on a scale whose null is symmetric, and that compares unequal numbers of trials."""

from functools import cache

import numpy as np
from scipy import special

from bids_app.numerics.arrays import Complex, Float, Int

_TABLE_POINTS = 2048
_LARGEST_P = 1 - 1e-9
_SMALLEST_P = 1e-300
_MEAN_TIMES_TRIALS = 0.18  # from uniform phases, simulated for 3 to 50 trials


def rayleigh_scores(coherence: Float, n_trials: int) -> Float:
    """Turn inter-trial coherence of any shape into z-scores, standard normal if phases are uniform."""
    nodes, scores, slopes = _score_table(n_trials)
    within = np.clip(coherence, nodes[0], nodes[-1])
    # The nodes' formula gives the one below, for which np.interp would search.
    place = np.arcsin(np.sqrt(np.nan_to_num(within, nan=0.5))) * ((_TABLE_POINTS - 1) / (np.pi / 2)) - 1
    below = np.minimum(place.astype(np.intp), len(slopes) - 1)
    return (scores.take(below) + slopes.take(below) * (within - nodes.take(below))).astype(np.float32)


def block_scores(resultants: Complex) -> Float:
    """Turn the summed phasors (blocks, ...) of independent blocks into z-scores (...) of phase locking.

    The trials within a block may overlap. If phase is not locked, each block's sum points anywhere, so that
    Rayleigh's statistic of the sums has a mean of 1 and a variance that their lengths give. It is taken as
    the beta distribution with those two moments. From three blocks up the scores are close to normal.
    """
    if len(resultants) < 2:
        return np.full(resultants.shape[1:], np.nan, np.float32)
    lengths = np.abs(resultants).astype(float)
    squares = lengths**2
    total = squares.sum(axis=0)
    total[total == 0] = np.nan
    rayleigh = np.abs(resultants.sum(axis=0)) ** 2 / total
    upper_end = 2 * total**2 / np.sum(squares**2, axis=0) - 1
    largest_possible = lengths.sum(axis=0) ** 2 / total
    upper_end = np.maximum(upper_end, 1.001 * largest_possible)
    p = (1 - rayleigh / upper_end) ** (upper_end - 1)
    return (-special.ndtri(np.clip(p, _SMALLEST_P, _LARGEST_P))).astype(np.float32)


def overlap_bias(times: Float, frequencies: Float, widths: Float) -> Complex:
    """Return the share (frequencies,) by which overlap raises the squared coherence of unlocked trials.

    That is the real part, for white noise. In other noise the angle differs, and the magnitude is a bound.
    times: (subsets, trials) in s, ascending. widths: (frequencies,), the SD of each wavelet in s.
    """
    bias = np.zeros(len(frequencies), complex)
    for step in range(1, times.shape[1]):
        gaps = (times[:, step:] - times[:, :-step]).ravel()
        gaps = gaps[gaps < 6 * widths.max(), None]
        if not len(gaps):
            break
        bias += np.exp(-((gaps / widths) ** 2) / 4 + 2j * np.pi * frequencies * gaps).sum(axis=0)
    return 2 * bias / times.size


def equal_subsets(n_trials: int, size: int) -> Int:
    """Return the fewest subsets (subsets, size) that cover n trials, each spread evenly over them.

    Coherence from equally many trials has the same bias and the same skew, whatever the locking.
    """
    n_subsets = -(-n_trials // size)
    steps = np.arange(n_subsets * size) * n_trials // (n_subsets * size)
    return steps.reshape(size, n_subsets).T


@cache
def _score_table(n_trials: int) -> tuple[Float, Float, Float]:
    """Tabulate coherences (points,), their scores (points,), and the slopes (points - 1,) between them.

    Squared coherence is taken as the beta distribution with its mean and variance. That is exact for two
    trials and in the limit of many. In between it leaves the scores a small mean, which is taken off.
    """
    coherence = np.sin(np.linspace(0, np.pi / 2, _TABLE_POINTS)[1:-1]) ** 2  # denser where the score is steep
    p = special.betaincc((n_trials - 1) / n_trials, (n_trials - 1) ** 2 / n_trials, coherence**2)
    offset = _MEAN_TIMES_TRIALS / n_trials if n_trials > 2 else 0
    scores = -special.ndtri(np.clip(p, _SMALLEST_P, _LARGEST_P)) - offset
    return coherence, scores, np.diff(scores) / np.diff(coherence)

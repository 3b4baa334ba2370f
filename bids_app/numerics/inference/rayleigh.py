"""Phase consistency on a scale whose null is symmetric, and that compares unequal numbers of trials."""

from functools import cache

import numpy as np
from scipy import special

from bids_app.numerics.arrays import Float, Int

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

"""Three ways to correct a linear model's test for many points: their maximum, cluster mass, and TFCE."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bids_app.numerics.arrays import Float, Int, batches
from bids_app.numerics.inference.clusters import (
    Clusters,
    Exceedances,
    Lattice,
    largest_masses,
    permutation_p,
    with_p_values,
)
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.tfce import enhance
from bids_app.numerics.threads import thread_map

T = TypeVar("T")
_BATCH_VALUES = 2**23
"""About how many values, labellings times points, a thread holds at once."""


def maximum_test(flips: ResidualFlips, signs: Float) -> Float:
    """The two-sided p (points,) against the largest statistic at any point. signs: (labelings, participants).

    Each statistic counts relative to its own critical value, since points may differ in who has them.
    """
    critical = flips.thresholds(0.05)
    relative = np.vstack(_by_batch(flips, signs, lambda statistics: np.abs(statistics) / critical))
    return np.where(np.isfinite(critical), permutation_p(relative.max(axis=1), relative[0]), np.nan)


def mass_test(flips: ResidualFlips, signs: Float, lattice: Lattice, threshold: float) -> Clusters:
    """Two-sided. signs: (labelings, participants). threshold: the p at which a point joins a cluster."""
    critical = flips.thresholds(threshold)

    def masses_of(statistics: Float) -> tuple[Float, Int, Float]:
        return largest_masses([Exceedances.of(statistics, critical, tail=0)], lattice)

    largest, labels, masses = zip(*_by_batch(flips, signs, masses_of), strict=True)
    return with_p_values(np.concatenate(largest), labels[0], masses[0])


def tfce_test(flips: ResidualFlips, signs: Float, lattice: Lattice, alpha: float, tail: int = 0) -> Clusters:
    """The clusters are the connected points with a corrected p up to alpha or, if there are none, the peak.

    signs: (labelings, participants). An F is enhanced as its square root, which has the scale of a t.
    """

    def scores_of(statistics: Float) -> tuple[Float, Float]:
        t = statistics if flips.is_t else np.sqrt(statistics)
        return enhance(np.maximum(tail * t, 0) if tail else t, lattice)

    largest, scores = zip(*_by_batch(flips, signs, scores_of), strict=True)
    point_p = permutation_p(np.concatenate(largest), scores[0])
    listed = (point_p <= alpha) | ((scores[0] == scores[0].max()) & (scores[0] > 0))
    passing = Exceedances.of(flips(signs[:1]) * listed, 0.0, tail=0)
    _, labels, masses = largest_masses([passing], Lattice(lattice.neighbours, *lattice.shape[1:]))
    cluster_p = np.ones(len(masses))
    np.minimum.at(cluster_p, labels.ravel()[listed], point_p[listed])
    order = np.lexsort((-np.abs(masses), cluster_p))
    ranks = np.append(np.argsort(order), -1)
    return Clusters(ranks[labels], masses[order], cluster_p[order], point_p.reshape(lattice.shape))


def _by_batch(flips: ResidualFlips, signs: Float, reduce: Callable[[Float], T]) -> list[T]:
    """Apply a function to the statistics (labelings, points) of each batch of signs, the observed first."""
    size = max(_BATCH_VALUES // max(flips.n_points, 16 * flips.n_participants), 1)
    return thread_map(lambda batch: reduce(flips(signs[batch])), batches(len(signs), size))

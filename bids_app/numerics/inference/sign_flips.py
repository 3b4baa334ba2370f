"""One-sample cluster tests across participants, with all sign flips of a batch as one matrix product."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bids_app.numerics.arrays import Bool, Float, Int, batches
from bids_app.numerics.checks import flags, real, require
from bids_app.numerics.inference.clusters import Clusters, Exceedances, Lattice, largest_masses, with_p_values
from bids_app.numerics.threads import thread_map

_BATCH_VALUES = 2**22
"""About how many values, labellings times points, a thread holds at once."""


def cluster_test(
    maps: Float,
    neighbours: Bool,
    rng: np.random.Generator,
    *,
    permutations: int = 1000,
    tail: int = 0,
    threshold: float = 0.05,
    min_neighbours: int = 0,
) -> Clusters:
    """Whether maps (participants, channels, frequencies, times) differ from zero, by summed t.

    NaN marks what a participant lacks. neighbours: (channels, channels), dense or sparse. tail: 1, -1, or 0
    for both. threshold: the p-value at which a point joins a cluster. With few sign flips the test is exact.
    """
    maps = real(maps, "maps", "participants", "channels", "frequencies", "times")
    require(len(maps) > 1, "maps must hold at least two participants.")
    require(
        tail in (-1, 0, 1) and 0 < threshold < 0.5,
        "tail must be 1, -1 or 0, and threshold must be a p-value between 0 and 0.5.",
    )
    # The compiled labelling checks no index, so a matrix of another size would corrupt memory.
    dense = neighbours.toarray() if hasattr(neighbours, "toarray") else neighbours
    neighbours = flags(dense, "neighbours", (maps.shape[1], maps.shape[1]))
    require(np.array_equal(neighbours, neighbours.T), "neighbours must be symmetric.")
    other_channels = ~np.eye(len(neighbours), dtype=bool)
    lattice = Lattice(neighbours & other_channels, maps.shape[2], maps.shape[3], min_neighbours)
    return flipped_clusters(maps, lattice, sign_flips(len(maps), permutations, tail, rng), tail, threshold)


def flipped_clusters(maps: Float, lattice: Lattice, signs: Float, tail: int, threshold: float) -> Clusters:
    """`cluster_test` with given signs (labelings, participants). maps: (participants, *lattice.shape)."""
    passing = flipped_t(maps, tail, threshold)
    return against_flips(lambda batch: largest_masses([passing(batch)], lattice), signs, maps[0].size)


def flipped_t(maps: Float, tail: int, threshold: float) -> Callable[[Float], Exceedances]:
    """For signs (labelings, participants), gives the t that pass a p. maps: (participants, ...)."""
    scaled, counts = _scaled(maps.reshape(len(maps), -1))
    sample_sizes = np.arange(2, len(maps) + 2)
    critical_t = stdtrit(sample_sizes - 1, 1 - threshold / (1 if tail else 2))
    critical_sums = critical_t * np.sqrt(sample_sizes / (sample_sizes - 1 + critical_t**2))
    limits, counts = critical_sums[np.maximum(counts, 2) - 2], counts.astype(np.float32)

    def passing(signs: Float) -> Exceedances:
        found = Exceedances.of(signs @ scaled, limits, tail)
        n, sums = counts[found.points], found.values
        return replace(found, values=sums * np.sqrt((n - 1) / np.maximum(n - sums * sums, 1e-5)))

    return passing


def flipped_z_clusters(
    scores: Float, lattice: Lattice, signs: Float, tail: int, threshold: float
) -> Clusters:
    """Likewise for z-scores (participants, *lattice.shape), whose variance under the null is known to be one.

    The statistic is Stouffer's z, which in a small group is far steadier than t. A cluster's mass is its sum
    beyond the threshold, so that a focal effect can compete with wide patches of noise.
    """
    values = scores.reshape(len(scores), -1)
    counts = np.maximum(np.isfinite(values).sum(axis=0), 1)
    scaled = (np.nan_to_num(values) / np.sqrt(counts)).astype(np.float32)
    limit = np.float32(ndtri(1 - threshold / (1 if tail else 2)))

    def masses_of(batch: Float) -> tuple[Float, Int, Float]:
        """What `largest_masses` returns for a batch of signs (labelings, participants)."""
        passing = Exceedances.of(batch @ scaled, float(limit), tail)
        return largest_masses(
            [replace(passing, values=passing.values - limit * np.sign(passing.values))], lattice
        )

    return against_flips(masses_of, signs, len(counts))


def against_flips(
    masses_of: Callable[[Float], tuple[Float, Int, Float]], signs: Float, n_points: int
) -> Clusters:
    """Refer the observed clusters to the largest under all signs (labelings, participants)."""
    found = thread_map(masses_of, in_batches(signs, n_points))
    null = np.concatenate([largest for largest, _, _ in found])
    _, observed_labels, observed_masses = found[0]
    return with_p_values(null, observed_labels, observed_masses)


def in_batches(signs: Float, n_points: int) -> list[Float]:
    """signs: (labelings, participants), split so that a batch's maps are of a handy size."""
    return np.array_split(signs, min(len(signs), len(signs) * n_points // _BATCH_VALUES + 1))


def _scaled(values: Float) -> tuple[Float, Int]:
    """From (participants, points): the same at unit length with NaN as zero, and the (points,) counts.

    Flips leave each point's sum of squares alone, so t grows with the plain sum of the scaled values.
    """
    scaled, counts = np.empty(values.shape, np.float32), np.empty(values.shape[1], int)
    for part in batches(len(counts), max(_BATCH_VALUES // len(values), 1)):
        present = np.isfinite(values[:, part])
        known, counts[part] = np.where(present, values[:, part], 0), present.sum(axis=0)
        norms = np.sqrt(np.einsum("ij,ij->j", known, known, dtype=float))
        scaled[:, part] = known * np.where(counts[part] > 1, 1 / np.where(norms > 0, norms, np.inf), 0)
    return scaled, counts


def sign_flips(n: int, permutations: int, tail: int, rng: np.random.Generator) -> Float:
    """Signs (labelings, n) of 1 or -1 for n participants, the first labelling without any flip.

    If the permutations suffice, every flip is listed once. With two tails, a flip and its opposite then count
    as one.
    """
    free = n - (tail == 0)
    if 2**free <= permutations + 1:
        flipped = (np.arange(2**free)[:, None] >> np.arange(n)) & 1
    else:
        flipped = np.vstack([np.zeros(n, np.int8), rng.integers(0, 2, (permutations, n), dtype=np.int8)])
    return (1 - 2 * flipped).astype(np.float32)


def smallest_p(signs: Float, tail: int) -> float:
    """The p of an overwhelming effect in these participants. signs: (labelings, participants).

    A labelling that flips none of them ties with the observed one, and with two tails so does its opposite.
    """
    ties = (signs == (signs[:, :1] if tail == 0 else 1)).all(axis=1)
    return max(float(ties.mean()), 0.5 ** (signs.shape[1] - (tail == 0)))

"""Tests within one recording, by flipping the signs of what each block of time adds to an estimate.

Neighbouring samples and overlapping trials are not independent, but long blocks nearly are. A block flips as
a whole, which keeps every correlation within it: over time, frequencies and channels.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from bids_app.numerics.arrays import Complex, Float, Int, batches
from bids_app.numerics.inference.clusters import Clusters, Exceedances, Lattice, largest_masses, permutation_p
from bids_app.numerics.inference.sign_flips import against_flips, flipped_t, in_batches
from bids_app.numerics.threads import thread_map

_CACHED_VALUES = 2**17


def block_parts(estimate: Float, deviations: Float, variances: Float) -> Float:
    """What each block adds to an estimate whose true value is zero, (blocks, ...). They sum to it.

    estimate: (...). deviations: (blocks, ...), what each block's residuals add. variances: (blocks,), how
    much of the estimate's variance each has by design. Under the null the estimate is itself noise, so it is
    handed back to the blocks in that proportion. Flipping bare residuals would reject too often.
    """
    shares = (variances / variances.sum()).reshape(-1, *[1] * estimate.ndim).astype(deviations.dtype)
    return deviations + shares * (estimate - deviations.sum(axis=0))


def jackknife_parts(estimate: Float, replicates: Float, variances: Float) -> Float:
    """`block_parts`, from the estimate without each block (blocks, ...)."""
    others = (1 - variances / variances.sum()).reshape(-1, *[1] * estimate.ndim)
    return block_parts(estimate, others * (estimate - replicates), variances)


def contrast_parts(weights: Sequence[float], sums: Iterable[Float], counts: Int) -> Float:
    """`block_parts` for a weighted sum of the means of some conditions.

    sums: for each condition (blocks, ...), what each block adds to its mean. counts: (conditions, blocks),
    of the trials.
    """
    estimate, deviations, variances = 0.0, 0.0, np.full(counts.shape[1], 1e-300)
    for weight, own, n in zip(weights, sums, counts, strict=True):
        mean, shares = own.sum(axis=0), (n / n.sum()).astype(own.dtype)
        estimate += weight * mean
        deviations += weight * (own - np.multiply.outer(shares, mean))
        variances += weight**2 * shares / n.sum()
    return block_parts(np.asarray(estimate), np.asarray(deviations), variances)


def effective_blocks(counts: Int) -> float:
    """How many equal blocks would weigh as these do. counts: (blocks,), their events."""
    return float(counts.sum() ** 2 / max(np.sum(counts**2), 1))


def maximum_p(parts: Float, signs: Float) -> Float:
    """Each point's two-sided p against the largest t at any point; NaN where it has no value.

    parts: (blocks, points). signs: (labelings, blocks), the first without a flip.
    """
    sizes = np.sqrt(np.sum(parts**2, axis=0))
    known = sizes > 0
    if not known.any():
        return np.full(len(known), np.nan)
    scores = np.abs(signs @ np.where(known, parts / np.where(known, sizes, 1), 0))  # t grows with these
    return np.where(known, permutation_p(scores.max(axis=1), scores[0]), np.nan)


def locking_clusters(resultants: Complex, lattice: Lattice, signs: Float, threshold: float) -> Clusters:
    """Whether phase is locked to the events. resultants: (blocks, points), each block's summed phasors.

    A flip turns a block's phases by half a cycle, which changes nothing if they are not locked. The statistic
    is Rayleigh's, with blocks in the place of trials. threshold: the p at which a point joins a cluster.
    """
    sizes = np.sqrt(np.sum(np.abs(resultants) ** 2, axis=0))
    scaled = resultants / np.where(sizes > 0, sizes, np.inf)
    real, imaginary = (np.ascontiguousarray(part, np.float32) for part in (scaled.real, scaled.imag))

    def passing(batch: Float, points: slice) -> Exceedances:
        rayleigh, second = batch @ real[:, points], batch @ imaginary[:, points]
        rayleigh *= rayleigh
        rayleigh += np.square(second, out=second)
        return Exceedances.of(rayleigh, -np.log(threshold), 1, points.start)

    def masses_of(batch: Float) -> tuple[Float, Int, Float]:
        tiles = batches(len(sizes), max(_CACHED_VALUES // len(batch), 1))
        return largest_masses([passing(batch, points) for points in tiles], lattice)

    return against_flips(masses_of, signs, len(sizes))


def clusters_by_mass_or_height(parts: Float, lattice: Lattice, signs: Float, threshold: float) -> Clusters:
    """A cluster counts by its mass or by its highest point, whichever is rarer, and p pays for that choice.

    Slow drift makes wide, low clusters of noise, beside which a brief, sharp response has little mass.
    parts: (blocks, points). threshold: the two-sided p at which a point joins a cluster.
    """
    passing = flipped_t(parts, 0, threshold)

    def extremes(batch: Float) -> tuple[Float, Float]:
        """Each labelling's largest mass and height, (labelings,)."""
        found = passing(batch)
        heights = np.maximum.reduceat(np.append(np.abs(found.values), 0), found.offsets[:-1])
        return largest_masses([found], lattice)[0], np.where(np.diff(found.offsets) > 0, heights, 0)

    by_batch = thread_map(extremes, in_batches(signs, int(np.prod(lattice.shape))))
    null_masses, null_heights = map(np.concatenate, zip(*by_batch, strict=True))

    def rarity(masses: Float, heights: Float) -> Float:
        return -np.minimum(permutation_p(null_masses, masses), permutation_p(null_heights, heights))

    observed = passing(signs[:1])
    _, labels, masses = largest_masses([observed], lattice)
    heights = np.zeros(len(masses))
    np.maximum.at(heights, labels.ravel()[observed.points], np.abs(observed.values))
    p = permutation_p(rarity(null_masses, null_heights), rarity(np.abs(masses), heights))
    order = np.lexsort((-np.abs(masses), p))
    return Clusters(np.append(np.argsort(order), -1)[labels], masses[order], p[order])

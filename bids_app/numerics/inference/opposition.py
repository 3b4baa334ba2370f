"""Phase opposition and mean differences between two outcomes, for every shuffle of the labels at once."""

import numpy as np
from scipy.special import ndtri

from bids_app.numerics.arrays import Bool, Complex, Float, Int
from bids_app.numerics.checks import flags, require
from bids_app.numerics.compiled import compiled
from bids_app.numerics.inference.clusters import Clusters, Exceedances, Lattice, permutation_p
from bids_app.numerics.inference.corrections import ClusterMass
from bids_app.numerics.inference.permutation import Statistic, permutation_test


def shuffled_labels(labels: Bool, strata: Int, shuffles: int, rng: np.random.Generator) -> Bool:
    """Return the labels as observed, and then shuffled within each stratum.

    labels, strata: (trials,). Returns (1 + shuffles, trials).
    """
    labelings = np.tile(labels, (1 + shuffles, 1))
    for stratum in np.unique(strata):
        labelings[1:, strata == stratum] = rng.permuted(labelings[1:, strata == stratum], axis=1)
    return labelings


def phase_opposition(phasors: Complex, labelings: Bool) -> Float:
    """Return the phase opposition sum, ITC_a + ITC_b - 2 ITC_all, for each split of the trials.

    Parameters
    ----------
    phasors : ndarray of complex, shape (trials, points)
        Each trial's phase as a number of unit length.
    labelings : ndarray of bool, shape (labellings, trials)
        Each row marks the trials of one outcome.

    Returns
    -------
    ndarray, shape (labellings, points)

    Examples
    --------
    >>> phasors = np.array([[1j], [1j], [-1j], [-1j]])
    >>> phase_opposition(phasors, np.array([[True, True, False, False], [True, False, True, False]])).ravel()
    array([2., 0.], dtype=float32)
    """
    phasors = np.asarray(phasors)
    require(
        phasors.ndim == 2 and phasors.dtype.kind == "c",
        "phasors must be a complex array of the shape (trials, points).",
    )
    lengths = np.abs(phasors[0])
    require(
        np.all((np.abs(lengths - 1) < 1e-3) | (lengths == 0)), "phasors must have unit length: z / abs(z)."
    )
    labelings = flags(labelings, "labelings", (len(labelings), len(phasors)))
    counts = labelings.sum(axis=1)
    require(np.all((counts > 0) & (counts < len(phasors))), "Each labelling needs trials of both outcomes.")
    parts = np.concatenate([phasors.real, phasors.imag], axis=1, dtype=np.float32)
    return _opposition(labelings.astype(np.float32) @ parts, parts.sum(axis=0), counts, len(parts))


def mean_difference(values: Float, labelings: Bool) -> Float:
    """Return the mean of the labelled trials minus that of the others, for each labelling.

    values: (trials, points). labelings: (labellings, trials). Returns (labellings, points), in the same unit.
    """
    n = labelings.sum(axis=1, keepdims=True)
    weights = np.where(labelings, 1 / n, -1 / (labelings.shape[1] - n)).astype(np.float32)
    return weights @ (values - values.mean(axis=0)).astype(np.float32)


def standardised(maps: Float) -> Float:
    """Return the z-score at each point among the labellings.

    maps: (labellings, points). Returns the same shape. The observed labelling counts toward the mean and the
    deviation too, which keeps all labellings exchangeable.
    """
    return _standardise(maps.astype(np.float32, copy=False))


def normal_scores(maps: Float) -> Float:
    """Return the rank of the first of some maps (labellings, points) among all, as a z-score (points,).

    Its null is symmetric, however skewed that of the maps is. Ties count as half.
    """
    n_below = np.count_nonzero(maps < maps[0], axis=0)
    n_above = np.count_nonzero(maps > maps[0], axis=0)
    return ndtri((len(maps) + n_below - n_above) / (2 * len(maps)))


def same_as_observed(labelings: Bool) -> Bool:
    """Mark those of some (labellings, trials) that split the trials as the first does."""
    agreement = labelings == labelings[0]
    return agreement.all(axis=1) | ~agreement.any(axis=1)


class ShuffleTest:
    """Collects, channel by channel, what the maximum and the cluster test need of the shuffled maps."""

    def __init__(self, lattice: Lattice, tail: int, threshold: float = 0.05) -> None:
        self.z = np.zeros(lattice.shape, np.float32)
        """Holds the z-scores (channels, frequencies, times) of the observed labelling."""
        self._lattice, self._tail = lattice, tail
        self._limit = float(ndtri(1 - threshold / (1 if tail else 2)))
        self._parts: dict[int, Exceedances] = {}
        self._peaks: dict[int, Float] = {}

    def add(self, channel: int, z: Float) -> None:
        """Take in one channel's z-scores, (labelings, frequencies × times), the observed labelling first."""
        self.z[channel] = z[0].reshape(self.z.shape[1:])
        self._parts[channel] = Exceedances.of(z, self._limit, self._tail, channel * z.shape[1])
        highest, lowest = z.max(axis=1), z.min(axis=1)
        self._peaks[channel] = {1: highest, -1: -lowest, 0: np.maximum(highest, -lowest)}[self._tail]

    def corrected(self) -> Float:
        """Return the p of each point (channels, frequencies, times), against the maxima of the whole map."""
        maxima = np.max(list(self._peaks.values()), axis=0)
        observed = self._tail * self.z if self._tail else np.abs(self.z)
        return permutation_p(maxima, observed)

    def clusters(self) -> Clusters:
        """Return the observed clusters. Every shuffle is at hand, so they make one batch."""
        parts = [self._parts[channel] for channel in sorted(self._parts)]
        shuffles = np.arange(len(parts[0].offsets) - 1)
        return permutation_test(shuffles, Statistic(lambda _: parts, 0), ClusterMass(), self._lattice)


@compiled
def _standardise(maps: Float) -> Float:
    """Return the z-scores of maps (labellings, points), with zero at a point that does not vary."""
    n, points = maps.shape
    first = maps[0].copy()
    total = np.zeros(points)
    squares = np.zeros(points)
    for row in range(n):
        for point in range(points):
            value = np.float64(maps[row, point] - first[point])
            total[point] += value
            squares[point] += value * value
    deviation = np.sqrt(np.maximum(squares / n - (total / n) ** 2, 0))
    mean = (first + total / n).astype(np.float32)
    scale = np.where(deviation > 1e-6 * np.abs(first), 1 / deviation, 0).astype(np.float32)
    z = np.empty((n, points), np.float32)
    for row in range(n):
        for point in range(points):
            z[row, point] = (maps[row, point] - mean[point]) * scale[point]
    return z


@compiled
def _opposition(sums: Float, total: Float, counts: Int, n: int) -> Float:
    """Return the phase opposition sum (labellings, points), from sums of the phasors of n trials.

    sums: (labelings, 2 × points), over the labelled trials, real parts and then imaginary ones. total:
    (2 × points,), over all trials. counts: (labelings,) of labelled trials. Row by row, the result overwrites
    sums that have been read, and so ends up contiguous.
    """
    points = sums.shape[1] // 2
    all_real, all_imaginary = total[:points], total[points:]
    twice_itc_all = np.float32(2 / n) * np.sqrt(all_real**2 + all_imaginary**2)
    out = sums.reshape(-1, points)[: len(sums)]
    values = np.empty(points, np.float32)
    for row in range(len(sums)):
        per_labelled = np.float32(1 / counts[row])
        per_other = np.float32(1 / (n - counts[row]))
        real, imaginary = sums[row, :points], sums[row, points:]
        for point in range(points):
            a, b = real[point], imaginary[point]
            c, d = all_real[point] - a, all_imaginary[point] - b
            itc_labelled = per_labelled * np.sqrt(a * a + b * b)
            itc_others = per_other * np.sqrt(c * c + d * d)
            values[point] = itc_labelled + itc_others - twice_itc_all[point]
        for point in range(points):
            out[row, point] = values[point]
    return out

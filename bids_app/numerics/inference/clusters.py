"""The one cluster-permutation engine. Only the points that pass the threshold are ever kept."""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.compiled import compiled


@dataclass(frozen=True)
class Lattice:
    """Points are (channel, frequency, time); each touches its neighbours along one of the three."""

    neighbours: Bool
    """(channels, channels), symmetric, false on the diagonal."""
    n_frequencies: int
    n_times: int
    min_neighbours: int = 0
    """A point is pruned, repeatedly, while fewer of its neighbouring channels pass too."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.neighbours), self.n_frequencies, self.n_times


@dataclass(frozen=True)
class Clusters:
    labels: Int
    """(channels, frequencies, times): the index of each point's cluster, or -1."""
    masses: Float
    """Signed sums of the statistic, largest magnitude first."""
    p: Float
    """Corrected for the whole map."""


@dataclass(frozen=True)
class Exceedances:
    """The points of some labellings' maps that pass a threshold, labelling by labelling."""

    offsets: Int
    points: Int
    values: Float

    @classmethod
    def of(cls, maps: Float, thresholds: Float | float, tail: int, first_point: int = 0) -> "Exceedances":
        """maps: (labelings, points), a part of the lattice that begins at `first_point`. tail: 1, -1 or 0."""
        limit = np.broadcast_to(np.asarray(thresholds, np.float32), maps.shape[1])
        never = np.full(len(limit), np.inf, np.float32)
        low = -limit if tail <= 0 else -never
        high = limit.copy() if tail >= 0 else never
        offsets, points, values = _gather(np.ascontiguousarray(maps, np.float32), low, high)
        return cls(offsets, points + np.int32(first_point), values)


def largest_masses(parts: list[Exceedances], lattice: Lattice) -> tuple[Float, Int, Float]:
    """The largest absolute mass of each labelling; and the labels and masses of the first one's clusters."""
    starts = np.cumsum([0, *(len(part.points) for part in parts[:-1])])
    rows, columns = np.nonzero(lattice.neighbours)
    largest, labels, masses = _flood(
        np.array([part.offsets + start for part, start in zip(parts, starts, strict=True)]),
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.searchsorted(rows, np.arange(len(lattice.neighbours) + 1)),
        (columns - rows) * lattice.n_frequencies * lattice.n_times,
        lattice.n_frequencies,
        lattice.n_times,
        lattice.min_neighbours,
    )
    return largest, labels.reshape(lattice.shape), masses


def with_p_values(largest: Float, labels: Int, masses: Float) -> Clusters:
    """Refer clusters to the largest masses of all labellings, the observed one among them."""
    order = np.argsort(-np.abs(masses), kind="stable")
    ranks = np.append(np.argsort(order), -1)
    return Clusters(ranks[labels], masses[order], permutation_p(largest, np.abs(masses[order])))


def permutation_p(null: Float, observed: Float) -> Float:
    """The share of the null, which includes the observed labelling, at or above each observed value."""
    return 1 - np.searchsorted(np.sort(null), observed - 1e-5 * np.abs(observed)) / len(null)


@compiled
def _gather(maps: Float, low: Float, high: Float) -> tuple[Int, Int, Float]:
    width = maps.shape[1]
    offsets = np.zeros(len(maps) + 1, np.int64)
    passing = np.zeros((len(maps), -(-width // 8) * 8), np.uint8)
    for row in range(len(maps)):
        count = np.int32(0)
        for point in range(width):
            passes = (maps[row, point] > high[point]) | (maps[row, point] < low[point])
            passing[row, point] = passes
            count += np.int32(passes)
        offsets[row + 1] = offsets[row] + count
    points = np.empty(offsets[-1] + 1, np.int32)
    values = np.empty(offsets[-1], np.float32)
    for row in range(len(maps)):
        at, eights = offsets[row], passing[row].view(np.uint64)
        for eight in range(len(eights)):
            if eights[eight]:  # most are empty; within the others, a branch would be mispredicted
                for point in range(8 * eight, 8 * eight + 8):
                    points[at] = point
                    at += passing[row, point]
        for entry in range(offsets[row], at):
            values[entry] = maps[row, points[entry]]
    return offsets, points[:-1], values


@compiled
def _flood(
    offsets: Int,
    points: Int,
    values: Float,
    first: Int,
    steps: Int,
    n_frequencies: int,
    n_times: int,
    least: int,
) -> tuple[Float, Int, Float]:
    """steps[first[c]:first[c + 1]] lead from a point of channel c to the same point of its neighbours."""
    plane = n_frequencies * n_times
    size = (len(first) - 1) * plane
    grid = np.zeros(size, np.float32)
    labels = np.full(size, -1, np.int64)
    own = np.empty(size, np.int32)
    stack = np.empty(size, np.int32)
    masses = np.empty(size)
    largest, n_clusters = np.zeros(offsets.shape[1] - 1), 0
    for labeling in range(len(largest)):
        n = 0
        for part in range(len(offsets)):
            for entry in range(offsets[part, labeling], offsets[part, labeling + 1]):
                own[n], grid[points[entry]] = points[entry], values[entry]
                n += 1
        pruning = least > 0
        while pruning:
            pruning = False
            for point in own[:n]:
                if grid[point] != 0:
                    around = steps[first[point // plane] : first[point // plane + 1]]
                    company = 0
                    for step in around:
                        company += grid[point + step] * grid[point] > 0
                    if company < min(least, len(around)):
                        grid[point], pruning = 0, True
        for seed in own[:n]:
            if grid[seed] == 0:
                continue
            sign, mass, top = np.sign(grid[seed]), np.float64(grid[seed]), 1
            stack[0], grid[seed] = seed, 0
            while top:
                top -= 1
                point = stack[top]
                if labeling == 0:
                    labels[point] = n_clusters
                channel = np.uint32(point) // np.uint32(plane)
                inner = point - channel * plane
                time = np.uint32(inner) % np.uint32(n_times)
                for other in (
                    point - (time > 0),
                    point + (time < n_times - 1),
                    point - n_times * (inner >= n_times),
                    point + n_times * (inner < plane - n_times),
                ):
                    if grid[other] * sign > 0:
                        mass += grid[other]
                        stack[top], grid[other] = other, 0
                        top += 1
                for index in range(first[channel], first[channel + 1]):
                    other = point + steps[index]
                    if grid[other] * sign > 0:
                        mass += grid[other]
                        stack[top], grid[other] = other, 0
                        top += 1
            largest[labeling] = max(largest[labeling], abs(mass))
            if labeling == 0:
                masses[n_clusters] = mass
                n_clusters += 1
    return largest, labels, masses[:n_clusters]

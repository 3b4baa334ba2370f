"""Finds clusters in the maps of many labellings. Only the points that pass a threshold are ever kept."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.compiled import compiled


@dataclass(frozen=True)
class Lattice:
    """Points are (channel, frequency, time); each touches its neighbours along one of the three."""

    neighbours: Any
    """Is a dense or sparse mask (channels, channels), symmetric, and false on the diagonal."""
    n_frequencies: int
    n_times: int
    min_neighbours: int = 0
    """A point is pruned, repeatedly, while fewer of its neighbouring channels pass too."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.neighbours.shape[0], self.n_frequencies, self.n_times

    @property
    def size(self) -> int:
        return self.shape[0] * self.n_frequencies * self.n_times

    @cached_property
    def steps(self) -> tuple[Int, Int]:
        """Return `first_step` (channels + 1,) and `steps` (links,), which lead between neighbouring channels.

        Adding steps[first_step[c]:first_step[c + 1]] to a point of channel c gives the same point of each of
        its neighbours.
        """
        rows, columns = self.neighbours.nonzero()
        first_step = np.searchsorted(rows, np.arange(self.shape[0] + 1))
        return first_step, (columns - rows).astype(np.int64) * self.n_frequencies * self.n_times


@dataclass(frozen=True)
class Clusters:
    """The clusters of a map, the clearest first."""

    labels: Int
    """Gives each of the (channels, frequencies, times) the index of its cluster, or -1."""
    masses: Float
    """Holds the signed sum of the statistic over each cluster."""
    p: Float
    """Holds each cluster's p, corrected for the whole map."""
    point_p: Float | None = None
    """Holds each point's own corrected p, which only TFCE and the maximum give."""

    def by_p(self) -> "Clusters":
        """Return the clusters sorted by their p, and among equals by their mass."""
        return self._reordered(np.lexsort((-np.abs(self.masses), self.p)))

    def least_within(self, values: Float) -> Float:
        """Return the smallest of some values (channels, frequencies, times) within each cluster."""
        inside = self.labels >= 0
        least = np.full(len(self.masses), np.inf)
        np.minimum.at(least, self.labels[inside], values[inside])
        return least

    def p_at_points(self) -> Float:
        """Give each of the (channels, frequencies, times) the p of its cluster, or 1 outside all."""
        return np.append(self.p, 1.0)[self.labels] if self.point_p is None else self.point_p

    def signs_at_points(self) -> Float:
        """Return the sign (channels, frequencies, times) of each point's cluster, or 0 outside all."""
        return np.append(np.sign(self.masses), 0)[self.labels]

    def confirmed_by(self, other_p: Float) -> "Clusters":
        """Let each cluster count only as far as another test finds something within it.

        other_p: (channels, frequencies, times), corrected for the whole map. The larger of two p-values is
        sound if either of them is. The clusters come sorted by their new p, and equals keep their order.
        """
        least = self.least_within(other_p)
        point_p = self.point_p
        if point_p is not None:
            point_p = np.maximum(point_p, np.append(least, 1.0)[self.labels])
        p = np.maximum(self.p, least)
        return Clusters(self.labels, self.masses, p, point_p)._reordered(np.argsort(p, kind="stable"))

    def _reordered(self, order: Int) -> "Clusters":
        ranks = np.append(np.argsort(order), -1)
        return Clusters(ranks[self.labels], self.masses[order], self.p[order], self.point_p)


@dataclass(frozen=True)
class Exceedances:
    """The points of some labellings' maps that pass a threshold, labelling by labelling."""

    offsets: Int
    """Labelling k has the entries from offsets[k] up to offsets[k + 1]."""
    points: Int
    """Holds the index of each entry in the flattened lattice."""
    values: Float
    """Holds the statistic of each entry."""

    @classmethod
    def of(cls, maps: Float, thresholds: Float | float, tail: int, first_point: int = 0) -> "Exceedances":
        """Keep the points that pass the threshold.

        maps: (labellings, points), a part of the lattice that begins at `first_point`. thresholds: one
        positive value or (points,), in the unit of the maps. tail: 1, -1, or 0 for both.
        """
        limit = np.broadcast_to(np.asarray(thresholds, np.float32), maps.shape[1])
        never = np.full(len(limit), np.inf, np.float32)
        low = -limit if tail <= 0 else -never
        high = limit.copy() if tail >= 0 else never
        offsets, points, values = _gather(np.ascontiguousarray(maps, np.float32), low, high)
        return cls(offsets, points + np.int32(first_point), values)

    @classmethod
    def everywhere(cls, maps: Float) -> "Exceedances":
        """Keep every point of some maps (labellings, points), which saves the search."""
        points = np.tile(np.arange(maps.shape[1], dtype=np.int32), len(maps))
        return cls(np.arange(len(maps) + 1) * maps.shape[1], points, np.asarray(maps, np.float32).ravel())

    def observed(self) -> "Exceedances":
        """Return those of the first labelling."""
        entries = slice(self.offsets[1])
        return Exceedances(self.offsets[:2], self.points[entries].copy(), self.values[entries].copy())


def as_maps(parts: list[Exceedances], lattice: Lattice) -> Float:
    """Return the maps (labellings, points), with zero at the points that did not pass."""
    shape = len(parts[0].offsets) - 1, lattice.size
    if parts[0].values.size == math.prod(shape):  # every point passed
        return parts[0].values.reshape(shape)
    maps = np.zeros(shape, np.float32)
    for part in parts:
        labellings = np.repeat(np.arange(len(maps), dtype=np.int32), np.diff(part.offsets))
        maps[labellings, part.points] = part.values
    return maps


def largest_masses(parts: list[Exceedances], lattice: Lattice) -> tuple[Float, Int, Float]:
    """Find the clusters of every labelling, in parts that together cover the lattice.

    Returns each labelling's largest absolute mass (labellings,), and for the first labelling the cluster
    labels (channels, frequencies, times) and the signed masses (clusters,).
    """
    sizes = [len(part.points) for part in parts]
    starts = np.cumsum([0, *sizes[:-1]])
    largest, labels, masses = _flood_fill(
        np.array([part.offsets + start for part, start in zip(parts, starts, strict=True)]),
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.values for part in parts]),
        *lattice.steps,
        lattice.n_frequencies,
        lattice.n_times,
        lattice.min_neighbours,
    )
    return largest, labels.reshape(lattice.shape), masses


def permutation_p(null: Float, observed: Float) -> Float:
    """Return the share of the null, which includes the observed labelling, at or above each value.

    null: (labellings,). observed: any shape, in the same unit. Returns the shape of `observed`. A value that
    falls short only by rounding counts as a tie.
    """
    n_below = np.searchsorted(np.sort(null), observed - 1e-5 * np.abs(observed))
    return (len(null) - n_below) / len(null)


@compiled
def _gather(maps: Float, low: Float, high: Float) -> tuple[Int, Int, Float]:
    """Return the fields of `Exceedances` for the points below `low` or above `high`.

    maps: (labellings, points). low, high: (points,).
    """
    n_points = maps.shape[1]
    offsets = np.zeros(len(maps) + 1, np.int64)
    passing = np.zeros((len(maps), -(-n_points // 8) * 8), np.uint8)
    for row in range(len(maps)):
        count = np.int32(0)
        for point in range(n_points):
            passes = (maps[row, point] > high[point]) | (maps[row, point] < low[point])
            passing[row, point] = passes
            count += np.int32(passes)
        offsets[row + 1] = offsets[row] + count
    points = np.empty(offsets[-1] + 1, np.int32)
    values = np.empty(offsets[-1], np.float32)
    for row in range(len(maps)):
        cursor, octets = offsets[row], passing[row].view(np.uint64)
        for octet in range(len(octets)):
            if octets[octet]:  # most are empty; within the others, a branch would be mispredicted
                for point in range(8 * octet, 8 * octet + 8):
                    points[cursor] = point
                    cursor += passing[row, point]
        for entry in range(offsets[row], cursor):
            values[entry] = maps[row, points[entry]]
    return offsets, points[:-1], values


@compiled
def _flood_fill(
    offsets: Int,
    points: Int,
    values: Float,
    first_step: Int,
    steps: Int,
    n_frequencies: int,
    n_times: int,
    min_neighbours: int,
) -> tuple[Float, Int, Float]:
    """Grow each labelling's clusters from neighbouring points of one sign.

    offsets: (parts, labellings + 1), into points and values, which are (entries,). first_step, steps: as from
    `Lattice.steps`. Returns the largest absolute masses (labellings,), and the first labelling's labels
    (channels × frequencies × times,) and masses (clusters,).
    """
    per_channel = n_frequencies * n_times
    size = (len(first_step) - 1) * per_channel
    grid = np.zeros(size, np.float32)
    labels = np.full(size, -1, np.int64)
    passing = np.empty(size, np.int32)
    stack = np.empty(size, np.int32)
    masses = np.empty(size)
    largest, n_clusters = np.zeros(offsets.shape[1] - 1), 0
    for labelling in range(len(largest)):
        n = 0
        for part in range(len(offsets)):
            for entry in range(offsets[part, labelling], offsets[part, labelling + 1]):
                passing[n], grid[points[entry]] = points[entry], values[entry]
                n += 1
        pruning = min_neighbours > 0
        while pruning:
            pruning = False
            for point in passing[:n]:
                if grid[point] != 0:
                    first, last = first_step[point // per_channel], first_step[point // per_channel + 1]
                    neighbour_steps = steps[first:last]
                    n_agreeing = 0
                    for step in neighbour_steps:
                        n_agreeing += grid[point + step] * grid[point] > 0
                    if n_agreeing < min(min_neighbours, len(neighbour_steps)):
                        grid[point], pruning = 0, True
        for seed in passing[:n]:
            if grid[seed] == 0:
                continue
            sign, mass, top = np.sign(grid[seed]), np.float64(grid[seed]), 1
            stack[0], grid[seed] = seed, 0
            while top:
                top -= 1
                point = stack[top]
                if labelling == 0:
                    labels[point] = n_clusters
                channel = np.uint32(point) // np.uint32(per_channel)
                in_channel = point - channel * per_channel
                time = np.uint32(in_channel) % np.uint32(n_times)
                for neighbour in (
                    point - (time > 0),
                    point + (time < n_times - 1),
                    point - n_times * (in_channel >= n_times),
                    point + n_times * (in_channel < per_channel - n_times),
                ):
                    if grid[neighbour] * sign > 0:
                        mass += grid[neighbour]
                        stack[top], grid[neighbour] = neighbour, 0
                        top += 1
                for index in range(first_step[channel], first_step[channel + 1]):
                    neighbour = point + steps[index]
                    if grid[neighbour] * sign > 0:
                        mass += grid[neighbour]
                        stack[top], grid[neighbour] = neighbour, 0
                        top += 1
            largest[labelling] = max(largest[labelling], abs(mass))
            if labelling == 0:
                masses[n_clusters] = mass
                n_clusters += 1
    return largest, labels, masses[:n_clusters]

"""Threshold-free cluster enhancement (Smith and Nichols, 2009).

A point's score sums, over thresholds h in even steps below its t, h² times the square root of the size of
the cluster that holds it at h. The clusters grow from the highest threshold down, so each point is visited
once, however many thresholds there are.
"""

import numpy as np

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.compiled import compiled
from bids_app.numerics.inference.clusters import Lattice

STEP = 0.2
_MOST_STEPS = 1000


def enhance(t: Float, lattice: Lattice) -> tuple[Float, Float]:
    """Return the largest score of each map of t (labellings, points), and all scores of the first.

    Scores are positive. Points of opposite sign never share a cluster.
    """
    heights = STEP * np.arange(_MOST_STEPS + 1)
    weights = np.cumsum(heights**2 * STEP)
    return _enhance(np.ascontiguousarray(t), weights, *lattice.steps, lattice.n_frequencies, lattice.n_times)


@compiled
def _enhance(
    t: Float, weights: Float, first_step: Int, steps: Int, n_frequencies: int, n_times: int
) -> tuple[Float, Float]:
    """Grow the clusters of each map from its highest points down.

    weights: (levels,), the sum of h² times the step up to each threshold. See also `Lattice.steps`.
    The clusters are trees. A point's score is the sum of `score` along its path to the root, and a root is
    paid for the levels since it last grew only when it grows again.
    """
    n_points, per_channel = t.shape[1], n_frequencies * n_times
    largest, observed = np.zeros(len(t)), np.zeros(n_points)
    level, order = np.empty(n_points, np.int32), np.empty(n_points, np.int32)
    parent, size = np.empty(n_points, np.int32), np.empty(n_points, np.int32)
    side, score = np.empty(n_points, np.int8), np.empty(n_points)
    touching = np.empty(4 + len(first_step), np.int64)
    top = len(weights) - 1
    for labelling in range(len(t)):
        starts = np.zeros(top + 2, np.int64)
        for point in range(n_points):
            level[point] = min(max(np.ceil(abs(t[labelling, point]) / STEP) - 1, 0), top)
            starts[top - level[point] + 1] += 1
        starts = np.cumsum(starts)
        n_passing = starts[top]
        for point in range(n_points):
            order[starts[top - level[point]]] = point
            starts[top - level[point]] += 1

        side[:] = 0
        for point in order[:n_passing]:
            now, sign = level[point], 1 if t[labelling, point] > 0 else -1
            parent[point], size[point], score[point], side[point] = point, 1, 0.0, sign
            channel, in_channel = divmod(point, per_channel)
            time = in_channel % n_times
            touching[0] = point - (time > 0)
            touching[1] = point + (time < n_times - 1)
            touching[2] = point - n_times * (in_channel >= n_times)
            touching[3] = point + n_times * (in_channel < per_channel - n_times)
            n_touching = 4
            for link in range(first_step[channel], first_step[channel + 1]):
                touching[n_touching] = point + steps[link]
                n_touching += 1
            root = np.int64(point)
            for index in range(n_touching):
                other = touching[index]
                if side[other] != sign:
                    continue
                while parent[other] != other:
                    other = parent[other]
                if other == root:
                    continue
                score[other] += np.sqrt(size[other]) * (weights[level[other]] - weights[now])
                level[other] = now
                if size[other] >= size[root]:
                    root, other = other, root
                parent[other] = root
                score[other] -= score[root]
                size[root] += size[other]

        for point in order[:n_passing]:
            total, root = 0.0, np.int64(point)
            while parent[root] != root:
                total += score[root]
                root = parent[root]
            total += score[root] + np.sqrt(size[root]) * weights[level[root]]
            largest[labelling] = max(largest[labelling], total)
            if labelling == 0:
                observed[point] = total
    return largest, observed

"""Estimates and tests the size of a mean whose direction is unknown, such as a mean of phasors.

The square of a sum holds each term's own square, so it is positive without any effect, and the more so the
less data there is. Products of different blocks of time have mean zero without an effect, whatever the
dependence within a block. They give an unbiased estimate, and flipping the blocks' signs gives its test.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.clusters import Clusters, Exceedances, Lattice, largest_masses
from bids_app.numerics.inference.corrections import Maximum
from bids_app.numerics.inference.permutation import Statistic, permutation_test

Scores = Callable[[Float], Float]
"""Turns signs (labellings, blocks) into scores (labellings, points) that have unit variance under flips."""
_FLOOR = 1.0  # A lower score is never significant, and need not be kept.
_ROUNDING = 1e-4


def cross_block_square(sums: Complex | Float, weights: Float, second: Float | None = None) -> Float:
    """Return the unbiased estimate (...) of |mean|², given each block's sum of the terms, (blocks, ...).

    weights: (blocks, ...) or broadcastable to that, what each block adds to the mean's denominator, such as
    its count. second: the same for the other factor of the squared denominator, where the two differ, as
    the powers of two channels do. The estimate is NaN where fewer than two blocks have any weight.
    """
    second = weights if second is None else second
    return _ratio(_cross_sum(sums, sums), _cross_sum(weights, second))


def cross_block_replicates(
    sums: Complex | Float, weights: Float, groups: Int, second: Float | None = None
) -> Float:
    """Return the `cross_block_square` without each group of blocks, (groups, ...).

    groups: (blocks,), numbers the group of each block from zero, in ascending order.
    """
    second = weights if second is None else second
    return _ratio(_cross_sums_without(sums, sums, groups), _cross_sums_without(weights, second, groups))


def block_products(sums: Complex | Float) -> Float:
    """Return the products (points, couples) of the sums (blocks, points, k) of every two blocks.

    They are summed over the last axis, which may hold the frequencies of a band, or have length one.
    """
    by_point = np.moveaxis(sums, 0, 1)
    if np.iscomplexobj(sums):
        by_point = np.concatenate([by_point.real, by_point.imag], axis=2)
    by_point = np.ascontiguousarray(by_point, np.float32)
    first, second = np.triu_indices(len(sums), 1)
    return (by_point @ by_point.mT)[:, first, second]


def resultant_scores(products: Float) -> Scores:
    """Return the scores of the resultants, given their `block_products`. Only high scores are effects."""
    scaled = _unit_rows(products).T

    def scores(signs: Float) -> Float:
        first, second = np.triu_indices(signs.shape[1], 1)
        return (signs[:, first] * signs[:, second]) @ scaled

    return scores


def sum_scores(parts: Float) -> Scores:
    """Return the scores of signed sums, which rise with their t. parts: (blocks, points)."""
    scaled = _unit_rows(parts.T).T
    return lambda signs: signs @ scaled


@dataclass(frozen=True)
class ListedMaximum(Maximum):
    """Corrects by the maximum. Its clusters are the connected significant points, or else the peak."""

    alpha: float = 0.05

    def extremes(self, found: list[Exceedances], lattice: Lattice) -> Float:
        (part,) = found
        heights = np.maximum.reduceat(np.append(np.abs(part.values), 0), part.offsets[:-1])
        return np.where(np.diff(part.offsets) > 0, heights, 0)

    def decide(self, observed: list[Exceedances], null: Float, lattice: Lattice) -> Clusters:
        point_p = super().decide(observed, null, lattice).p_at_points()
        (part,) = observed
        scores = np.zeros((1, lattice.size), np.float32)
        scores[0, part.points] = part.values
        listed = (point_p.ravel() <= self.alpha) | (np.abs(scores) == np.abs(scores).max())
        _, labels, masses = largest_masses([Exceedances.of(scores * listed, 0.0, tail=0)], lattice)
        clusters = Clusters(labels, masses, np.ones(len(masses)), point_p)
        return replace(clusters, p=clusters.least_within(point_p)).by_p()


def maximum_test(scores: Scores, signs: Float, tail: int, lattice: Lattice) -> tuple[Clusters, Float]:
    """Return the clusters with each point's p against the highest score, and the uncorrected p (points,).

    signs: (labellings, blocks), the unflipped ones first. tail: 1 if only high scores count, or 0 for both.
    """
    observed = scores(signs[:1])[0]
    least = (observed if tail else np.abs(observed)) - _ROUNDING
    counts = np.zeros(lattice.size, int)
    counting = threading.Lock()

    def passing(some_signs: Float) -> list[Exceedances]:
        maps = scores(some_signs)
        sizes = maps if tail else np.abs(maps)
        as_high = np.sum(sizes >= least, axis=0, dtype=np.int32)
        with counting:
            counts[:] += as_high
        # Only a batch's first labelling can be the observed one. Of the others, only the peak matters.
        first, peaks = Exceedances.of(maps[:1], _FLOOR, tail), np.maximum(sizes[1:].max(axis=1), 0)
        offsets = np.append(first.offsets, len(first.points) + 1 + np.arange(len(peaks)))
        points = np.append(first.points, np.zeros(len(peaks), np.int32))
        return [Exceedances(offsets, points, np.append(first.values, peaks).astype(np.float32))]

    clusters = permutation_test(signs, Statistic(passing, lattice.size), ListedMaximum(), lattice)
    return clusters, counts / len(signs)


def _cross_sum(first: Complex | Float, second: Complex | Float) -> Float:
    """Sum the products of all different blocks, (blocks, ...) to (...)."""
    return _product(first.sum(axis=0), second.sum(axis=0)) - _product(first, second).sum(axis=0)


def _cross_sums_without(first: Complex | Float, second: Complex | Float, groups: Int) -> Float:
    def without_each(values: np.ndarray) -> np.ndarray:
        if groups[-1] + 1 == len(groups):
            return values.sum(axis=0) - values
        return values.sum(axis=0) - np.add.reduceat(values, np.unique(groups, return_index=True)[1])

    rest = without_each(first)
    other_rest = rest if second is first else without_each(second)
    return _product(rest, other_rest) - without_each(_product(first, second))


def _product(first: np.ndarray, second: np.ndarray) -> Float:
    if np.iscomplexobj(first):
        return first.real * second.real + first.imag * second.imag
    return first * second


def _ratio(numerator: Float, denominator: Float) -> Float:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _unit_rows(values: Float) -> Float:
    """Return rows (rows, columns) of length one as float32, with zeros for whatever is unknown."""
    rows = np.nan_to_num(values).astype(np.float32, copy=False)
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=float))
    rows /= np.where(norms > 0, norms, np.inf)[:, None]
    return rows

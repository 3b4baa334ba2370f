"""The rules by which two numbers count as the same.

Each function that compares arrays returns a phrase that says how they differ, or "" if they agree.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

TOLERANCE = 1e-3
"""The share of an array's largest value by which an estimate may move."""
AXIS_TOLERANCE = 1e-6
"""The same for times and frequencies, where a thousandth of the largest could be a whole sample."""
FALSE_ALARM_RATE = 1e-7
"""How often two honest permutation p-values fail to agree. Ten thousand pairs then pass 999 times in 1000."""
_TIED_DRAWS = 2
"""How many draws rounding may move across the observed value."""
_SMALLEST_P = 1e-30
"""Smaller p-values may underflow in float32, and are told apart by their stored statistic alone."""


@dataclass(frozen=True)
class Draws:
    """The permutations, sign flips, shuffles or rotations behind a p-value."""

    count: int
    are_redrawn: bool
    """Whether two versions may draw different ones. If not, the p has no sampling error between them."""
    bonferroni: int = 1
    """The factor by which the stored p was multiplied."""

    def agree(self, old: np.ndarray | float, new: np.ndarray | float) -> np.ndarray:
        """Say for each pair of finite p-values whether both could come from the same test."""
        labelings = self.count + 1
        old_hits = np.rint(np.atleast_1d(old) / self.bonferroni * labelings).astype(int)
        new_hits = np.rint(np.atleast_1d(new) / self.bonferroni * labelings).astype(int)
        are_tied = np.abs(old_hits - new_hits) <= _TIED_DRAWS
        if not self.are_redrawn:
            return are_tied
        # Fisher's exact test holds the binomial error of both, also where a p rests on a few draws.
        pairs, index = np.unique(np.sort([old_hits, new_hits], axis=0), axis=1, return_inverse=True)
        chance = 2 * stats.hypergeom.cdf(pairs[0], 2 * labelings, pairs.sum(axis=0), labelings)
        return are_tied | (chance[index.ravel()] >= FALSE_ALARM_RATE)


def compare_estimates(old: np.ndarray, new: np.ndarray, tolerance: float = TOLERANCE) -> str:
    """Compare numbers to a share of their largest value, and counts, flags and text exactly."""
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape:
        return f"has the shape {new.shape}, not {old.shape}"
    kinds = {old.dtype.kind, new.dtype.kind}
    if kinds <= set("biu"):
        return _count_unequal(old != new)
    if not kinds <= set("iufc"):
        return _count_unequal(old.astype(str) != new.astype(str))
    known = np.isfinite(old)
    if not np.array_equal(known, np.isfinite(new)):
        return "has missing values in other places"
    if not known.any():
        return ""
    precise = np.result_type(old, new, float)
    gap = np.abs(old[known].astype(precise) - new[known]).max()
    largest = float(np.abs(old[known]).max())
    if gap > tolerance * largest:
        return f"differs by up to {gap:.3g}, where values reach {largest:.3g}"
    return ""


def compare_without_unit(old: np.ndarray, new: np.ndarray) -> str:
    """Compare an array of `_arrays.h5`, whose rows may have different units.

    A row of Hz would hide any change in a row of V²/Hz. So the rows that vanish within the tolerance of the
    others are compared again, among themselves.
    """
    if old.shape == new.shape and old.dtype == new.dtype and old.dtype in (np.int8, np.uint8):
        return _compare_rounded(old, new)
    how = compare_estimates(old, new)
    if how or old.ndim < 2 or old.dtype.kind != "f" or not old.size:
        return how
    sizes = np.where(np.isfinite(old), np.abs(old), 0).reshape(len(old), -1).max(axis=1)
    hidden = (sizes > 0) & (sizes < TOLERANCE * float(sizes.max()))
    if hidden.any():
        return compare_without_unit(old[hidden], new[hidden])
    return ""


def compare_p(old: np.ndarray, new: np.ndarray, draws: Draws | None) -> str:
    """Compare p-values by their statistic or, given the draws of a permutation test, by those.

    A small p moves by a large factor when its statistic moves a little. So each is turned back into the
    normal score that has this p, and the scores are held to the tolerance of estimates.
    """
    old, new = np.asarray(old, float), np.asarray(new, float)
    if old.shape != new.shape:
        return f"has the shape {new.shape}, not {old.shape}"
    known = np.isfinite(old)
    if not np.array_equal(known, np.isfinite(new)):
        return "has missing values in other places"
    old, new = old[known], new[known]
    if np.array_equal(old, new):
        return ""
    old_scores = stats.norm.isf(np.maximum(old, _SMALLEST_P) / 2)
    new_scores = stats.norm.isf(np.maximum(new, _SMALLEST_P) / 2)
    agree = np.abs(old_scores - new_scores) <= TOLERANCE * max(old_scores.max(), 1)
    if draws:
        agree |= draws.agree(old, new)
    if agree.all():
        return ""
    first = np.argmin(agree)
    return f"differs in {np.sum(~agree)} of {old.size} values, such as {new[first]:.4g} for {old[first]:.4g}"


def _compare_rounded(old: np.ndarray, new: np.ndarray) -> str:
    """Compare values that were rounded to bytes, of which a few may fall on the other side of a step."""
    steps = (old.view(np.uint8) - new.view(np.uint8)).view(np.int8)  # phases wrap around
    are_neighbours = np.all((steps >= -1) & (steps <= 1))
    if are_neighbours and np.count_nonzero(steps) <= TOLERANCE * old.size:
        return ""
    return _count_unequal(old != new)


def _count_unequal(unequal: np.ndarray) -> str:
    if not unequal.any():
        return ""
    return f"differs in {np.sum(unequal)} of {unequal.size} values"

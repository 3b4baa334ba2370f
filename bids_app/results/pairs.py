"""The axis of pairs of channels."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.results.axes import PAIR, Axis
from bids_app.results.scalp import neighbouring

JOINER = " ~ "
"""Stands between the two ends in a pair's name, since a bipolar channel's name already has a hyphen."""


@dataclass(frozen=True, eq=False, repr=False)
class Pairs(Axis):
    """Pairs of channels, contacts or atlas regions, whose order within a pair means nothing.

    Two pairs are neighbours if they share one end, and their other ends are neighbours on the scalp.
    """

    sensors: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Has a row for each channel, as in `Channels`."""
    ends: Int = field(default_factory=lambda: np.empty((0, 2), int))
    """Holds the rows of each pair's channels among the sensors, (pairs, 2)."""

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        n = len(self.sensors)
        first, second = self.ends.T
        columns = np.concatenate([first * n + second, second * n + first])
        rows = np.tile(np.arange(len(self)), 2)
        in_matrix = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(self), n * n))
        one_end_moved = sparse.kron(
            sparse.eye_array(n), sparse.csr_array(neighbouring(self.sensors), dtype=float)
        )
        linked = sparse.triu(in_matrix @ one_end_moved @ in_matrix.T, 1)
        return sparse.csr_array((linked + linked.T) > 0)

    def select(self, chosen: Any) -> Self:
        return replace(self, points=self.points[chosen], ends=self.ends[chosen])

    def among(self, chosen: Bool) -> tuple[Bool, "Pairs"]:
        """Mark the pairs with both ends among the chosen (channels,), and return them on those sensors."""
        is_kept = np.asarray(chosen[self.ends].all(axis=1))
        new_rows = np.cumsum(chosen) - 1
        return is_kept, pair_axis(self.sensors[chosen], new_rows[self.ends[is_kept]])

    def matrix(self, values: Float) -> Float:
        """Lay values (pairs,) out as a symmetric matrix (channels, channels), with NaN for absent pairs."""
        matrix = np.full((len(self.sensors), len(self.sensors)), np.nan)
        first, second = self.ends.T
        matrix[first, second] = matrix[second, first] = values
        return matrix


def pair_axis(sensors: pd.DataFrame, ends: Int) -> Pairs:
    """Return the axis of some pairs, given the rows (pairs, 2) of their channels in a table of sensors."""
    ends = np.asarray(ends, int).reshape(-1, 2)
    names = sensors["channel"].to_numpy(object)
    return Pairs(PAIR, names[ends[:, 0]] + JOINER + names[ends[:, 1]], sensors=sensors, ends=ends)

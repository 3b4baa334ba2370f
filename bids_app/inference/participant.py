"""The cluster tests of one participant, which flip the signs of blocks of time."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bids_app.anatomy.neighbours import neighbouring
from bids_app.group.measures import Values
from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.block_flips import clusters_by_mass_or_height, locking_clusters, maximum_p
from bids_app.numerics.inference.clusters import Clusters, Lattice
from bids_app.numerics.inference.sign_flips import flipped_clusters, sign_flips
from bids_app.results.clusters import ClusterTable, ClusterTest
from bids_app.results.statistics import ALPHA

Flips = Literal[0] | Annotated[int, Field(strict=True, ge=99, le=100_000)]

_THRESHOLD = 0.05  # the p at which a point joins a cluster
_LEAST_BLOCKS = 5.5  # six blocks can be flipped in 32 ways; a little unevenness is allowed for
_TOO_FEW = f"its events lie in too few blocks of time for an effect to reach p = {ALPHA}"
_TURNED_OFF = "flips is 0"


@dataclass
class OwnTests:
    """Gathers the tests of one response after another. All of them get the same flips."""

    sensors: pd.DataFrame
    n_blocks: int
    flips: int
    has_drift: bool = False
    """Whether slow noise stays in the responses, as in kernels. A cluster then counts by its height too."""
    table: ClusterTable = field(default_factory=ClusterTable)

    def __post_init__(self) -> None:
        # Always the same draw, so that a participant's result does not depend on the seed.
        self._signs = sign_flips(max(self.n_blocks, 1), self.flips, 0, np.random.default_rng(0))
        self._neighbours = neighbouring(self.sensors)

    def can_test(self, name: str, response: Values, blocks: float) -> bool:
        """If not, the table says why. blocks: in how many its events lie, in effect."""
        if self.flips and min(blocks, self.n_blocks) >= _LEAST_BLOCKS:
            return True
        self._add(name, response, ClusterTest.not_run(_TOO_FEW if self.flips else _TURNED_OFF))
        return False

    def add(self, name: str, response: Values, parts: Float, second: Float | None = None) -> None:
        """parts: (blocks, points), from `block_parts`. second: the same on another scale, on which a cluster
        must hold too.
        """
        clusters = self._clusters(response, parts)
        if second is not None:
            clusters = clusters.confirmed_by(self._clusters(response, second).p_at_points())
        self._add(name, response, ClusterTest(clusters))

    def add_binned(self, name: str, response: Values, parts: Float, bins: Int) -> None:
        """Of a spectrum. parts: (blocks, channels, bins). bins: (frequencies,), the bin of each."""
        lattice = Lattice(self._neighbours, parts.shape[2], 1)
        clusters = flipped_clusters(parts, lattice, self._signs, 0, _THRESHOLD)
        self._add(name, response, ClusterTest(replace(clusters, labels=clusters.labels[:, bins])))

    def add_locking(self, name: str, response: Values, resultants: Complex) -> None:
        """resultants: (blocks, points), the sum of each block's phasors."""
        clusters = locking_clusters(resultants, self._lattice(response), self._signs, _THRESHOLD)
        self._add(name, response, ClusterTest(clusters))

    def corrected_p(self, parts: Float) -> Float:
        """Of single numbers (blocks, points), against the largest t among them. Returns (points,)."""
        return maximum_p(parts, self._signs)

    def _clusters(self, response: Values, parts: Float) -> Clusters:
        if self.has_drift:
            return clusters_by_mass_or_height(parts, self._lattice(response), self._signs, _THRESHOLD)
        return flipped_clusters(parts, self._lattice(response), self._signs, 0, _THRESHOLD)

    def _lattice(self, response: Values) -> Lattice:
        _, n_frequencies, n_times = response.data.shape
        return Lattice(self._neighbours, n_frequencies, n_times)

    def _add(self, name: str, response: Values, test: ClusterTest) -> None:
        channels = self.sensors["channel"].tolist()
        self.table.add(name, test, channels, response.frequencies, response.times, int(response.trials))

"""The tests of one participant, which flip the signs of blocks of time."""

from dataclasses import replace

import numpy as np

from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS, flipped_rayleigh
from bids_app.numerics.inference.clusters import Clusters, Lattice
from bids_app.numerics.inference.corrections import ClusterMass, MassOrHeight, Maximum
from bids_app.numerics.inference.permutation import Correction, permutation_test
from bids_app.numerics.inference.sign_flips import flipped_t, sign_flips
from bids_app.results import ALPHA, Label, LabelledArray
from bids_app.results.axes import lattice_of
from bids_app.results.cluster_table import ClusterTable, ClusterTest

_TOO_FEW = f"its events lie in too few blocks of time for an effect to reach p = {ALPHA}"
_TURNED_OFF = "flips is 0"


class BlockTests:
    """Tests one response after another with the same flips, and gathers the clusters in `table`."""

    def __init__(
        self, n_blocks: int, flips: int, has_drift: bool = False, table: ClusterTable | None = None
    ) -> None:
        """Draw the flips. Where slow noise stays in the responses, a cluster counts by its height too.

        table: holds the clusters of tests in other blocks, to which these are added.
        """
        self.table = table or ClusterTable()
        self._n_blocks, self._flips = n_blocks, flips
        self._correction = MassOrHeight() if has_drift else ClusterMass()
        # Always the same draw, so that a participant's result depends on neither the seed nor the order.
        self._signs = sign_flips(max(n_blocks, 1), flips, 0, np.random.default_rng(0))

    def can_test(
        self, measure: Label, response: LabelledArray, blocks: float, too_few: str = _TOO_FEW
    ) -> bool:
        """Return whether events in effectively so many blocks allow a test. If not, the table says why."""
        if self._flips and min(blocks, self._n_blocks) >= LEAST_BLOCKS:
            return True
        reason = too_few if self._flips else _TURNED_OFF
        self.table.add(measure, ClusterTest.not_run(response.axes, response.n, reason))
        return False

    def add(
        self,
        measure: Label,
        response: LabelledArray,
        parts: Float,
        second: Float | None = None,
        describes: Label | None = None,
    ) -> None:
        """Test a response against zero, given what each block adds to it, (blocks, ...).

        second: the same on another scale, on which a cluster must hold too. describes: the stored array that
        the parts add up to, if that is not the one with the measure's label.
        """
        clusters = self._confirmed_clusters(parts, second, lattice_of(response.axes))
        self.table.add(measure, ClusterTest(response.axes, response.n, clusters), describes)

    def add_binned(
        self, measure: Label, spectrum: LabelledArray, parts: Float, bins: Int, second: Float | None = None
    ) -> None:
        """Test a spectrum in bins. parts: (blocks, channels, bins). bins: the bin of each frequency.

        second: the parts of another estimate, in which a cluster must hold too.
        """
        lattice = replace(lattice_of(spectrum.axes), n_frequencies=parts.shape[2])
        clusters = self._confirmed_clusters(parts, second, lattice)
        clusters = replace(clusters, labels=clusters.labels[:, bins])
        self.table.add(measure, ClusterTest(spectrum.axes, spectrum.n, clusters))

    def add_locking(self, measure: Label, response: LabelledArray, resultants: Complex) -> None:
        """Test whether phase is locked, given the sum of each block's phasors, (blocks, points)."""
        correction = ClusterMass()
        statistic = flipped_rayleigh(resultants, correction.threshold)
        clusters = permutation_test(self._signs, statistic, correction, lattice_of(response.axes))
        self.table.add(measure, ClusterTest(response.axes, response.n, clusters))

    def corrected_p(self, parts: Float) -> Float:
        """Return the p of single numbers (blocks, points) against the largest t among them, or NaN."""
        lattice = Lattice(np.zeros((1, 1), bool), 1, parts.shape[1])
        p = self._flip(parts, Maximum(), lattice).p_at_points().ravel()
        return np.where(np.sum(parts**2, axis=0) > 0, p, np.nan)

    def _confirmed_clusters(self, parts: Float, second: Float | None, lattice: Lattice) -> Clusters:
        clusters = self._flip(parts, self._correction, lattice)
        if second is None:
            return clusters
        return clusters.confirmed_by(self._flip(second, self._correction, lattice).p_at_points())

    def _flip(self, parts: Float, correction: Correction, lattice: Lattice) -> Clusters:
        return permutation_test(self._signs, flipped_t(parts, 0, correction.threshold), correction, lattice)

"""The ways to correct a permutation test for many points: cluster mass, TFCE, and the maximum."""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.clusters import (
    Clusters,
    Exceedances,
    Lattice,
    as_maps,
    largest_masses,
    permutation_p,
)
from bids_app.numerics.inference.tfce import enhance


@dataclass(frozen=True)
class ClusterMass:
    """Refers each cluster's mass to the largest of each labelling (Maris and Oostenveld, 2007)."""

    threshold: float = 0.05

    def extremes(self, found: list[Exceedances], lattice: Lattice) -> Float:
        return largest_masses(found, lattice)[0]

    def decide(self, observed: list[Exceedances], null: Float, lattice: Lattice) -> Clusters:
        _, labels, masses = largest_masses(observed, lattice)
        return Clusters(labels, masses, permutation_p(null, np.abs(masses))).by_p()


@dataclass(frozen=True)
class MassOrHeight:
    """Judges each cluster by the smaller of two p-values, that of its mass and that of its highest point.

    The same minimum is taken under every labelling, so the final p allows for the choice. Slow drift makes
    wide, low clusters of noise, beside which a brief, sharp response has little mass.
    """

    threshold: float = 0.05

    def extremes(self, found: list[Exceedances], lattice: Lattice) -> Float:
        by_part = []
        for part in found:
            heights = np.maximum.reduceat(np.append(np.abs(part.values), 0), part.offsets[:-1])
            by_part.append(np.where(np.diff(part.offsets) > 0, heights, 0))
        return np.column_stack([largest_masses(found, lattice)[0], np.max(by_part, axis=0)])

    def decide(self, observed: list[Exceedances], null: Float, lattice: Lattice) -> Clusters:
        null_masses, null_heights = null.T

        def rarity(masses: Float, heights: Float) -> Float:
            return -np.minimum(permutation_p(null_masses, masses), permutation_p(null_heights, heights))

        _, labels, masses = largest_masses(observed, lattice)
        heights = np.zeros(len(masses))
        for part in observed:
            clusters = labels.ravel()[part.points]
            np.maximum.at(heights, clusters[clusters >= 0], np.abs(part.values[clusters >= 0]))
        p = permutation_p(rarity(null_masses, null_heights), rarity(np.abs(masses), heights))
        return Clusters(labels, masses, p).by_p()


@dataclass(frozen=True)
class Tfce:
    """Gives each point a p by threshold-free cluster enhancement.

    The clusters are the connected points with a p up to alpha or, if there are none, the peak.
    """

    alpha: float
    is_f: bool = False
    """An F is enhanced as its square root, which has the scale of a t."""
    threshold: float = 1.0

    def extremes(self, found: list[Exceedances], lattice: Lattice) -> Float:
        return self._enhance(as_maps(found, lattice), lattice)[0]

    def decide(self, observed: list[Exceedances], null: Float, lattice: Lattice) -> Clusters:
        statistic = as_maps(observed, lattice)
        scores = self._enhance(statistic, lattice)[1]
        point_p = permutation_p(null, scores)
        listed = (point_p <= self.alpha) | ((scores == scores.max()) & (scores > 0))
        passing = Exceedances.of(statistic * listed, 0.0, tail=0)
        _, labels, masses = largest_masses([passing], replace(lattice, min_neighbours=0))
        clusters = Clusters(labels, masses, np.ones(len(masses)), point_p.reshape(lattice.shape))
        return replace(clusters, p=clusters.least_within(clusters.p_at_points())).by_p()

    def _enhance(self, statistics: Float, lattice: Lattice) -> tuple[Float, Float]:
        return enhance(np.sqrt(statistics) if self.is_f else statistics, lattice)


@dataclass(frozen=True)
class Maximum:
    """Gives each point a p against the largest statistic at any point, and forms no clusters."""

    critical: Float | float = 1.0
    """Each statistic counts relative to its critical value, since points may differ in who has them."""
    threshold: float = 1.0

    def extremes(self, found: list[Exceedances], lattice: Lattice) -> Float:
        return (np.abs(as_maps(found, lattice)) / self.critical).max(axis=1)

    def decide(self, observed: list[Exceedances], null: Float, lattice: Lattice) -> Clusters:
        p = permutation_p(null, np.abs(as_maps(observed, lattice)[0]) / self.critical)
        return Clusters(np.full(lattice.shape, -1), np.empty(0), np.empty(0), p.reshape(lattice.shape))

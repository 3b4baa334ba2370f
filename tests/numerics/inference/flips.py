"""A linear model's test under each correction, put together as the group level does."""

import numpy as np

from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.corrections import ClusterMass, Maximum, Tfce
from bids_app.numerics.inference.permutation import permutation_test


def row_of(n_times):
    return Lattice(np.zeros((1, 1), bool), 1, n_times)


def by_mass(flips, signs, lattice, threshold):
    return permutation_test(signs, flips.statistic(threshold), ClusterMass(threshold), lattice)


def by_tfce(flips, signs, lattice, alpha):
    correction = Tfce(alpha, is_f=not flips.is_t)
    return permutation_test(signs, flips.statistic(correction.threshold), correction, lattice)


def p_by_maximum(flips, signs):
    correction = Maximum(flips.thresholds(0.05))
    found = permutation_test(signs, flips.statistic(correction.threshold), correction, row_of(flips.n_points))
    return found.p_at_points().ravel()

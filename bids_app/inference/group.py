"""Cluster tests across participants, and where one could not have found anything."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bids_app.errors import listing
from bids_app.group.cohort import LACKING, Cohort, Rows
from bids_app.group.measures import Measure
from bids_app.group.settings import ClusterSettings
from bids_app.group.stack import Stack
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.clusters import Clusters, Lattice
from bids_app.numerics.inference.corrections import mass_test, tfce_test
from bids_app.numerics.inference.linear_model import LinearModel
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import (
    flipped_clusters,
    flipped_z_clusters,
    sign_flips,
    smallest_p,
)
from bids_app.results.clusters import ClusterTest
from bids_app.results.statistics import ALPHA

TOO_FEW_PARTICIPANTS = f"too few participants have it at any one place for an effect to reach p = {ALPHA}"
_TOO_FEW_HERE = f"too few participants have these channels for an effect to reach p = {ALPHA}"
_TOO_FEW_FLIPS = f"too few sign flips were drawn for an effect to reach p = {ALPHA}; raise 'permutations'"
_LEAST_FOR_A_TEST = 3
LEAST_AT_A_CHANNEL = 5


def clusters_against_null(
    cohort: Cohort, measure: Measure, stack: Stack, settings: ClusterSettings
) -> ClusterTest:
    """Whether a measure differs from its null value, by flipping signs. stack: its values to test."""
    if stack.n < _LEAST_FOR_A_TEST:
        return ClusterTest.not_run(TOO_FEW_PARTICIPANTS)
    second_p = measure.second_test() if measure.second_test else None
    if isinstance(second_p, str):
        return ClusterTest.without_clusters(stack.data.shape[1:], second_p)
    tail, testable = settings.tail_or(measure.tail), testable_channels(cohort, stack)
    taking_part = stack.present[:, testable].any(axis=1)
    data = stack.data[taking_part]
    data -= measure.null
    data[:, ~testable] = np.nan
    lattice = lattice_of(cohort, measure, stack, settings)
    signs = sign_flips(len(data), settings.permutations, tail, cohort.rng)
    clusters = clusters_of_mean(data, signs, lattice, tail, settings, measure.is_z)
    if second_p is not None:
        clusters = clusters.confirmed_by(second_p)
    present = stack.present[taking_part] & testable
    return ClusterTest(clusters, why_untestable(present, lattice.neighbours, signs, tail))


def clusters_of_mean(
    data: Float, signs: Float, lattice: Lattice, tail: int, settings: ClusterSettings, is_z: bool = False
) -> Clusters:
    """Against zero. data: (participants, *lattice.shape), which TFCE overwrites."""
    if settings.method == "tfce":
        mean_only = LinearModel(np.ones((len(data), 1)), np.empty((len(data), 0)), np.zeros(len(data), int))
        return tfce_test(
            ResidualFlips(mean_only, data.reshape(len(data), 1, -1)), signs, lattice, ALPHA, tail
        )
    return (flipped_z_clusters if is_z else flipped_clusters)(data, lattice, signs, tail, settings.threshold)


def clusters_of_model(
    flips: ResidualFlips, signs: Float, lattice: Lattice, settings: ClusterSettings
) -> Clusters:
    """The two-sided clusters of a linear model's effect. signs: (labelings, participants)."""
    if settings.method == "tfce":
        return tfce_test(flips, signs, lattice, ALPHA)
    return mass_test(flips, signs, lattice, settings.threshold)


def stack_to_test(cohort: Cohort, measure: Measure, stack: Stack, rows: Rows | None = None) -> Stack | None:
    """The values that stand in for a measure's own stack in its tests. None if no result holds them."""
    if measure.tested_as is None:
        return stack
    stand_in = cohort.stack(replace(measure, source=measure.tested_as), rows)
    if stand_in is None or stand_in.data.shape != stack.data.shape:
        return None
    assert stack.trials is not None and stand_in.trials is not None
    lacking = np.isfinite(stack.trials) & np.isnan(stand_in.trials)
    cohort.warn_of(np.asarray(lacking.reshape(len(cohort.members), -1).any(axis=1)), LACKING)
    return stand_in


def why_untestable(present: Bool, neighbours: Bool, signs: Float, tail: int) -> list[str]:
    """For each channel, why no effect there could reach significance; empty where one could.

    present: (participants, channels), whose values are tested. neighbours: (channels, channels). signs:
    (labelings, participants). Only the people whom a cluster can reach count toward it.
    """
    tested = np.asarray(present.any(axis=0))
    links = csr_array(csr_array(neighbours).multiply(tested).multiply(tested[:, None]))
    links.eliminate_zeros()
    n_patches, patch_of = connected_components(links, directed=False)
    reasons = []
    for patch in range(n_patches):
        own_signs = signs[:, present[:, patch_of == patch].any(axis=1)]
        if 0.5 ** (own_signs.shape[1] - (tail == 0)) > ALPHA:
            reasons.append(_TOO_FEW_HERE)
        else:
            reasons.append(_TOO_FEW_FLIPS if smallest_p(own_signs, tail) > ALPHA else "")
    if all(reasons):
        return [_TOO_FEW_FLIPS if _TOO_FEW_FLIPS in reasons else TOO_FEW_PARTICIPANTS] * len(patch_of)
    return [reasons[patch] for patch in patch_of]


def testable_channels(cohort: Cohort, stack: Stack) -> Bool:
    """(channels,). With very few participants, t is so wild that it would set the threshold for all."""
    counts = stack.counts
    testable = counts >= min(LEAST_AT_A_CHANNEL, counts.max())
    if (untested := ~testable & (counts > 0)).any():
        names = listing(cohort.sensors["channel"][untested])
        cohort.notes.info(f"Too few participants for a corrected or cluster test at {names}.", untested.sum())
    return testable


def lattice_of(cohort: Cohort, measure: Measure, stack: Stack, settings: ClusterSettings) -> Lattice:
    """The stack's points, and between which of its channels a cluster may extend."""
    neighbours = cohort.neighbours if stack.by_channel else np.zeros((1, 1), bool)
    if stack.by_channel and cohort.scalp and not neighbours.any():
        cohort.notes.warn("Without channel positions, clusters do not extend across channels.")
    min_neighbours = settings.min_neighbours_or(measure.min_neighbours)
    return Lattice(neighbours, len(stack.frequencies), len(stack.times), min_neighbours)

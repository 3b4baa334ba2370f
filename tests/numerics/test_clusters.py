from itertools import product

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats

from bids_app.numerics import cluster_test, phase_opposition
from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.opposition import ShuffleTest, mean_difference, shuffled_labels, standardised


def chain(n):
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n))) == 1


def smooth_maps(rng, shape):
    return ndimage.gaussian_filter(rng.standard_normal(shape), (0, 1, 1, 1))


@pytest.mark.parametrize("tail", [0, 1, -1])
def test_cluster_masses_equal_mnes(rng, tail):
    maps = smooth_maps(rng, (12, 7, 6, 15))
    neighbours = chain(7)
    neighbours[0, 6] = neighbours[6, 0] = True
    threshold = stats.t.isf(0.05 if tail else 0.025, 11) * (tail or 1)
    adjacency = mne.stats.combine_adjacency(sparse.coo_array(neighbours.astype(int)), 6, 15)
    t, found, _, _ = mne.stats.permutation_cluster_1samp_test(maps, threshold, 10, tail, adjacency=adjacency)
    ours = cluster_test(maps, neighbours, rng, permutations=10, tail=tail)
    np.testing.assert_allclose(np.sort(ours.masses), np.sort([t[c].sum() for c in found]), rtol=1e-5)
    np.testing.assert_allclose(t[ours.labels == 0].sum(), ours.masses[0], rtol=1e-5)


def test_with_few_participants_the_test_is_exact(rng):
    maps = smooth_maps(rng, (6, 4, 3, 8)) + 0.1

    def largest(signs):
        t = stats.ttest_1samp(maps * np.reshape(signs, (-1, 1, 1, 1)), 0).statistic
        labels, n = ndimage.label(t > stats.t.isf(0.05, 5))
        return ndimage.sum_labels(t, labels, range(1, n + 1)).max(initial=0)

    null = np.array([largest(signs) for signs in product([1, -1], repeat=6)])
    assert cluster_test(maps, chain(4), rng, tail=1).p[0] == pytest.approx(np.mean(null >= null[0]))


def test_pruning_repeats_until_every_point_has_company(rng):
    maps = np.zeros((8, 7, 1, 1))
    maps[:, :6] = 5 + rng.standard_normal((8, 6, 1, 1))
    neighbours = chain(7)
    neighbours[0, 2] = neighbours[2, 0] = True  # a triangle with a tail
    labels = cluster_test(maps, neighbours, rng, min_neighbours=2).labels
    assert labels.ravel().tolist() == [0, 0, 0, -1, -1, -1, -1]


def test_a_participant_who_lacks_a_channel_counts_at_the_others(rng):
    maps = 3 + rng.standard_normal((8, 2, 1, 1))
    maps[:3, 1] = np.nan
    expected = stats.ttest_1samp(maps, 0, nan_policy="omit").statistic.ravel()
    masses = cluster_test(maps, np.zeros((2, 2), bool), rng).masses
    np.testing.assert_allclose(np.sort(masses), np.sort(expected), rtol=1e-4)


def test_sign_flips_hold_their_error_rate(rng):
    tests = [
        cluster_test(smooth_maps(rng, (10, 5, 4, 12)), chain(5), rng, permutations=199) for _ in range(400)
    ]
    assert 0.02 < np.mean([test.p.min(initial=1) <= 0.05 for test in tests]) < 0.08


@given(st.integers(4, 40), st.integers(1, 20), st.integers(0, 10**6))
def test_opposition_equals_a_loop_over_shuffles(trials, points, seed):
    rng = np.random.default_rng(seed)
    phasors = np.exp(2j * np.pi * rng.random((trials, points)))
    labelings = shuffled_labels(np.arange(trials) < trials // 3, np.zeros(trials, int), 5, rng)
    loop = [abs(phasors[a].mean(0)) + abs(phasors[~a].mean(0)) - 2 * abs(phasors.mean(0)) for a in labelings]
    np.testing.assert_allclose(phase_opposition(phasors, labelings), loop, atol=1e-5)
    differences = [phasors.real[a].mean(0) - phasors.real[~a].mean(0) for a in labelings]
    np.testing.assert_allclose(mean_difference(phasors.real, labelings), differences, atol=1e-5)


def test_shuffles_stay_within_strata(rng):
    labels = np.arange(30) % 5 < np.repeat([1, 4], 15)
    strata = np.repeat([0, 1], 15)
    labelings = shuffled_labels(labels, strata, 50, rng)
    assert (labelings[0] == labels).all() and len(np.unique(labelings, axis=0)) > 45
    assert set(labelings[:, :15].sum(axis=1)) == {3} and set(labelings[:, 15:].sum(axis=1)) == {12}


def test_a_cluster_spans_channels_that_were_added_one_at_a_time(rng):
    labels = np.arange(80) < 30
    labelings = shuffled_labels(labels, np.zeros(80, int), 199, rng)
    test = ShuffleTest(Lattice(chain(4), 2, 5), tail=1)
    for channel in (2, 0, 3, 1):
        phases = rng.uniform(0, 2 * np.pi, (80, 2, 5))
        if channel in (1, 2):
            phases[:, 1, 2] = np.pi * labels + rng.normal(0, 0.6, 80)
        test.add(channel, standardised(phase_opposition(np.exp(1j * phases).reshape(80, -1), labelings)))
    clusters = test.clusters()
    assert clusters.labels[1, 1, 2] == clusters.labels[2, 1, 2] == 0
    assert clusters.p[0] == pytest.approx(1 / 200)
    assert np.argwhere(test.corrected() < 0.01).tolist() == [[1, 1, 2], [2, 1, 2]]

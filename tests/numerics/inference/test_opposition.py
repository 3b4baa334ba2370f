import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.numerics import phase_opposition
from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.opposition import ShuffleTest, mean_difference, shuffled_labels, standardised


def chain(n):
    return np.abs(np.subtract.outer(np.arange(n), np.arange(n))) == 1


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


def test_standardised_maps_equal_scipys_z_scores(rng):
    maps = rng.normal(5, 2, (12, 4))
    np.testing.assert_allclose(standardised(maps), stats.zscore(maps), atol=1e-5)

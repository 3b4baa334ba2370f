"""The test of a shape that trials share."""

from itertools import combinations, product

import numpy as np
import pytest

from bids_app.numerics.inference.cross_projections import (
    bin_steps,
    projection_scores,
    shape_test,
    trial_shapes,
    widening_edges,
)
from bids_app.simulate.signals import pink_noise
from bids_app.simulate.stimulation import biphasic

TIMES = np.arange(501) / 1000
EDGES = widening_edges(10, 501)


def shapes_of(rng, channels, trials, added=0.0):
    noise = pink_noise(rng, (channels, trials, 4000), 1.5)
    after, before = noise[..., 1000:1501] + added, noise[..., 1000:499:-1]
    return trial_shapes(bin_steps(after, EDGES), bin_steps(before, EDGES), EDGES, 1000)


def plain_score(trials):
    projections = np.array([first @ second for first, second in combinations(trials, 2)])
    return projections.sum() / np.sqrt(np.sum(projections**2))


@pytest.mark.parametrize("trials", [4, 9])
def test_the_score_is_the_sum_over_pairs_of_trials(rng, trials):
    shapes, signs = rng.normal(size=(2, trials, 6)), rng.choice([-1.0, 1.0], (3, trials))
    expected = [[plain_score(pattern[:, None] * channel) for channel in shapes] for pattern in signs]
    np.testing.assert_allclose(projection_scores(shapes, signs), expected)


def test_the_p_values_match_a_step_down_over_every_pattern(rng):
    sets = rng.normal(size=(2, 2, 5, 4)) + np.array([[1.5, 0.7], [1.0, 0.0]])[..., None, None]
    patterns = np.array(list(product([1, -1], repeat=5)))
    each = [[[plain_score(signs[:, None] * c) for c in channels] for signs in patterns] for channels in sets]
    null = np.array([[*first, *second] for first, second in product(*each)])
    expected, largest = np.empty(4), 0.0
    order = np.argsort(-null[0])
    for rank, test in enumerate(order):
        largest = max(largest, np.mean(null[:, order[rank:]].max(axis=1) >= null[0, test] - 1e-9))
        expected[test] = largest
    _, p, _, overall = shape_test([[shapes] for shapes in sets], 20_000, rng)
    np.testing.assert_allclose(p.ravel(), np.mean(null >= null[0] - 1e-9, axis=0), atol=0.012)
    np.testing.assert_allclose(overall.ravel(), expected, atol=0.012)


@pytest.mark.parametrize("size", [3, 300])
def test_ten_trials_find_a_biphasic_response_at_each_of_48_sites(rng, size):
    added = np.outer([size, 0, 0, 0], biphasic(TIMES, 0.025))[:, None]
    overall = shape_test([[shapes_of(rng, 4, 10, added)] for _ in range(48)], 999, rng)[-1]
    assert np.all(overall[:, 0] <= 0.05) and np.sum(overall[:, 1:] <= 0.05) <= 1


@pytest.mark.parametrize("added", [0.0, 20 * TIMES, 20 * np.exp(-TIMES / 0.03) - 5 * TIMES])
def test_noise_drift_and_decay_reject_at_the_nominal_rate(rng, added):
    p = shape_test([[shapes_of(rng, 600, 10, added)]], 199, rng)[1]
    assert 0.025 < np.mean(p <= 0.05) < 0.075


def test_a_channel_with_two_trials_is_not_tested(rng):
    shapes = shapes_of(rng, 2, 10)
    shapes[0, 2:] = 0
    assert np.isnan(shape_test([[shapes]], 99, rng))[:, 0].tolist() == [[True, False]] * 4

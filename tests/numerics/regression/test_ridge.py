import mtrf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.numerics import response_function, search_penalties
from bids_app.numerics.regression.moments import lagged_moments, lagged_prediction
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid, averaged_single_trials
from bids_app.numerics.regression.ridge import penalty_matrix, ridge_path

RATE = 64


def lag_matrix(x, lags):
    padded = np.pad(x, ((0, 0), (100, 100)))
    return np.hstack([padded[:, 100 - lag : 100 - lag + x.shape[1]].T for lag in lags])


def trials(rng, n=4, features=2, samples=600):
    stimuli = [rng.standard_normal((features, samples)) + 1 for _ in range(n)]
    return stimuli, [np.roll(x[0], 5) + rng.standard_normal((3, samples)) + 2 for x in stimuli]


@given(st.integers(1, 3), st.integers(-9, 9), st.integers(1, 9), st.integers(0, 20), st.integers(1, 20))
def test_moments_equal_those_of_the_lagged_matrix(features, first, n_lags, start, length):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((features, 40))
    y = rng.standard_normal((2, 40))
    lags = range(first, first + n_lags)
    rows = slice(start, start + length)
    moments = lagged_moments(x, y, lags, rows)
    matrix = lag_matrix(x, lags)[rows]
    np.testing.assert_allclose(moments.xx, matrix.T @ matrix, atol=1e-10)
    np.testing.assert_allclose(moments.xy, matrix.T @ y.T[rows], atol=1e-10)
    weights = rng.standard_normal(moments.xy.shape)
    np.testing.assert_allclose(lagged_prediction(x, weights, lags, rows), (matrix @ weights).T, atol=1e-10)


@pytest.mark.parametrize("direction", [1, -1])
def test_kernels_equal_mtrfpys_under_the_documented_scaling(rng, direction):
    stimuli, responses = trials(rng)
    peer = mtrf.TRF(direction=direction)
    peer.train([x.T for x in stimuli], [y.T for y in responses], RATE, -4 / RATE, 20 / RATE, 0.5)
    sides, lags = (
        ((stimuli, responses), range(-4, 21)) if direction == 1 else ((responses, stimuli), range(-20, 5))
    )
    ours = response_function(*sides, lags, 0.5 * RATE * len(stimuli)) * RATE
    assert np.abs(ours.transpose(0, 2, 1) - peer.weights).max() < 1e-8 * np.abs(peer.weights).max()


def test_the_search_equals_refitting_without_each_trial(rng):
    stimuli, responses = trials(rng)
    lags, expected = range(8), []
    for k in range(4):
        kernels = response_function(
            stimuli[:k] + stimuli[k + 1 :], responses[:k] + responses[k + 1 :], lags, 300
        )
        predicted = lag_matrix(stimuli[k], lags) @ kernels.transpose(2, 0, 1).reshape(-1, 3)
        expected.append([np.corrcoef(p, y)[0, 1] for p, y in zip(predicted.T, responses[k], strict=True)])
    np.testing.assert_allclose(
        search_penalties(stimuli, responses, lags, [300])[0], np.mean(expected, 0), atol=1e-6
    )


def test_smoothness_never_ties_one_feature_to_another(rng):
    matrix = penalty_matrix(np.ones(2, bool), 6, smooth=True)
    levels = np.tile([1.0, -7.0], 6)
    assert levels @ matrix @ levels == 0
    moments = lagged_moments(*(side[0] for side in trials(rng)), range(6)).centred()
    path = ridge_path(moments.xx, moments.xy, matrix, np.array([2.0, 2e5]))
    for index, penalty in enumerate([2.0, 2e5]):
        np.testing.assert_allclose(
            path[:, index], np.linalg.solve(moments.xx + penalty * matrix, moments.xy), atol=1e-7
        )


def test_banded_ridge_silences_a_useless_feature(rng):
    stimuli, responses = trials(rng, n=5, samples=200)
    folds = [lagged_moments(x, y, range(12)) for x, y in zip(stimuli, responses, strict=True)]
    bands = [penalty_matrix(np.arange(2) == band, 12, False) for band in range(2)]
    useful, useless = CrossValidation(folds, bands, PenaltyGrid(2.0 ** np.arange(1, 20, 2))).choose()
    assert useless > 50 * useful


def test_the_outer_fold_has_no_say_in_its_own_weights(rng):
    stimuli, responses = trials(rng, n=5)
    weights = []
    for first in (responses[0], 100 * rng.standard_normal((3, 600))):
        folds = [
            lagged_moments(x, y, range(8)) for x, y in zip(stimuli, [first, *responses[1:]], strict=True)
        ]
        weights.append(
            CrossValidation(folds, [np.eye(16)], PenaltyGrid(2.0 ** np.arange(1, 20, 2))).weights_without(0)
        )
    np.testing.assert_allclose(*weights, atol=1e-9)


def test_the_grid_is_extended_only_past_an_end_that_wins():
    grid = PenaltyGrid(np.array([2.0, 8.0, 32.0]))
    assert grid.values[grid.best(np.array([9, 9, 9, 1, 2, 1, 9, 9, 9]))] == 8
    assert grid.values[grid.best(np.array([9, 9, 9, 1, 2, 3, 4, 5, 4]))] == 512


def test_the_published_kernel_is_the_mean_of_single_trial_kernels(rng):
    stimuli, responses = trials(rng)
    mean, _ = averaged_single_trials(
        lambda k: lagged_moments(stimuli[k], responses[k], range(8)), 4, None, np.array([9.0])
    )
    singles = [response_function([x], [y], range(8), 9.0) for x, y in zip(stimuli, responses, strict=True)]
    np.testing.assert_allclose(
        mean[:, 0], np.mean(singles, axis=0).transpose(2, 0, 1).reshape(-1, 3), atol=1e-9
    )

import numpy as np
import pytest

from bids_app.numerics import response_function
from bids_app.numerics.regression.moments import lagged_moments
from bids_app.numerics.regression.penalties import CrossValidation, PenaltyGrid, averaged_single_trials
from bids_app.numerics.regression.ridge import correlations, ridge_path

GRID = PenaltyGrid(np.array([64.0, 256, 1024]))


@pytest.fixture
def trials(rng):
    """Stimuli (trials, features, samples) with correlated features, responses, and their moments at lag 0."""
    x = rng.normal(1, 1, (4, 3, 40)) + rng.standard_normal((4, 1, 40))
    y = np.array([[1, 0.3, 0], [0.5, 0, 0], [0, -1, 0.2]]) @ x + rng.normal(2, 2, (4, 3, 40))
    return x, y, [lagged_moments(*trial, range(1)) for trial in zip(x, y, strict=True)]


def ridge(x, y, penalty):
    x, y = np.hstack(x), np.hstack(y)
    x = x - x.mean(axis=1, keepdims=True)
    return np.linalg.solve(x @ x.T + penalty, x @ y.T)


def accuracy(weights, x, y):
    return np.diag(np.corrcoef(weights.T @ x, y), 3)


def held_out(x, y, penalty):
    fits = [ridge(np.delete(x, k, 0), np.delete(y, k, 0), penalty) for k in range(len(x))]
    return np.mean([accuracy(*trial) for trial in zip(fits, x, y, strict=True)], axis=0)


def test_a_grid_reaches_three_steps_of_four_past_each_end_unless_it_is_one_penalty():
    assert GRID.values.tolist() == [4**power for power in range(9)]
    assert GRID.best(np.array([1, 5, 2, 3, 2, 1, 9, 9, 9])) == 1
    assert [GRID.is_inside(penalty) for penalty in (64, 256, 1024)] == [False, True, False]
    single = PenaltyGrid(np.array([7.0]))
    assert single.values.tolist() == [7] and single.best(np.ones(1)) == 0 and single.is_inside(7)


@pytest.mark.parametrize(
    ("scores", "samples", "penalty"),
    [
        ([1, 1, 1, 0.96, 1, 0.96, 1, 1, 1], 10, 64),
        ([1, 1, 1, 0.94, 1, 0.96, 1, 1, 1], 10, 256),
        ([1, 1, 1, 0.96, 1, 0.96, 1, 1, 1], 4800, 256),
        ([1, 1, 1, 0.96, 1, 0.96, 1, 1, 1], 5500, 1024),
        ([1, 1, 1, 0.96, 1, 0.96, 1, 1, 1], 1e6, 1024),
        ([0, 0, 0, 0, 0, 0.5, 0.99, 1, 0.99], 1e6, 16384),
        ([0.99, 1, 0.99, 0.5, 0, 0, 0, 0, 0], 10, 4),
        ([-2, -2, -2, -1.04, -1, -2, -2, -2, -2], 10, 64),
    ],
)
def test_kernels_take_the_nearly_best_penalty_closest_to_a_tenth_of_the_samples(scores, samples, penalty):
    assert GRID.values[GRID.best_for_kernels(np.array(scores), samples)] == penalty


@pytest.mark.parametrize("matrix", [np.eye(3), np.diag([1.0, 2, 5])])
def test_curves_and_weights_equal_refitting_with_and_without_an_outer_fold(trials, matrix):
    x, y, folds = trials
    grid = PenaltyGrid(4.0 ** np.arange(-1, 7))
    validation = CrossValidation(folds, [matrix], grid)
    for outer, kept in [(None, [0, 1, 2, 3]), (0, [1, 2, 3]), (2, [0, 1, 3])]:
        curve = np.array([held_out(x[kept], y[kept], penalty * matrix) for penalty in grid.values])
        np.testing.assert_allclose(validation.curve(outer), curve, atol=1e-6)
    best = grid.values[curve.mean(axis=1).argmax()]
    assert validation.choose(2).tolist() == [best]
    np.testing.assert_allclose(
        validation.weights_without(2), ridge(x[kept], y[kept], best * matrix), atol=1e-8
    )


def test_each_bands_penalty_is_the_best_given_the_others(trials):
    x, y, folds = trials
    grid = PenaltyGrid(2.0 ** np.arange(-2, 11))
    validation = CrossValidation(folds, [np.diag([1.0, 0, 0]), np.diag([0.0, 1, 1])], grid)
    first, second = validation.choose(0)
    scores = [held_out(x[1:], y[1:], np.diag([first, value, value])).mean() for value in grid.values]
    assert second == grid.values[np.argmax(scores)]
    np.testing.assert_array_equal(validation.penalty(np.array([2, 3])), np.diag([2, 3, 3]))


def test_averaged_kernels_are_scored_on_a_trial_that_is_left_out_of_them(trials):
    x, y, folds = trials
    matrix = np.diag([1.0, 2, 5])
    singles = np.array([ridge(x[[k]], y[[k]], 9 * matrix) for k in range(4)])
    expected = [accuracy(np.delete(singles, k, 0).mean(axis=0), x[k], y[k]) for k in range(4)]
    _, scores = averaged_single_trials(folds.__getitem__, 4, matrix, np.array([9.0]))
    np.testing.assert_allclose(scores[0], np.mean(expected, axis=0))


def test_a_flat_prediction_has_no_correlation(trials):
    assert correlations(np.zeros((3, 3)), trials[2][0].centred()).tolist() == [0, 0, 0]


@pytest.mark.parametrize("weighted", [False, True])
def test_a_path_with_many_regressors_equals_solving_at_each_penalty(rng, weighted):
    x, xy = rng.standard_normal((201, 50)), rng.standard_normal((201, 2))
    matrix = np.diag(rng.uniform(1, 3, 201)) if weighted else np.eye(201)
    path = ridge_path(x @ x.T, xy, matrix if weighted else None, np.array([2.0, 50]))
    expected = [np.linalg.solve(x @ x.T + penalty * matrix, xy) for penalty in (2, 50)]
    np.testing.assert_allclose(path.swapaxes(0, 1), expected, atol=1e-10)


def test_a_smooth_kernel_from_many_trials_is_penalised_by_its_first_differences(rng):
    x, y = rng.standard_normal((2, 18, 1, 10))
    lagged = np.hstack([np.pad(x, ((0, 0), (0, 0), (lag, 0)))[..., :10] for lag in range(3)])
    expected = ridge(lagged, y, 40 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]))
    np.testing.assert_allclose(response_function(x, y, range(3), 40, smooth=True)[0], expected.T, atol=1e-9)

import numpy as np
import pytest

from bids_app.numerics.inference.rotations import rotation_null
from bids_app.numerics.regression.moments import lagged_moments


@pytest.mark.parametrize(("rotations", "step"), [(5, 20), (1000, 4)])
def test_each_rotation_scores_a_ridge_regression_refitted_without_each_fold(rng, rotations, step):
    # Each fold's stimulus has no mean and silent ends, so that no lag crosses into another fold.
    parts = rng.standard_normal((2, 3, 34))
    stimulus = np.pad(parts - parts.mean(axis=2, keepdims=True), ((0, 0), (0, 0), (3, 3))).reshape(2, 120)
    response = np.array([7 * (np.roll(stimulus[0], 2) + rng.standard_normal(120)), np.zeros(120)])
    lags, fold_of = range(-1, 3), np.arange(120) // 40
    x = np.vstack([np.roll(stimulus, lag, axis=1) for lag in lags]).T
    ridge = np.sum(x**2, axis=0).mean() * np.eye(8)

    def score(y):
        predicted = np.empty(120)
        for test in fold_of == np.arange(3)[:, None]:
            predicted[test] = x[test] @ np.linalg.solve(x[~test].T @ x[~test] + ridge, x[~test].T @ y[~test])
        return predicted @ y / np.linalg.norm(predicted) / np.linalg.norm(y)

    folds = [lagged_moments(stimulus, response, lags, slice(start, start + 40)) for start in (0, 40, 80)]
    null = rotation_null(stimulus + 3, response, fold_of, folds, lags, rotations)
    expected = [[score(np.roll(response[0], -shift)), 0] for shift in range(0, 120, step)]
    np.testing.assert_allclose(null, expected, atol=1e-5)

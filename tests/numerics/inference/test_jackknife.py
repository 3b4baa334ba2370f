import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from scipy.special import expit

from bids_app.numerics import fit_psychometric, jackknife_correlation, jnd_without_each
from bids_app.numerics.inference.jackknife import (
    AdjustedCorrelation,
    confounds,
    jackknife_ranks,
    partial_correlations,
)

LEVELS = np.array([-350, -216, -133, -88, -50, -16, 16, 50, 88, 133, 216, 350.0])


def session(rng, jnd, pss=-20.0, repeats=70):
    levels = rng.permutation(np.repeat(LEVELS, repeats))
    return levels, rng.random(len(levels)) < 0.02 + 0.96 * expit(np.log(3) / jnd * (levels - pss))


def partial_spearman(x, y, *controls):
    precision = np.linalg.inv(stats.spearmanr(np.column_stack([x, y, *controls])).statistic)
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_fast_jackknife_equals_the_literal_loop(rng, dtype):
    levels, positive = session(rng, 110, repeats=12)
    measure = rng.standard_normal((5, 144)).astype(dtype) + np.linspace(0, 1, 144, dtype=dtype)
    others = [np.arange(144) != trial for trial in range(144)]
    jnds = [fit_psychometric(levels[kept], positive[kept]).jnd for kept in others]
    means = np.array([measure[:, kept].mean(axis=1, dtype=float) for kept in others]).T
    fast = jnd_without_each(levels, positive)
    literal = [partial_spearman(row, jnds, np.arange(144)) for row in means]
    np.testing.assert_allclose(jackknife_correlation(measure, fast), literal, atol=1e-6)
    controlled = partial_correlations(jackknife_ranks(measure[:1]), fast, jackknife_ranks(measure[1:2]))
    np.testing.assert_allclose(
        controlled, partial_spearman(means[0], jnds, np.arange(144), means[1]), atol=1e-6
    )


@given(arrays(np.float32, (2, 9), elements=st.floats(-3, 3, width=16)))
def test_ranks_treat_ties_and_signs_as_scipy_does(values):
    np.testing.assert_array_equal(jackknife_ranks(values), 5 - stats.rankdata(values, axis=1))


def test_the_adjusted_correlation_is_that_of_two_regressions_residuals(rng):
    levels, positive = session(rng, 110, repeats=12)
    jnds, measure = jnd_without_each(levels, positive), rng.standard_normal((3, 144)).astype(np.float32)
    regressors = confounds(jnds, levels, np.arange(144) // 50)
    ranks = stats.rankdata([jnds, *-measure], axis=1).T
    residuals = ranks - regressors @ np.linalg.lstsq(regressors, ranks)[0]
    found = AdjustedCorrelation(jnds, regressors)(jackknife_ranks(measure))
    np.testing.assert_allclose(found, np.corrcoef(residuals.T)[0, 1:], atol=1e-5)


@pytest.mark.parametrize("cause", ["step", "run", "curve", "level", "mistake", "trial"])
def test_only_a_state_of_the_trial_itself_moves_the_adjusted_correlation(rng, cause):
    trial, rhos = np.arange(144), []
    runs = (trial >= 40).astype(int)
    for _ in range(100):
        states = {
            "step": trial >= 72,
            "run": runs,
            "curve": np.cos(trial / 23),
            "trial": rng.normal(size=144),
        }
        state = stats.zscore(states[cause] * 1.0) if cause in states else 0
        levels, positive = session(rng, 90 * np.exp(state), repeats=12)
        if cause == "level":
            state = stats.zscore(np.abs(levels))
        elif cause == "mistake":
            state = stats.zscore(np.append(0, (positive != (levels > -20))[:-1]))
        jnds, ranks = jnd_without_each(levels, positive), jackknife_ranks(state + rng.normal(size=(1, 144)))
        rhos.append(AdjustedCorrelation(jnds, confounds(jnds, levels, runs))(ranks).item())
    assert np.mean(rhos) > 0.1 if cause == "trial" else abs(np.mean(rhos)) < 0.025


@pytest.mark.parametrize("n", [8, 20, 200])
def test_the_confounds_leave_room_for_an_effect_though_every_trial_has_its_level_and_its_run(rng, n):
    assert np.linalg.matrix_rank(confounds(rng.random(n), rng.random(n), np.arange(n))) < 0.7 * n

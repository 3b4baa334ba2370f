import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, signal, stats
from scipy.special import expit

from bids_app.numerics import fit_psychometric, jackknife_correlation, jnd_without_each
from bids_app.numerics.inference.jackknife import jackknife_ranks, partial_correlations
from bids_app.numerics.regression.psychometric import bootstrap_curves, is_step
from bids_app.numerics.signal.prestimulus import InstantaneousFrequency, WindowedPower

LEVELS = np.array([-350, -216, -133, -88, -50, -16, 16, 50, 88, 133, 216, 350.0])


def session(rng, jnd, pss=-20.0, repeats=70):
    levels = rng.permutation(np.repeat(LEVELS, repeats))
    return levels, rng.random(len(levels)) < 0.02 + 0.96 * expit(np.log(3) / jnd * (levels - pss))


def partial_spearman(x, y, *controls):
    precision = np.linalg.inv(stats.spearmanr(np.column_stack([x, y, *controls])).statistic)
    return -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])


@pytest.mark.parametrize("jnd", [28, 110, 316])
def test_the_fit_agrees_with_a_general_optimiser(rng, jnd):
    levels, positive = session(rng, jnd)

    def cost(theta):
        return -stats.bernoulli.logpmf(
            positive, 0.02 + 0.96 * expit(np.log(3) / theta[0] * (levels - theta[1]))
        ).sum()

    best = optimize.minimize(cost, [80, 0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11}).x
    fit = fit_psychometric(levels, positive)
    np.testing.assert_allclose([fit.jnd, fit.pss], best, atol=1e-3)


@pytest.mark.parametrize("jnd", [28, 110, 316])
def test_jnd_and_pss_come_back_without_bias(rng, jnd):
    fits = [fit_psychometric(*session(rng, jnd)) for _ in range(300)]
    assert np.mean([fit.jnd for fit in fits]) == pytest.approx(jnd, rel=0.03)
    assert np.mean([fit.pss for fit in fits]) == pytest.approx(-20, abs=0.03 * jnd)


def test_bootstrap_intervals_cover_the_truth(rng):
    spans = [
        np.percentile(bootstrap_curves(*session(rng, 110), 300, rng, 0.02).jnd, [2.5, 97.5])
        for _ in range(150)
    ]
    assert 0.89 < np.mean([low < 110 < high for low, high in spans]) < 0.99


def test_a_jump_is_recognised_even_with_a_lapse(rng):
    levels, noisy = session(rng, 60)
    sharp = levels > 0
    sharp[np.argmax(levels)] = False
    assert is_step(levels, sharp, fit_psychometric(levels, sharp))
    assert not is_step(levels, noisy, fit_psychometric(levels, noisy))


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


@pytest.mark.parametrize("rate", [128, 204.8, 1024])
def test_instantaneous_frequency_follows_a_chirp(rate):
    n = int(rate)
    times = np.arange(-n, 0) / rate
    chirps = np.cos(2 * np.pi * (12 * times + 1.5 * times**2) + np.linspace(0, 2 * np.pi, 24)[:, None])
    estimator = InstantaneousFrequency(n, rate, (8, 13))
    central = np.abs(estimator.times + 0.5) < 0.25
    assert np.abs(estimator(chirps) - (12 + 3 * estimator.times)[:, None])[central].max() < 0.3


def test_windowed_power_equals_a_hann_periodogram(rng):
    epochs = rng.standard_normal((3, 200)).astype(np.float32)
    ours = WindowedPower(200, 200, np.arange(4.0, 45, 2), np.array([-0.75, -0.25]))(epochs)
    for index, part in enumerate((epochs[:, :100], epochs[:, 100:])):
        theirs = signal.periodogram(part, 200, "hann")[1][:, 2:23]
        np.testing.assert_allclose(ours[:, index].T, 10 * np.log10(theirs), atol=0.01)

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from bids_app.numerics import fit_psychometric
from bids_app.numerics.regression.psychometric import bootstrap_curves, is_step

LEVELS = np.array([-350, -216, -133, -88, -50, -16, 16, 50, 88, 133, 216, 350.0])


def session(rng, jnd, pss=-20.0, repeats=70):
    levels = rng.permutation(np.repeat(LEVELS, repeats))
    return levels, rng.random(len(levels)) < 0.02 + 0.96 * expit(np.log(3) / jnd * (levels - pss))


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

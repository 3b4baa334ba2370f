import numpy as np
import pytest

from bids_app.numerics import fit_psychometric, jnd_without_each
from bids_app.numerics.regression.psychometric import Logistic, bootstrap_curves, is_step


def answers(levels, yes, total):
    return np.repeat(levels, total), np.concatenate([np.arange(total) < count for count in yes])


def test_a_curve_runs_between_its_lapse_rates_and_is_at_three_quarters_one_jnd_up():
    curve, levels = Logistic(np.log(3) / 20, 5), np.array([-1e4, 5, 25, 1e4])
    np.testing.assert_allclose(curve(levels), [0.02, 0.5, 0.74, 0.98])
    np.testing.assert_allclose(curve(levels, 0.1), [0.1, 0.5, 0.7, 0.9])


@pytest.mark.parametrize(("lapse", "yes", "jnd"), [(0, [5, 15], 5), (0.1, [6, 14], 5), (0.1, [14, 6], -5)])
def test_two_levels_are_fitted_exactly_at_the_lapse_rate_given(lapse, yes, jnd):
    fit = fit_psychometric(*answers([2, 12], yes, 20), lapse)
    assert (fit.jnd, fit.pss) == pytest.approx((jnd, 7))


def test_leaving_a_trial_out_keeps_the_lapse_rate():
    levels, positive = answers([2, 12], [7, 14], 21)
    # Without the first trial the shares are 0.3 and 2/3, whose odds within the lapses are 1/3 and 17/7.
    assert jnd_without_each(levels, positive, 0.1)[0] == pytest.approx(10 * np.log(3) / np.log(51 / 7))


def test_the_bootstrap_keeps_the_lapse_rate_and_the_number_of_trials(rng):
    curves = bootstrap_curves(*answers([2, 12], [600, 1400], 2000), 400, rng, 0.1)
    assert np.median(curves.jnd) == pytest.approx(5, rel=0.02)
    assert curves(2, 0.1).std() == pytest.approx(np.sqrt(0.3 * 0.7 / 2000), rel=0.12)


@pytest.mark.parametrize(("yes", "step"), [([0, 0, 4, 10, 10], True), ([0, 2, 8, 10, 10], False)])
def test_one_level_between_the_extremes_is_still_a_jump_but_two_are_not(yes, step):
    trials = answers(np.arange(5.0), yes, 10)
    assert is_step(*trials, fit_psychometric(*trials, 0), 0) == step

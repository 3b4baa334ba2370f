"""The bootstrap, the guarded flips and the measure of skew agree with plain implementations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from bids_app.numerics.inference.bootstrap import Bootstrap, draws_within, hall_inverse, hall_transform
from bids_app.numerics.inference.linear_model import LinearModel, fit_effects
from bids_app.numerics.inference.residual_flips import GuardedFlips, ResidualFlips
from bids_app.numerics.inference.sign_flips import sign_flips
from bids_app.numerics.inference.skewness import is_skewed, l_skewness


def model_of(*sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    ones = np.ones((len(groups), 1))
    if len(sizes) == 1:
        return LinearModel(ones, ones[:, :0], groups)
    return LinearModel(1.0 * (groups[:, None] == np.arange(len(sizes) - 1)), ones, groups)


def plain_score(samples, weights, truth, df):
    """Return Hall's t of a weighted sum of the samples' means as a normal score, by the textbook."""
    sizes = np.array(list(map(len, samples)))
    error = np.sqrt(np.sum(weights**2 * [np.var(sample, ddof=1) for sample in samples] / sizes))
    t = (weights @ [np.mean(sample) for sample in samples] - truth) / error
    shape = np.average([stats.skew(sample) for sample in samples], weights=sizes)
    skewness = shape * np.sum((weights * [np.std(sample) for sample in samples]) ** 3 / sizes**2) / error**3
    corrected = t + skewness * t**2 / 3 + skewness**2 * t**3 / 27 + skewness / 6
    return np.sign(corrected) * (8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.log(1 + corrected**2 / df))


def test_every_draw_is_halls_t_of_the_people_drawn(rng):
    model, values = model_of(9, 14), rng.lognormal(0, 0.7, (23, 1, 3))
    labellings = draws_within(model.groups, 20, rng)
    df = (1 / 9 + 1 / 14) ** 2 / (1 / (81 * 8) + 1 / (196 * 13))
    ours, weights = Bootstrap(model, values.copy())(labellings), np.array([1.0, -1])
    for row, point in np.ndindex(ours.shape):
        counts, at_point = labellings[row, :-1].astype(int), values[:, 0, point]
        samples = np.split(np.repeat(at_point, counts), [9])
        truth = at_point[:9].mean() - at_point[9:].mean() if row else 0
        assert ours[row, point] == pytest.approx(plain_score(samples, weights, truth, df), abs=1e-4)


def test_three_sessions_take_the_mean_square_of_each_ones_difference_from_the_others(rng):
    model, values = model_of(12), rng.lognormal(0, 0.7, (12, 3, 1))
    ours = Bootstrap(model, linalg.helmert(3) @ values)(draws_within(model.groups, 1, rng))[0, 0]
    deviations = values[..., 0] - values.mean(axis=1)
    scores = [plain_score([column], np.ones(1), 0, 11) for column in deviations.T]
    assert ours == pytest.approx(np.mean(np.square(scores)), rel=1e-4)


def test_a_point_with_gaps_has_the_statistic_of_those_present(rng):
    model, values = model_of(9, 14), rng.lognormal(0, 0.7, (23, 1, 3))
    values[[0, 12], :, 1], values[1:9, :, 2] = np.nan, np.nan
    present = np.isfinite(values[:, 0, 1])
    ours = Bootstrap(model, values.copy())(draws_within(model.groups, 99, rng))
    alone = Bootstrap(model[present], values[present, :, 1:2])(np.ones((1, 22)))
    assert ours[0, 1] == pytest.approx(alone[0, 0]) and np.isfinite(ours).all() and not ours[:, 2].any()


def test_a_covariates_effect_changes_nothing(rng):
    groups, age, values = model_of(9, 14), rng.normal(size=(23, 1)), rng.lognormal(0, 0.7, (23, 1, 3))
    model = LinearModel(groups.tested, np.hstack([groups.nuisance, age]), groups.groups)
    labellings = draws_within(model.groups, 20, rng)
    with_age = Bootstrap(model, values + 5 * age[..., None])(labellings)
    assert_allclose(with_age, Bootstrap(model, values)(labellings), atol=1e-5)


@pytest.mark.parametrize("skewness", [-0.8, 0, 0.3])
def test_halls_transform_can_be_undone(skewness):
    t = np.linspace(-20, 20, 41)
    assert_allclose(hall_inverse(hall_transform(t, skewness), skewness), t, atol=1e-3)


def test_guarded_flips_change_only_the_observed_slope(rng):
    x, values = rng.normal(size=(20, 1)), rng.lognormal(size=(20, 1, 30))
    model = LinearModel(x, np.ones((20, 1)), np.zeros(20, int), is_slope=True)
    signs = sign_flips(20, 9, 0, rng)
    ours = GuardedFlips(model, values.copy())(signs)
    ordinary = [fit.slope / fit.stderr for fit in (stats.linregress(x[:, 0], y) for y in values[:, 0].T)]
    expected = np.minimum(np.abs(ordinary), np.abs(fit_effects(model, values).statistic))
    assert_allclose(np.abs(ours[0]), expected, rtol=1e-4)
    assert_allclose(ours[1:], ResidualFlips(model, values)(signs)[1:])


def test_l_skewness_is_that_of_all_triples(rng):
    values = np.sort(rng.lognormal(size=9))
    triples = values[np.array([index for index in np.ndindex(9, 9, 9) if index[0] < index[1] < index[2]])]
    expected = np.mean(triples @ [1, -2, 1]) / np.mean(triples @ [-1, 0, 1])
    assert l_skewness(np.r_[np.nan, values][:, None])[0] == pytest.approx(expected)


def test_skew_is_found_in_one_group_or_of_either_sign_and_rarely_in_normal_values(rng):
    model, found = model_of(10, 30), []
    for _ in range(60):
        normal = rng.normal(size=(40, 1, 12))
        skewed = np.exp(0.7 * normal)
        cases = normal, skewed, np.vstack([skewed[:10], normal[10:]]), skewed * np.tile([1, -1], 6)
        found.append([is_skewed(model, values) for values in cases])
    false_alarms, *hits = np.mean(found, axis=0)
    assert false_alarms < 0.12 and min(hits) > 0.9

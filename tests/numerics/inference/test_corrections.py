import numpy as np
import pytest
from scipy import stats

from bids_app.numerics.inference import permutation
from bids_app.numerics.inference.linear_model import LinearModel, fit_effects
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import sign_flips
from tests.numerics.inference.flips import by_mass, by_tfce, p_by_maximum, row_of


def one_group(n):
    return LinearModel(np.ones((n, 1)), np.empty((n, 0)), np.zeros(n, int))


def between(*sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return LinearModel(np.eye(len(sizes))[groups, :-1], np.ones((len(groups), 1)), groups)


def with_t(rng, n, t):
    """Responses (n, 1, points) whose one-sample t is exactly the one given."""
    return stats.zscore(rng.standard_normal((n, 1, len(t))), ddof=1) + np.array(t) / np.sqrt(n)


def test_the_critical_t_counts_those_who_have_each_point(rng):
    y = rng.standard_normal((9, 1, 3))
    y[5:, :, 1] = y[1:, :, 2] = np.nan
    flips = ResidualFlips(one_group(9), y)
    np.testing.assert_allclose(flips.thresholds(0.02), [*stats.t.isf(0.01, [8, 4]), np.inf])
    assert flips(np.ones((1, 9)))[0, 2] == 0


def test_the_critical_f_of_repeated_levels_is_the_textbooks(rng):
    flips = ResidualFlips(one_group(9), rng.standard_normal((9, 3, 1)))
    np.testing.assert_allclose(flips.thresholds(0.05), stats.f.isf(0.05, 3, 24))


def test_the_critical_f_of_three_groups_is_welchs(rng):
    sizes = np.array([5, 8, 12])
    spread = np.sum((1 - sizes / 25) ** 2 / (sizes - 1))
    expected = stats.f.isf(0.05, 2, 8 / (3 * spread)) * (1 + spread / 4)
    flips = ResidualFlips(between(*sizes), rng.standard_normal((25, 1, 1)))
    np.testing.assert_allclose(flips.thresholds(0.05), expected)


def test_a_group_of_one_or_a_confounded_effect_has_no_test(rng):
    y, model = rng.standard_normal((8, 1, 1)), between(4, 4)
    confounded = LinearModel(model.tested, np.hstack([model.nuisance, 3 * model.tested]), model.groups)
    for untestable in (between(1, 7), confounded):
        assert np.isnan(fit_effects(untestable, y).estimate).all()
        assert np.isinf(ResidualFlips(untestable, y.copy()).thresholds(0.05)).all()


def test_the_maximum_weighs_each_point_by_its_own_critical_value(rng, monkeypatch):
    monkeypatch.setattr(permutation, "BATCH_VALUES", 1000)
    y = rng.normal([1, -1.5, 0], 1, (7, 1, 3))
    y[4:, :, 1] = y[:, :, 2] = np.nan
    signs = sign_flips(7, 1000, 0, rng).astype(float)
    t = [stats.ttest_1samp(signs[:, :n] * y[:n, 0, point], 0, axis=1)[0] for point, n in enumerate([7, 4])]
    relative = np.abs(t).T / stats.t.isf(0.025, [6, 3])
    expected = [np.mean(relative.max(axis=1) >= value - 1e-9) for value in relative[0]]
    np.testing.assert_allclose(p_by_maximum(ResidualFlips(one_group(7), y), signs), [*expected, 1])


@pytest.mark.parametrize(("threshold", "masses"), [(0.05, [7.5, -3]), (0.01, [4.5])])
def test_masses_are_the_observed_ones_at_the_threshold_asked_for(rng, monkeypatch, threshold, masses):
    monkeypatch.setattr(permutation, "BATCH_VALUES", 1000)
    flips = ResidualFlips(one_group(7), with_t(rng, 7, [-3, 3, 4.5, 2.4]))
    clusters = by_mass(flips, sign_flips(7, 1000, 0, rng), row_of(4), threshold)
    np.testing.assert_allclose(clusters.masses, masses, rtol=1e-5)


def test_without_a_significant_point_tfce_lists_the_peak(rng):
    flips = ResidualFlips(one_group(6), with_t(rng, 6, [0.5, -1.5, -0.9, 0.1]))
    found = by_tfce(flips, sign_flips(6, 1000, 0, rng), row_of(4), 0.05)
    assert found.labels.ravel().tolist() == [-1, 0, -1, -1]
    assert found.masses == pytest.approx([-1.5]) and found.p[0] == found.point_p[0, 0, 1] > 0.05


def test_tfce_orders_clusters_by_their_best_p_before_their_mass(rng):
    flips = ResidualFlips(one_group(8), with_t(rng, 8, [2.5, 2.9, 2.5, 2.5, 0, -7.1, 0]))
    found = by_tfce(flips, sign_flips(8, 1000, 0, rng), row_of(7), 0.5)
    assert found.labels.ravel().tolist() == [1, 1, 1, 1, -1, 0, -1]
    np.testing.assert_allclose(found.masses, [-7.1, 10.4], rtol=1e-5)
    assert found.p.tolist() == found.point_p[0, 0, [5, 1]].tolist()


def test_an_f_is_enhanced_as_its_square_root(rng):
    # A second response of zeros turns the test into an F that equals t squared.
    y = rng.normal(0.7, 1, (8, 1, 12))
    signs = sign_flips(8, 1000, 0, rng)
    f = stats.ttest_1samp(signs[:, :, None] * y[:, 0], 0, axis=1).statistic ** 2
    scores = np.zeros_like(f)
    for height in np.arange(0.2, np.sqrt(f.max()), 0.2):
        above = np.pad(f > height**2, ((0, 0), (0, 1))).ravel()
        stretch = np.cumsum(~above)
        extent = above * np.bincount(stretch, above)[stretch]
        scores += height**2 * np.sqrt(extent).reshape(-1, 13)[:, :12]
    expected = np.mean(scores.max(axis=1)[:, None] >= scores[0] - 1e-9, axis=0)
    found = by_tfce(ResidualFlips(one_group(8), np.hstack([y, 0 * y])), signs, row_of(12), 0.05)
    np.testing.assert_allclose(found.point_p.ravel(), expected)


def test_eta_squared_and_its_interval_come_from_the_noncentral_f(rng):
    model = between(8, 8, 8)
    noise = stats.zscore(rng.standard_normal((3, 8, 2)), axis=1, ddof=1).reshape(24, 2)
    found = fit_effects(model, (noise + np.outer(model.groups, [1.5, 0.3]))[:, None])
    f = found.statistic
    assert found.residual_df.tolist() == [21, 21] and np.isnan(found.error).all()
    np.testing.assert_allclose([found.estimate, found.effect_size], [2 * f / (2 * f + 21)] * 2)
    low, high = found.interval()
    np.testing.assert_allclose(stats.ncf.cdf(f, 2, found.df, 24 * high / (1 - high)), 0.025, atol=1e-4)
    assert stats.ncf.cdf(f[0], 2, found.df[0], 24 * low[0] / (1 - low[0])) == pytest.approx(0.975, abs=1e-4)
    assert low[1] == 0


def test_a_t_test_has_residual_but_no_numerator_degrees_of_freedom(rng):
    found = fit_effects(between(4, 7), rng.standard_normal((11, 1, 1)))
    assert found.residual_df.tolist() == [9] and np.isnan(found.df_numerator).all()

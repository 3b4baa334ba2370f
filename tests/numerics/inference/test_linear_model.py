"""Each design's statistic against SciPy and statsmodels, and its corrections against MNE."""

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats
from statsmodels.stats.anova import AnovaRM

from bids_app.numerics.inference.classical import repeated_anova
from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.corrections import Tfce
from bids_app.numerics.inference.linear_model import LinearModel, fit_effects
from bids_app.numerics.inference.permutation import permutation_test
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import flipped_t, sign_flips
from bids_app.numerics.inference.tfce import STEP, enhance
from tests.numerics.inference.flips import by_mass, by_tfce, p_by_maximum

CHAIN = np.abs(np.subtract.outer(np.arange(4), np.arange(4))) == 1
LATTICE = Lattice(CHAIN, 3, 7)
ADJACENCY = mne.stats.combine_adjacency(sparse.coo_array(CHAIN), 3, 7)


def between(groups, *covariates):
    tested = (groups[:, None] == np.arange(groups.max())).astype(float)
    return LinearModel(tested, np.column_stack([np.ones(len(groups)), *covariates]), groups)


def one_group(n):
    return LinearModel(np.ones((n, 1)), np.empty((n, 0)), np.zeros(n, int))


def unequal(rng, *sizes, points=5):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return groups, rng.normal(0.5 * groups[:, None], 2 / (1 + groups[:, None]), (len(groups), points))


def smooth_maps(rng, n):
    maps = rng.normal(size=(n, 4, 3, 8))
    return (maps[..., 1:] + maps[..., :-1]).reshape(n, 1, -1)


def test_two_groups_get_welchs_t_and_cohens_d(rng):
    groups, y = unequal(rng, 10, 30)
    first, second = y[groups == 0], y[groups == 1]
    ours, theirs = fit_effects(between(groups), y[:, None]), stats.ttest_ind(first, second, equal_var=False)
    np.testing.assert_allclose(
        [ours.statistic, ours.df, ours.p], [theirs.statistic, theirs.df, theirs.pvalue]
    )
    np.testing.assert_allclose(ours.interval(), theirs.confidence_interval())
    pooled = np.sqrt((9 * first.var(axis=0, ddof=1) + 29 * second.var(axis=0, ddof=1)) / 38)
    np.testing.assert_allclose(ours.effect_size, (first.mean(axis=0) - second.mean(axis=0)) / pooled)


def test_more_groups_get_welchs_f(rng):
    groups, y = unequal(rng, 6, 11, 20, 9, points=1)
    ours = fit_effects(between(groups), y[:, None])
    theirs = sm.stats.anova_oneway(y[:, 0], groups, use_var="unequal")
    found = np.ravel([ours.statistic, ours.df_numerator, ours.df, ours.p])
    np.testing.assert_allclose(found, [theirs.statistic, *theirs.df, theirs.pvalue])


def test_a_pair_gets_the_paired_t(rng):
    y = rng.normal(0.4, 1, (12, 5))
    ours, theirs = fit_effects(one_group(12), y[:, None]), stats.ttest_1samp(y, 0)
    np.testing.assert_allclose(
        [ours.statistic, ours.df, ours.p], [theirs.statistic, theirs.df, theirs.pvalue]
    )
    np.testing.assert_allclose(ours.interval(), theirs.confidence_interval())
    np.testing.assert_allclose(ours.effect_size, y.mean(axis=0) / y.std(axis=0, ddof=1))


def test_covariates_and_slopes_get_statsmodels_robust_t(rng):
    groups, y = unequal(rng, 10, 30, points=1)
    age = rng.normal(40 + 8 * groups, 10)
    x = np.column_stack([groups == 0, age, np.ones(40)])
    theirs = sm.OLS(y[:, 0], x).fit(cov_type="HC2")
    adjusted = fit_effects(between(groups, age), y[:, None])
    slope = fit_effects(LinearModel(x[:, [1]], x[:, [0, 2]], np.zeros(40, int), is_slope=True), y[:, None])
    for column, ours in enumerate([adjusted, slope]):
        expected = theirs.params[column], theirs.bse[column], theirs.tvalues[column]
        np.testing.assert_allclose(np.ravel([ours.estimate, ours.error, ours.statistic]), expected)
    others = [sm.OLS(values, x[:, [0, 2]]).fit().resid for values in (age, y[:, 0])]
    assert slope.effect_size[0] == pytest.approx(stats.pearsonr(*others).statistic)

    # Bell and McCaffrey's degrees of freedom, from the eigenvalues of the variance's quadratic form.
    residual_maker = np.eye(40) - x @ np.linalg.pinv(x)
    weights = np.linalg.pinv(x)[1] ** 2 / np.diag(residual_maker)
    eigenvalues = np.linalg.eigvalsh(residual_maker @ np.diag(weights) @ residual_maker)
    assert slope.df[0] == pytest.approx(eigenvalues.sum() ** 2 / np.sum(eigenvalues**2))


def test_repeated_levels_get_the_repeated_measures_f(rng):
    cells = rng.normal([0, 0.5, 1, 1], [1, 1, 2, 3], (14, 4)) + rng.normal(size=(14, 1))
    ours = fit_effects(one_group(14), (cells @ linalg.helmert(4).T)[:, :, None])
    long = pd.DataFrame(cells).reset_index().melt("index")
    theirs = AnovaRM(long, "value", "index", ["variable"]).fit().anova_table
    corrected = repeated_anova(cells)[0,]
    assert ours.statistic[0] == pytest.approx(theirs["F Value"].item())
    assert (ours.p[0], ours.df[0], ours.estimate[0]) == pytest.approx(
        (corrected.p, corrected.df, corrected.estimate)
    )


def test_the_interval_of_eta_squared_covers_its_true_value(rng):
    groups = np.repeat(np.arange(3), 20)
    y = rng.normal(size=(60, 1, 2000)) + 0.6 * groups[:, None, None]
    low, high = fit_effects(between(groups), y).interval()
    true = np.var(0.6 * groups) / (1 + np.var(0.6 * groups))
    assert np.mean((low <= true) & (true <= high)) == pytest.approx(0.95, abs=0.02)


def test_each_point_is_fitted_to_those_who_have_it(rng):
    groups, y = unequal(rng, 6, 8)
    y[[0, 9], 1] = y[1:6, 2] = y[:, 3] = np.nan
    y[:, 4] = 7.0
    ours = fit_effects(between(groups), y[:, None])
    theirs = stats.ttest_ind(y[:6, :2], y[6:, :2], equal_var=False, nan_policy="omit")
    np.testing.assert_allclose(ours.p[:2], theirs.pvalue)
    assert np.isnan(ours.p[2:]).all() and ours.n.tolist() == [14, 12, 9, 0, 14]


@given(
    st.integers(0, 999), st.integers(1, 4), st.integers(0, 2), st.integers(1, 3), st.sampled_from([1e-6, 1e3])
)
def test_a_flip_gives_the_statistic_of_refitting_the_flipped_residuals(
    seed, n_groups, n_covariates, m, scale
):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(n_groups), rng.integers(6, 12, n_groups))
    n, q = len(groups), max(n_groups - 1, 1)
    model = between(groups, *rng.normal(size=(n_covariates, n))) if n_groups > 1 else one_group(n)
    y = scale * rng.normal(1, 1, (n, m, 3))
    y[0, :, 1] = np.nan
    signs = rng.choice([-1.0, 1.0], (2, n))
    ours = ResidualFlips(model, y.astype(np.float32))(signs.astype(np.float32))
    for labeling, point in np.ndindex(2, 3):
        kept = np.isfinite(y[:, 0, point])
        nuisance, x = model.nuisance[kept], np.hstack([model.tested, model.nuisance])[kept]
        residuals = y[kept, :, point] - nuisance @ np.linalg.pinv(nuisance) @ y[kept, :, point]
        fits = [sm.OLS(signs[labeling, kept] * column, x).fit(cov_type="HC2") for column in residuals.T]
        covariance = sum(fit.cov_params()[:q, :q] for fit in fits)
        f = sum(fit.params[:q] @ np.linalg.solve(covariance, fit.params[:q]) for fit in fits) / q
        expected = fits[0].tvalues[0] if q == m == 1 else f
        assert ours[labeling, point] == pytest.approx(expected, rel=2e-3, abs=1e-4)


def test_paired_clusters_are_mnes(rng):
    maps = smooth_maps(rng, 9) + 0.5
    signs = sign_flips(9, 1000, 0, rng)
    ours = by_mass(ResidualFlips(one_group(9), maps.copy()), signs, LATTICE, 0.05)
    t, clusters, p, _ = mne.stats.permutation_cluster_1samp_test(
        maps[:, 0], adjacency=ADJACENCY, n_permutations="all"
    )
    masses = np.array([t[cluster].sum() for cluster in clusters])
    order = np.argsort(-np.abs(masses))
    np.testing.assert_allclose(ours.masses, masses[order], rtol=1e-4)
    np.testing.assert_allclose(ours.p, p[order], atol=1.01 / 256)


def test_clusters_of_two_groups_have_mnes_masses(rng):
    groups = np.repeat([0, 1], [8, 14])
    maps = smooth_maps(rng, 22) + 0.8 * groups[:, None, None]
    flips = ResidualFlips(between(groups), maps.copy())
    ours = by_mass(flips, sign_flips(22, 99, 0, rng), LATTICE, 0.05)
    welch_df = (1 / 8 + 1 / 14) ** 2 / (1 / 8**2 / 7 + 1 / 14**2 / 13)
    t, clusters, _, _ = mne.stats.permutation_cluster_test(
        [maps[:8, 0], maps[8:, 0]],
        threshold=stats.t.isf(0.025, welch_df),
        stat_fun=lambda a, b: mne.stats.ttest_ind_no_p(a, b, equal_var=False),
        adjacency=ADJACENCY,
        n_permutations=2,
    )
    np.testing.assert_allclose(np.sort(ours.masses), np.sort([t[c].sum() for c in clusters]), rtol=1e-4)


def test_the_maximum_test_is_mnes(rng):
    y = rng.normal(0.6, 1, (9, 1, 12))
    ours = p_by_maximum(ResidualFlips(one_group(9), y.copy()), sign_flips(9, 1000, 0, rng))
    np.testing.assert_allclose(ours, mne.stats.permutation_t_test(y[:, 0], "all")[1], atol=1.01 / 256)


def test_tfce_is_mnes(rng):
    maps = smooth_maps(rng, 8)
    maps[:, :, 10:40] += 1.6
    flips, signs = ResidualFlips(one_group(8), maps.copy()), sign_flips(8, 1000, 0, rng)
    scores, _, p, _ = mne.stats.permutation_cluster_1samp_test(
        maps[:, 0], {"start": 0, "step": STEP}, adjacency=ADJACENCY, n_permutations="all"
    )
    np.testing.assert_allclose(enhance(flips(signs[:1]), LATTICE)[1], np.abs(scores), rtol=1e-6, atol=1e-9)
    ours = by_tfce(flips, signs, LATTICE, 0.05)
    np.testing.assert_allclose(ours.point_p.ravel(), p, atol=1.01 / 128)
    assert np.array_equal(ours.labels >= 0, ours.point_p <= 0.05) and ours.p[0] == ours.point_p.min() < 0.05
    assert ours.masses.sum() == pytest.approx(flips(signs[:1])[0][ours.labels.ravel() >= 0].sum(), rel=1e-5)


def test_one_sided_tfce_ignores_the_other_sign(rng):
    maps, correction, p = smooth_maps(rng, 8) - 2, Tfce(0.05), {}
    for tail in (1, -1):
        statistic = flipped_t(maps, tail, correction.threshold)
        p[tail] = permutation_test(sign_flips(8, 999, tail, rng), statistic, correction, LATTICE).point_p
    assert p[1].min() > 0.5 and p[-1].min() == pytest.approx(1 / 256)


def test_the_cheap_t_of_a_plain_mean_gives_the_tfce_of_the_linear_model(rng):
    maps, signs = smooth_maps(rng, 8) + 0.5, sign_flips(8, 1000, 0, rng)
    maps[0, :, :21] = maps[1:, :, -1] = np.nan
    cheap = permutation_test(signs, flipped_t(maps, 0, Tfce.threshold), Tfce(0.05), LATTICE)
    general = by_tfce(ResidualFlips(one_group(8), maps), signs, LATTICE, 0.05)
    np.testing.assert_allclose(cheap.point_p, general.point_p)
    np.testing.assert_allclose(cheap.masses, general.masses, rtol=1e-4)

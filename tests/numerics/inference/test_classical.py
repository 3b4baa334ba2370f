import numpy as np
import pytest
from scipy import stats

from bids_app.numerics.inference.classical import (
    one_sample,
    pooled_within,
    repeated_anova,
    signed_rank,
    spearman,
    spearman_within,
    t_probability,
    two_sample,
)


def test_spearman_equals_scipys(rng):
    x, y = rng.standard_normal((2, 30))
    ours, theirs = spearman(x, x + y), stats.spearmanr(x, x + y)
    np.testing.assert_allclose([ours.estimate, ours.p], [theirs.statistic, theirs.pvalue])


def test_differences_between_groups_do_not_count_as_a_correlation_within_them(rng):
    groups = np.repeat(np.arange(20), 20)
    x, y = 5 * groups + rng.standard_normal((2, 400))
    assert spearman(x, y).estimate > 0.9 and abs(spearman_within(x, y, groups)[0].mean()) < 0.15


def test_repeated_anova_equals_the_sums_of_squares(rng):
    cells = rng.standard_normal((9, 2, 3)) + np.array([0, 0.5, 1])
    effects = repeated_anova(cells)
    paired = stats.ttest_rel(*cells.mean(axis=2).T)
    np.testing.assert_allclose([effects[0,].statistic, effects[0,].p], [paired.statistic**2, paired.pvalue])
    means = cells.mean(axis=1) - cells.mean(axis=(1, 2))[:, None]
    expected = (9 * np.sum(means.mean(axis=0) ** 2) / 2) / (np.sum((means - means.mean(axis=0)) ** 2) / 16)
    assert effects[1,].statistic == pytest.approx(expected) and len(effects) == 3


def test_too_little_data_gives_no_p():
    for outcome in (
        one_sample([1.0]),
        signed_rank([0.0, 1.0]),
        spearman([1, 2], [2, 1]),
        spearman([1] * 5, range(5)),
    ):
        assert np.isnan(outcome.p) and outcome.note


TAILS = [(0, "two-sided"), (1, "greater"), (-1, "less")]


def box_epsilon(scores, projection):
    """Greenhouse and Geisser's epsilon, from the eigenvalues of the covariance within an effect's space."""
    eigenvalues = np.linalg.eigvalsh(projection @ np.cov(scores.T) @ projection)
    return eigenvalues.sum() ** 2 / (np.trace(projection) * np.sum(eigenvalues**2))


def centring(levels):
    return np.eye(levels) - 1 / levels


def assert_textbook_effect(result, deviations, df, epsilon):
    """deviations: (participants, ...), each participant's estimate of the effect in every cell."""
    n = len(deviations)
    effect_squares = n * np.sum(deviations.mean(axis=0) ** 2)
    error_squares = np.sum((deviations - deviations.mean(axis=0)) ** 2)
    error_df = df * (n - 1)
    f = (effect_squares / df) / (error_squares / error_df)
    assert epsilon < 0.85, "The data must be far from spherical, or the correction goes untested."
    assert result.n == n
    assert result.statistic == pytest.approx(f)
    assert result.df == pytest.approx(epsilon * error_df)
    assert result.note == f"F, numerator df {epsilon * df:.3g}"
    assert result.p == pytest.approx(stats.f.sf(f, epsilon * df, epsilon * error_df))
    assert result.estimate == pytest.approx(effect_squares / (effect_squares + error_squares))


@pytest.mark.parametrize("levels", [3, 5])
def test_one_factor_is_corrected_for_sphericity(rng, levels):
    cells = rng.standard_normal((11, levels)) * np.geomspace(0.3, 4, levels) + np.linspace(0, 2, levels)
    deviations = cells - cells.mean(axis=1, keepdims=True)
    epsilon = box_epsilon(cells, centring(levels))
    assert_textbook_effect(repeated_anova(cells)[0,], deviations, levels - 1, epsilon)


def test_each_effect_of_two_factors_has_its_own_correction(rng):
    cells = rng.standard_normal((10, 3, 4)) * np.outer([0.3, 1, 5], [0.5, 1, 1, 4]) + rng.normal(size=(3, 4))
    grand = cells.mean(axis=(1, 2), keepdims=True)
    first = np.broadcast_to(cells.mean(axis=2, keepdims=True) - grand, cells.shape)
    second = np.broadcast_to(cells.mean(axis=1, keepdims=True) - grand, cells.shape)
    interaction = cells - grand - first - second
    effects = repeated_anova(cells)
    assert list(effects) == [(0,), (1,), (0, 1)]
    assert_textbook_effect(effects[0,], first, 2, box_epsilon(cells.mean(axis=2), centring(3)))
    assert_textbook_effect(effects[1,], second, 3, box_epsilon(cells.mean(axis=1), centring(4)))
    epsilon = box_epsilon(cells.reshape(10, 12), np.kron(centring(3), centring(4)))
    assert_textbook_effect(effects[0, 1], interaction, 6, epsilon)


@pytest.mark.parametrize(("tail", "alternative"), TAILS)
def test_one_sample_equals_scipys_and_leaves_out_nan(rng, tail, alternative):
    values = rng.normal(0.5, 1, 9)
    ours = one_sample(np.append(values, np.nan), tail)
    theirs = stats.ttest_1samp(values, 0, alternative=alternative)
    assert (ours.n, ours.df) == (9, 8)
    assert (ours.estimate, ours.statistic) == pytest.approx((values.mean(), theirs.statistic))
    assert ours.p == pytest.approx(theirs.pvalue)
    assert t_probability(theirs.statistic, 8, tail) == pytest.approx(theirs.pvalue)


@pytest.mark.parametrize(("tail", "alternative"), TAILS)
def test_identical_values_get_a_sign_test(tail, alternative):
    expected = stats.binomtest(6, 6, alternative=alternative).pvalue
    assert one_sample(np.full(6, 2.0), tail).p == pytest.approx(expected)


def test_two_samples_pool_their_variance(rng):
    first, second = rng.normal(1, 1, 6), rng.normal(0, 3, 11)
    difference = first.mean() - second.mean()
    variance = (5 * first.var(ddof=1) + 10 * second.var(ddof=1)) / 15
    t = difference / np.sqrt(variance * (1 / 6 + 1 / 11))
    ours = two_sample(first, np.append(second, np.nan))
    assert (ours.n, ours.df) == (17, 15)
    assert (ours.estimate, ours.statistic, ours.p) == pytest.approx(
        (difference, t, 2 * stats.t.sf(abs(t), 15))
    )


def test_signed_ranks_give_the_exact_p():
    # The negative ranks sum to 2. Three of the 32 patterns of signs give that or less, in each tail.
    ours = signed_rank(np.array([1.0, -2, 3, 4, 5]))
    assert (ours.estimate, ours.statistic, ours.p) == pytest.approx((2.2, 2, 6 / 32))


@pytest.mark.parametrize(("tail", "alternative"), TAILS)
def test_spearman_with_ties_equals_scipys_in_each_tail(rng, tail, alternative):
    x, noise = np.round(2 * rng.standard_normal((2, 14)))
    y = x + 2 * noise
    ours, theirs = spearman(x, y, tail=tail), stats.spearmanr(x, y, alternative=alternative)
    assert (ours.n, ours.df) == (14, 12)
    assert (ours.estimate, ours.p) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_partial_spearman_equals_the_textbook_formula(rng):
    control = rng.standard_normal(15)
    x, y = control + rng.standard_normal((2, 15))
    r = stats.spearmanr(np.column_stack([x, y, control])).statistic
    rho = (r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2))
    t = rho * np.sqrt(12 / (1 - rho**2))
    ours = spearman(x, y, control)
    assert (ours.n, ours.df) == (15, 12)
    assert (ours.estimate, ours.statistic, ours.p) == pytest.approx((rho, t, 2 * stats.t.sf(abs(t), 12)))


def test_a_perfect_order_is_as_rare_as_one_permutation():
    x = np.arange(5.0)
    assert spearman(x, x**2).p == pytest.approx(2 / 120)
    assert spearman(x, x**2, tail=1).p == pytest.approx(1 / 120)
    assert pooled_within(np.array([1, 0.999, 1]), np.array([3, 3, 3])).p == pytest.approx(2 / 6**3)


def test_correlations_within_groups_are_those_of_the_pooled_ranks(rng):
    groups = np.repeat([0, 1, 2], [5, 8, 6])
    x, y = rng.standard_normal((2, 19))
    ranks = stats.rankdata([x, y], axis=1)
    rhos, sizes = spearman_within(x, y, groups)
    assert sizes.tolist() == [5, 8, 6]
    np.testing.assert_allclose(rhos, [np.corrcoef(ranks[:, groups == group])[0, 1] for group in range(3)])


@pytest.mark.parametrize("controls", [0, 1])
def test_pooled_correlations_lose_a_degree_of_freedom_for_a_control(controls):
    rhos, sizes = np.array([0.5, 0.1, -0.2, 0.7, 0.4]), np.array([5, 10, 17, 5, 10])
    scores = rhos * [2, 3, 4, 2, 3]
    df = 4 - controls
    variance = np.sum((scores - scores.mean()) ** 2) / df
    t = scores.mean() / np.sqrt(variance / 5)
    ours = pooled_within(np.append(rhos, np.nan), np.append(sizes, 1), controls)
    assert (ours.n, ours.df) == (5, df)
    assert (ours.estimate, ours.statistic, ours.p) == pytest.approx((6.1 / 42, t, 2 * stats.t.sf(t, df)))


def test_repeated_anova_does_not_depend_on_the_unit(rng):
    cells = rng.normal(size=(10, 3))
    assert repeated_anova(1e-12 * cells)[0,].p == pytest.approx(repeated_anova(cells)[0,].p)

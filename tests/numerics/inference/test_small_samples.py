import numpy as np
import pytest
from scipy import stats

from bids_app.numerics import jackknife_correlation
from bids_app.numerics.inference.classical import (
    one_sample,
    pooled_within,
    repeated_anova,
    signed_rank,
    spearman,
    spearman_within,
    two_sample,
)
from bids_app.numerics.inference.jackknife import jackknife_ranks
from bids_app.results import statistics


def test_the_smallest_samples_that_allow_a_test_get_one():
    assert one_sample([1.0, 3]).p == pytest.approx(stats.ttest_1samp([1, 3], 0).pvalue)
    assert two_sample([0.0, 0], [1.0, 5]).statistic == pytest.approx(-1.5)
    assert signed_rank([1.0, 3, np.nan]).p == pytest.approx(0.5)
    assert spearman([1, 2, 3, np.nan], [1, 3, 2, 4]).p == 1
    assert pooled_within(np.array([0.1, 0.3]), np.array([10, 10])).statistic == pytest.approx(2)
    assert repeated_anova(np.array([[0.0, 1], [0, 3]]))[0,].statistic == pytest.approx(4)


def test_a_sample_without_a_test_keeps_its_size_and_its_mean():
    refused = [
        one_sample([3.0, np.nan]),
        signed_rank([0.0, 0, 6]),
        two_sample([1.0], [2.0, 3, 4]),
        two_sample([1.0, 1], [2.0, 2, 2]),
        spearman([1, 2, 3], [1, 3, 2], [2, 1, 3]),
        pooled_within(np.array([0.1, 0.3]), np.array([10, 10]), controls=1),
        repeated_anova(np.array([[1.0, 2]]))[0,],
        repeated_anova(np.array([[1.0, 2], [3, 4]]))[0,],
    ]
    assert all(np.isnan(result.p) for result in refused)
    assert [index for index, result in enumerate(refused) if result.note != "too few for a test"] == [3, 7]
    assert refused[3].note == refused[7].note == "no variation"
    assert [result.n for result in refused] == [1, 3, 4, 5, 3, 2, 1, 2]
    assert [result.estimate for result in refused[:2]] == [3, 2]


@pytest.mark.parametrize(("value", "tail", "p"), [(-2, -1, 1 / 16), (-2, 0, 1 / 8), (-2, 1, 1), (0, 0, 1)])
def test_the_sign_test_follows_a_negative_value_and_finds_nothing_in_zeros(value, tail, p):
    result = one_sample(np.full(4, value), tail)
    assert (result.estimate, result.p, result.n, result.note) == (value, p, 4, "sign test")


def test_groups_share_the_slope_of_a_control_and_an_empty_group_keeps_its_place(rng):
    groups = np.repeat([0, 1, 2], [7, 7, 1])
    control = rng.standard_normal(15)
    x, y = control + rng.standard_normal((2, 15))
    x[-1] = np.nan
    ranks = stats.rankdata([x[:14], y[:14], control[:14]], axis=1).reshape(3, 2, 7)
    *centred, covariate = ranks - ranks.mean(axis=2, keepdims=True)
    first, second = (v - stats.linregress(covariate.ravel(), v.ravel()).slope * covariate for v in centred)
    rhos, sizes = spearman_within(x, y, groups, control)
    np.testing.assert_allclose(rhos, [*stats.pearsonr(first, second, axis=1).statistic, np.nan])
    assert sizes.tolist() == [7, 7, 0]


def test_tied_trials_share_their_rank_in_double_precision():
    assert jackknife_ranks(np.array([[5.0, 1, 5, 9]])).tolist() == [[0, 1.5, 0, -1.5]]


def test_a_measure_that_is_constant_or_only_drifts_has_no_correlation(rng):
    left_out = rng.standard_normal(9)
    measure = np.array([[left_out, -left_out], [np.ones(9), np.arange(9)]])
    np.testing.assert_allclose(jackknife_correlation(measure, left_out), [[-1, 1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("test", "has_p"),
    [
        (signed_rank(np.arange(1.0, 6)), False),
        (signed_rank(np.arange(1.0, 7)), True),
        (signed_rank(np.arange(0.0, 6)), False),
        (one_sample(np.ones(5)), False),
        (one_sample(np.ones(5), tail=1), True),
        (spearman(range(4), range(4)), False),
        (spearman(range(4), range(4), tail=1), True),
        (statistics.bonferroni(spearman(range(4), range(4), tail=1), 2), False),
        (spearman(range(5), range(5)), True),
    ],
)
def test_a_test_that_no_effect_could_pass_has_no_p(test, has_p):
    row = statistics.test_row("name", test)
    assert row["p"] <= 0.05 if has_p else np.isnan(row["p"]) and "too few for any effect" in row["note"]

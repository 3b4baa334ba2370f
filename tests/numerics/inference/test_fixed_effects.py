import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.numerics.inference.mixed import MixedFit, fit_mixed

FIT = MixedFit(
    np.array([9.0, -6, 2]), np.array([[7.0, 1, 1], [1, 4, 1], [1, 1, 1]]), np.array([3.0, 12, 30]), "a note"
)


@pytest.mark.parametrize(("options", "df"), [({}, 12), ({"max_df": 5}, 5), ({"max_df": 20}, 12)])
def test_the_slope_is_the_second_effect_with_capped_degrees_of_freedom(options, df):
    test = FIT.slope(40, **options)
    assert (test.estimate, test.statistic, test.df, test.n, test.note) == (-6, -3, df, 40, "a note")
    assert test.p == pytest.approx(2 * stats.t.sf(3, df))


def test_walds_test_takes_every_effect_but_the_intercept():
    test = FIT.wald(40)
    assert (test.statistic, test.df, test.n) == pytest.approx((76 / 3, 2, 40))
    assert np.log(test.p) == pytest.approx(-38 / 3) and np.isnan(test.estimate)


def test_a_random_intercept_for_each_pair_gives_the_paired_t(rng):
    y = rng.normal(0, 3, (8, 1)) + rng.normal([0, 1], 1, (8, 2))
    table = pd.DataFrame({"y": y.ravel(), "x": [0.0, 1] * 8, "g": np.repeat(list("abcdefgh"), 2)})
    fit, paired = fit_mixed("y ~ x + (1 | g)", table), stats.ttest_rel(y[:, 1], y[:, 0])
    slope, wald = fit.slope(8), fit.wald(8)
    assert (slope.statistic, slope.df, slope.p) == pytest.approx((paired[0], 7, paired[1]), rel=1e-2)
    assert (wald.estimate, wald.df, fit.note) == (pytest.approx(np.diff(y).mean()), 1, "")

"""The counts, tails and limits of the tests across participants and contacts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_app.group import number_tests as inference
from bids_app.group.averages import Averages
from bids_app.group.cohort import stacked
from bids_app.group.contacts import conditions_anova, mean_test, rank_correlation
from bids_app.group.measures import Measure
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.inference.classical import one_sample
from bids_app.results.axes import channel_axis
from bids_app.results.notes import Notes
from tests.group.cohorts import cohort_of, exact_spearman, scalp
from tests.group.designs import MEASURE, holding


def test_contrasts_are_corrected_for_those_that_can_be_tested(rng):
    values = dict(zip("ab", rng.normal([[2], [0]], 1, (2, 10)), strict=True))
    contrasts = {"x": {"a": 1, "b": -1}, "y": {"a": 2, "b": 0.5}, "z": {"a": 1}, "lacking": {"a": 1, "c": -1}}
    rows = inference.difference_tests("r", values, contrasts, "published")
    assert [(row["condition"], row["variant"]) for row in rows] == [(name, "published") for name in "xyz"]
    sums = [values["a"] - values["b"], 2 * values["a"] + values["b"] / 2, values["a"]]
    assert_allclose([row["p"] for row in rows], 3 * stats.ttest_1samp(sums, 0, axis=1).pvalue)
    assert_allclose([row["estimate"] for row in rows], np.mean(sums, axis=1))


def test_the_anova_of_conditions_takes_only_those_who_have_them_all(rng):
    cells = rng.normal(size=(3, 9))
    cells[1, 0] = np.nan
    (row,) = inference.difference_tests("r", dict(zip("abc", cells, strict=True)), {}, "calibrated")
    whole = cells[:, 1:]
    residuals = whole - whole.mean(axis=0) - whole.mean(axis=1, keepdims=True) + whole.mean()
    f = 8 * whole.mean(axis=1).var(ddof=1) / (np.sum(residuals**2) / 14)
    assert (row["test"], row["n"], row["statistic"]) == ("r_anova", 8, pytest.approx(f))


def test_each_effect_of_two_factors_has_its_own_name_and_rests_on_cell_means(rng):
    data = rng.normal(size=(7, 2, 2, 3))
    places = dict(zip(["participant", "a", "b"], np.indices(data.shape).reshape(4, -1)[:3], strict=True))
    effects = inference.factorial_anova(pd.DataFrame(places).assign(y=data.ravel()), "y", ["a", "b"], Notes())
    cells = data.mean(axis=3).reshape(7, 4)
    weights = {"a": [1, 1, -1, -1], "b": [1, -1, 1, -1], "a:b": [1, -1, -1, 1]}
    expected = {name: stats.ttest_1samp(cells @ own, 0).pvalue for name, own in weights.items()}
    assert {name: test.p for name, test in effects.items()} == pytest.approx(expected)


def test_each_channel_is_tested_against_the_null_value_in_those_who_have_it(rng):
    data = rng.uniform(-50, 200, (8, 2))
    data[0, 1] = np.nan
    stack = stacked(data, [channel_axis(scalp(["Fz", "Cz"]).rows)], "%")
    cohort = cohort_of(*map(holding, data))

    def means_against(null):
        averages = Averages(cohort, cohort, ClusterSettings())
        averages.add([Measure(MEASURE, stack, null=null)])
        return averages.means[MEASURE]

    rows = means_against(25)
    assert_allclose(rows["p"], stats.ttest_1samp(data, 25, nan_policy="omit").pvalue)
    assert_allclose(rows["mean"], np.nanmean(data, axis=0))
    assert rows["n"].tolist() == [8, 7]
    assert means_against(None)["p"].isna().all()


def contacts_of(rng, people):
    return pd.DataFrame(rng.normal(size=(len(people), 3)), columns=list("xyz")).assign(participant=people)


def test_the_only_person_with_values_is_described_by_their_contacts(rng):
    rows = contacts_of(rng, [0] * 8 + [1])
    rows.loc[8, "y"] = np.nan
    mean, rank = mean_test(rows, "y", one_sample), rank_correlation(rows, [("x", "y", None)])
    assert mean.p == pytest.approx(stats.ttest_1samp(rows["y"][:8], 0).pvalue)
    assert rank.p == pytest.approx(exact_spearman(rows["x"][:8], rows["y"][:8])[1])
    assert "describes one participant" in mean.note and "describes one participant" in rank.note


def test_correlations_of_several_pairs_are_averaged_and_a_control_is_partialled_out(rng):
    rows = contacts_of(rng, np.repeat(range(4), 5))
    rho = rows.corr("spearman")
    xy, xz, yz = rho.x.y, rho.x.z, rho.y.z
    pairs = [("x", "y", None), ("x", "z", None), ("y", "z", None)]
    mean = rank_correlation(rows, pairs, count_contacts=True)
    assert (mean.estimate, mean.df, mean.n) == pytest.approx(((xy + xz + yz) / 3, 18, 20))
    partial = rank_correlation(rows, [("x", "y", "z")], count_contacts=True)
    assert partial.estimate == pytest.approx((xy - xz * yz) / np.sqrt((1 - xz**2) * (1 - yz**2)))
    each = [own.corr() for _, own in rows[list("xyz")].rank().groupby(rows["participant"])]
    within = rank_correlation(rows, pairs)
    assert within.estimate == pytest.approx(np.mean([[own.x.y, own.x.z, own.y.z] for own in each]))
    assert (within.df, within.note) == (3, "within participants")
    assert rank_correlation(rows, [("x", "y", "z")]).df == 2


def test_without_enough_contacts_the_participants_means_are_correlated(rng):
    rows = contacts_of(rng, [0, 0, 0, 1, 2, 3, 4, 5, 6])
    rows.loc[:2, "x"] = [-9, -8, 40]
    x, y = (np.r_[rows[name][:3].mean(), rows[name][3:]] for name in "xy")
    test = rank_correlation(rows, [("x", "y", None)])
    assert (test.estimate, test.p) == pytest.approx(exact_spearman(x, y))
    assert (test.n, test.note) == (7, "across participants' means")


def test_conditions_that_only_half_have_and_people_with_empty_cells_are_named(rng):
    conditions = dict(zip("pqrstu", ["abc", "abc", "abc", "ab", "ab", "a"], strict=True))
    places = [(who, channel, c) for who, own in conditions.items() for channel in range(3) for c in own]
    rows = pd.DataFrame(places, columns=["participant", "channel", "condition"])
    rows["y"] = rng.normal(size=len(rows))
    means = rows.groupby(["condition", "participant"])["y"].mean()
    test = conditions_anova(rows, "y")
    assert test.p == pytest.approx(stats.ttest_rel(means["a"][:5], means["b"]).pvalue)
    assert test.note.endswith("without c, u, for empty cells")
    one = rows[rows["participant"] == "s"]
    assert conditions_anova(one, "y").p == pytest.approx(
        stats.ttest_rel(one["y"][::2], one["y"][1::2]).pvalue
    )
    assert conditions_anova(rows[rows["condition"] == "a"], "y").note == "no two shared conditions"

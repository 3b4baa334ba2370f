"""The plain group result, against SciPy and against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.group.averages import Averages
from bids_app.group.contacts import conditions_anova, mean_test, rank_correlation
from bids_app.group.measures import Measure, with_contrasts
from bids_app.group.number_tests import above_zero_tests, against_null, difference_tests, factorial_anova
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.inference.classical import one_sample
from bids_app.results.clusters import significant
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from tests.datasets import ERP, UNTOUCHED, analyse, oddball, result
from tests.group.cohorts import NAMES, TIMES, WAVE, cohort_of, contacts, noted, scalp, with_curve


def averaged(cohort, *measures, **settings):
    averages = Averages(cohort, cohort, ClusterSettings(**settings))
    averages.add(measures)
    return averages.result()


def first_time(result):
    return result.labelled[WAVE].select("time", 0)


def test_the_mean_and_its_error_are_scipys(rng):
    data = rng.normal(size=(7, 4, 10))
    found = averaged(cohort_of(*map(with_curve, data)), Measure(WAVE))
    np.testing.assert_allclose(found.curves["wave"].data, data.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.curves["wave (se)"].data, stats.sem(data), rtol=1e-6)
    assert found.curves["wave"].n == 7


def test_a_participant_counts_once_however_many_sessions_they_have():
    many = [with_curve(np.full((4, 10), value)) for value in (1.0, 2.0, 6.0)]
    found = averaged(cohort_of(many, with_curve(np.full((4, 10), 9.0))), Measure(WAVE))
    assert np.all(found.curves["wave"].data == 6) and np.allclose(found.curves["wave (se)"].data, 3)


def test_channels_align_by_name_and_each_has_its_own_n():
    first = with_curve(np.outer([1, 2, 3, 4], np.ones(10)))
    second = with_curve(np.outer([30, 10], np.ones(10)), scalp(["Pz", "Fz"]))
    found = averaged(cohort_of(first, second), Measure(WAVE))
    assert found.channels == NAMES and found.sensors["participants"].tolist() == [2, 1, 2, 1]
    np.testing.assert_allclose(found.curves["wave"].data[:, 0], [5.5, 2, 16.5, 4])


def test_contacts_are_averaged_by_hemisphere_and_region_within_a_participant_first():
    first = with_curve(np.outer([1, 3, 8], np.ones(10)), contacts(["L insula", "L insula", "R insula"]))
    second = with_curve(np.outer([10, 7], np.ones(10)), contacts(["L insula", "n/a n/a"]))
    found = averaged(cohort_of(first, second), Measure(WAVE))
    means = dict(zip(found.channels, found.curves["wave"].data[:, 0], strict=True))
    assert means == {"L insula": 6, "R insula": 8, "unlocalized": 7}


def test_times_are_the_coarsest_over_the_span_that_all_cover():
    fine = np.arange(4, 40) / 20
    cohort = cohort_of(with_curve([3 * fine] * 4, times=fine), with_curve([TIMES] * 4))
    curve = averaged(cohort, Measure(WAVE)).curves["wave"]
    np.testing.assert_allclose(curve.times, TIMES[2:])
    np.testing.assert_allclose(curve.data[0], 2 * TIMES[2:], rtol=1e-6)


@pytest.mark.parametrize("tail, alternative", [(0, "two-sided"), (1, "greater"), (-1, "less")])
def test_single_numbers_are_tested_against_their_null_value(rng, tail, alternative):
    data = rng.normal(0.7, 1, (9, 4, 10))
    measure = Measure(Label("first"), first_time, null=0.5, tail=tail)
    rows = averaged(cohort_of(*map(with_curve, data)), measure).table("means")
    np.testing.assert_allclose(
        rows["p"], stats.ttest_1samp(data[..., 0], 0.5, alternative=alternative).pvalue
    )
    np.testing.assert_allclose(rows[["mean", "se"]].T, [data[..., 0].mean(axis=0), stats.sem(data[..., 0])])


def test_a_clusters_mass_is_the_sum_of_t(rng):
    data = rng.normal(0, 5, (10, 4, 10))
    data[:, 1, 3:6] += 60
    found = averaged(cohort_of(*map(with_curve, data)), Measure(WAVE), threshold=1e-4)
    t = stats.ttest_1samp(data, 0).statistic
    best = found.table("clusters").iloc[0]
    assert (best.channels, best.tmin, best.tmax, best.sign, best.n) == ("Cz", 0.3, 0.5, 1, 10)
    assert best.mass == pytest.approx(t[1, 3:6].sum(), rel=1e-4) and best.p == pytest.approx(1 / 512)
    assert significant(found, WAVE).sum() == 3
    np.testing.assert_allclose(found.curves["wave"].data, data.mean(axis=0), rtol=1e-6)


def test_the_null_value_and_the_tail_decide_what_is_a_cluster(rng):
    cohort = cohort_of(*map(with_curve, rng.normal(5, 1, (10, 4, 10))))
    signs = {}
    for name, null, tail in (("above", 0, 1), ("below", 10, -1), ("wrong way", 10, 1)):
        rows = averaged(cohort, Measure(WAVE, null=null, tail=tail)).table("clusters")
        signs[name] = set(rows["sign"][rows["p"] <= 0.05])
    assert signs == {"above": {1}, "below": {-1}, "wrong way": set()}


def test_power_is_averaged_in_decibels():
    cohort = cohort_of(with_curve(np.full((4, 10), 1.0)), with_curve(np.full((4, 10), 100.0)))
    curve = averaged(cohort, Measure(WAVE, in_decibels=True, null=None)).curves["wave"]
    assert np.allclose(curve.data, 10) and curve.unit == "dB"


def test_a_channel_that_few_have_is_averaged_but_not_tested(rng):
    everyone = [with_curve(rng.normal(5, 1, (3, 10)), scalp(NAMES[:3])) for _ in range(6)]
    cohort = cohort_of(*everyone, *map(with_curve, rng.normal(5, 1, (4, 4, 10))))
    found = averaged(cohort, Measure(WAVE))
    assert significant(found, WAVE).any(axis=(1, 2)).tolist() == [True, True, True, False]
    assert np.isfinite(found.curves["wave"].data).all() and "cluster test at C3" in noted(cohort)


def test_a_contrast_weighs_its_parts(rng):
    data = rng.normal(size=(6, 4, 10))
    measures = with_contrasts(
        "ab", {"c": {"a": 2, "b": -0.5}}, lambda c: Measure(Label(c), Measure(WAVE).read, tail=1)
    )
    assert [measure.tail for measure in measures] == [1, 1, 0]
    found = averaged(cohort_of(*map(with_curve, data)), *measures)
    np.testing.assert_allclose(found.curves["c"].data, 1.5 * data.mean(axis=0), rtol=1e-6)


def test_conditions_are_tested_alone_and_in_corrected_contrasts(rng):
    values = dict(zip("abc", rng.normal([[0.3], [1.3], [2.3]], 1, (3, 12)), strict=True))
    rows = above_zero_tests("r", values)
    rows += difference_tests("r", values, {"ab": {"a": 1, "b": -1}, "ac": {"a": 1, "c": -1}})
    p = {(row["test"], row.get("condition")): row["p"] for row in rows}
    assert p["r", "a"] == pytest.approx(stats.ttest_1samp(values["a"], 0, alternative="greater").pvalue)
    assert p["r_contrast", "ac"] == pytest.approx(2 * stats.ttest_rel(values["a"], values["c"]).pvalue)
    assert p["r_anova", None] < 0.01
    assert against_null(values["a"], 0.5).estimate == pytest.approx(values["a"].mean())


def test_a_factor_of_two_levels_is_a_paired_t_test(rng):
    person, level = np.indices((9, 2)).reshape(2, -1)
    rows = pd.DataFrame({"participant": person, "a": level, "rate": rng.normal(level, 1)})
    test = factorial_anova(rows.iloc[:-1], "rate", ["a"], notes := Notes())["a"]
    expected = stats.ttest_rel(*rows["rate"].to_numpy()[:16].reshape(8, 2).T)
    assert (test.statistic, test.p, test.df) == pytest.approx((expected.statistic**2, expected.pvalue, 7))
    assert [note.count for note in notes] == [1]


def test_tests_on_contacts_count_participants(rng):
    people = np.repeat(np.arange(6), [3, 4, 5, 6, 7, 8])
    x = rng.normal(size=len(people))
    rows = pd.DataFrame({"participant": people, "x": x, "y": x + rng.normal(size=len(x))})
    by_person = stats.ttest_1samp(rows.groupby("participant")["y"].mean(), 0)
    assert mean_test(rows, "y", one_sample).p == pytest.approx(by_person.pvalue)
    assert mean_test(rows, "y", one_sample, True).p == pytest.approx(stats.ttest_1samp(rows["y"], 0).pvalue)
    assert rank_correlation(rows, [("x", "y", None)]).df == 5
    pooled = rank_correlation(rows, [("x", "y", None)], count_contacts=True)
    assert (pooled.estimate, pooled.p) == pytest.approx(tuple(stats.spearmanr(rows["x"], rows["y"])))

    long = rows.reset_index(names="channel").melt(["participant", "channel"], var_name="condition")
    means = rows.groupby("participant").mean()
    assert conditions_anova(long, "value").p == pytest.approx(stats.ttest_rel(means["x"], means["y"]).pvalue)


def test_the_deconvolutions_group_summary_is_a_t_test_of_the_participants_means(tmp_path):
    labels = ["01", "02", "03", "04"]
    for seed, label in enumerate(labels):
        oddball(tmp_path, seed, f"sub-{label}_task-t", seconds=30)
    for level in ("participant", "group"):
        analyse(tmp_path, UNTOUCHED + ERP, level)
    means = np.array([result(tmp_path, owner=f"sub-{label}").table("summary")["mean"] for label in labels])
    rows = result(tmp_path, owner="group").table("summary")
    np.testing.assert_allclose(rows["mean"], means.mean(axis=0), rtol=1e-4)
    np.testing.assert_allclose(rows["se"], stats.sem(means), rtol=1e-4)
    np.testing.assert_allclose(rows["p"], stats.ttest_1samp(means, 0).pvalue, rtol=1e-3)
    assert set(rows["n"]) == {4}

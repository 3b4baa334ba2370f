"""A group's jackknifed latencies, and the second test over items."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bids_app.group.factorial import Factorial, Within
from bids_app.group.planned.readings import Course
from bids_app.numerics.inference.subaverages import jackknifed_latencies
from tests.group.planned_cohorts import (
    TIMES,
    codes,
    cohort_of,
    compared,
    effects,
    groups,
    labels,
    measured,
    number,
    plain,
)

CONDITIONS = Factorial(within=[Within("condition", "condition", {})])


def bumps(peak_times):
    return np.exp(-0.5 * ((TIMES - np.asarray(peak_times)[..., None]) / 0.04) ** 2)


def with_courses(courses):
    """Return a cohort with courses (participants, the conditions x and y, times)."""
    results = []
    for label, (x, y) in zip(labels(len(courses)), courses, strict=True):
        results.append(measured(label, {"x": x.mean(), "y": y.mean()}, courses={"x": x, "y": y}))
    return cohort_of(results)


def half_area_times(courses):
    halves = []
    for row in range(len(courses)):
        average = np.delete(courses, row, axis=0).mean(axis=0)
        area = integrate.cumulative_trapezoid(np.pad(average[15:46], 1))
        halves.append(np.interp(area[-1] / 2, area, TIMES[15:47]))
    return np.array(halves)


def test_the_test_of_a_latency_is_that_of_the_subaverages_with_ulrich_and_millers_correction():
    courses = bumps(np.random.default_rng(0).normal([0.3, 0.32], 0.015, (20, 2)))
    row = effects(compared(with_courses(courses), CONDITIONS), "half_area_time").iloc[0]
    uncorrected = stats.ttest_rel(half_area_times(courses[:, 0]), half_area_times(courses[:, 1]))
    assert row.statistic == pytest.approx(uncorrected.statistic / 19) and row.unit == "s"

    row = effects(compared(with_courses(courses), Factorial([groups(8, 12)])), "half_area_time").iloc[0]
    first, second = half_area_times(courses[:8, 0]), half_area_times(courses[8:, 0])
    error = np.sqrt(7 * first.var() + 11 * second.var())
    assert row.statistic == pytest.approx((first.mean() - second.mean()) / error)


def test_a_shift_of_less_than_a_sample_is_found_in_every_latency():
    peak_times = np.random.default_rng(0).normal([0.304, 0.3], 0.002, (16, 2))
    cohort, (late, early) = with_courses(bumps(peak_times)), peak_times.mean(axis=0)
    for quantity in ("peak_time", "half_area_time", "onset"):
        row = effects(compared(cohort, CONDITIONS), quantity).iloc[0]
        assert row.estimate == pytest.approx(late - early, abs=2e-4) and row.p < 0.01
    row = effects(plain(cohort), "peak_time").iloc[0]
    assert row.ci_low < 0.304 < row.ci_high < 0.306 and np.isnan(row.p)


def test_the_intervals_of_rough_courses_cover_the_peak_and_the_onset():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        courses = bumps(np.full((16, 1), 0.303)) + rng.normal(0, 0.2, (16, 1, len(TIMES)))
        found = jackknifed_latencies(courses, np.zeros(16, int), TIMES, (0.15, 0.45), 1)
        errors = np.hstack([found.peak_time - 0.303, found.onset - 0.303 + 0.04 * np.sqrt(np.log(4))])
        covered.append(stats.ttest_1samp(errors, 0).pvalue > 0.05)
    assert np.mean(covered, axis=0).min() > 0.9


def test_a_latency_that_one_subaverage_lacks_is_missing_with_a_note():
    courses = -0.01 * bumps(np.full((6, 2), 0.3))
    courses[0] *= -100
    row = effects(plain(with_courses(courses)), "peak_time").iloc[0]
    assert np.isnan(row.estimate) and "no positive peak" in row.note


def test_each_cell_gets_its_mean_course():
    courses = bumps(np.random.default_rng(0).normal(0.3, 0.02, (10, 2)))
    table = compared(with_courses(courses), Factorial([groups(4, 6)], CONDITIONS.within)).table("courses")
    rows = table[table["cell"] == "B, x"]
    assert rows["value"].tolist() == pytest.approx(courses[4:, 0].mean(axis=0))
    assert rows["se"].tolist() == pytest.approx(stats.sem(courses[4:, 0])) and set(rows["n"]) == {6}


def test_a_course_is_brought_to_other_times_but_not_beyond_its_own():
    course = Course("time", np.array([0.0, 0.1, 0.2]), np.array([0.0, 1.0, 4.0]))
    np.testing.assert_allclose(course.at(np.array([0.05, 0.2, 0.3])), [0.5, 4, np.nan])


def with_trials(values, is_nested=False):
    """Return a cohort with trials (participants, the conditions x and y, items)."""
    n_items, results = values.shape[2], []
    items = np.arange(2 * n_items) if is_nested else np.tile(np.arange(n_items), 2)
    for label, cells in zip(labels(len(values)), values, strict=True):
        trials = {
            "condition": np.repeat(["x", "y"], n_items),
            "stim": items.astype(str),
            "m_Pz": cells.ravel(),
        }
        means = dict(zip("xy", np.nanmean(cells, axis=1), strict=True))
        results.append(measured(label, means, trials=pd.DataFrame(trials)))
    return cohort_of(results)


def trial_values():
    rng = np.random.default_rng(1)
    return rng.normal(size=(12, 2, 10)) + rng.normal(size=(2, 10)) + np.array([[1], [0]])


@pytest.mark.parametrize("is_nested", [True, False])
def test_p_is_the_larger_of_the_tests_over_participants_and_over_items(is_nested):
    values = trial_values()
    row = effects(compared(with_trials(values, is_nested), CONDITIONS, "stim")).iloc[0]
    by_item = values.mean(axis=0)
    second = stats.ttest_ind(*by_item, equal_var=False) if is_nested else stats.ttest_rel(*by_item)
    first = stats.ttest_rel(*values.mean(axis=2).T)
    assert first.pvalue < second.pvalue == pytest.approx(row.p) and row.statistic == pytest.approx(
        first.statistic
    )
    assert f"over {20 if is_nested else 10} items, t({second.df:.3g}) = {second.statistic:.2f}" in row.note


def test_groups_and_slopes_are_tested_within_items():
    values, score = trial_values(), np.linspace(-1, 1, 12)
    values += score[:, None, None]
    cohort = with_trials(values)
    row = effects(compared(cohort, Factorial([groups(6, 6)]), "stim")).iloc[0]
    second = stats.ttest_rel(values[:6, 0].mean(axis=0), values[6:, 0].mean(axis=0))
    assert f"t(9) = {second.statistic:.2f}" in row.note
    row = effects(compared(cohort, Factorial([number("score", score)]), "stim")).iloc[0]
    second = stats.ttest_1samp(np.polyfit(score, values[:, 0], 1)[0], 0)
    assert f"t(9) = {second.statistic:.2f}" in row.note


def test_counterbalanced_items_are_crossed_with_the_conditions():
    values = trial_values()
    values[::2, 0, :5] = values[::2, 1, 5:] = values[1::2, 0, 5:] = values[1::2, 1, :5] = np.nan
    assert "over 10 items, t(9)" in effects(compared(with_trials(values), CONDITIONS, "stim"))["note"].item()


def test_without_the_trials_or_the_column_there_is_an_estimate_and_no_p():
    without_trials = with_courses(bumps(np.random.default_rng(0).normal(0.3, 0.02, (8, 2))))
    for cohort, code in (
        (without_trials, "effects.no-trials"),
        (with_trials(trial_values()), "effects.no-items"),
    ):
        rows = compared(cohort, CONDITIONS, "stimulus").table("effects")
        assert rows["p"].isna().all() and rows["estimate"].notna().all() and codes(cohort) == [code]

"""Each number in a group's tables belongs to the place that its row names, and is SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_app.group.averages import Averages
from bids_app.group.measures import WindowMean, only_compared
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.inference.clusters import Clusters
from bids_app.report.comparison import comparison_items
from bids_app.report.parts.content import Finding
from bids_app.results.axes import Axis, frequency_axis, time_axis
from bids_app.results.cluster_table import ClusterTable, ClusterTest
from bids_app.results.clusters import significant
from bids_app.results.labels import Label
from tests.group.cohorts import NAMES, TIMES, cohort_of
from tests.group.designs import FREQUENCIES, MEASURE, comparison_of, design_of, holding, measure_of, with_root

GROUPS = ["patient"] * 9 + ["control"] * 11
AXES = Axis("channel", NAMES), frequency_axis(FREQUENCIES), time_axis(TIMES)


def test_each_mean_of_a_spectrum_is_at_its_channel_and_frequency(rng):
    data = rng.normal(size=(6, 4, 5, 1))
    data[0, 1] = np.nan
    cohort = cohort_of(*map(holding, data))
    averages = Averages(cohort, cohort, ClusterSettings())
    averages.add([measure_of(FREQUENCIES, null=None)])
    rows = averages.result().table("means").set_index(["channel", "frequency"])
    assert len(rows) == 20 and set(rows["unit"]) == {"V"}
    for channel, frequency in np.ndindex(4, 5):
        values = data[int(channel == 1) :, channel, frequency, 0]
        row = rows.loc[NAMES[channel], FREQUENCIES[frequency]]
        assert [row["mean"], row.se, row.n] == pytest.approx([values.mean(), stats.sem(values), len(values)])


def test_a_participants_effect_is_their_mean_over_the_significant_channels(rng):
    data = rng.normal(size=(5, 4))
    cohort, mask = cohort_of(*map(holding, data)), np.zeros((4, 2, 3), bool)
    averages = Averages(
        cohort, cohort, ClusterSettings(), clusters=ClusterTable(stored={MEASURE: {"significant": mask}})
    )
    assert_allclose(averages.effect_of_each(MEASURE, lambda r: r.arrays["values"]), data.mean(axis=1))
    mask[1, 0, 0] = mask[3, 1, 2] = True
    assert_allclose(
        averages.effect_of_each(MEASURE, lambda r: r.arrays["values"]), data[:, 1::2].mean(axis=1)
    )


def test_a_clusters_row_has_its_extent_its_sign_and_its_largest_channel_first():
    labels = np.full((4, 5, 10), -1)
    labels[2, 1:4, 3:6] = labels[0, 2, 5:8] = 0
    labels[3, 4, 9] = 1
    table = ClusterTable()
    clusters = Clusters(labels, np.array([-30.0, 3.0]), np.array([0.05, 0.06]))
    table.add(Label("earlier"), ClusterTest(AXES, 7, Clusters(labels, clusters.masses, np.ones(2))))
    first, second = table.add(MEASURE, ClusterTest(AXES, 12, clusters))
    keys = ["sign", "mass", "p", "tmin", "tmax", "fmin", "fmax", "channels", "n"]
    assert [first[key] for key in keys] == [-1, -30, 0.05, 0.3, 0.7, 8, 20, "Pz,Fz", 12]
    assert [second[key] for key in keys] == [1, 3, 0.06, 0.9, 0.9, 30, 30, "C3", 12]
    assert np.array_equal(significant(table.attach(holding(None)), MEASURE), labels == 0)


@pytest.mark.parametrize(("n_significant", "listed"), [(2, 20), (23, 23)])
def test_every_significant_cluster_is_listed_and_others_up_to_twenty(n_significant, listed):
    p = np.where(np.arange(30) < n_significant, 0.01, 0.5)
    clusters = Clusters(np.arange(30).reshape(3, 1, 10), np.ones(30), p)
    assert (
        len(ClusterTable().add(MEASURE, ClusterTest([Axis("channel", NAMES[:3]), AXES[2]], 9, clusters)))
        == listed
    )


def test_a_clusters_estimate_is_welchs_on_each_participants_mean_over_it(rng):
    data = rng.normal(size=(20, 4, 5, 10))
    data[:9, 1, 1:4, 2:6] += 6
    data[:9, 1, 1:4, 7:] -= 5
    found = comparison_of(data, measure_of(FREQUENCIES, TIMES), GROUPS, threshold=1e-5)
    rows = found.table("clusters")
    assert rows["sign"].tolist() == [1, -1] and rows["unit"].tolist() == ["V", "V"]
    means = [data[:, 1, 1:4, span].mean(axis=(1, 2)) for span in (slice(2, 6), slice(7, None))]
    for row, own in zip(rows.itertuples(), means, strict=True):
        a, b = own[:9], own[9:]
        difference, pooled = a.mean() - b.mean(), np.sqrt((8 * a.var(ddof=1) + 10 * b.var(ddof=1)) / 18)
        interval = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
        assert_allclose([row.estimate, row.ci_low, row.ci_high], [difference, *interval], rtol=1e-5)
        assert row.effect_size == pytest.approx(difference / pooled) and row.n == 20
    assert_allclose(found.table("values")["value"], means[0], atol=1e-6)
    assert found.table("values")["group"].tolist() == GROUPS
    assert_allclose(found.maps["m [control]"].data, data[9:].mean(axis=0), atol=1e-6)


def test_a_compared_spectrum_has_each_levels_mean_and_error_in_place(rng):
    data = rng.normal(size=(20, 4, 5, 1))
    rows = comparison_of(data, measure_of(FREQUENCIES), GROUPS).table("spectrum")
    rows = rows.set_index(["level", "channel", "frequency"])
    for channel, frequency in np.ndindex(4, 5):
        a, b = np.split(data[:, channel, frequency, 0], [9])
        expected = {
            "patient": [a.mean(), stats.sem(a), 9],
            "control": [b.mean(), stats.sem(b), 11],
            "difference": [a.mean() - b.mean(), np.hypot(stats.sem(a), stats.sem(b)), 20],
            "t": [stats.ttest_ind(a, b, equal_var=False).statistic, np.nan, 20],
        }
        for level, values in expected.items():
            row = rows.loc[level, NAMES[channel], FREQUENCIES[frequency]]
            assert_allclose([row["mean"], row.se, row.n], values, atol=1e-6)


def test_a_measure_gives_the_estimate_and_its_stand_in_the_statistic(rng):
    data = rng.uniform(-90, 300, (20, 4, 1, 10))
    found = comparison_of(data, with_root(measure_of(times=TIMES, unit="%")), GROUPS)
    a, b = data[:9, :, 0], data[9:, :, 0]
    assert_allclose(found.curves["m (difference)"].data, a.mean(axis=0) - b.mean(axis=0), atol=1e-4)
    t = stats.ttest_ind(np.cbrt(100 + a), np.cbrt(100 + b), equal_var=False).statistic
    assert_allclose(found.curves["m (t)"].data, t, atol=1e-5)


def test_a_level_counts_only_those_who_have_every_repeat(rng):
    data = rng.normal(size=(8, 2, 4, 1, 10))
    data[0, 1] = np.nan
    found = comparison_of(data, measure_of(times=TIMES), repeats=["pre", "post"])
    for index, level in enumerate(["pre", "post"]):
        assert found.curves[f"m [{level}]"].n == 7
        assert_allclose(found.curves[f"m [{level}]"].data, data[1:, index, :, 0].mean(axis=0), atol=1e-6)
        assert_allclose(found.curves[f"m [{level}] (se)"].data, stats.sem(data[1:, index, :, 0]), atol=1e-6)


def test_the_values_are_each_participants_window_mean_at_the_clearest_channel(rng):
    data = rng.normal(size=(10, 2, 4, 1, 10))
    data[:, 0, 2] -= 4
    measure = only_compared(MEASURE, WindowMean(measure_of(times=TIMES), (0.2, 0.5)))
    found = comparison_of(data, measure, repeats=["pre", "post"])
    rows, summary = found.table("values"), found.table("summary")
    assert set(rows["channel"]) == {"Pz"}
    table = rows.pivot(index="participant", columns="repeat", values="value")
    means = data[..., 0, 2:6].mean(axis=-1)
    assert_allclose(table[["pre", "post"]], means[:, :, 2], atol=1e-6)
    test = stats.ttest_rel(means[:, 0], means[:, 1])
    assert_allclose(summary[["ci_low", "ci_high"]].T, test.confidence_interval(), atol=1e-5)
    assert_allclose(summary["p"], test.pvalue, rtol=1e-4)
    assert (summary["p_corrected"] >= np.maximum(summary["p"], 1 / 200 - 1e-9)).all()


@pytest.mark.parametrize("n", [5, 6])
def test_corrected_tests_take_six_participants(rng, n):
    data = rng.normal(3, 1, (n, 2, 4, 1, 10))
    numbers = comparison_of(data[..., :1], measure_of(), repeats=["a", "b"]).table("summary")
    assert numbers["p"].notna().all() and numbers["p_corrected"].notna().tolist() == [n == 6] * 4
    assert set(numbers["note"]) == {"" if n == 6 else "too few participants for a correction"}
    curves = comparison_of(data, measure_of(times=TIMES), repeats=["a", "b"])
    assert (significant(curves, MEASURE) is not None) == (n == 6)


@pytest.mark.parametrize(
    ("ages", "cut"), [([90, 20, 21, 22, 30, 23, 50], 23), ([20, 30, 40, 40, 40, 40, 40], 30)]
)
def test_a_slopes_halves_part_at_the_median_and_neither_is_empty(ages, cut):
    groups = design_of([holding(None) for _ in ages], ages).groups
    assert {name: members.tolist() for name, members in groups.items()} == {
        f"age ≤ {cut}": [age <= cut for age in ages],
        f"age > {cut}": [age > cut for age in ages],
    }


def test_a_comparison_that_could_not_reject_has_no_corrected_p_and_says_why(rng):
    data = rng.normal(size=(12, 4, 1, 10))
    data[:6] += 50
    data[[0, 1, 2, 6, 7, 8, 9], 0] = np.nan
    rows = comparison_of(data[..., :1], measure_of(), list("aaaaaabbbbbb")).table("summary")
    assert rows["p_corrected"].isna().tolist() == [True, False, False, False] and rows["note"][0]
    found = comparison_of(data[3:8], measure_of(times=TIMES), list("aaabb"))
    (row,) = found.table("clusters").itertuples()
    assert np.isnan(row.p) and row.note.startswith("too few participants")
    findings = [item.text for item in comparison_items(found) if isinstance(item, Finding)]
    assert findings == [f"No test of m: {row.note}."]

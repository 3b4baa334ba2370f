"""A comparison's words and figures for rarer designs, and for measures without a cluster or a channel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.oneway import anova_oneway

from bids_app.inference.settings import ClusterSettings
from bids_app.report import comparison, comparison_figures
from bids_app.report.parts import any_array
from bids_app.results.comparisons import ComparisonDetails
from bids_app.results.result import Result, Table
from tests.group.cohorts import NAMES, TIMES, contacts, scalp
from tests.group.designs import FREQUENCIES, comparison_of, measure_of

BETWEEN = ComparisonDetails("group", ["a", "b"], False, "", [""], [], {}, {}, [])
MIXED = replace(BETWEEN, within="session", repeats=["pre", "post"])
THRICE = replace(MIXED, between="", groups=[""], repeats=list("xyz"))
GROUPS = ["a"] * 5 + ["b"] * 7
SENSORS = contacts(["L cuneus", "L insula", "R cuneus", "R insula"])
ROW = {"measure": "m", "channel": "A", "unit": "V", "estimate": 2e-6, "ci_low": 1e-6, "ci_high": 3.4e-6}
ROW |= {"effect_size": 0.5, "statistic": 3.0, "df": 9.0, "p": 0.01, "p_corrected": 0.03, "n": 11}


def result_of(details, tested=(), **tables):
    tables = {name: Table(pd.DataFrame(rows), "", {}) for name, rows in tables.items()}
    labels = {name: {"measure": {"term": name}} for name in tested}
    tests = {"tested": tested, "labels": labels}
    return Result({"sensors": SENSORS} | tables, details=details.stored() | tests)


@pytest.fixture
def places(monkeypatch):
    """The values by title, the unit and the signedness of each map of channels or regions."""
    drawn = []
    monkeypatch.setattr(comparison_figures, "spatial_maps", lambda sensors, *shown: drawn.append(shown))
    return drawn


def plots(result):
    return {plot.name: plot for plot in comparison_figures.comparison_figures(result)}


@pytest.mark.parametrize(
    ("details", "words"),
    [
        (MIXED, "(a minus b) by session (pre minus post) was tested at each point by Welch's t test of each"),
        (
            replace(BETWEEN, covariates=["age"]),
            ", adjusted for age, was tested at each point by a linear model with",
        ),
        (
            replace(MIXED, is_slope=True),
            "of group by session (pre minus post) was tested at each point by a linear model of",
        ),
        (
            THRICE,
            "session (x, y, z) was tested at each point by a repeated-measures ANOVA, with the Greenhouse",
        ),
        (replace(THRICE, covariates=["age"]), "a repeated-measures ANOVA with heteroscedasticity"),
        (replace(MIXED, repeats=list("xyz")), "a mixed ANOVA with heteroscedasticity"),
    ],
)
def test_the_methods_name_each_designs_model(details, words):
    assert words in comparison.describe_comparison("c", result_of(details), ClusterSettings())


def test_the_methods_state_the_flips_and_the_threshold_of_only_the_corrections_that_ran():
    def described(tested=(), **changes):
        result = result_of(BETWEEN, tested, summary=[ROW | changes])
        return comparison.describe_comparison("c", result, ClusterSettings(permutations=499, threshold=0.01))

    assert "up to 499 sign flips" in described() and "by the largest statistic. The null" in described()
    assert "statistic, and curves and maps by the mass of clusters formed at p < 0.01 " in described(["m"])
    assert described(channel="n/a").endswith("t test.") and described(p_corrected=np.nan).endswith("t test.")
    assert described(unit="dB").endswith("were compared in dB.")


def test_a_number_is_stated_with_the_p_that_it_has_and_named_apart_from_its_namesakes():
    rows = [
        ROW,
        ROW | {"channel": "n/a", "p_corrected": 0.01},
        ROW | {"measure": "wave", "p_corrected": np.nan},
        ROW | {"measure": "map", "p": np.nan, "p_corrected": np.nan, "note": "no variation"},
    ]
    details = replace(BETWEEN, kinds={"wave": "curve", "map": "map"}, windows={"wave": (0.1, 0.25)})
    by_channel, whole, wave, untested = comparison._number_findings(result_of(details, summary=rows), details)
    assert by_channel.about == "m by channel" and by_channel.text.endswith("at 1 of 1 region tested.")
    assert whole.text == (
        "m overall: the effect of group (a minus b) was 2.0 µV (95 % CI 1.0 to 3.4, d = 0.50); t(9) = 3.00, "
        "p = 0.01, n = 11."
    )
    assert wave.about == "wave, mean from 0.1 to 0.25 s"
    assert wave.text.endswith("3.00, p = 0.01 (not corrected for choosing this channel), n = 11.")
    assert (untested.about, untested.text) == ("map, mean", "") and np.isnan([wave.p, untested.p]).all()


def test_a_curve_without_clusters_is_quiet_if_it_was_tested_and_else_untested():
    details = replace(BETWEEN, kinds={"quiet": "curve", "few": "curve"})
    result = result_of(details, ["quiet", "few"], clusters={"measure": [], "p": []})
    result.details["untestable"] = {"few": "too few participants"}
    (quiet,) = comparison._cluster_findings(result, details)
    (few,) = comparison.untestable_findings(result)
    assert quiet.p == 1 and np.isnan(few.p)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((123.4, -0.2, 247), "123 after adjusting for age (95 % CI 0 to 247"),
        ((0.1234, 0.05, 0.2), "0.123 after adjusting for age (95 % CI 0.050 to 0.200"),
        ((1, 1, 1), "1.00 after adjusting for age (95 % CI 1.00 to 1.00"),
    ],
)
def test_an_estimate_is_as_precise_as_two_digits_of_its_margin(numbers, text):
    row = pd.Series(ROW | dict(zip(["estimate", "ci_low", "ci_high"], numbers, strict=True)) | {"unit": "1"})
    assert comparison._size(row, replace(BETWEEN, covariates=["age"])) == f"{text}, d = 0.50)"


def test_a_levels_covariates_leave_out_whoever_is_excluded(monkeypatch):
    monkeypatch.setattr(comparison, "comparison_figures", lambda result: ())
    design = {"participant": list("123456"), "group": list("aaaabb"), "sex": list("mffmff")}
    design |= {"age": [20.0, 20, 50, 99, 30, 32], "included": np.arange(6) != 3, "reason": list("---x--")}
    result = result_of(replace(BETWEEN, covariates=["age", "sex"]), design=design)
    levels, left_out, _ = comparison.comparison_items(result)
    assert levels.rows.to_numpy().tolist() == [
        ["a", 3, "30 (SD 17.3)", "2 f, 1 m", "1, 2, 3"],
        ["b", 2, "31 (SD 1.41)", "2 f", "5, 6"],
    ]
    assert left_out.rows.to_numpy().tolist() == [["4", "x"]]


def test_a_map_is_shown_where_its_cluster_is_heaviest_and_averaged_over_that_cluster(
    rng, places, monkeypatch
):
    outlines, draw = [], any_array.image
    monkeypatch.setattr(any_array, "image", lambda *a: outlines.extend(a[5:]) or draw(*a[:5]))
    data = rng.normal(size=(12, 4, 5, 10))
    data[:5, 2, 1:3, 2:7] -= 30
    data[:5, 0, 4, 9] += 90  # the largest t, but at one point
    measure = measure_of(FREQUENCIES, TIMES)
    drawn = plots(comparison_of(1e-6 * data, measure, GROUPS, sensors=SENSORS, threshold=1e-4))
    assert drawn["levels1"].caption == (
        "m at R cuneus, where the effect is strongest: each level's mean, and the difference (n = 12 "
        "participants). Look for outlines, which mark significant clusters."
    )
    assert outlines[:2] == [None, None]
    assert np.argwhere(outlines[2]).tolist() == [[f, t] for f in (1, 2) for t in range(2, 7)]
    first, second = (axes.images[0].get_clim() for axes in drawn["levels1"].figure.axes[:2])
    assert first == second and first[1] == pytest.approx(np.abs(data[:5, 2].mean(axis=0)).max(), rel=1e-5)
    ((values, unit, signed),), means = places, data[:, :, 1:3, 2:7].mean(axis=(2, 3))
    assert_allclose(
        values["m, 8 to 12.5 Hz, 0.20 to 0.60 s"], means[:5].mean(0) - means[5:].mean(0), atol=1e-4
    )
    assert (unit, signed) == ("µV", True) and "(n = 12)." in drawn["clustersplaces1"].caption
    assert drawn["clusters"].caption.startswith(
        "Each participant's value averaged over the strongest cluster, with the mean ± SEM. n = 12 "
        "participants."
    )


def test_without_a_cluster_test_a_map_is_shown_at_its_largest_statistic(rng, places):
    data = rng.normal(size=(5, 2, 4, 5, 10))
    data[:, 0, 1, 3, 7] -= 500
    result = comparison_of(1e-6 * data, measure_of(FREQUENCIES, TIMES), repeats=["x", "y"], sensors=SENSORS)
    caption = plots(result)["levels1"].caption
    assert caption.startswith("m at L insula,") and "(n = 5 participants). There is no" in caption
    x, y = data[..., 3, 7].mean(axis=0)
    assert_allclose(places[0][0]["m, 20 Hz, 0.70 s"], x - y, atol=1e-3)


def test_three_groups_are_mapped_as_an_unsigned_f(rng, places):
    data = rng.normal(size=(12, 4))
    result = comparison_of(1e-6 * data[..., None, None], measure_of(), list("abc") * 4, sensors=SENSORS)
    assert plots(result)["numbersplaces1"].caption.startswith("F of m,")
    ((values, unit, signed),) = places
    welch = [
        anova_oneway(channel, np.arange(len(data)) % 3, use_var="unequal").statistic for channel in data.T
    ]
    assert_allclose(values["m"], welch, rtol=1e-4)
    assert (unit, signed) == ("F", False)


def test_a_mixed_design_has_a_column_for_each_cell_and_a_line_for_each_participant(rng, places):
    data = rng.normal(size=(12, 2, 4))
    data[:5, 0, 3] += 20
    result = comparison_of(1e-6 * data[..., None, None], measure_of(), GROUPS, ["pre", "post"], SENSORS)
    (axes,) = plots(result)["numbers"].figure.axes
    assert axes.get_title() == "m\nat R insula" and axes.get_ylabel() == "µV"
    assert [label.get_text() for label in axes.get_xticklabels()] == [
        "a, pre",
        "a, post",
        "b, pre",
        "b, post",
    ]
    assert_allclose([line.get_ydata() for line in axes.lines[:12]], data[:, :, 3], atol=1e-4)


def test_a_slopes_colour_bar_ends_at_its_largest_size_per_unit(rng):
    ages, slopes = np.arange(20.0, 32), np.linspace(-0.456, 0.2, 8)
    data = 1e-6 * (np.outer(ages, slopes) + rng.normal(0, 1e-3, (12, 8)))
    result = comparison_of(
        data[..., None, None], measure_of(), ages, sensors=scalp([*NAMES, "C4", "Oz", "F3", "F4"])
    )
    plot = plots(result)["numbers"]
    (bar,) = plot.figure.axes[0].child_axes
    assert [label.get_text() for label in bar.get_xticklabels()] == ["−0.46", "0.46"]
    assert bar.get_xlabel() == "µV per unit of age"
    assert plot.caption.startswith("The slope on the scalp") and "with the fitted line" in plot.caption

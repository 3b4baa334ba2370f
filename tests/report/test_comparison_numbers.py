"""A comparison's sentences, listings and figures show its numbers, in the units that they name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bids_app.preprocess.quality import CleaningSteps
from bids_app.report import comparison, comparison_figures
from bids_app.report.parts.content import Finding, Listing, Remark
from bids_app.report.plotting.style import drawing
from tests.group.cohorts import NAMES, TIMES, scalp
from tests.group.designs import FREQUENCIES, comparison_of, measure_of

GROUPS = ["patient"] * 9 + ["control"] * 11
EIGHT = [*NAMES, "C4", "Oz", "F3", "F4"]


@pytest.fixture
def said(monkeypatch):
    """Gives a comparison's items of one kind, without drawing."""
    monkeypatch.setattr(comparison, "comparison_figures", lambda result: ())
    return lambda result, kind: [i for i in comparison.comparison_items(result) if isinstance(i, kind)]


@pytest.fixture
def scalp_maps(monkeypatch):
    """The values and the marks of each topography drawn."""
    drawn, draw = [], comparison_figures.draw_whole_map

    def recording(axes, sensors, values, scale, marked):
        drawn.append((values, marked))
        return draw(axes, sensors, values, scale, marked)

    monkeypatch.setattr(comparison_figures, "draw_whole_map", recording)
    return drawn


def figures(result):
    with drawing():
        return {plot.name: plot.figure.axes for plot in comparison_figures.comparison_figures(result)}


def band(axes, index, x):
    corners = axes.collections[index].get_paths()[0].vertices
    return np.array([np.ptp(corners[corners[:, 0] == at, 1]) / 2 for at in x])


def with_summary(rng, **changes):
    result = comparison_of(rng.normal(size=(20, 4, 1, 1)), measure_of(), GROUPS)
    columns = {
        "p": [0.01, 0.001, 0.02, 0.03],
        "p_corrected": [0.05, 0.012, 0.08, np.nan],
        "estimate": [0, -2.5e-6, 0, 0],
        "ci_low": -3.75e-6,
        "ci_high": -1.21e-6,
        "statistic": -3.456,
        "df": 17.25,
        "effect_size": -1.5,
    }
    for name, values in (columns | changes).items():
        result.table("summary")[name] = values
    return result


def test_a_numbers_sentence_counts_channels_by_their_corrected_p(rng, said):
    assert [finding.text for finding in said(with_summary(rng), Finding)] == [
        "m: the effect of group (patient minus control) was clearest at Cz, with −2.5 µV (95 % CI −3.8 to "
        "−1.2, d = −1.50); t(17.25) = −3.46, corrected p = 0.012, n = 20. It was significant at 2 of 3 "
        "channels tested."
    ]


@pytest.mark.parametrize(
    ("p", "start"), [(0.05, "m: the effect"), (0.051, "No significant effect"), (np.nan, "Too few")]
)
def test_the_corrected_p_decides_what_is_a_finding(rng, said, p, start):
    (finding,) = said(with_summary(rng, p_corrected=p), Finding)
    assert finding.text.startswith(start)


def test_the_listing_is_in_microvolts_and_sorted_by_corrected_p(rng, said):
    rows = said(with_summary(rng), Listing)[-1].rows
    assert rows["channel"].tolist() == ["Cz", "Fz", "Pz", "C3"] and set(rows["unit"]) == {"µV"}
    columns = ["estimate", "ci_low", "ci_high", "effect_size"]
    assert rows.iloc[0][columns].tolist() == pytest.approx([-2.5, -3.75, -1.21, -1.5])


def test_eta_squared_has_no_unit_and_f_has_its_numerator_first(rng, said):
    result = comparison_of(1e-6 * rng.normal(size=(21, 4, 1, 1)), measure_of(), list("abc") * 7)
    best = result.table("summary").sort_values(["p_corrected", "p"]).iloc[0]
    text, rows = said(result, Remark)[0].text, said(result, Listing)[-1].rows
    assert f"partial η² = {best.estimate:.2f} (" in text and f"F(2, {best.df:.4g}) =" in text
    assert rows["estimate"].iloc[0] == best.estimate and set(rows["unit"]) == {""}


def test_a_clusters_sentence_is_about_the_first_and_counts_the_significant(rng, said):
    result = comparison_of(rng.normal(size=(20, 4, 5, 10)), measure_of(FREQUENCIES, TIMES), GROUPS)
    rows = result.table("clusters")
    rows["p"] = [0.004, 0.05, *[0.06] * (len(rows) - 2)]
    first = {"tmin": 0.1, "tmax": 0.4, "fmin": 8, "fmax": 12.5, "channels": "Pz,Cz", "effect_size": 2}
    rows.loc[0, [*first, "estimate", "ci_low", "ci_high"]] = [*first.values(), 3e-6, 2.5e-6, 3.5e-6]
    assert said(result, Finding)[0].text.endswith(
        "formed 2 significant clusters. The strongest (p = 0.004, n = 20) spans 0.10 to 0.40 s, 8 to 12.5 "
        "Hz, Pz, Cz, and averages 3.00 µV (95 % CI 2.50 to 3.50, d = 2.00)."
    )


def test_each_level_lists_its_own_members(rng, said):
    rows = said(with_summary(rng), Listing)[0].rows
    assert rows[["level", "n"]].to_numpy().tolist() == [["patient", 9], ["control", 11]]
    assert rows["participants"][1] == ", ".join(f"sub-{index:02d}" for index in range(9, 20))


def test_a_slope_is_stated_and_drawn_per_unit_of_its_predictor(rng, said):
    ages, data = rng.uniform(20, 70, 14), rng.normal(size=(14, 4, 1, 1))
    data[:, 3, 0, 0] -= 0.5 * ages
    result = comparison_of(1e-6 * data, measure_of(), ages)
    fit, text = stats.linregress(ages, data[:, 3, 0, 0]), said(result, Finding)[0].text
    assert float(text.split("with ")[1].split()[0].replace("−", "-")) == pytest.approx(fit.slope, abs=0.006)
    assert "µV per unit of age" in text and f"r = −{-fit.rvalue:.2f})" in text
    assert said(result, Listing)[0].rows["age"][0] == f"{ages.mean():.3g} (SD {ages.std(ddof=1):.3g})"
    points, line = figures(result)["numbers"][0].lines
    assert_allclose(points.get_data(), [ages, data[:, 3, 0, 0]], rtol=1e-5)
    assert_allclose(line.get_ydata(), fit.intercept + fit.slope * line.get_xdata(), rtol=1e-5)


def test_curves_are_drawn_in_microvolts_where_the_effect_is(rng, scalp_maps):
    data = rng.normal(size=(20, 8, 1, 10))
    data[:9, 2, 0, 3:7] -= 7
    result = comparison_of(1e-6 * data, measure_of(times=TIMES), GROUPS, sensors=scalp(EIGHT), threshold=1e-5)
    drawn, (a, b) = figures(result), np.split(data[:, 2, 0], [9])
    left, right = drawn["levels1"]
    assert (left.get_title(), left.get_ylabel()) == ("m at Pz", "µV")
    assert (right.get_title(), right.get_ylabel()) == ("patient minus control", "µV")
    for index, (label, own) in enumerate({"patient (n = 9)": a, "control (n = 11)": b}.items()):
        assert left.lines[index].get_label() == label
        assert_allclose(left.lines[index].get_ydata(), own.mean(axis=0), atol=1e-5)
        assert_allclose(band(left, index, TIMES), stats.sem(own), atol=1e-5)
    assert_allclose(right.lines[0].get_ydata(), a.mean(axis=0) - b.mean(axis=0), atol=1e-5)
    assert_allclose(band(right, 0, TIMES), np.hypot(stats.sem(a), stats.sem(b)), atol=1e-5)
    assert_allclose(right.lines[1].get_xdata(), [0.3, 0.6])

    means, ((values, marked),) = data[:, :, 0, 3:7].mean(axis=2), scalp_maps
    assert_allclose(values, means[:9].mean(axis=0) - means[9:].mean(axis=0), atol=1e-5)
    assert np.flatnonzero(marked).tolist() == [2]
    dots = [line.get_ydata() for line in drawn["clusters"][1].lines if line.get_marker() == "o"]
    assert_allclose(np.concatenate(dots), means[:, 2], atol=1e-5)


def test_a_numbers_scalp_map_shows_estimates_marked_by_corrected_p(rng, scalp_maps):
    data = rng.normal(size=(20, 8))
    result = comparison_of(1e-6 * data[..., None, None], measure_of(), GROUPS, sensors=scalp(EIGHT))
    result.table("summary")[["p", "p_corrected"]] = pd.DataFrame({"p": 0.001, "c": [0.05, 0.06] * 4})
    figures(result)
    ((values, marked),) = scalp_maps
    assert_allclose(values, data[:9].mean(axis=0) - data[9:].mean(axis=0), atol=1e-5)
    assert marked.tolist() == [True, False] * 4


def test_spectra_are_drawn_in_decibels_of_microvolts_and_their_difference_has_no_offset(rng):
    decibels = rng.normal(10, 1, (20, 4, 5, 1))
    decibels[:9, 1] += 6
    measure = measure_of(FREQUENCIES, in_decibels=True)
    result = CleaningSteps().attach(comparison_of(1e-12 * 10 ** (decibels / 10), measure, GROUPS))
    (left, right), (a, b) = figures(result)["levels1"], np.split(decibels[:, 1, :, 0], [9])
    assert left.get_ylabel() == "dB re 1 (µV)²/Hz" and right.get_ylabel() == "dB"
    assert_allclose(left.lines[0].get_data(), [FREQUENCIES, a.mean(axis=0)], atol=1e-4)
    assert_allclose(band(left, 1, FREQUENCIES), stats.sem(b), atol=1e-4)
    assert_allclose(right.lines[0].get_ydata(), a.mean(axis=0) - b.mean(axis=0), atol=1e-4)


def test_maps_show_each_repeat_and_the_first_minus_the_second(rng):
    data = rng.normal(size=(10, 2, 4, 5, 10))
    data[:, 0, 3, 1:3, 2:8] += 5
    result = comparison_of(1e-6 * data, measure_of(FREQUENCIES, TIMES), repeats=["pre", "post"])
    pre, post = data[:, :, 3].mean(axis=0)
    expected = {"pre": pre, "post": post, "pre minus post": pre - post}
    for axes, (title, values) in zip(figures(result)["levels1"], expected.items(), strict=False):
        assert axes.get_title() == title
        assert_allclose(axes.images[0].get_array(), values, atol=1e-5)

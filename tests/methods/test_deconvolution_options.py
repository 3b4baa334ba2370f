"""`deconvolution` with missing values, several runs, and terms that must be adjusted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bids_app.methods.deconvolution import participant, report
from bids_app.methods.deconvolution.formula import parse_formula
from bids_app.methods.deconvolution.group import measures, outputs, with_the_same_reference_levels
from bids_app.methods.deconvolution.model import build_model
from bids_app.methods.deconvolution.predictors import predictors
from bids_app.methods.deconvolution.separation import _merged, _unlocked
from bids_app.methods.deconvolution.settings import Deconvolution, TermSettings
from bids_app.report.parts.content import Listing
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from tests.methods.tiny import (
    cohort_of,
    compared,
    events_of,
    findings_and_plots,
    job_of,
    nulls_and_tails,
    result_of,
    sensors_of,
    signal_of,
    timeline_of,
    undrawn,
)


def settings_of(**keys):
    return Deconvolution(method="deconvolution", **{"window": (0.0, 0.3)} | keys)


def test_the_windows_of_events_without_a_predictor_leave_the_fit(rng, monkeypatch):
    signal = signal_of(rng.standard_normal((1, 200)) + np.repeat([0, 5], 100), 10.0, runs=2)
    monkeypatch.setattr(participant, "planned_timeline", lambda *_: signal.timeline)
    samples = np.sort(rng.choice(np.r_[2:94, 102:194], 50, replace=False))
    size = np.where(np.arange(50) % 8, rng.uniform(1, 3, 50), np.nan)
    job = job_of(signal, events_of(samples % 100 / 10, samples // 100, size=size))
    job.task_data = None
    terms = {"a": {"events": {}, "formula": "size", "effects": {"size": [2.5]}}}
    found = participant.run(job, settings_of(terms=terms, summary_window=(0.1, 0.2), folds=4))

    design = np.zeros((200, 10))
    design[:100, 8] = design[100:, 9] = 1
    for sample, value in zip(samples, size, strict=True):
        design[sample : sample + 4, :8] += np.hstack([np.eye(4), value * np.eye(4)])
    rows = np.isfinite(design).all(axis=1)
    intercept, slope = np.linalg.lstsq(design[rows], signal.data[0, rows])[0][:8].reshape(2, 4)
    summary = found.table("summary").set_index("term")
    for name, kernel in {"a": intercept, "a:size": slope, "a:size@2.5": intercept + 2.5 * slope}.items():
        np.testing.assert_allclose(found.curves[name].data[0], kernel, atol=1e-4)
        assert summary["mean"][name] == pytest.approx(kernel[1:3].mean(), abs=1e-4)


def test_a_level_that_misses_a_lag_leaves_with_its_shifted_window():
    events = events_of([1, 2, 3, 4, 5], side=[*"abcab"], delay=[0, 0, 0.2, None, -0.1])
    terms = {"t": {"events": {}, "formula": "C(side)", "shift": "delay", "window": (-0.1, 0.1)}}
    timeline = timeline_of(60, 10.0)
    model = build_model(events, settings_of(terms=terms), timeline, np.arange(60) != 33, Notes())
    assert model.responses[0].onsets.samples.tolist() == [10, 20, 49]
    assert model.responses[0].predictors.values.tolist() == [[1, 0], [1, 1], [1, 1]]
    assert np.flatnonzero(model.unexplained).tolist() == [31, 32, 33]
    in_windows = participant._mask_event_windows(events, settings_of(terms=terms), timeline)
    assert np.flatnonzero(in_windows).tolist() == [9, 10, 11, 19, 20, 21, 31, 32, 33, 48, 49, 50]


def test_a_marginal_effect_averages_over_the_other_predictors():
    events = events_of(range(4), size=[1, 2, 3, 6], side=[*"aaab"])
    term = TermSettings(events={}, formula="center(size) + C(side)", effects={"size": [5]})
    found = predictors(events, "t", term, 1)
    weights = dict(zip(found.names, found.effects["size@5"], strict=True))
    assert weights == pytest.approx({"": 1, "center(size)": 2, "C(side)[T.b]": 0.25})


def test_a_splines_own_effects_lie_at_three_percentiles():
    found = predictors(
        events_of(range(11), x=np.arange(11) ** 2), "t", TermSettings(events={}, formula="bs(x, df=4)"), 1
    )
    np.testing.assert_allclose([found.effects[f"x@p{p}"] for p in (10, 50, 90)], found.values[[1, 5, 9]])


def two_terms(first, second):
    events = events_of([*first, *second], kind=["a"] * len(first) + ["b"] * len(second))
    settings = settings_of(terms={name: {"events": {"kind": name}} for name in "ab"}, window=(-0.2, 1.0))
    return build_model(events, settings, timeline_of(900, 10.0), np.ones(900, bool), Notes()).responses


@pytest.mark.parametrize(("gap", "stop", "start"), [(0.6, 4, -2), (0.4, 4, 0)])
def test_a_locked_window_ends_where_its_followers_begins(rng, gap, stop, start):
    onsets = np.cumsum(rng.uniform(2, 4, 20)).round(1)
    adjusted = _unlocked(two_terms(onsets + gap, onsets), 10.0, Notes())
    assert {r.name: r.lags for r in adjusted} == {"b": range(-2, stop), "a": range(start, 11)}


def test_the_rarer_term_takes_over_the_events_within_two_samples_of_its_own():
    rare, common = _merged(*two_terms([1, 3.2, 4.8, 7.3, 9], [1, 3, 5, 7]), Notes())
    assert (rare.name, len(rare.onsets), common.onsets.samples.tolist()) == ("b", 4, [73, 90])


def test_another_reference_level_costs_the_term_and_its_contrasts_only():
    names = ["a", "a:side[T.r]", "ab", "mixed", "other"]
    curves = dict.fromkeys(map(Label, names))
    usual = result_of({}, labelled=curves, details={"responses": [], "references": {"a": {"side": "l"}}})
    odd = replace(usual, details={"responses": [], "references": {"a": {"side": "m"}}})
    settings = settings_of(contrasts={"mixed": {"ab": 1, "a": -1}, "other": {"ab": 2}})
    cohort = with_the_same_reference_levels(cohort_of(odd, usual, replace(usual)), settings)
    assert [result.terms() for _, result in cohort.results()] == [["ab", "other"], names, names]


def test_the_groups_summary_tests_each_channel_on_those_who_have_it(rng):
    kernels, times, people = rng.standard_normal((5, 2, 4)), np.arange(4) / 10, []
    for kernel, n in zip(kernels, [2, 2, 2, 2, 1], strict=True):
        tables = {"sensors": sensors_of(["Cz", "Pz"][:n]), "design": {"term": ["a"], "tmin": 0, "tmax": 0.3}}
        curve = at_channels(kernel[:n], tables["sensors"], "V", 9, times=times)
        people.append(result_of(tables, labelled={Label("a"): curve}, details={"responses": ["a"]}))
    averages = SimpleNamespace(
        cohort=cohort_of(*people), labelled=people[0].labelled, means={}, result=lambda tables, _: tables
    )
    rows = outputs(averages, settings_of(summary_window=(0.1, 0.2)))["summary"].rows.set_index("channel")
    means = kernels[..., 1:3].mean(axis=2)
    for channel, known in {"Cz": means[:, 0], "Pz": means[:4, 1]}.items():
        expected = [known.mean(), stats.sem(known), stats.ttest_1samp(known, 0).pvalue, len(known)]
        assert rows.loc[channel, ["mean", "se", "p", "n"]].tolist() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "intercept", "terms"),
    [
        (" ~ a - 0", True, ["a"]),
        ("-1 + a", False, ["a"]),
        ("0 + a + 1", True, ["a"]),
        ("a * b - b:a", True, ["a", "b"]),
        ("a:b + b:a + a:a", True, ["a:b", "a"]),
        ("a * b:c", True, ["a", "b:c", "a:b:c"]),
        ("a * b * c - (a + b:c)", True, ["b", "a:b", "c", "a:c", "a:b:c"]),
        ("(a + b):(c + `d-1`)", True, ["a:c", "a:d-1", "b:c", "b:d-1"]),
    ],
)
def test_a_formula_expands_by_wilkinsons_rules(text, intercept, terms):
    formula = parse_formula(text)
    assert [":".join(factor.column for factor in product) for product in formula.products] == terms
    assert formula.intercept == intercept


@pytest.mark.parametrize(
    ("text", "outer", "width"),
    [
        ("x", "", 1),
        ("scale(log(x))", "scale", 1),
        ("bs(log(x))", "bs", 3),
        ("bs(x, 3)", "bs", 3),
        ("bs(x, degree=5)", "bs", 5),
        ("bs(x, df=1, degree=1)", "bs", 1),
        ("bs(x, degree=2, df=50)", "bs", 50),
    ],
)
def test_a_factor_knows_its_column_its_outer_function_and_its_width(text, outer, width):
    (factor,) = parse_formula(text).factors
    assert (factor.column, factor.outer, factor.width) == ("x", outer, width)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a - a - 1", "no term left"),
        ("(a + 1)", "'1' is out of place"),
        ("a b", "'b' is out of place"),
        ("log(a", "ends too early"),
        ("C(log(a))", "cannot be applied"),
        ("log(C(a))", "cannot be applied"),
        ("center(bs(a))", "cannot be applied"),
        ("log(a, 2)", "',' is out of place"),
        ("bs(a, 2)", "at least the degree"),
        ("bs(a, 4, degree=5)", "at least the degree"),
        *((f"bs(a, {keys})", "takes a column") for keys in ("0", "51", "degree=0", "degree=6", "4, df=5")),
    ],
)
def test_a_formula_that_makes_no_sense_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_formula(text)


@pytest.mark.parametrize(
    ("formula_of", "most", "cause"),
    [
        (lambda n: "a" * n, 2000, "longer than"),
        (lambda n: "+".join(f"a{i}" for i in range(n)), 200, "more than 200 terms"),
        (lambda n: "(" * n + "a" + ")" * n, 10, "too deeply"),
    ],
)
def test_a_formula_may_reach_its_limits_but_not_pass_them(formula_of, most, cause):
    assert parse_formula(formula_of(most)).products
    with pytest.raises(ValueError, match=cause):
        parse_formula(formula_of(most + 1))


@pytest.fixture
def kernels():
    summary = {"term": [*"aabb"], "channel": ["Cz", "Pz", "Pz", "Cz"], "p": [0.5, 0.01, 0.2, 0.3], "n": 9}
    summary |= {"mean": 1e-6 * np.arange(1, 5), "se": 2e-6, "peak": 7e-6, "peak_time": 0.1, "variant": ""}
    tables = {"sensors": sensors_of(["Cz", "Pz"]), "summary": summary, "design": {"term": ["a"]}}
    curve = at_channels(np.arange(8.0).reshape(2, 4) ** 2, tables["sensors"], "V", 9, times=np.arange(4) / 10)
    labelled = {Label("a"): curve, Label("b"): replace(curve, n=12)}
    return result_of(tables, labelled=labelled, details={"responses": [*"ab"]})


def test_kernels_are_tested_both_ways_and_compared_also_by_their_mean_in_the_window(kernels):
    cohort = cohort_of(kernels)
    offered = list(measures(cohort, settings_of(summary_window=(0.1, 0.2))))
    assert (nulls_and_tails(offered), compared(offered)) == ({"a": (0, 0), "b": (0, 0)}, [*"aabb"])
    assert cohort.stack(offered[1]).data.ravel().tolist() == [2.5, 30.5]
    assert offered[-1].label == Label("a", "average")


def test_the_report_maps_and_lists_each_terms_means_in_microvolts(kernels, monkeypatch):
    undrawn(monkeypatch, report.figures, "kernels", "by_channel")
    items = list(report.items(kernels, settings_of(summary_window=(0.1, 0.2))))
    plot = findings_and_plots(items)[1]["means"]
    assert plot.figure == ({"a": pytest.approx([1, 2]), "b": pytest.approx([4, 3])}, "µV")
    assert "from 0.1 to 0.2 s at 2 channels (n = 9 to 12 events)." in plot.caption
    rows = [item for item in items if isinstance(item, Listing)][-1].rows
    np.testing.assert_allclose(rows[["mean", "se", "peak"]], [[mean, 2, 7] for mean in (2, 3, 4, 1)])

from contextlib import suppress
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.stats.regression import _prepare_rerp_preds

from bids_app import UnbraidError
from bids_app.dataset.events import Events
from bids_app.methods.deconvolution import METHOD
from bids_app.methods.deconvolution.formula import parse_formula
from bids_app.methods.deconvolution.predictors import predictors
from bids_app.methods.deconvolution.settings import TermSettings
from bids_app.results.labels import Label
from bids_app.simulate.signals import add_responses, bump
from tests.datasets import ERP, UNTOUCHED, analyse, notes, oddball, result, write_run

TIMES = np.arange(0, 0.5, 0.01)
WAVE = 1e-5 * bump(TIMES, 0.2, 0.04)


def term(name, selector, **keys):
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return f'[analysis.erp.terms.{name}]\nevents = {{ trial_type = "{selector}" }}\n{lines}'


def planted(root, rng, amplitude, **columns):
    """Overlapping events whose one response is scaled by a function of their columns."""
    onsets = np.round(np.cumsum(rng.uniform(0.2, 0.7, 300)), 2)
    volts = 1e-7 * rng.standard_normal((2, 14_500))
    for onset, size in zip(onsets + columns.get("delay", 0), amplitude, strict=True):
        add_responses(volts, 100, [onset], size * WAVE)
    write_run(root, volts, 100, events={"onset": onsets, "trial_type": "a", **columns})


def peak(found, name):
    curve = found.curves[name]
    return curve.data[0, np.argmin(np.abs(curve.times - 0.2))] / 1e-5


def test_the_files_equal_mnes_regression(tmp_path):
    stem = oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP + "window = [-0.2, 1.0]\n")
    raw = mne.io.read_raw(f"{stem}_eeg.vhdr", preload=True)
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t")
    codes = np.column_stack(
        [np.round(events["onset"] * 100), 0 * events["onset"], 1 + (events["trial_type"] == "target")]
    ).astype(int)
    # MNE fits no intercept, so one is added to its design matrix.
    design = _prepare_rerp_preds(raw.n_times, 100, codes, {"standard": 1, "target": 2}, -0.2, 1.0)[
        0
    ].toarray()
    expected = np.linalg.lstsq(np.column_stack([design, np.ones(raw.n_times)]), raw.get_data().T)[0][:121].T
    (ours,) = mne.read_evokeds(next(tmp_path.rglob("*erp_ave.fif")), ["standard"])
    assert np.abs(ours.data - expected).max() < 1e-5 * np.abs(expected).max()
    assert ours.tmin == pytest.approx(-0.2)


def test_factors_covariates_and_contrasts_are_recovered(tmp_path, rng):
    side = rng.choice(["left", "right"], 300)
    size = rng.uniform(1, 3, 300).round(2)
    planted(
        tmp_path, rng, 1 + 0.5 * (side == "right") + 2 * (size - size.mean()), side=side, **{"odd name": size}
    )
    contrast = 'contrasts = { right = { a = 1, "a:C(side)[T.right]" = 1 } }\n'
    analyse(
        tmp_path, UNTOUCHED + ERP + contrast + term("a", "a", formula='"1 + C(side) + center(`odd name`)"')
    )
    found = result(tmp_path)
    names = ["a", "a:C(side)[T.right]", "a:center(odd name)", "right"]
    np.testing.assert_allclose([peak(found, name) for name in names], [1, 0.5, 2, 1.5], atol=0.01)
    summary = found.table("summary")
    assert set(summary["term"]) == set(names) and summary["p"].max() < 1e-6 and summary["r2"].min() > 0.99
    np.testing.assert_allclose(summary["peak_time"], 0.2)


def test_a_spline_gives_marginal_effects(tmp_path, rng):
    size = rng.uniform(-2, 2, 300).round(2)
    planted(tmp_path, rng, size**2, size=size)
    analyse(
        tmp_path,
        UNTOUCHED + ERP + term("a", "a", formula='"bs(size, df=4)"', effects="{ size = [-1.5, 0, 1] }"),
    )
    np.testing.assert_allclose(
        [peak(result(tmp_path), f"a:size@{x}") for x in (-1.5, 0, 1)], [2.25, 0, 1], atol=0.01
    )


def test_shift_moves_the_onsets(tmp_path, rng):
    planted(tmp_path, rng, np.ones(300), delay=rng.integers(0, 40, 300) / 100)
    analyse(tmp_path, UNTOUCHED + ERP + term("a", "a", shift='"delay"'))
    assert peak(result(tmp_path), "a") == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("step", [0, 200e-6])
def test_a_jump_at_a_break_stays_out_of_the_response_without_a_high_pass(tmp_path, rng, step):
    onsets = np.round(np.cumsum(rng.uniform(0.9, 1.7, 40)), 2)
    volts = 2e-7 * rng.standard_normal((2, 6000))
    add_responses(volts, 100, onsets, 10e-6 * bump(np.arange(60) / 100, 0.3, 0.05))
    volts[0, 2500:] += step
    events = {"onset": [*onsets, 25], "trial_type": ["tone"] * 40 + ["EDGE boundary"]}
    write_run(tmp_path, volts, 100, events=events)
    analyse(tmp_path, UNTOUCHED + ERP)
    found = result(tmp_path)
    curve = found.curves["tone"]
    np.testing.assert_allclose(curve.data, np.tile(10e-6 * bump(curve.times, 0.3, 0.05), (2, 1)), atol=4e-7)
    assert ("level jumps" in notes(found)) == bool(step)


def test_an_event_without_its_predictor_is_counted_and_does_no_harm(tmp_path, rng):
    size = rng.uniform(1, 3, 300).round(2)
    planted(tmp_path, rng, size, size=np.where(np.arange(300) % 30, size, np.nan))
    analyse(tmp_path, UNTOUCHED + ERP + term("a", "a", formula='"size"'))
    assert peak(result(tmp_path), "a:size") == pytest.approx(1, abs=0.01)
    assert "10 events with a missing" in notes(result(tmp_path))


def test_a_level_that_one_participant_lacks_costs_only_what_needs_it(tmp_path, rng):
    onsets, wave = 2 + 2.0 * np.arange(30), np.pad(WAVE, (0, 50))
    for label, levels in enumerate(["abc" * 10, "abc" * 10, "bc" * 15, "c" + "ab" * 14 + "a"], 1):
        volts = 1e-8 * rng.standard_normal((2, 6400))
        for onset, level in zip(onsets, levels, strict=True):
            add_responses(volts, 100, [onset], "abc".index(level) * wave)
        volts[:, 250:255] = np.nan  # spoils the only c of the last participant
        write_run(
            tmp_path,
            volts,
            100,
            events={"onset": onsets, "trial_type": "s", "k": list(levels)},
            stem=f"sub-0{label}_task-t",
        )
    contrast = 'contrasts.step = { "s:k[T.c]" = 1, "s:k[T.b]" = -1 }\n'
    analyse(tmp_path, UNTOUCHED + ERP + contrast + term("s", "s", formula='"k"'))
    analyse(tmp_path, level="group")
    found = result(tmp_path, owner="group")
    assert {
        name: (round(peak(found, name), 2), found.curves[name].n) for name in found.details["responses"]
    } == {"s": (0, 3), "s:k[T.b]": (1, 3), "s:k[T.c]": (2, 2), "step": (1, 2)}
    assert "sub-03" in notes(found) and "k = c has no usable data" in notes(result(tmp_path, owner="sub-04"))


def test_ridge_shrinks_and_can_be_chosen(tmp_path):
    oddball(tmp_path)
    sizes = {}
    for ridge in ("0", "100", '"cv"'):
        analyse(tmp_path, f"{ERP}ridge = {ridge}\n")
        sizes[ridge] = result(tmp_path).curves["target"].data.max()
    assert sizes["100"] < 0.4 * sizes["0"] < sizes['"cv"'] <= sizes["0"]


def locked(root, rng, lag):
    onsets = np.round(np.cumsum(rng.uniform(1.5, 2.5, 40)), 2)
    write_run(
        root,
        1e-5 * rng.standard_normal((2, 9500)),
        100,
        events={"onset": [*onsets, *onsets + lag], "trial_type": ["cue"] * 40 + ["go"] * 40},
    )


def test_named_terms_at_a_fixed_lag_are_an_error(tmp_path, rng):
    locked(tmp_path, rng, 0.6)
    (*_, outcome) = analyse(tmp_path, ERP + term("cue", "cue") + term("go", "go"), failing=True)[:2]
    assert outcome.exit_code == 65 and "'cue' and 'go'" in outcome.reason and "0.6 s" in outcome.reason


@pytest.mark.parametrize(
    ("lag", "windows"),
    [(0.6, {"cue": 0.39, "go": 1.0}), (0.2, {"cue": 0.19, "go": 1.0}), (0, {"cue+go": 1.0})],
)
def test_automatic_terms_at_a_fixed_lag_are_adjusted(tmp_path, rng, lag, windows):
    locked(tmp_path, rng, lag)
    analyse(tmp_path, ERP)
    design = result(tmp_path).table("design")
    assert dict(zip(design["term"], design["tmax"], strict=True)) == windows
    assert "always" in notes(result(tmp_path))
    assert (design["rank"] == design["regressors"]).all()


def test_strictly_periodic_events_get_a_shorter_window(tmp_path, rng):
    write_run(
        tmp_path, 1e-5 * rng.standard_normal((2, 20_000)), 100, events={"onset": np.arange(-1, 200, 0.5)}
    )
    analyse(tmp_path, ERP)
    assert result(tmp_path).table("design")[["regressors", "rank"]].values.tolist() == [[50, 50]]


def test_too_many_regressors_are_refused(tmp_path, rng):
    planted(tmp_path, rng, np.ones(300), word=np.arange(300))
    (_, outcome, *_) = analyse(tmp_path, ERP + term("a", "a", formula='"C(word)"'), failing=True)
    assert outcome.exit_code == 64 and "20,000" in outcome.reason


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('touch {}')",
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "np.log(x)",
        "x.real",
        "C(x, open('{}', 'w'))",
        "`open`(x)",
        "bs(x, df=exit)",
        "x ** 2",
        "x | y",
        "y ~ x",
    ],
)
def test_a_formula_outside_the_allow_list_is_refused_unevaluated(tmp_path, formula):
    oddball(tmp_path)
    with pytest.raises(UnbraidError, match="formula") as refusal:
        analyse(tmp_path, ERP + term("a", "target", formula=f'"{formula.format(tmp_path / "proof")}"'))
    assert refusal.value.exit_code == 64 and not (tmp_path / "proof").exists()


@pytest.mark.parametrize(
    "formula",
    ["a * C(b)", "0 + C(b)", "(a + c):C(b) - 1", "a * c - a:c", "scale(log(a)) + bs(c, df=5, degree=2)"],
)
def test_formulas_mean_what_they_mean_to_formulaic(rng, formula):
    from formulaic import model_matrix

    table = pd.DataFrame({"a": rng.uniform(1, 2, 30), "b": list("xyz") * 10, "c": rng.random(30)})
    ours = predictors(
        Events(table.map(str).astype(object), np.zeros(30), np.zeros(30, int)),
        "t",
        TermSettings(events={}, formula=formula),
        1,
    )
    theirs = model_matrix(formula, table)
    assert [name or "Intercept" for name in ours.names] == list(theirs)
    np.testing.assert_allclose(ours.values, theirs)


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*"ab01+-:*(),=` .", "C(", "bs(", "log(", "scale(", "df", "é", "9" * 30]), max_size=12
    ).map("".join)
)
def test_any_formula_gives_predictors_or_our_own_error(text):
    events = Events(
        pd.DataFrame({"a": list("123456"), "b": list("xyxyxy")}, dtype=object), np.zeros(6), np.zeros(6, int)
    )
    try:
        parse_formula(text)
    except ValueError as error:
        assert str(error)
        return
    with suppress(UnbraidError):
        assert np.isfinite(predictors(events, "t", TermSettings(events={}, formula=text), 1).values).all()


def test_without_a_test_the_report_describes_a_response_and_not_an_offset(tmp_path):
    oddball(tmp_path, seconds=30)
    analyse(tmp_path, ERP)
    found = result(tmp_path)
    curve = found.curves["target"]
    data = curve.data * np.array([[0], [1], [0], [0]]) + np.array([[5e-6], [0], [0], [0]])
    changed = replace(found, labelled={Label("target"): replace(curve, data=data)}, details={})
    finding = next(iter(METHOD.report(changed, METHOD.settings(method="deconvolution"))))
    assert finding.text.startswith("target: at Cz, the strongest channel, the largest value")

"""`deconvolution` with a ridge, slow waves, blocks, steady streams and predictors that mimic a term."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from bids_app.methods.deconvolution import METHOD, outlasting, participant
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.regression.deconvolution import deconvolve
from bids_app.numerics.regression.design import Term
from bids_app.plan.words import names_an_action
from bids_app.results.labels import Label
from bids_app.results.statistics import OUTDATED
from bids_app.simulate.signals import add_responses, bump
from tests.datasets import ERP, UNTOUCHED, analyse, result, write_run
from tests.methods.tiny import cohort_of, events_of, job_of, signal_of

RATE, SECONDS = 50, 300
TIMES = np.arange(0, 2, 1 / RATE)
BRIEF, SLOW = bump(TIMES, 0.25, 0.06), bump(TIMES, 1.0, 0.25)


@pytest.fixture(autouse=True)
def _without_files(monkeypatch, request):
    if "tmp_path" not in request.fixturenames:
        timeline = signal_of(np.zeros((1, RATE * SECONDS)), RATE).timeline
        monkeypatch.setattr(participant, "planned_timeline", lambda *_: timeline)


def settings_of(kinds, **keys):
    terms = {kind: {"events": {"kind": kind}} for kind in kinds}
    return Deconvolution(method="deconvolution", **{"terms": terms, "flips": 199} | keys)


def fitted(rng, onsets, responses, settings, level=0.0, **columns):
    """Return the result and the notes, by code, of responses to each kind of event in white noise."""
    data = rng.standard_normal((2, RATE * SECONDS)) + level
    for kind, response in responses.items():
        add_responses(data, RATE, onsets[kind], response)
    kinds = np.repeat(list(onsets), list(map(len, onsets.values())))
    job = job_of(
        signal_of(data, RATE), events_of(np.concatenate(list(onsets.values())), kind=kinds, **columns)
    )
    return participant.run(job, settings), {note.code.partition(".")[2]: note.text for note in job.notes}


def cues_and_presses(rng, delays=(0.3, 0.7)):
    cues = 2 + np.cumsum(rng.uniform(2.5, 3.5, 90))
    return {"cue": cues, "press": cues + rng.uniform(*delays, len(cues))}


def smallest_p(found, term):
    return found.table("clusters").query("measure == @term")["p"].min()


@pytest.fixture
def penalised_and_plain(rng):
    seeds, onsets = rng.integers(1000, size=7), cues_and_presses(rng, (0.1, 0.3))
    versions = []
    for ridge in (100, 0):
        settings = settings_of(onsets, ridge=ridge, window=(-0.1, 0.6), windows={"peak": (0.1, 0.3)})
        people = [fitted(np.random.default_rng(seed), onsets, {"cue": BRIEF}, settings)[0] for seed in seeds]
        versions.append((people, settings))
    return versions


def test_a_ridge_shrinks_the_kernels_and_changes_no_p(penalised_and_plain):
    penalised, plain = (
        [people[0], METHOD.group(cohort_of(*people), keys)] for people, keys in penalised_and_plain
    )
    for shrunk, whole in zip(penalised, plain, strict=True):
        assert shrunk.curves["cue"].data.max() < 0.6 * whole.curves["cue"].data.max()
        for suffix, table in whole.tables.items():
            for column in {"p", "p_corrected"} & set(table.rows):
                np.testing.assert_allclose(shrunk.table(suffix)[column], table.rows[column], rtol=1e-3)
    assert "unpenalised" in METHOD.describe(penalised[1], penalised_and_plain[0][1])


def test_penalised_results_without_their_unpenalised_kernels_get_no_p(penalised_and_plain):
    people, settings = penalised_and_plain[0]
    earlier = [
        replace(one, arrays={}, details={"responses": ["cue", "press"], "ridge": 100}) for one in people
    ]
    group = METHOD.group(cohort_of(*earlier), settings)
    assert set(group.table("clusters")["note"]) == {OUTDATED} and Label("cue") in group.labelled
    assert group.table("summary")["p"].isna().all() and group.table("means")["p"].isna().all()


def test_a_broken_line_equals_least_squares_on_its_triangles(rng):
    samples, signal = np.sort(rng.choice(950, 60, replace=False)), rng.standard_normal((2, 1000))
    sticks = np.zeros((1000, 18))
    sticks[samples[:, None] + np.arange(18), np.arange(18)] = 1
    triangles = np.maximum(1 - np.abs(np.arange(13)[:, None] - [0, 4, 8, 12]) / 4, 0)
    design = np.column_stack([sticks[:, :5], sticks[:, 5:] @ triangles, np.ones(1000)])
    expected = np.linalg.lstsq(design, signal.T)[0]
    fit = deconvolve(signal, [Term(samples, range(5)), Term(samples, range(5, 18), spacing=4)])
    np.testing.assert_allclose(fit.kernels[0][0], expected[:5].T, atol=1e-9)
    np.testing.assert_allclose(fit.kernels[1][0], (triangles @ expected[5:9]).T, atol=1e-9)


@pytest.mark.parametrize(
    ("response", "keys", "warns"),
    [
        (SLOW, {}, True),
        (BRIEF, {}, False),
        (SLOW, {"window": (-0.2, 2)}, False),
        (SLOW, {"fit_until": 2}, False),
    ],
)
def test_a_response_that_outlasts_what_is_fitted_draws_a_warning(rng, response, keys, warns):
    settings = settings_of(["cue", "press"], **keys)
    people = [fitted(rng, cues_and_presses(rng), {"cue": response}, settings) for _ in range(7)]
    cohort = cohort_of(*(found for found, _ in people))
    METHOD.group(cohort, settings)
    texts = [notes.get("outlasts-window", "") for _, notes in people]
    assert (sum(map(bool, texts)) > 3) == warns
    of_group = [note.text for note in cohort.notes if note.code == "deconvolution.outlasts-window"]
    assert len(of_group) == warns
    assert all("after 'cue' has" in text and "'press'" in text and "`window`" in text for text in of_group)


def test_the_plan_fits_a_slow_wave_past_the_window_unless_that_is_turned_off(tmp_path, rng):
    onsets, volts = cues_and_presses(rng), 1e-7 * rng.standard_normal((2, RATE * SECONDS))
    add_responses(volts, RATE, onsets["cue"], 1e-5 * SLOW)
    events = {"onset": [*onsets["cue"], *onsets["press"]], "trial_type": np.repeat(list(onsets), 90)}
    write_run(tmp_path, volts, RATE, events=events)
    analyse(tmp_path, write_config=tmp_path / "plan.toml")
    written = tomllib.loads((tmp_path / "plan.toml").read_text())["analysis"]["erp"]["terms"]
    assert written["cue"]["may_last"] >= 2
    analyse(tmp_path, UNTOUCHED + ERP)
    curves = result(tmp_path).curves
    assert np.abs(curves["press"].data).max() < 2e-7 and curves["cue"].times[-1] == 1
    np.testing.assert_allclose(curves["cue"].data[0, 10:], 1e-5 * SLOW[:51], atol=2e-7)
    analyse(tmp_path, UNTOUCHED + ERP + "fit_until = false\n")
    assert np.abs(result(tmp_path).curves["press"].data).max() > 2e-6


@pytest.mark.parametrize(("response", "is_slow"), [(SLOW, True), (BRIEF, False)])
def test_a_term_is_fitted_as_long_as_it_may_last_only_if_it_seems_to(rng, response, is_slow):
    terms = {name: {"events": {"kind": name}, "may_last": 2.0} for name in ("cue", "press")}
    settings = settings_of(terms, terms=terms)
    people = [fitted(rng, cues_and_presses(rng), {"cue": response}, settings) for _ in range(7)]
    cohort = cohort_of(*(found for found, _ in people))
    METHOD.group(cohort, settings)
    assert (sum("fitted_until" in found.details for found, _ in people) > 3) == is_slow
    assert all(("fitted-on" in notes) == ("fitted_until" in found.details) for found, notes in people)
    assert any(note.code == "deconvolution.group-fitted-on" for note in cohort.notes) == is_slow


def test_a_slow_wave_that_is_only_suspected_changes_the_tests_and_not_the_kernels(rng, monkeypatch):
    monkeypatch.setattr(outlasting, "ALPHA", 0)
    onsets = cues_and_presses(rng)

    def fit(**keys):
        terms = {name: {"events": {"kind": name}, **keys} for name in onsets}
        return fitted(np.random.default_rng(1), onsets, {"cue": SLOW}, settings_of(terms, terms=terms))

    (short, _), (long, _), (found, notes) = fit(), fit(fit_until=2.0), fit(may_last=2.0)
    assert "tested-on" in notes and smallest_p(short, "press") < smallest_p(found, "press")
    np.testing.assert_array_equal(found.curves["press"].data, short.curves["press"].data)
    np.testing.assert_allclose(found.arrays["tested/1"], long.curves["press"].data, atol=1e-6)
    assert found.table("clusters").equals(long.table("clusters"))
    assert found.table("summary")["p"].equals(long.table("summary")["p"])
    assert found.table("summary")["mean"].equals(short.table("summary")["mean"])


@pytest.mark.parametrize("size", [0, 1])
def test_a_steady_difference_between_halves_is_no_response(rng, size):
    onsets = 2 + np.cumsum(rng.uniform(1.5, 2.1, 160))
    halves = {"first": onsets[onsets < 150], "second": onsets[onsets >= 150]}
    contrasts = {"change": {"second": 1, "first": -1}}
    settings = settings_of(halves, contrasts=contrasts, preprocess={"highpass": 0.01})
    level = np.arange(RATE * SECONDS) > RATE * (halves["second"][0] - 0.5)
    found, notes = fitted(rng, halves, {"second": size * BRIEF}, settings, level)
    assert found.curves["change"].data.mean() > 0.9 and "local-levels" in notes
    assert (smallest_p(found, "change") <= 0.05) == bool(size)


def test_a_term_in_a_steady_stream_gets_no_p_but_a_contrast_does(rng):
    onsets, is_rare = np.arange(2, SECONDS - 2, 0.3), rng.random(987) < 0.2
    stream = {"rare": onsets[is_rare], "frequent": onsets[~is_rare]}
    settings = settings_of(stream, contrasts={"mismatch": {"rare": 1, "frequent": -1}})
    found, _ = fitted(rng, stream, {"rare": BRIEF}, settings)
    assert (
        "so steady a stream" in found.details["untestable"]["rare"] and smallest_p(found, "mismatch") <= 0.05
    )
    assert found.table("summary").query("term == 'rare'")["p"].isna().all()
    shorter, _ = fitted(rng, stream, {"rare": BRIEF}, settings_of(stream, window=(-0.04, 0.2)))
    assert smallest_p(shorter, "rare") <= 0.05


@pytest.mark.parametrize(("formula", "is_inflated"), [("bs(rt, df=12)", True), ("rt", False)])
def test_a_spline_of_the_lag_to_another_term_is_named_as_the_cause(rng, formula, is_inflated):
    onsets = cues_and_presses(rng, (0.3, 0.44))
    terms = {"cue": {"events": {"kind": "cue"}, "formula": formula}, "press": {"events": {"kind": "press"}}}
    delays = np.tile(onsets["press"] - onsets["cue"], 2)
    _, notes = fitted(rng, onsets, {}, settings_of([], terms=terms, window=(0, 0.6)), rt=delays)
    assert ("'rt' in the formula of 'cue'" in notes.get("predictor-is-lag", "")) == is_inflated
    assert "inflated-variance" not in notes


def test_a_predictor_that_is_extreme_in_a_few_separate_trials_is_still_tested(rng):
    onsets = {"cue": 2 + 3.0 * np.arange(90)}
    terms = {"cue": {"events": {"kind": "cue"}, "formula": "1 + size"}}
    sizes = np.where(np.arange(90) % 30 == 0, 10, 0) + rng.random(90)
    found, _ = fitted(rng, onsets, {"cue": BRIEF}, settings_of(terms, terms=terms), size=sizes)
    assert "steady a stream" not in str(found.details.get("untestable"))
    assert found.table("summary")["p"].notna().all()


def test_an_action_is_told_from_a_stimulus_and_from_the_cue_for_it():
    assert all(map(names_an_action, ["rt", "buttonPress", "Response/R  1", "stimulus/press", "left_key"]))
    assert not any(map(names_an_action, ["square", "monkey", "response cue", "face/press", "fixation"]))

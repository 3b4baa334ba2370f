"""`tracking` with recorded features, several runs, uneven conditions and missing samples."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.analyses.tracking import features, participant
from bids_app.analyses.tracking.backward import _decoding, backward_model
from bids_app.analyses.tracking.folds import assign_folds, with_responses
from bids_app.analyses.tracking.group import _decoding_tests
from bids_app.analyses.tracking.kernels import Kernels
from bids_app.analyses.tracking.penalty import at_shared_penalties
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.trials import Stimuli, Trial, gather_trials, identify
from bids_app.derivatives.result import Curve
from bids_app.notes import Notes
from tests.analyses.tiny import cohort_of, events_of, result_of, signal_of, timeline_of


@pytest.fixture
def task_data(rng, monkeypatch):
    """Two runs of 10 s, each with an envelope at 10 Hz that starts at 1 s."""
    monkeypatch.setattr(features, "open_track", lambda track: track)
    envelopes = rng.uniform(0, 1, (2, 80))
    tracks = [
        SimpleNamespace(columns=["envelope"], start=1.0, rate=10.0, read={"envelope": e}.get)
        for e in envelopes
    ]
    kinds = ["trial", "word", "word", "word", "trial", "word", "word", "trial"]
    events = events_of(
        [0.5, 1.26, 1.3, 2.5, 3, 2.9, 3, 6],
        [0] * 4 + [1] * 4,
        kind=kinds,
        duration=2,
        side=[*"aaaabbb", None],
    )
    unit = SimpleNamespace(runs=[SimpleNamespace(stims=[track]) for track in tracks])
    return SimpleNamespace(
        unit=unit, events=events, recordings=[SimpleNamespace(duration=10)] * 2, envelopes=envelopes
    )


def test_features_come_from_their_own_run_and_are_standardised_together(task_data):
    keys = {"events": {"kind": "trial"}, "impulses": {"word": {"kind": "word"}}, "condition": "side"}
    stimuli = gather_trials(task_data, Tracking(method="tracking", **keys), 10.0, Notes())
    assert [(trial.run, trial.condition) for trial in stimuli.trials] == [(0, "a"), (1, "b")]
    envelope = np.r_[task_data.envelopes[0, :15], task_data.envelopes[1, 20:40]]
    words = np.bincount([3, 3, 15], minlength=35)
    expected = stats.zscore([envelope, words], axis=1)
    np.testing.assert_allclose(
        np.hstack([t.features[:, t.known] for t in stimuli.trials]), expected, atol=1e-9
    )
    assert stimuli.trials[0].known.tolist() == [False] * 5 + [True] * 15


def test_onsets_are_the_rises_of_a_recorded_envelope(task_data):
    source = features.Features(task_data, Tracking(method="tracking", features=["onsets"]), 10.0, Notes())
    envelope = task_data.envelopes[1, :20]
    onsets = source.of_run("onsets", 1, 1 + np.arange(20) / 10)["onsets"]
    np.testing.assert_allclose(onsets[1:-1], np.maximum(envelope[2:] - envelope[:-2], 0) / 2)


def test_a_fast_track_loses_what_would_alias_and_keeps_its_gaps():
    slow, fast = np.sin(2 * np.pi * np.c_[[5, 40]] * np.arange(4000) / 400)
    values = np.where(np.arange(4000) == 5, np.nan, slow + fast)
    limited = features._band_limited(SimpleNamespace(rate=400.0, read=lambda _: values), "x", 64.0)
    np.testing.assert_allclose(limited[1000:3000], slow[1000:3000], atol=0.02)
    assert np.flatnonzero(np.isnan(limited)).tolist() == [5]


def test_short_stimuli_must_agree_more_closely_than_long_ones_to_be_repeats(rng):
    sound, noise = rng.standard_normal((2, 400))
    assert identify([sound, 5 + sound + 0.5 * noise, sound + noise, sound[:100]], 10.0) == [0, 0, 1, 0]
    short = sound[:50]
    assert identify([short, short + 0.5 * noise[:50], short[:48], short[:47]], 10.0) == [0, 1, 0, 2]


def test_a_trial_is_usable_where_run_stimulus_and_signal_all_are():
    signal = signal_of(np.arange(40.0)[None], 10.0, runs=2)
    signal.valid[16] = False
    trial = Trial(0, 1.4, "all", np.zeros((1, 8)), np.arange(8) > 0)
    trials = [trial, replace(trial, onset=1.8), replace(trial, run=1, onset=0.2)]
    cut, whole = with_responses(trials, signal, Notes())
    assert cut.response[0, cut.valid].tolist() == [15, 17, 18, 19]
    assert whole.response[0, whole.valid].tolist() == list(range(23, 30))
    rows = participant._trial_rows([cut, whole], 10.0)[["run", "duration", "usable"]]
    assert rows.to_numpy().tolist() == [[1, 0.8, 0.4], [2, 0.8, 0.7]]
    busy = participant._busy(Stimuli(trials, [], None), timeline_of(80, 20.0, runs=2), 10.0)
    assert np.flatnonzero(busy).tolist() == [*range(28, 40), *range(44, 60)]


def recorded(rng, lengths, conditions):
    x = rng.standard_normal(sum(lengths))
    signal, trials = signal_of(x + rng.standard_normal((2, len(x))), 10.0), []
    for i, (stop, n) in enumerate(zip(np.cumsum(lengths), lengths, strict=True)):
        trials.append(
            Trial(0, (stop - n) / 10, conditions[i], x[None, stop - n : stop], np.ones(n, bool), stimulus=i)
        )
    return x, signal, with_responses(trials, signal, Notes())


def test_uneven_conditions_share_a_penalty_per_sample_and_weight_their_folds(rng):
    x, signal, trials = recorded(rng, [30, 40, 50, 120, 120, 120], "aaabbb")
    settings = Tracking(method="tracking", lambdas=[100.0], folds=3, condition="c", rotations=19)
    stimuli = Stimuli([], ["x"], np.zeros(1, int))
    kernels = Kernels(signal, stimuli, range(1), settings)
    kernels.add_calibrated(participant._models(trials, stimuli, range(1), settings, 10.0, Notes()), Notes())
    for index, (name, part, penalty) in enumerate([("a", slice(120), 50), ("b", slice(120, None), 150)]):
        slope = signal.data[:, part] @ (x[part] - x[part].mean()) / (len(x[part]) * x[part].var() + penalty)
        np.testing.assert_allclose(kernels.curves[f"x:{name}"].data[:, 0], slope, rtol=1e-4)
        np.testing.assert_allclose(kernels.arrays[f"calibrated/{index}/kernels"].ravel(), slope, rtol=1e-4)
        np.testing.assert_allclose(kernels.summary[index]["lambda"], penalty)
    r = [np.corrcoef(trial.trial.features[0], trial.response[0])[0, 1] for trial in trials[:3]]
    assert kernels.summary[0]["r"][0] == pytest.approx(np.average(r, weights=[3, 4, 5]), rel=1e-4)


def test_the_decoder_and_its_forward_transform_equal_least_squares(rng):
    x, signal, trials = recorded(rng, [60] * 3, "aaa")
    signal.data[:] *= 7
    settings = Tracking(method="tracking", lambdas=[1e-6])
    model = backward_model(trials, assign_folds(trials, 3, range(1), 10.0), range(1), settings, 10.0)
    weights = np.linalg.lstsq(np.column_stack([*signal.data, np.ones(180)]), x)[0][:2]
    pattern = np.cov(signal.data) @ weights / np.var(weights @ signal.data, ddof=1)
    np.testing.assert_allclose(model.decoder[:, 0], weights, rtol=1e-3)
    np.testing.assert_allclose(model.pattern[:, 0], pattern, rtol=1e-3)
    assert model.decoding.empty and np.isnan(model.accuracy["r_competitor"][0])


def test_a_tie_counts_as_half_and_a_trial_without_a_competitor_not_at_all(rng):
    a, b = rng.standard_normal((2, 10))
    trials = [np.array([a, a, b]), np.array([a, b, b]), np.array([a, a, np.nan * b])]
    assert _decoding("all", trials, [1.0], 10.0) == [("all", 1.0, 0.75, 2)]


def test_decoding_is_tested_above_chance_with_sessions_counted_once():
    rows = pd.DataFrame({"participant": [*"aabc"], "accuracy": [0.5, 0.9, 0.6, 0.85]})
    (test,) = _decoding_tests(rows.assign(condition="all", window=5.0))
    assert test["p"] == pytest.approx(stats.ttest_1samp([0.7, 0.6, 0.85], 0.5, alternative="greater").pvalue)


@pytest.mark.parametrize("banded", [False, True])
def test_the_groups_penalty_counts_sessions_once_and_spares_banded_kernels(banded):
    def session(best):
        scores = np.bincount([4, 5], best, 10)
        search = {"variant": np.repeat(["calibrated", "published"], 10), "lambda": [*range(10)] * 2}
        tables = {
            "lambda": search | {"r": np.tile(scores, 2)},
            "trials": {"condition": ["all"], "usable": 60},
        }
        tables["summary"] = {"condition": "all", "variant": ["calibrated", "published"], "r": -1.0}
        path, own = np.arange(10.0).reshape(1, 10, 1, 1), Curve(np.array([[-1.0]]), np.zeros(1), 2, "V")
        arrays = {
            "calibrated/0/kernels": path,
            "published/0/kernels": 2 * path,
            "published/0/r": path[0, :, 0] / 10,
        }
        details = {"features": ["x"], "conditions": ["all"], "rate": 10.0}
        return result_of(tables, curves={"x": own, "x (published)": own}, arrays=arrays, details=details)

    cohort = cohort_of([session([0.3, 0.1]) for _ in range(3)], session([0.1, 0.5]))
    settings = Tracking(method="tracking", lambdas=[1.0, 10.0, 100.0, 1000.0], banded=banded)
    found = at_shared_penalties(cohort, settings).first
    assert [curve.data.item() for curve in found.curves.values()] == [-1 if banded else 5, 10]
    assert (found.details["published_lambda"], found.table("summary")["r"].tolist()) == (100, [-1, 0.5])


def test_a_shorter_competitor_is_silent_at_its_end_and_on_the_attended_talkers_scale(
    task_data, rng, monkeypatch
):
    heard = {"a.wav": rng.uniform(1, 2, 20), "b.wav": rng.uniform(3, 7, 15)}
    monkeypatch.setattr(
        features.Features, "of_sound", lambda _, name: {"envelope": {"envelope": heard[name]}}
    )
    task_data.events = events_of([1], duration=2, stim_file="a.wav", other="b.wav")
    (trial,) = gather_trials(task_data, Tracking(method="tracking", competitor="other"), 10.0, Notes()).trials
    np.testing.assert_allclose(
        trial.competitor, stats.zmap(np.r_[heard["b.wav"], np.zeros(5)], heard["a.wav"])
    )

"""`phase-opposition` with contacts, strata, factors and a baseline event."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import get_window, periodogram

from bids_app.errors import LeftOut
from bids_app.methods.phase_opposition import group, participant
from bids_app.methods.phase_opposition.behaviour import outcome_rates, rate_tests
from bids_app.methods.phase_opposition.group import _pool_shuffles
from bids_app.methods.phase_opposition.maps import ShuffleResults
from bids_app.methods.phase_opposition.rise import power_as_published, power_before
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.phase_opposition.trials import answered, broadband_trials, typical_covariance
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from tests.methods.tiny import (
    cohort_of,
    compared,
    events_of,
    job_of,
    nulls_and_tails,
    result_of,
    sensors_of,
    signal_of,
)


def settings_of(**keys):
    usual = {"events": {"kind": "go"}, "outcome": "seen", "min_trials": 2, "shuffles": 19, "step": 0.1}
    return PhaseOpposition(method="phase-opposition", **usual | keys)


def job_with_power(voltage, percent, events):
    job = job_of(voltage, events)
    power = SimpleNamespace(valid=percent.valid, percent_change=lambda *_: percent)
    job.power, job.cleaner = lambda *_, **__: power, SimpleNamespace(scratch=None)
    job.task_data = SimpleNamespace(intracranial=True, rate=1000.0, recordings=[])
    return job


def test_each_outcomes_broadband_curve_averages_its_own_usable_trials(rng, monkeypatch):
    monkeypatch.setattr(participant, "holds_broadband", lambda _: True)
    voltage, percent = (signal_of(data, 100.0) for data in rng.standard_normal((2, 2, 3000)))
    voltage.valid[900] = False
    voltage.data[:, 1150:1250] *= 30  # an odd covariance drops a trial only at the scalp
    events = events_of(3.0 * np.arange(1, 10), kind="go", seen=[*"abbabbab", None])
    found = participant.run(job_with_power(voltage, percent, events), settings_of(covariance_z=2.0))
    for outcome, onsets in {"a": [3, 12, 21], "b": [6, 15, 18, 24]}.items():
        curve = found.curves[f"broadband:{outcome}"]
        trials = percent.data[:, 100 * np.array(onsets)[:, None] + np.arange(-50, 51, 10)]
        np.testing.assert_allclose(curve.data, trials.mean(axis=1), atol=1e-5)
        assert (curve.n, curve.unit) == (len(onsets), "%")
    assert found.table("rates")[["outcome", "n", "rate"]].to_numpy().tolist() == [["a", 8, 3 / 8]]


def test_broadband_takes_its_baseline_before_the_latest_usable_marker_of_its_run(rng):
    percent = signal_of(rng.standard_normal((2, 2000)), 100.0, runs=2)
    percent.valid[690] = False
    kinds = ["go", "cue", "cue", "go", "cue", "go", "cue", "go", "cue", "go"]
    events = events_of([1, 2, 3, 4, 7, 8, 9, 2, 5, 5], [0] * 7 + [1] * 3, kind=kinds)
    job, settings = job_with_power(percent, percent, events), settings_of(baseline_event={"kind": "cue"})
    values = broadband_trials(job, settings, events.select(settings.events), ["B", "X"], np.array([0, 0.105]))
    row = percent.data[1]
    for trial, (onset, end) in enumerate([(100, 100), (400, 300), (800, 800), (1200, 1200), (1500, 1500)]):
        expected = (
            np.array([row[onset], row[onset + 10 : onset + 12].mean()]) - row[end - 25 : end + 1].mean()
        )
        np.testing.assert_allclose(values[0, trial], expected, atol=1e-5)
    assert not values[1].any()
    assert "precedes 3 trials" in next(iter(job.notes)).text


def test_labels_are_shuffled_within_each_combination_of_strata():
    events = events_of(range(16), block=[*"aabb"] * 4, side=[*"lr"] * 8)
    first = np.isin(np.arange(16), [0, 4, 8, 1, 2, 6])
    settings = settings_of(strata=["block", "side"])
    labelings = participant._labelings(events, {"a": first, "b": ~first}, settings, job_of(None))
    assert (labelings.reshape(20, 4, 4).sum(axis=1) == [3, 1, 2, 0]).all()
    assert (labelings[0] == first).all() and len(np.unique(labelings, axis=0)) > 10


def test_min_trials_is_the_least_that_each_outcome_may_have():
    events = events_of(range(7), kind=["go"] * 6 + ["other"], seen=["b", "a", None, "a", "a", "b", "b"])
    kept, outcomes = answered(events, settings_of(), Notes())
    onsets = [(outcome, kept.onset[trials].tolist()) for outcome, trials in outcomes.items()]
    assert onsets == [("a", [1, 3, 4]), ("b", [0, 5])]
    with pytest.raises(LeftOut, match="'b': 2"):
        answered(events, settings_of(min_trials=3), Notes())


def test_only_a_covariance_unusually_far_from_the_mean_drops_a_trial(rng):
    trials = rng.standard_normal((2, 40, 11))
    signal = signal_of(trials.reshape(2, -1), 10.0)
    onsets = signal.timeline.locate(np.zeros(40, int), 0.5 + 1.1 * np.arange(40))
    covariances = np.array([np.cov(trial).ravel() for trial in trials.swapaxes(0, 1)])
    z = stats.zscore(np.linalg.norm(covariances - covariances.mean(axis=0), axis=1))
    for limit in np.sort(z)[-8] + np.array([-0.002, 0.002]):
        kept = typical_covariance(signal, onsets, settings_of(covariance_z=float(limit)), Notes())
        assert kept.tolist() == (z <= limit).tolist()


@pytest.mark.parametrize("pre_event_power", [power_before, power_as_published])
def test_the_rise_check_averages_decibels_over_the_region_only(rng, pre_event_power):
    signal = signal_of(np.outer([1, 100, 7], rng.standard_normal(600)), 100.0)
    onsets = signal.timeline.locate(np.zeros(2, int), np.array([0.5, 4]))
    one, two = (
        pre_event_power(signal, onsets, np.arange(3) < size, settings_of(), Notes()) for size in (1, 2)
    )
    np.testing.assert_allclose(two[1] - one[1], 20, atol=1e-3)
    assert np.isnan(two[0]).all()


def test_the_calibrated_rise_check_takes_hann_windows_that_end_before_the_event(rng):
    signal = signal_of(rng.standard_normal((1, 600)), 100.0)
    signal.data[0, 400:] += 1e4
    onsets, settings = (
        signal.timeline.locate(np.zeros(1, int), np.array([4.0])),
        settings_of(rise_band=(4.0, 10.0)),
    )
    windows = signal.data[0, 250 + 25 * np.arange(5)[:, None] + np.arange(50)].astype(float)
    hann = get_window("hann", 50)
    density = periodogram(windows - (windows @ hann / hann.sum())[:, None], 100, "hann", detrend=False)[1]
    found = power_before(signal, onsets, np.ones(1, bool), settings, Notes())
    np.testing.assert_allclose(found[0], 10 * np.log10(density[:, 2:6]).mean(axis=1), atol=1e-3)
    assert np.diff(power_as_published(signal, onsets, np.ones(1, bool), settings, Notes()))[0, -1] > 10


def test_strata_that_leave_nothing_to_shuffle_give_no_p_and_say_so(rng):
    job = job_of(
        signal_of(rng.standard_normal((2, 3000)), 100.0),
        events_of(3.0 * np.arange(1, 9), kind="go", seen=[*"ab"] * 4, block=[*"xyxyxyzz"]),
    )
    job.task_data = SimpleNamespace(intracranial=False, rate=100.0)
    found = participant.run(job, settings_of(strata=["block"], channels=["A"], covariance_z=False))
    calibrated = [
        found.table(name).query("variant == 'calibrated'") for name in ("summary", "clusters", "tests")
    ]
    for rows in (*calibrated[:2], calibrated[2][:2]):
        assert len(rows) and rows["p"].isna().all() and rows["note"].str.contains("too few shuffles").all()
    assert np.isnan(found.maps["phase (p)"].data).all()


def test_rates_are_counted_by_factor_and_tested_without_missing_levels(rng):
    events = events_of(range(5), n=[*"llrrr"])
    first = np.array([1, 0, 1, 1, 0], bool)
    rows = outcome_rates(events, {"a": first, "b": ~first}, ("n",))
    assert rows[["n_", "n", "rate"]].to_numpy().tolist() == [["l", 2, 0.5], ["r", 3, 2 / 3]]
    rate = rng.uniform(size=(5, 3))
    rates = pd.DataFrame({"participant": np.repeat([*"abcde"], 3), "side": ["l", "r", "n/a"] * 5})
    (test,) = rate_tests(rates.assign(block="1", outcome="a", n=9, rate=rate.ravel()), Notes())
    assert test["p"] == pytest.approx(stats.ttest_rel(rate[:, 0], rate[:, 1]).pvalue)


@pytest.mark.parametrize(("measure", "peak"), [("phase", (4, 5, 0.1)), ("power", (-6, 9, 0))])
def test_a_regions_peak_is_one_sided_only_for_phase(rng, measure, peak):
    z = rng.uniform(-1, 1, (20, 6)).astype(np.float32)
    z[0, [1, 3]] = 4, -6
    results = ShuffleResults(sensors_of("A"), np.array([5.0, 9]), np.array([0, 0.1, 0.2]), 30, settings_of())
    results.test_region(measure, (z, z[0].astype(float)), 7)
    assert [(t["estimate"], t["frequency"], t["time"], t["n"]) for t in results.tests] == [(*peak, 7)] * 2
    gaussian = stats.norm.sf(4) if measure == "phase" else 2 * stats.norm.sf(6)
    np.testing.assert_allclose([test["p"] for test in results.tests], [1 / 20, 6 * gaussian])


def test_the_pooled_region_counts_only_those_who_have_it_and_their_sessions_once(rng):
    shuffled = stats.zscore(rng.standard_normal((3, 20, 2)), axis=1)

    def session(z=None):
        labelings = rng.permuted(np.tile(np.arange(8) < 4, (20, 1)), axis=1)
        arrays = {"trials/broadband": rng.standard_normal((1, 8, 2)), "labelings": labelings}
        if z is not None:
            arrays |= {"shuffled/broadband": z, "stouffer/broadband": z[0]}
        return result_of({"sensors": sensors_of(["Cz"])}, arrays=arrays)

    a, b, c = shuffled
    cohort = cohort_of([session(a), session(b)], session(), session(c))
    pooled = ShuffleResults(cohort.sensors, np.ones(1), np.array([0, 0.1]), 3, settings_of())
    _pool_shuffles(cohort, "broadband", pooled, None)
    expected = stats.zscore(stats.zscore(a + b) + c)[0]
    np.testing.assert_allclose(pooled.arrays["region/broadband"].ravel(), expected, atol=1e-5)
    assert [test["n"] for test in pooled.tests] == [2, 2]
    assert [note.facts["participants"] for note in cohort.notes] == [["sub-1"]]


def opposition_of(outcomes="ab", highest=9.0):
    phase = at_channels(np.ones((1, 2, 1)), sensors_of("A"), "z", frequencies=[5, highest], times=[0.0])
    return result_of({}, labelled={Label("phase"): phase}, details={"outcomes": [*outcomes], "region": []})


def test_the_maps_and_traces_are_only_averaged_and_compared():
    cohort = cohort_of(opposition_of())
    measures = list(group.measures(cohort, settings_of()))
    assert nulls_and_tails(measures) == {}
    traces = ["trace:a", "broadband:a", "power:a", "trace:b", "broadband:b", "power:b"]
    assert compared(measures) == ["phase", "power", "broadband", *traces]


def test_other_outcomes_or_another_highest_frequency_leave_the_group():
    cohort = cohort_of(opposition_of("ac"), opposition_of(highest=7), opposition_of(), opposition_of())
    assert group.with_the_same_outcomes(cohort, settings_of()).participants == ["sub-2", "sub-3"]


def test_each_outcomes_mean_phase_is_taken_at_the_groups_highest_z(rng):
    phases, z = rng.integers(0, 256, (2, 4, 6), np.uint8), np.zeros((2, 2, 3))
    phases[1, :, 5], z[1, 1, 2], z[0, 0, 0] = [0, 160, 64, 224], 3, -9
    arrays = {"trials/phase": phases, "labelings": np.array([[1, 0, 1, 0], [1, 1, 0, 0]], bool)}
    cohort = cohort_of(result_of({"sensors": sensors_of(["Cz", "Pz"])}, arrays=arrays))
    np.testing.assert_allclose(group._phases_at_peak(cohort, z), [[np.pi / 4, -np.pi / 2]], atol=1e-6)

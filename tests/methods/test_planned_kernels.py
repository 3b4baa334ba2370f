"""Planned measures of kernels: their means, errors, trials and latencies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.calibration import multisensory, planned_kernels, tracking
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import analyse as analyse_person
from benchmarks.calibration.running import settings_of
from benchmarks.calibration.tables import Case, Effect
from bids_app.methods.registry import method_named
from bids_app.numerics.signal.latencies import find_latencies
from bids_app.planned.settings import MeasurePlan, PlannedMeasure
from bids_app.results import Label, Notes
from bids_app.simulate.signals import add_responses, bump
from bids_app.workflow.steps.measures import planned_part
from tests.datasets import ERP, UNTOUCHED, analyse, notes, oddball, result, write_run

RATE = 100
TIMES = np.arange(0, 0.6, 1 / RATE)
P3 = 'measures.P3 = { regions = ["Cz"], window = [0.2, 0.4], polarity = "positive" }\n'
TERMS = (
    'terms.standard.events = { trial_type = "standard" }\nterms.target.events = { trial_type = "target" }\n'
    "contrasts.difference = { target = 1, standard = -1 }\n"
)
TONES = UNTOUCHED + ERP + P3 + 'window = [-0.1, 0.6]\nterms.tone.events = { trial_type = "tone" }\n'


def tones(root, onsets, masked=(), sizes=None, noise=2e-6):
    """Write white noise with a response of 10 µV, times any sizes, and mask some spans (start, length)."""
    volts = noise * np.random.default_rng(0).normal(size=(2, int((onsets[-1] + 3) * RATE)))
    for onset, size in zip(onsets, np.ones(len(onsets)) if sizes is None else sizes, strict=True):
        add_responses(volts, RATE, np.array([onset]), size * 10e-6 * bump(TIMES, 0.3, 0.05))
    rows = [(onset, 0, "tone") for onset in onsets] + [(*span, "BAD_motion") for span in masked]
    events = pd.DataFrame(sorted(rows), columns=["onset", "duration", "trial_type"])
    write_run(root, volts, RATE, events=events)


def measures(root, name="erp"):
    return result(root, name).table("measures").set_index("condition")


def apart(n):
    return np.cumsum(np.random.default_rng(1).uniform(1.2, 1.8, n)).round(2)


def test_a_measure_has_the_mean_error_and_p_of_the_summary(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP + TERMS + P3 + "summary_window = [0.2, 0.4]\n")
    rows = measures(tmp_path)
    summary = result(tmp_path).table("summary").query("channel == 'Cz'").set_index("term").loc[rows.index]
    np.testing.assert_allclose(rows["mean"], summary["mean"], rtol=1e-4)
    np.testing.assert_allclose(rows["se"], summary["se"], rtol=0.01)
    np.testing.assert_allclose(np.log(rows["p"]), np.log(summary["p"]), rtol=0.02)
    assert rows["kind"].to_dict() == {
        "standard": "condition",
        "target": "condition",
        "difference": "contrast",
    }
    assert (
        rows.loc["target", "onset_low"]
        < 0.3 - 0.05 * np.sqrt(2 * np.log(2))
        < rows.loc["target", "onset_high"]
    )


def test_a_ridge_changes_neither_the_measures_nor_the_trials(tmp_path):
    oddball(tmp_path)
    found = []
    for ridge in (0, 30):
        analyse(tmp_path, UNTOUCHED + ERP + TERMS + P3 + f"ridge = {ridge}\n", save="trials")
        found.append((measures(tmp_path), result(tmp_path).table("trials")))
    np.testing.assert_allclose(found[0][0][["mean", "se"]], found[1][0][["mean", "se"]], rtol=1e-3)
    np.testing.assert_allclose(found[0][1]["P3_Cz"], found[1][1]["P3_Cz"], atol=1e-10)
    assert found[1][0]["note"].str.contains("without the ridge").all()


@pytest.mark.parametrize(
    "keys",
    [
        "baseline = [-0.1, 0]\n" + P3,
        "signal = [15, 30]\n" + P3,
        'signal = "spectrogram"\nfrequencies = [15, 20, 25]\nstep = 0.05\n'
        + P3.replace("polarity", "band = [15, 25], polarity"),
    ],
)
def test_the_trials_average_to_the_measure(tmp_path, keys):
    oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP + TERMS + keys, save="trials")
    rows, trials = measures(tmp_path), result(tmp_path).table("trials")
    means = trials.groupby("condition")["P3_Cz"].mean()
    assert (abs(means - rows["mean"]).dropna() < 0.02 * rows["se"].min()).sum() == 2
    assert (trials["condition"] == trials["trial_type"]).all()
    assert rows["control"].notna().all() == ("signal" in keys)


def test_the_error_agrees_with_that_of_trials_which_do_not_overlap(tmp_path):
    tones(tmp_path, apart(200))
    analyse(tmp_path, TONES + "folds = 200\nflips = 0\nbaseline = [-0.1, 0]\n", save="trials")
    by_trials = stats.sem(result(tmp_path).table("trials")["P3_Cz"])
    assert measures(tmp_path).loc["tone", "se"] == pytest.approx(by_trials, rel=0.02)


def test_mostly_masked_trials_shrink_no_error(tmp_path):
    onsets = apart(120)
    tones(tmp_path, onsets, [(onset + 0.05, 0.6) for onset in onsets[::2]])
    analyse(tmp_path, TONES + "folds = 60\nflips = 0\n", save="trials")
    values = result(tmp_path).table("trials")["P3_Cz"]
    assert values[::2].isna().all() and values[1::2].notna().all()
    assert measures(tmp_path).loc["tone", "se"] == pytest.approx(values.sem(), rel=0.15)


def test_a_trial_has_no_value_outside_the_window_of_its_term(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP + TERMS + P3 + "terms.standard.window = [-0.1, 0.2]\n", save="trials")
    trials = result(tmp_path).table("trials")
    assert (trials["P3_Cz"].isna() == (trials["condition"] == "standard")).all()


def test_a_rejected_trial_is_counted_and_reaches_no_neighbour(tmp_path):
    onsets = 1 + np.cumsum(np.random.default_rng(1).uniform(0.25, 0.9, 150)).round(2)
    chosen = np.flatnonzero(np.diff(onsets, prepend=0) > 0.7)[3::4]
    sizes = np.where(np.isin(np.arange(150), chosen), 20, 1)
    tones(tmp_path, onsets, [(onset - 0.06, 0.01) for onset in onsets[chosen]], sizes, noise=1e-8)
    errors = []
    for key in ("false", "true"):
        analyse(tmp_path, TONES + f"reject_trials = {key}\n")
        kernel = result(tmp_path).curves["tone"]
        errors.append(np.abs(kernel.data - 10e-6 * bump(kernel.times, 0.3, 0.05)).max())
    assert errors[0] > 5e-6 and errors[1] < 2e-8
    (counts,) = result(tmp_path).table("retention").itertuples()
    assert (counts.events, counts.lost) == (150, len(chosen))
    assert "reject_trials" in notes(result(tmp_path))


def test_rejecting_every_trial_says_so(tmp_path):
    onsets = apart(20)
    tones(tmp_path, onsets, [(onset + 0.1, 0.02) for onset in onsets])
    outcomes = analyse(tmp_path, TONES + "reject_trials = true\n", failing=True)
    assert any("No trial lies wholly" in outcome.reason for outcome in outcomes)


def test_a_result_without_replicates_gives_means_alone(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP + TERMS + P3)
    earlier = replace(result(tmp_path), arrays={})
    settings = method_named("deconvolution").settings(method="deconvolution")
    rows = planned_part(earlier, settings, plan_of("Cz"), Notes()).table("measures")
    np.testing.assert_allclose(rows["mean"], measures(tmp_path)["mean"], rtol=1e-4)
    assert rows["se"].isna().all()


def plan_of(channel, window=(0.2, 0.4)):
    return MeasurePlan(measures={"m": PlannedMeasure(regions=[channel], window=window)})


def test_the_interaction_has_the_p_of_the_multisensory_summary():
    rng, settings = np.random.default_rng(0), multisensory.SETTINGS
    (signal,) = multisensory.SIMULATED(rng, 1, 4)
    found = analyse_person(multisensory.person(signal, Case(None, Effect.PLANTED), rng), settings, rng)
    plan = plan_of(found.channels[0], (0.01, settings.amplitude_length))
    rows = planned_part(found, settings, plan, Notes()).table("measures").set_index("condition")
    summary = found.table("summary").iloc[0]
    assert rows.loc["auditory", "mean"] == pytest.approx(summary["auditory"], rel=1e-4)
    assert np.log(rows.loc["interaction", "p"]) == pytest.approx(np.log(summary["interaction_p"]), rel=0.02)
    assert np.isnan(rows.loc["measured", "se"]) and Label("measured") in found.labelled


def test_tracking_has_the_error_of_its_kernel_and_rejects_whole_trials():
    rng, keys = np.random.default_rng(0), {"condition": None, "contrasts": {}, "rotations": 19}
    (signal,) = Simulated(64, 160)(rng, 1, 2)
    person = planned_kernels.listener(signal, Case(None, Effect.PLANTED), rng)
    signal.valid[round(64 * (person.events["onset"][2] + 3)) + np.arange(10)] = False
    settings = settings_of("tracking", **tracking.KEYS | keys, reject_trials=True)
    found = analyse_person(person, settings, rng)
    assert found.table("retention")[["events", "kept", "lost"]].to_numpy().tolist() == [[5, 4, 1]]
    course = planned_part(found, settings, plan_of("O1", (0.1, 0.3)), Notes()).table("courses")
    np.testing.assert_allclose(course["se"], found.labelled[Label("envelope").error].data[0], rtol=0.02)


def test_the_onsets_of_broadband_power_in_a_real_patient(data, tmp_path):
    (tmp_path / "config.toml").write_text(
        '[preprocess]\nreference = "none"\n' + ERP + 'signal = "broadband"\nflips = 0\n'
        'terms.auditory.events = { trial_type = "auditory" }\n'
        'terms.visual.events = { trial_type = "visual" }\n'
        'measures.response = { regions = ["E14", "E63", "E53"], window = [0, 0.6] }\n'
    )
    analyse(data / "recordings" / "rave_avspeech", out=tmp_path / "out", config_file=tmp_path / "config.toml")
    rows = result(None, out=tmp_path / "out").table("measures").set_index(["condition", "region"])
    rows = rows.loc[[("auditory", "E14"), ("visual", "E63"), ("visual", "E53")]]
    expected = [[0.11, 0.1, 0.13], [0.1, 0.09, 0.11], [0.28, 0.27, 0.29]]  # from MNE and SciPy, to 10 ms
    np.testing.assert_allclose(rows[["onset", "onset_low", "onset_high"]], expected, atol=0.01)


def test_latencies_of_a_triangle_are_exact():
    times = np.arange(101) / 100
    course = np.interp(times, [0.2, 0.41, 0.62], [0, -4, 0])
    found = find_latencies(course[None], times, (0.1, 0.8), -1)
    assert np.ravel(list(vars(found).values())) == pytest.approx([-4, 0.41, 0.41, 0.305])


def test_a_peak_is_local_and_has_the_asked_sign():
    times = np.arange(101) / 100
    courses = np.array(
        [times, -1 - bump(times, 0.5, 0.1), np.nan * times, bump(times, 0.3, 0.02) + 3 * times**4]
    )
    found = find_latencies(courses, times, (0.1, 0.9), 1)
    assert np.isnan(found.peak[:3]).all() and np.isnan(found.onset[:3]).all()
    assert found.peak_time[3] == 0.3

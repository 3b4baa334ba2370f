"""The automatic plan fits its windows, rates and baselines to long trials, streams and clicks."""

import tomllib

import numpy as np
import pytest

from bids_app.errors import UsageError
from bids_app.results import Label
from bids_app.simulate.signals import add_responses, bump, pink_noise
from bids_app.workflow.configuration import parse_configuration
from tests.datasets import UNTOUCHED, analyse, notes, result, saved_numbers, write_run

PLAIN = '[preprocess]\nreference = "none"\nline_noise = false\ndetect_bad_channels = false\nica = false\n'


def tiling_trials(root, labels=("rest", "left", "right"), duration=np.nan, n=40, rate=160):
    """Rests alternate with trials of 4.1 s. Both kinds halve a rhythm, and one has a wave at 3 s."""
    rng = np.random.default_rng(0)
    onsets = 2 + np.r_[0, np.cumsum(np.tile([4.2, 4.1], n))[:-1]]
    kinds = np.zeros(2 * n, int)
    kinds[1::2] = 1 + rng.permutation(n) % 2
    times = np.arange(round((onsets[-1] + 7) * rate)) / rate
    is_active = kinds[(np.searchsorted(onsets, times, "right") - 1).clip(0)] > 0
    volts = 2e-6 * pink_noise(rng, (4, len(times)))
    volts += 1e-5 * np.sin(2 * np.pi * 10.3 * times) * np.where(is_active, 0.5, 1)
    add_responses(volts, rate, onsets[kinds == 1], 1e-5 * bump(times[: 4 * rate], 3.0, 0.15))
    events = {"onset": onsets, "duration": duration, "trial_type": np.array(labels)[kinds]}
    write_run(root, volts, rate, events=events)


def stream(root, rate=200, n=1500):
    """A stream of 10 Hz, in which one event in twenty adds 8 µV at 0.45 s."""
    rng = np.random.default_rng(1)
    onsets, is_target = 2 + 0.1 * np.arange(n), rng.random(n) < 0.05
    times = np.arange(0, 0.8, 1 / rate)
    volts = 2e-6 * pink_noise(rng, (4, round((onsets[-1] + 3) * rate)))
    add_responses(volts, rate, onsets, 3e-6 * bump(times, 0.13, 0.015))
    add_responses(volts, rate, onsets[is_target], 8e-6 * bump(times, 0.45, 0.05))
    events = {"onset": onsets, "duration": 0.05, "trial_type": np.where(is_target, "target", "standard")}
    write_run(root, volts, rate, events=events)


def clicks(root, jitter=0.0, rate=10_000, **columns):
    """Forty clicks a second, each of which evokes 0.5 µV at 6.4 ms."""
    rng = np.random.default_rng(2)
    onsets = np.round(1 + np.cumsum(0.025 + jitter * rng.uniform(-1, 1, 1200)), 4)
    volts = 2e-6 * pink_noise(rng, (3, 33 * rate))
    add_responses(volts, rate, onsets, 5e-7 * bump(np.arange(0, 0.012, 1 / rate), 0.0064, 0.0004))
    write_run(root, volts, rate, events={"onset": onsets, "trial_type": "click", **columns})


def events_only(root, onsets, rate=100, **columns):
    volts = np.zeros((2, round((max(onsets) + 15) * rate)))
    write_run(root, volts, rate, events={"onset": onsets, **columns})


def written(root, config=None):
    """Return the written plan's analyses, and its text in one line."""
    analyse(root, config, write_config=root / "plan.toml")
    text = (root / "plan.toml").read_text()
    return parse_configuration(tomllib.loads(text)).analyses, " ".join(text.replace("\n#", " ").split())


def peak(found, name):
    curve = found.labelled[Label(name)]
    course = curve.data.mean(axis=0)
    return curve.times[course.argmax()], course.max()


def test_tiling_trials_are_covered_and_tested_against_the_rest(tmp_path):
    tiling_trials(tmp_path)
    analyse(tmp_path, PLAIN)
    erp, maps = result(tmp_path), result(tmp_path, "tf")
    assert peak(erp, "left")[0] == pytest.approx(3.0, abs=0.1)
    assert erp.table("design")["tmax"].tolist() == pytest.approx([4.1] * 3)
    assert erp.table("summary")["p"].notna().all()
    power = maps.labelled[Label("right")]
    late = power.data[:, np.abs(power.frequencies - 10.3).argmin(), (power.times > 3) & (power.times < 3.6)]
    assert late.mean() == pytest.approx(-75, abs=4)  # against all trials' baselines it would be -60
    assert "the end of that rest" in notes(maps)


@pytest.mark.parametrize("labels", [("rest", "left", "right"), ("leg movement", "rest", "zorp")])
@pytest.mark.parametrize("duration", [np.nan, 0, 4.1])
def test_the_turns_tell_the_rest_whatever_it_is_called(tmp_path, labels, duration):
    tiling_trials(tmp_path, labels, duration)
    analyses, _ = written(tmp_path)
    assert analyses["erp"].window == (-0.2, 4.1) and analyses["tf"].window == (-1.0, 4.1)
    assert set(analyses["tf"].baseline_conditions) == set(labels[1:])


@pytest.mark.parametrize(("jitter", "duration"), [(1.0, np.nan), (0.0, 0.1), (0.0, 0.0)])
def test_brief_stimuli_far_apart_keep_the_usual_windows(tmp_path, jitter, duration):
    rng = np.random.default_rng(0)
    onsets = np.cumsum(5 + jitter * rng.uniform(-1, 1, 40))
    events_only(tmp_path, onsets, duration=duration, trial_type=rng.choice(["a", "b"], 40))
    analyses, _ = written(tmp_path)
    assert analyses["erp"].window == (-0.2, 1.0) and analyses["tf"].window == (-0.5, 1.0)


def test_presses_within_long_trials_are_still_deconvolved(tmp_path):
    rng = np.random.default_rng(0)
    starts = np.cumsum(rng.uniform(7, 8, 30))
    onsets = np.column_stack([starts, starts + rng.uniform(1, 3, 30)]).ravel()
    events_only(tmp_path, onsets, duration=[4, 0] * 30, trial_type=["picture", "press"] * 30)
    erp = written(tmp_path)[0]["erp"]
    assert erp.window == (-0.2, 5.0) and not erp.keeps_overlap


def test_a_stream_gets_full_averages_whose_difference_is_the_targets_response(tmp_path):
    stream(tmp_path)
    analyse(tmp_path, PLAIN, analysis=["erp"])
    erp = result(tmp_path)
    standard, target = (erp.labelled[Label(name)] for name in ("standard", "target"))
    difference = (target.data - standard.data).mean(axis=0)
    assert standard.times[-1] == pytest.approx(1.0)
    assert target.times[difference.argmax()] == pytest.approx(0.45, abs=0.03)
    assert difference.max() / np.ptp(standard.data.mean(axis=0)) == pytest.approx(8 / 3, rel=0.25)
    assert "cannot be deconvolved from itself" in notes(erp)


@pytest.mark.parametrize("jitter", [0.0, 0.008])
def test_clicks_get_a_brainstem_response(tmp_path, jitter):
    clicks(tmp_path, jitter)
    analyse(tmp_path, PLAIN, analysis=["erp"])
    assert peak(result(tmp_path), "click")[0] == pytest.approx(0.0064, abs=0.0003)


def test_phase_that_is_locked_all_through_a_steady_stream_draws_no_warning(tmp_path):
    clicks(tmp_path)
    analyse(tmp_path, PLAIN, analysis=["tf"])
    assert "before the event" not in notes(result(tmp_path, "tf"))


def test_the_users_filters_win_over_those_for_clicks(tmp_path):
    clicks(tmp_path)
    preprocess = written(tmp_path, "[preprocess]\nhighpass = 100\n")[0]["erp"].preprocess
    assert (preprocess.highpass, preprocess.lowpass, preprocess.resample) == (100, False, 5000)


def test_fast_pictures_are_no_clicks(tmp_path):
    clicks(tmp_path, stim_file="face.png")
    analyses, text = written(tmp_path)
    assert analyses["erp"].window[1] == 1.0 and "loses a brainstem response" in text


@pytest.mark.parametrize(("shares_sounds", "condition"), [(False, "trial_type"), (True, None)])
def test_each_kind_of_sound_gets_a_tracking_model(tmp_path, shares_sounds, condition):
    kinds = ["a", "b", "c"] * 4
    sounds = [f"{number % 2 if shares_sounds else number}.wav" for number in range(12)]
    events_only(tmp_path, 13.0 * np.arange(12), duration=12, trial_type=kinds, stim_file=sounds)
    assert written(tmp_path)[0]["tracking"].condition == condition


@pytest.mark.parametrize("write", [tiling_trials, stream, clicks])
def test_the_written_plan_gives_the_automatic_results(tmp_path, write):
    write(tmp_path)
    analyse(tmp_path, PLAIN, out=tmp_path / "derivatives" / "automatic")
    written(tmp_path)
    analyse(tmp_path, (tmp_path / "plan.toml").read_text(), out=tmp_path / "derivatives" / "written")
    automatic = saved_numbers(tmp_path / "derivatives" / "automatic")
    assert automatic and automatic == saved_numbers(tmp_path / "derivatives" / "written")


@pytest.mark.parametrize("write", [tiling_trials, clicks])
def test_the_group_joins_results_whose_rate_the_plan_chose(tmp_path, write):
    write(tmp_path)
    analyse(tmp_path, PLAIN, analysis=["erp"])
    analyse(tmp_path, level="group", analysis=["erp"])
    assert result(tmp_path, owner="group").terms()
    analyse(tmp_path, PLAIN + "resample = 80\n", level="group", analysis=["erp"], failing=True)


def test_kept_overlap_is_the_mean_of_the_epochs(tmp_path):
    volts = 1e-5 * np.random.default_rng(3).normal(size=(2, 6000))
    samples = np.arange(100, 5800, 10)
    write_run(tmp_path, volts, 100, events={"onset": samples / 100, "trial_type": "a"})
    table = '[analysis.erp]\nmethod = "deconvolution"\noverlap = "keep"\nbaseline = [-0.2, 0]\n'
    analyse(tmp_path, UNTOUCHED + table)
    mean = volts[:, samples[:, None] + np.arange(-20, 101)].mean(axis=1)
    curve = result(tmp_path).labelled[Label("a")]
    scale = 1e6 if curve.unit == "µV" else 1
    expected = scale * (mean - mean[:, :21].mean(axis=1, keepdims=True))
    assert curve.data == pytest.approx(expected, abs=1e-3 * expected.std())


@pytest.mark.parametrize("keys", [{}, {"baseline": [-0.2, 0], "ridge": 1}])
def test_kept_overlap_needs_a_baseline_and_takes_no_penalty(keys):
    with pytest.raises(UsageError, match="keep"):
        parse_configuration({"analysis": {"erp": {"method": "deconvolution", "overlap": "keep", **keys}}})

"""Phase-amplitude coupling, from a recording to the stored result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import hilbert

import bids_app
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import NOTE_CODES, Person, analyse, group_level, settings_of
from bids_app.errors import Unsupported
from bids_app.methods.coupling.bands import choose_grid
from bids_app.methods.coupling.outputs import EVOKED, SHARP, SPIKES
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.held_band import HeldBand
from bids_app.results import Label, Notes
from bids_app.simulate.signals import add_responses, band_noise, bump
from tests import datasets

RATE, SAMPLES = 500, 40_000
TIMES = np.arange(SAMPLES) / RATE
SMALL = {"phase": [4, 6, 10], "amplitude": [40, 80, 120]}
TRIALS = {"events": {"kind": "a"}, "window": [0, 1]}
ONSETS = 2 + 1.3 * np.arange(58)


def coupled(rng, preferred=0.0, swing=0.6):
    theta = band_noise(rng, (SAMPLES,), RATE, 5, 7)
    gamma = band_noise(rng, (SAMPLES,), RATE, 76, 84)
    return 2 * theta + 0.4 * gamma * (1 + swing * np.cos(np.angle(hilbert(theta)) - preferred))


def sawtooth(rng):
    phase = 2 * np.pi * np.cumsum(6 + 0.5 * band_noise(rng, (SAMPLES,), RATE, 0.1, 1)) / RATE
    return sum(np.sin(k * phase) / k for k in range(1, 30))


def spikes(rng):
    added, times = np.zeros(SAMPLES), TIMES[:250]
    spike = 10 * bump(times, 0.06, 0.004) - 4 * bump(times, 0.2, 0.06)
    add_responses(added, RATE, rng.uniform(0, 79, 14), spike)
    return added


def evoked(rng, spread=0.0):
    added, times = np.zeros(SAMPLES), TIMES[:300]
    for onset in ONSETS:
        burst = bump(times, 0.25, 0.03) * np.cos(2 * np.pi * (80 * times + rng.random()))
        wave = 4 * bump(times, 0.25, 0.1) * np.cos(2 * np.pi * 6 * (times - 0.25))
        add_responses(added, RATE, np.array([onset]), rng.lognormal(0, spread) * (wave + burst))
    return added


def person(rng, added, rows=None, gaps=None):
    """Three channels of noise, of which the second has something added."""
    (signal,) = Simulated(RATE, SAMPLES / RATE, alpha=0)(rng, 1, 3)
    signal.data[1] += signal.data.std() * added
    events = pd.DataFrame(rows or {"onset": ONSETS, "kind": "a"})
    return Person(replace(signal, gaps=Gaps(gaps or {})), events)


def run(rng, added, rows=None, gaps=None, **keys):
    return analyse(person(rng, added, rows, gaps), settings_of("coupling", **keys), rng)


@pytest.mark.parametrize(("preferred", "keys"), [(0.0, {}), (2.0, {}), (-1.0, TRIALS)])
def test_planted_coupling_is_found_at_its_channel_frequencies_and_phase(rng, preferred, keys):
    result = run(rng, coupled(rng, preferred), **keys)
    rows = result.table("summary")
    row = rows.iloc[1]
    assert (rows["p_corrected"] <= 0.01).tolist() == [False, True, False]
    assert (row["phase_frequency"], row["amplitude_frequency"], row["note"]) == (6, 80, "")
    assert row["preferred_phase"] == pytest.approx(preferred, abs=0.2)
    by_phase = result.labelled[Label(row["condition"], "amplitude by phase")]
    assert by_phase.axes[1].points[by_phase.data[1].argmax()] == pytest.approx(preferred, abs=0.7)
    wave = result.labelled[Label(row["condition"], "wave")]
    assert wave.axes[1].points[wave.data[1].argmax()] == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("slow", [6, 8])
def test_pure_tones_give_half_their_swing_and_no_flag(rng, slow):
    theta = np.cos(2 * np.pi * slow * TIMES)
    added = 8 * theta + 2 * (1 + 0.5 * theta) * np.cos(2 * np.pi * 80 * TIMES)
    row = run(rng, added, phase=[slow], amplitude=[[50, 120]]).table("summary").iloc[1]
    assert row["index"] == pytest.approx(0.25, abs=0.02) and row["p_corrected"] < 0.01 and not row["note"]


def test_a_perfectly_regular_rhythm_is_not_coupled_to_noise(rng):
    added = 5 * np.cos(2 * np.pi * 6 * TIMES)
    results = [run(rng, added, phase=[6], amplitude=[80]) for _ in range(25)]
    assert np.mean([result.table("summary")["z"][1] for result in results]) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [(sawtooth, SHARP), (spikes, SPIKES), (evoked, EVOKED)],
)
def test_what_passes_for_coupling_is_named(rng, make, cause):
    result = run(rng, make(rng), **SMALL)
    row = result.table("summary").iloc[1]
    assert row["p_corrected"] <= 0.05 and cause in row["note"]
    assert "coupling.other-cause" in result.details[NOTE_CODES]


def test_an_evoked_response_of_varying_size_is_named(rng):
    notes = run(rng, evoked(rng, 1), **SMALL, **TRIALS).table("summary")["note"]
    assert [EVOKED in note for note in notes] == [False, True, False]


def test_an_evoked_response_is_no_coupling_in_trials(rng):
    assert run(rng, evoked(rng), **SMALL, **TRIALS).table("summary")["p_corrected"][1] > 0.05


def test_the_unbiased_square_of_few_trials_averages_zero(rng):
    events = {"onset": ONSETS[:4], "kind": "a"}
    results = [run(rng, 0, events, **TRIALS, surrogates=0) for _ in range(4)]
    squares = np.array([result.labelled[Label("a", "unbiased")].data for result in results])
    squares = squares[..., np.isfinite(squares[0, 0])]
    assert abs(np.mean(squares / squares.std(axis=(0, 1)))) < 0.1


def test_the_group_finds_coupling_and_hears_of_sharp_waves(rng):
    settings = settings_of("coupling", **SMALL)
    results = [run(rng, coupled(rng), **SMALL) for _ in range(7)] + [run(rng, sawtooth(rng), **SMALL)]
    group = group_level(results, settings, rng)
    cluster = group.table("clusters").iloc[0]
    assert cluster["p"] < 0.05 and cluster["channels"].startswith("O2")
    assert group.table("flags")[["participant", "group_channel"]].values.tolist() == [["sub-07", "O2"]]
    assert "coupling.other-cause-in-group" in group.details[NOTE_CODES]


@pytest.mark.parametrize(("turn", "is_tested"), [(4, True), (40, False)])
def test_a_contrast_is_tested_only_if_its_conditions_take_turns(rng, turn, is_tested):
    onsets = np.arange(0, 80, turn)
    events = {"onset": onsets, "duration": turn, "kind": np.resize(["a", "b"], len(onsets))}
    result = run(rng, coupled(rng, swing=0.8 * (TIMES // turn % 2)), events, condition="kind", **SMALL)
    row = result.table("clusters").query("measure == 'b - a'").iloc[0]
    assert result.labelled[Label("b - a")].data[1, 1, 1] > 0.1
    assert (row["p"] < 0.05 and row["sign"] == 1) if is_tested else "confounded with time" in row["note"]


def test_a_gap_costs_only_its_own_channel(rng):
    gaps = {1: np.array([[10_100, 19_900]]), 2: np.array([[0, 39_000]])}
    result = run(rng, coupled(rng), gaps=gaps, **SMALL)
    rows = result.table("summary")
    assert rows["n"].tolist() == [40, 30, 0] and rows["p_corrected"][1] < 0.01
    assert np.isnan(result.labelled[Label("all")].data[2]).all() and np.isnan(rows["p_corrected"][2])
    assert "methods.lost-to-gaps" in result.details[NOTE_CODES]


def test_overlapping_trials_count_once(rng):
    result = run(rng, 0, {"onset": 2 + 0.5 * np.arange(100), "kind": "a"}, **SMALL, **TRIALS)
    assert result.table("summary")["n"][0] == 50
    assert "methods.overlapping-trials" in result.details[NOTE_CODES]


def test_fast_bands_hold_the_sidebands_and_avoid_the_slow_band():
    notes = Notes()
    grid = choose_grid(settings_of("coupling"), HeldBand(), 250, 2, notes)
    rows, columns = np.nonzero(grid.usable)
    fast, slow = grid.fast[rows, columns], grid.slow[rows]
    assert (np.diff(fast)[:, 0] >= 2 * slow[:, 1] - 1e-9).all() and (fast[:, 0] >= slow[:, 1]).all()
    assert grid.highest <= 115 and "coupling.no-cell" in [note.code for note in notes]


@pytest.mark.parametrize(
    ("keys", "seconds", "words"),
    [
        ({"amplitude": [60, 150]}, 2, "lacks the bands around 150 Hz"),
        ({"phase": [1, 6]}, 4, "lacks the phase at 1 Hz"),
        ({"phase": [20], "amplitude": [[60, 70]]}, 2, "twice as wide"),
        ({"phase": [4]}, 0.3, "two cycles of 4 Hz"),
    ],
)
def test_named_frequencies_that_cannot_be_measured_are_refused(keys, seconds, words):
    with pytest.raises(Unsupported, match=words):
        choose_grid(
            settings_of("coupling", **keys), HeldBand(2, reason="It is filtered"), 250, seconds, Notes()
        )


def test_the_command_stores_the_summary_and_a_planned_measure(tmp_path, rng):
    volts = person(rng, coupled(rng, np.pi / 2)).signal.data
    datasets.write_run(tmp_path, volts, RATE)
    config = """[preprocess]\nica = false\nreject = false\nreference = "none"\ndetect_bad_channels = false
        [analysis.pac]\nmethod = "coupling"
        measures.theta = { regions = ["Cz"], band = [5, 7], amplitude_band = [75, 85] }"""
    datasets.analyse(tmp_path, config)
    result = datasets.result(tmp_path, "pac")
    row = result.table("summary").set_index("channel").loc["Cz"]
    assert row["preferred_phase"] == pytest.approx(np.pi / 2, abs=0.2)
    planned = result.table("measures").iloc[0]
    assert planned["mean"] == pytest.approx(row["index"], rel=1e-3) and planned["p"] < 0.01


def test_too_short_a_recording_is_refused(tmp_path, rng):
    datasets.write_run(tmp_path, 1e-5 * rng.normal(size=(3, 3000)), RATE)
    outcomes = datasets.analyse(tmp_path, '[analysis.pac]\nmethod = "coupling"', failing=True)
    assert any("needs at least 8 s" in (outcome.reason or "") for outcome in outcomes)


def test_beta_is_coupled_to_gamma_over_the_motor_cortex(data, tmp_path):
    """SciPy's filters and Tort's index give z = 11 between contacts 1 and 2, and -1 between 4 and 5."""
    analyses = {
        "band": {"method": "coupling", "phase": [[13, 30]], "amplitude": [[50, 200]], "surrogates": 2000},
        "full": {"method": "coupling"},
        "lists": {"method": "coupling", "phase": [13, 16, 20, 25, 30], "amplitude": [50, 80, 100, 150, 200]},
    }
    config = {"recording": {"unit": "nV"}, "preprocess": {"reference": "bipolar"}, "analysis": analyses}
    options = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True}
    bids_app.run(data / "recordings" / "dbs_ecog", tmp_path, "participant", config=config, **options)
    for name in analyses:
        rows = datasets.result(tmp_path, name, "sub-testsub", tmp_path).table("summary").set_index("channel")
        near, far = rows.loc["ECOG_RIGHT_1-ECOG_RIGHT_2"], rows.loc["ECOG_RIGHT_4-ECOG_RIGHT_5"]
        assert 13 <= near["phase_frequency"] <= 30 and near["z"] > 5 and far["p_corrected"] > 0.5
        if name == "band":
            assert near["z"] == pytest.approx(11, abs=3) and near["p_corrected"] < 0.01
            assert far["z"] == pytest.approx(-1, abs=0.7)

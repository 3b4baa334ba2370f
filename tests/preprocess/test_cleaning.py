from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal as scipy_signal

from bids_app.anatomy.localize import Implant, localize
from bids_app.anatomy.settings import Localize
from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.numerics.signal.wavelets import hilbert_bank
from bids_app.plan.task_data import open_unit
from bids_app.preprocess.cleaner import Cleaner
from bids_app.preprocess.power import Power, bank_for
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Defaults, Preprocess, cleaning_rate
from bids_app.results.notes import Notes
from bids_app.results.scalp import HEAD_CENTRE
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests.datasets import write_run

RATE, CAP = 200, Cap()
PLAIN = {"reference": "none", "line_noise": False, "highpass": False, "lowpass": False, "ica": False}


def cleaner_of(root, scratch=None):
    unit = Dataset(root).units("01")[0]
    task_data = open_unit(unit, EventSettings(), RecordingSettings(), Notes())
    implant = Implant(unit.implant, root, unit.electrodes, None, None, Localize())
    contacts = localize(implant, {c.name: c.kind for c in task_data.recordings[0].channels}, Notes()).table(
        "contacts"
    )
    return Cleaner(task_data, contacts, scratch or Scratch(), 0)


def cleaned(root, **settings):
    notes = Notes()
    signal, quality = cleaner_of(root).voltage(Preprocess(**settings), Defaults(), notes)
    return signal, quality, " ".join(note.text for note in notes)


@pytest.mark.parametrize(
    ("recorded", "expected"), [(2000, 200), (1024, 204.8), (256, 256), (128, 128), (500, 250)]
)
def test_the_rate_is_the_lowest_whole_fraction_above_200(recorded, expected):
    assert cleaning_rate(recorded, Preprocess(), Defaults()) == expected


def test_clean_data_lose_nothing(tmp_path, rng):
    volts = CAP.background(rng, 120 * RATE)
    write_run(tmp_path, volts, RATE, CAP.names)
    signal, quality, _ = cleaned(tmp_path, **PLAIN | {"ica": "auto"})
    assert signal.valid.all() and quality.removed == [] and quality.steps.components > 20
    np.testing.assert_allclose(signal.data, volts, atol=1e-10)


def test_eye_heart_and_muscle_components_go_without_helper_channels(tmp_path, rng):
    brain = CAP.background(rng, 200 * RATE)
    volts, times = brain.copy(), np.arange(0, 0.1, 1 / RATE)
    CAP.add_blinks(volts, RATE, rng)
    add_responses(
        volts,
        RATE,
        np.cumsum(rng.normal(0.9, 0.04, 220)),
        25e-6 * CAP.positions[:, :1] / 80 * bump(times, 0.05, 0.01),
    )
    bursts = np.repeat(rng.random(100) < 0.15, 2 * RATE)
    volts += 40e-6 * CAP.around(place("T8"), 20) * band_noise(rng, bursts.shape, RATE, 20, 90) * bursts
    write_run(tmp_path, volts, RATE, CAP.names)
    signal, quality, _ = cleaned(tmp_path, **PLAIN | {"ica": "auto"})
    assert sorted(quality.steps.artefacts) == ["eye", "heart", "muscle"] and quality.steps.bad == 0
    assert np.std(np.diff(signal.data - brain)) < np.std(np.diff(volts - brain)) / 3


def test_bad_channels_are_found_and_interpolated_as_mne_would(tmp_path, rng):
    volts = CAP.background(rng, 60 * RATE)
    truth = volts.copy()
    rows = [CAP.names.index(name) for name in ("C3", "Pz", "F4", "CP2")]
    CAP.add_blinks(volts, RATE, rng)
    volts[rows] = np.array([[150e-6], [0], [10e-6], [1e-3]]) * band_noise(rng, (4, 60 * RATE), RATE, 1, 45)
    write_run(tmp_path, volts, RATE, CAP.names, bad=["CP2"])
    signal, quality, told = cleaned(tmp_path, **PLAIN, reject=False)
    reasons = {name: reason.split()[0] for what, name, reason, _ in quality.removed if what == "channel"}
    assert reasons == {"C3": "beyond", "Pz": "flat", "F4": "uncorrelated", "CP2": "marked"}
    assert "Interpolated" in told
    raw = mne.io.RawArray(volts, mne.create_info(list(CAP.names), RATE, "eeg")).set_montage("fsaverage_1005")
    raw.info["bads"] = list(reasons)
    for row, theirs in zip(rows, raw.interpolate_bads().get_data(rows), strict=True):
        assert np.corrcoef(signal.data[row], theirs)[0, 1] > 0.99
    assert np.corrcoef(signal.data[rows[1]], truth[rows[1]])[0, 1] > 0.9


def test_the_laplacian_agrees_with_mnes(tmp_path, rng):
    volts = CAP.background(rng, 10 * RATE)
    write_run(tmp_path, volts, RATE, CAP.names)
    raw = mne.io.RawArray(volts, mne.create_info(list(CAP.names), RATE, "eeg")).set_montage("fsaverage_1005")
    signal = cleaned(tmp_path, **PLAIN | {"reference": "laplacian"})[0]
    centre = mne.transforms.apply_trans(
        mne.channels.compute_native_head_t(mne.channels.make_standard_montage("fsaverage_1005")),
        HEAD_CENTRE / 1000,
    )
    theirs = mne.preprocessing.compute_current_source_density(raw, (*centre, 0.09)).get_data()
    assert signal.unit == "V/m²" and np.corrcoef(signal.data.ravel(), theirs.ravel())[0, 1] > 0.98


def test_unknown_positions_switch_off_only_what_needs_them(tmp_path, rng):
    write_run(tmp_path, CAP.background(rng, 70 * RATE), RATE, [f"ch{i}" for i in range(32)], bad=["ch3"])
    signal, quality, told = cleaned(tmp_path, reference="laplacian")
    assert len(signal.channels) == 31 and quality.steps.reference == "the common average"
    assert "Laplacian needs positions" in told and "No ICA" in told and "Dropped 1 channel" in told


def test_contacts_are_referenced_by_their_kind(tmp_path, rng):
    names = [*(f"G{i}" for i in range(1, 10)), "A1", "A2", "A3", "A4", "A5", "B1-B2"]
    volts = 5e-5 * pink_noise(rng, (15, 20 * RATE))
    volts[8] *= 30
    write_run(tmp_path, volts, RATE, names, kind=["ECOG"] * 9 + ["SEEG"] * 6, bad=["A4"])
    signal, _, told = cleaned(tmp_path, **PLAIN | {"reference": "auto"})
    assert signal.channels == [*names[:8], "A1-A2", "A2-A3", "B1-B2"] and "outlying" in told and "A5" in told
    expected = np.vstack([volts[:8] - volts[:8].mean(axis=0), -np.diff(volts[9:12], axis=0), volts[14]])
    np.testing.assert_allclose(signal.data, expected, atol=1e-9)
    listed = cleaned(tmp_path, **PLAIN | {"reference": ("G1", "G2")})[0]
    np.testing.assert_allclose(listed.data[2], volts[2] - volts[:2].mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("line", [50, 60])
def test_line_noise_is_detected_and_notched_with_its_harmonics(tmp_path, rng, line):
    noise = 1e-5 * pink_noise(rng, (2, 20_000))
    times = np.arange(20_000) / 1000
    write_run(
        tmp_path,
        noise + 1e-4 * (np.sin(2 * np.pi * line * times) + np.sin(4 * np.pi * line * times)),
        1000,
        line="n/a",
    )
    signal, _, told = cleaned(tmp_path, **PLAIN | {"line_noise": "auto", "resample": False})
    assert f"{line} Hz was detected" in told and np.std((signal.data - noise)[:, 2000:-2000]) < 2e-6


@pytest.mark.parametrize("fault", ["NaN", "infinite", "flat", "clipped", "gross", "marked"])
def test_a_fault_is_masked_and_not_spread(tmp_path, rng, fault):
    volts = 1e-5 * pink_noise(rng, (4, 60 * 400)) + 3e-3
    write_run(tmp_path / "clean", volts, 400)
    values = {
        "NaN": np.nan,
        "infinite": np.inf,
        "flat": 0.0,
        "clipped": 0.2,
        "gross": 5e-3 + volts[1, :200],
        "marked": 1 + volts[1, :200],
    }
    volts[1, 12_000 : 12_000 + (20 if fault == "clipped" else 200)] = values[fault]
    write_run(
        tmp_path / "faulty",
        volts,
        400,
        events={"onset": [30], "duration": 0.5, "trial_type": "BAD_move"} if fault == "marked" else None,
    )
    clean = cleaned(tmp_path / "clean", reference="average")[0]
    faulty, _, told = cleaned(tmp_path / "faulty", reference="average")
    assert not faulty.valid[6002]
    assert faulty.valid.mean() > 0.96
    assert "Masked" in told
    assert len(faulty.channels) == 4
    assert np.abs(faulty.data - clean.data)[:, faulty.valid].max() < 1e-5


def test_channels_that_fail_in_turn_do_not_cost_the_recording(tmp_path, rng):
    volts = 5e-5 * pink_noise(rng, (12, 120 * RATE))
    for row in range(6):
        volts[row, 20 * row * RATE : (20 * row + 10) * RATE] = 0
    write_run(tmp_path, volts, RATE, [f"G{i}" for i in range(12)], kind="ECOG")
    signal, _, told = cleaned(tmp_path)
    assert signal.valid.all() and len(signal.channels) == 12 and "flat or clipped only in their own" in told


def test_runs_that_differ_are_harmonised(tmp_path):
    for run, (rate, names) in enumerate([(500, ["Fz", "Cz", "Pz", "Oz"]), (200, ["Pz", "Fz", "Cz"])]):
        wave = 1e-5 * np.sin(2 * np.pi * 7 * np.arange(10 * rate) / rate)
        write_run(
            tmp_path,
            np.outer([1 + "FCPO".index(name[0]) for name in names], wave),
            rate,
            names,
            stem=f"sub-01_task-t_run-{run}",
            bad=["Cz"] * run,
        )
    signal, _, told = cleaned(tmp_path, **PLAIN)
    assert signal.channels == ["Fz", "Pz"] and signal.rate == 200 and "absent from some runs" in told
    np.testing.assert_allclose(signal.data[:, 200:1800], signal.data[:, 2200:3800], atol=1e-8)
    assert signal.data[1].std() / signal.data[0].std() == pytest.approx(3, rel=1e-3)


def test_no_filter_crosses_a_break(tmp_path, rng):
    volts = 1e-6 * rng.standard_normal((2, 4000)) + np.repeat([0, 5e-3], 2000)
    with Path(f"{write_run(tmp_path, volts, RATE)}_eeg.vmrk").open("a") as markers:
        markers.write("Mk2=New Segment,,2001,1,0\n")
    signal = cleaned(tmp_path)[0]
    assert signal.valid.all() and np.abs(signal.data).max() < 5e-6


def test_spilling_to_disk_changes_nothing_and_leaves_nothing(tmp_path, rng):
    write_run(tmp_path, CAP.background(rng, 20 * 400), 400, CAP.names, bad=["Cz"])
    (work := tmp_path / "code").mkdir()
    both = [
        cleaner_of(tmp_path, scratch).voltage(Preprocess(), Defaults(), Notes())[0].data
        for scratch in (None, Scratch(work, 1000))
    ]
    np.testing.assert_array_equal(*both)
    assert not both[1].flags.owndata and not list(work.iterdir())


def test_analyses_with_the_same_cleaning_share_it(tmp_path, rng):
    write_run(tmp_path, 1e-5 * pink_noise(rng, (2, 4000)), 400)
    cleaner = cleaner_of(tmp_path)
    raw = Defaults(highpass=None, scalp_lowpass=None)
    first = cleaner.voltage(Preprocess(), raw, Notes())[0]
    cleaner.voltage(Preprocess(highpass=2.0), Defaults(rate=64), Notes())
    assert cleaner.voltage(Preprocess(), raw, Notes())[0] is first
    assert cleaner.voltage(Preprocess(reference="average"), raw, Notes())[0] is not first


@pytest.mark.parametrize("method", ["morlet", "hilbert"])
def test_broadband_gives_the_planted_percent_change(tmp_path, rng, method):
    active = np.arange(120_000) // 1000 % 4 == 0
    write_run(
        tmp_path,
        1e-5 * rng.standard_normal((2, 120_000)) * np.sqrt(1 + np.outer([2, 0], active)),
        1000,
        ["A1", "B1"],
        kind="ECOG",
    )
    settings = Preprocess(broadband_method=method)
    bank = bank_for("broadband", settings, 1000, Notes())
    power = Power.of(
        cleaner_of(tmp_path).voltage(settings, Defaults(None, highest=bank.tops.max()), Notes())[0], bank
    )
    phase = np.arange(len(power.valid)) % 400
    signal = power.percent_change((phase < 120) | (phase > 380), Scratch(), Notes())
    np.testing.assert_allclose(signal.data[:, (phase > 20) & (phase < 80)].mean(axis=1), [200, 0], atol=15)


def test_hilbert_power_equals_scipys(rng):
    row = rng.standard_normal(5000)
    theirs = (
        np.abs(
            scipy_signal.hilbert(
                scipy_signal.sosfiltfilt(scipy_signal.butter(4, [95, 105], "band", fs=500, output="sos"), row)
            )
        )
        ** 2
    )
    np.testing.assert_allclose(
        hilbert_bank(500, np.array([100.0]), 10, 100)(row)[0, 200:-200],
        theirs[::5][200:-200],
        atol=1e-3 * theirs.max(),
    )


def test_frequencies_near_nyquist_are_left_out_with_a_warning():
    bank = bank_for("broadband", Preprocess(), 256, notes := Notes())
    assert 90 < bank.centres[-1] < 110 and "Nyquist" in next(iter(notes)).text

"""The cleaning of real, uncleaned scalp EEG, with and without planted faults."""

import mne
import numpy as np
import pytest

from benchmarks.cleaning import UNCLEANED, cleaned, measures, opened
from bids_app.dataset.index import Dataset
from bids_app.simulate.signals import add_responses
from tests.datasets import write_run
from tests.preprocess import test_cleaning


def unit_of(data, label, task):
    return next(u for u in Dataset(data / "recordings" / "motor_fists").units(label) if u.key.task == task)


def eyes_closed(data, label):
    raw = mne.io.read_raw(unit_of(data, label, "eyesclosed").runs[0].path).crop(0, 60)
    return raw.get_data(), raw.ch_names


def bad_channels(root, volts, names):
    write_run(root, volts, 160, names, line=60)
    removed = test_cleaning.cleaned(root, ica=False)[1].removed
    return {name: reason for what, name, reason, _ in removed if what == "channel"}


@pytest.mark.parametrize("label", ["001", "003"])
def test_alpha_with_eyes_closed_is_kept(data, label):
    unit = unit_of(data, label, "eyesclosed")
    assert measures(opened(unit), cleaned(unit, **UNCLEANED)[0], cleaned(unit)[0])["alpha"] > 85


@pytest.mark.parametrize("label", ["001", "003"])
@pytest.mark.parametrize("gain", [1, 3])
def test_no_occipital_channel_is_bad_even_at_a_childs_amplitude(data, tmp_path, label, gain):
    volts, names = eyes_closed(data, label)
    assert [n for n in bad_channels(tmp_path, gain * volts, names) if n.startswith(("O", "PO", "I"))] == []


@pytest.mark.parametrize("label", ["001", "003"])
@pytest.mark.parametrize("faulty", [("O1", "PO4", "Oz"), ("Cz", "F3", "P5"), ("T7", "O2", "FC2")])
def test_a_dead_a_noisy_and_a_popping_electrode_are_found(data, tmp_path, rng, label, faulty):
    volts, names = eyes_closed(data, label)
    already = bad_channels(tmp_path, volts, names)
    dead, noisy, popping = (names.index(name) for name in faulty)
    volts[dead] = rng.normal(0, 3e-7, volts.shape[1])
    volts[noisy] += rng.normal(0, 1e-4, volts.shape[1])
    add_responses(volts[popping], 160, np.arange(2, 58, 4.1), 4e-4 * np.exp(-np.arange(160) / 30))
    assert set(bad_channels(tmp_path, volts, names)) - set(already) == set(faulty)


def test_gaze_toward_the_cue_and_blinks_go_and_the_evoked_response_stays(data):
    unit = unit_of(data, "003", "fist")
    before = cleaned(unit, **UNCLEANED)[0]
    left = measures(opened(unit), before, cleaned(unit)[0])
    assert left["gaze"] < 0.25 * measures(opened(unit), before, before)["gaze"]
    assert left["blinks"] < 15 and left["alpha"] > 85 and left["evoked"] > 80


def test_iclabel_removes_blinks_and_keeps_alpha(data):
    unit = unit_of(data, "001", "eyesopen")
    left = measures(opened(unit), cleaned(unit, **UNCLEANED)[0], cleaned(unit, components="iclabel")[0])
    assert left["blinks"] < 15 and left["alpha"] > 85

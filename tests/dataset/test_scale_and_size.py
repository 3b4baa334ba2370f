"""Units, lengths and rates are checked against the data, and sound files are read."""

import os
from dataclasses import replace
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

from bids_app.errors import DataError
from tests.dataset.writers import (
    WRITERS,
    Opened,
    Scene,
    eeglab_events,
    noise,
    start_run,
    write_bdf,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_mef,
    write_nwb,
)

WITH_UNITS = pytest.mark.parametrize("write", [write_brainvision, write_edf, write_bdf, write_mef, write_nwb])


@pytest.fixture
def scene(rng):
    return Scene(noise(rng))


def assert_read(root, scene, **settings):
    found = Opened(root, **settings)
    np.testing.assert_allclose(found.microvolts, scene.microvolts, atol=0.01)
    return found


@WITH_UNITS
@pytest.mark.parametrize(("header", "table"), [("mV", "uV"), ("V", "V"), ("mV", "n/a")])
def test_a_unit_that_no_brain_fits_gives_way_to_the_one_that_does(tmp_path, scene, write, header, table):
    write(start_run(tmp_path, {"units": table}), replace(scene, unit=header))
    assert "They were read in" in assert_read(tmp_path, scene).warnings


@pytest.mark.parametrize("write", [write_brainvision, write_eeglab])
@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "V"), (1e-3, "mV")])
def test_volts_stored_as_microvolts_are_scaled_up(tmp_path, scene, write, factor, unit):
    write(start_run(tmp_path), Scene(scene.microvolts * factor))
    assert f"They were read in {unit}," in assert_read(tmp_path, scene).warnings


@pytest.mark.parametrize("write", [write_brainvision, write_edf, write_eeglab])
def test_raw_counts_stop_the_run_until_the_unit_is_given(tmp_path, scene, write):
    write(start_run(tmp_path), Scene(scene.microvolts * 1000))
    with pytest.raises(DataError, match=r"which no brain gives.*\[recording\] unit"):
        Opened(tmp_path)
    assert not assert_read(tmp_path, scene, unit="nV").warnings


@pytest.mark.parametrize("factor", [0.02, 200])
def test_an_unusual_amplitude_draws_a_warning_and_no_guess(tmp_path, scene, factor):
    scene = Scene(scene.microvolts * factor)
    scene.microvolts[0, ::50] += 2
    write_brainvision(start_run(tmp_path), scene)
    assert "unusual for a brain" in assert_read(tmp_path, scene).warnings


def test_drift_and_offsets_do_not_count_as_amplitude(tmp_path, scene):
    scene.microvolts += 30_000 + 10 * np.arange(2000)
    write_brainvision(start_run(tmp_path), scene)
    assert not assert_read(tmp_path, scene).warnings


def test_a_negative_conversion_factor_inverts(tmp_path, scene):
    write_mef(start_run(tmp_path), scene, factor=-0.002)
    assert_read(tmp_path, scene)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<i2", ">i2", ">i4", "text"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_every_layout_of_brainvision_is_read(tmp_path, scene, dtype, vectorized):
    write_brainvision(start_run(tmp_path), scene, dtype, vectorized, ".dat")
    assert not assert_read(tmp_path, scene).warnings


def test_a_form_that_is_not_read_is_called_unsupported(tmp_path, scene):
    write_brainvision(start_run(tmp_path), scene, more="DataType=FREQUENCYDOMAIN")
    with pytest.raises(DataError, match="FREQUENCYDOMAIN is unsupported"):
        Opened(tmp_path)


def test_parts_that_are_not_needed_stop_nothing(tmp_path, scene):
    header = write_brainvision(start_run(tmp_path / "a"), scene)
    header.write_text(header.read_text() + "[Coordinates]\nCh1=0,0,0\nCh2=x\n[Comment]\nNumberOfChannels=9\n")
    assert_read(tmp_path / "a", scene)
    events = eeglab_events([("a", 11.0, -5.0), ("b", [], []), ([], 31.0, "x")])
    write_eeglab(start_run(tmp_path / "b"), scene, event=events)
    assert assert_read(tmp_path / "b", scene).kinds == [(10, "a"), (30, "n/a")]


def test_the_brain_channels_are_read_though_slower_helpers_outnumber_them(tmp_path, scene):
    helpers = [edfio.EdfSignal(np.arange(20.0), 1, label=f"H{number}") for number in range(5)]
    write_edf(start_run(tmp_path), scene, helpers)
    assert "H0, H1" in assert_read(tmp_path, scene).warnings


def declare(stem, scene, form, seconds):
    """Write the scene under a header that gives another length."""
    if form == "EDF":
        content = (path := write_edf(stem, scene)).read_bytes()
        path.write_bytes(content[:236] + str(seconds).ljust(8).encode() + content[244:])
    elif form == "BrainVision":
        write_brainvision(stem, scene, more=f"DataPoints={100 * seconds}")
    else:
        write_eeglab(stem, scene, separate=True, pnts=100 * seconds)


@pytest.mark.parametrize("form", ["EDF", "BrainVision", "EEGLAB"])
def test_a_wrong_length_is_overruled_by_the_file_unless_much_is_lost(tmp_path, scene, form):
    for seconds in (8, 21):
        declare(start_run(tmp_path), scene, form, seconds)
        assert f"holds 20 s, but its header says {seconds} s" in assert_read(tmp_path, scene).warnings
    declare(start_run(tmp_path), scene, form, 40)
    with pytest.raises(DataError, match=r"truncated.*accept_truncated"):
        Opened(tmp_path)
    assert_read(tmp_path, scene, accept_truncated=True)
    start_run(tmp_path, RecordingDuration=20)
    assert_read(tmp_path, scene)


def test_a_file_cut_within_a_sample_is_truncated(tmp_path, scene):
    write_brainvision(stem := start_run(tmp_path), scene)
    os.truncate(f"{stem}.eeg", 12_002)
    with pytest.raises(DataError, match="truncated: it ends in the middle of a sample"):
        Opened(tmp_path)


@pytest.mark.parametrize("write", [write_brainvision, write_edf])
def test_a_key_settles_which_sampling_rate_is_right(tmp_path, scene, write):
    write(start_run(tmp_path, SamplingFrequency=200), replace(scene, marks=[(400, 0, "go")]))
    with pytest.raises(DataError, match=r"\[recording\] sampling_rate"):
        Opened(tmp_path)
    for source, rate in (("header", 100), ("sidecar", 200)):
        found = Opened(tmp_path, sampling_rate=source)
        assert (found.recording.rate, found.events.onset.tolist()) == (rate, [400 / rate])


@pytest.mark.parametrize("form", ["BrainVision", "EDF", "BDF", "MEF3"])
def test_mne_reads_the_same_from_an_ordinary_file(tmp_path, scene, form):
    path = WRITERS[form](start_run(tmp_path), replace(scene, marks=[(400, 50, "go")]))
    if form == "BrainVision":
        path.write_text(path.read_text().replace("DataFile", f"MarkerFile={Path(path).stem}.vmrk\nDataFile"))
    raw, found = mne.io.read_raw(path, verbose="error"), Opened(tmp_path)
    np.testing.assert_allclose(found.microvolts, raw.get_data(scene.names) * 1e6, atol=1e-4)
    assert found.events.onset.tolist() == pytest.approx(raw.annotations.onset.tolist())

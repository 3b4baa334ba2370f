"""No measure reaches past the filters that a dataset states."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from tests.datasets import UNTOUCHED, analyse, notes, result, write_run

SPECTRUM = f'{UNTOUCHED}[analysis.psd]\nmethod = "spectrum"\n'


def write(root, lowpass=None, highpass=None, *, stated=True, rate=200, knee=0.0, seed=0, **options):
    """Write a minute of noise with an exponent of 1.5, through Butterworth filters."""
    frequencies = np.fft.rfftfreq(60 * rate, 1 / rate)
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal((4, 60 * rate)))
    volts = 5e-5 * np.fft.irfft(white / np.sqrt(knee**1.5 + np.maximum(frequencies, 0.2) ** 1.5))
    for cutoff, kind in ((lowpass, "lowpass"), (highpass, "highpass")):
        if cutoff:
            volts = signal.sosfiltfilt(signal.butter(4, cutoff, kind, fs=rate, output="sos"), volts)
    file = f"{write_run(root, volts, rate, **options)}_channels.tsv"
    if stated:
        table = pd.read_csv(file, sep="\t").assign(low_cutoff=highpass, high_cutoff=lowpass)
        table.to_csv(file, sep="\t", index=False, na_rep="n/a")


def warned(found):
    return {note.code for note in found.provenance.notes if note.level == "warning"}


def spectrum(root, config=SPECTRUM):
    analyse(root, config)
    found = result(root, "psd")
    return found, found.table("summary").mean(numeric_only=True)


def test_the_exponent_and_the_bands_end_before_a_lowpass(tmp_path):
    write(tmp_path, 30)
    found, summary = spectrum(tmp_path)
    assert summary["exponent"] == pytest.approx(1.5, abs=0.1)
    assert np.isnan(summary["gamma"]) and np.isfinite(summary["beta"])
    assert found.table("spectrum")["frequency"].max() > 45 and "show the filter" in notes(found)
    assert "sub-01_task-t_eeg.vhdr is stated to be low-passed at 30 Hz" in notes(found)


def test_they_begin_after_a_highpass_in_an_implant(tmp_path):
    write(tmp_path, highpass=3, kind="SEEG", names=["A1", "A2", "A3", "A4"])
    _, summary = spectrum(tmp_path)
    assert summary["exponent"] == pytest.approx(1.5, abs=0.1)
    assert np.isnan(summary["delta"]) and np.isfinite(summary["theta"])


def test_the_narrowest_run_decides_and_too_little_gives_no_exponent(tmp_path):
    write(tmp_path, 70, stem="sub-01_task-t_run-1")
    write(tmp_path, 12, stem="sub-01_task-t_run-2", seed=1)
    found, summary = spectrum(tmp_path)
    assert summary[["exponent", "alpha", "peak_frequency"]].isna().all()
    assert "run-2_eeg.vhdr is stated" in notes(found)


def test_wide_filters_cost_nothing(tmp_path):
    write(tmp_path, 70, 0.1)
    found, summary = spectrum(tmp_path)
    assert not warned(found) and summary.drop("peak_frequency").notna().all()
    assert "aperiodic_range" not in found.details


def test_a_lowpass_that_is_not_stated_is_noticed_and_a_key_states_it(tmp_path):
    write(tmp_path, 30, stated=False)
    assert warned(spectrum(tmp_path)[0]) == {"spectrum.cliff"}
    analyse(tmp_path, f"{SPECTRUM}[recording]\nlowpass = 30\n", overwrite=True)
    assert result(tmp_path, "psd").table("summary")["exponent"].mean() == pytest.approx(1.5, abs=0.1)


def test_a_group_is_fitted_over_the_range_that_everybody_holds(tmp_path):
    for number, lowpass in enumerate([None, None, 25, 25], 1):
        write(tmp_path, lowpass, knee=10.0, seed=number, stem=f"sub-0{number}_task-t")
    analyse(tmp_path, SPECTRUM)
    tables = [result(tmp_path, "psd", f"sub-0{number}").table("summary") for number in range(1, 5)]
    wide, narrow = np.reshape([table["exponent"].mean() for table in tables], (2, 2)).mean(axis=1)
    assert wide > narrow + 0.1
    analyse(tmp_path, level="group")
    group = result(tmp_path, "psd", "group")
    assert group.details["aperiodic_range"] == [2, 18.75]
    assert "fitted again from 2 to 18.8 Hz" in notes(group)
    assert group.table("summary")["exponent"].mean() == pytest.approx(narrow, abs=0.06)


def implant(root, lowpass):
    events = {"onset": np.arange(3, 56, 2.1), "trial_type": "tone"}
    write(root, lowpass, rate=500, kind="ECOG", names=["G1", "G2", "G3", "G4"], events=events)


def test_the_automatic_plan_leaves_out_high_gamma_that_was_filtered_away(tmp_path):
    implant(tmp_path, 70)
    outcomes = analyse(tmp_path, UNTOUCHED)
    assert "broadband" not in [outcome.name for outcome in outcomes]
    maps = result(tmp_path, "tf")
    assert 50 < next(iter(maps.maps.values())).frequencies.max() < 70
    assert {"methods.no-broadband", "methods.past-passband"} <= warned(maps)


@pytest.mark.parametrize("lowpass", [70, 120])
def test_broadband_that_is_asked_for_is_cut_or_skipped_with_the_reason(tmp_path, lowpass):
    implant(tmp_path, lowpass)
    config = '[analysis.hg]\nmethod = "deconvolution"\nsignal = "broadband"\n'
    outcomes = analyse(tmp_path, config, failing=lowpass == 70)
    outcome = next(outcome for outcome in outcomes if outcome.name == "hg")
    if lowpass == 70:
        assert outcome.status == "skipped" and "low-passed at 70 Hz" in outcome.reason
    else:
        assert "from 70 to 112 Hz were measured" in notes(result(tmp_path, "hg"))

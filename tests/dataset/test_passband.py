"""The filters that a dataset states are read in their many forms, and checked against the spectrum."""

import json
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bids_app.dataset.formats import open_samples
from bids_app.dataset.index import Dataset
from bids_app.dataset.passband import from_row, from_sidecar, from_words
from bids_app.dataset.recording import open_recording
from bids_app.dataset.settings import RecordingSettings
from bids_app.results import Notes
from bids_app.simulate.signals import pink_noise
from tests.datasets import write_run

TEN_SECONDS = pytest.approx(0.0159, abs=1e-4)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        ("0.1", "30", (0.1, 30)),
        ("30", "0,1", (0.1, 30)),
        ("0.000", "0.150", (0.15, None)),
        ("n/a", "0.5", (0.5, None)),
        ("35 Hz", "n/a", (None, 35)),
        ("DC", "8", (None, 8)),
        ("8", "Inf", (8, None)),
        ("n/a", "n/a", (None, None)),
    ],
)
def test_cutoffs_are_told_apart_by_their_size(low, high, expected):
    assert from_row({"low_cutoff": low, "high_cutoff": high}) == expected


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"low-pass": {"cutoff (Hz)": 30, "order": 4}}, (None, 30)),
        ({"HighpassFilter": {"CutoffFrequency": 0.3}, "LowpassFilter": {"CutoffFrequency": 70}}, (0.3, 70)),
        ({"HighpassFilter": {"CutoffFrequency": 300}, "LowpassFilter": {"CutoffFrequency": 0.3}}, (0.3, 300)),
        ({"Lowpass": {"Hz": 35}, "NotchFilter": {"cutoff": "50 (Hz)"}}, (None, 35)),
        ({"HighPassFilter": {"cutof": "2 (Hz)"}, "AntiAliasingFilter": {"cutof": "1.2 kHz"}}, (2, 1200)),
        ({"Highpass RC": {"Half amplitude cutoff (Hz)": 0.5, "Roll-off": "6dB/Octave"}}, (0.5, None)),
        ({"BandpassFilter": {"LowCutoff_Hz_": 1, "HighCutoff_Hz_": 25, "Roll_off": 12}}, (1, 25)),
        ({"Band-pass filter": {"high cutoff (Hz)": 250, "low cutoff (s)": 10}}, (TEN_SECONDS, 250)),
        ({"FIR": {"l_freq": 1.0, "h_freq": 30.0, "h_trans_bandwidth": 7.5, "length": 825}}, (1, 30)),
        ({"Filter 1": {"Type": "lowpass", "Frequency": 20, "SamplingRate": 500}}, (None, 20)),
        ({"Butterworth": {"passband": [0.5, 30]}, "Band-stop": {"passband": [48, 52]}}, (0.5, 30)),
        ({"Bandpass": {"low": 1, "high": 30}}, (1, 30)),
        ({"Lowpass": {"cutoff": "30 Hz (-6 dB)"}}, (None, 30)),
        ({"lowpass": 30, "highpass": "n/a"}, (None, 30)),
        ({"FilterDescription": {"Description": "0.3 - 35"}}, (0.3, 35)),
        ({"FilterDescription": {"Description": "None"}}, (None, None)),
        ({"Anti-aliasing": {"Type": "5th order sinc", "Cutoff": "1/5 of the sampling rate"}}, (None, None)),
        ({"SpatialCompensation": {"GradientOrder": 3}}, (None, None)),
        ("n/a", (None, None)),
    ],
)
def test_a_sidecars_filters_are_read_in_any_spelling(filters, expected):
    assert from_sidecar({"SoftwareFilters": filters}) == expected
    assert from_sidecar({"HardwareFilters": filters}) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HP:0.1Hz LP:75Hz N:50Hz", (0.1, 75)),
        ("HP: DC; LP: 417 Hz", (None, 417)),
        ("HP:10s LP:1.5kHz", (TEN_SECONDS, 1500)),
        ("HP:0.000 LP:0.000", (None, None)),
        ("2Hz high pass filter, 60Hz notch filter", (2, None)),
        ("0.5 Hz highpass 30 Hz lowpass 50 Hz notch", (0.5, 30)),
        ("4th order Butterworth low-pass at 30 Hz and a notch at 50 Hz", (None, 30)),
        ("band-pass filtered between 1 and 40 Hz", (1, 40)),
        ("notch 48-52 Hz", (None, None)),
        ("48-52 Hz band-stop", (None, None)),
        ("No filtering", (None, None)),
    ],
)
def test_filters_are_read_from_words(text, expected):
    assert from_words(text) == expected


def test_an_edf_header_states_its_filters(tmp_path):
    trace = edfio.EdfSignal(np.arange(200.0), 100, label="Cz", prefiltering="HP:0.3Hz LP:35Hz")
    edfio.Edf([trace]).write(tmp_path / "a.edf")
    assert open_samples(tmp_path / "a.edf", Notes())[0].traces[0].passband == (0.3, 35)


def written(root, lowpass=None, highpass=None, **columns):
    volts = 1e-5 * pink_noise(np.random.default_rng(0), (4, 7500))
    for cutoff, kind in ((lowpass, "lowpass"), (highpass, "highpass")):
        if cutoff:
            volts = signal.sosfilt(signal.butter(1, cutoff, kind, fs=250, output="sos"), volts)
    stem = write_run(root, volts, 250)
    table = pd.read_csv(f"{stem}_channels.tsv", sep="\t", keep_default_na=False)
    table.assign(**columns).to_csv(f"{stem}_channels.tsv", sep="\t", index=False)
    return stem


def opened(root, **keys):
    (unit,) = Dataset(root).units("01")
    recording = open_recording(unit.runs[0], "eeg", RecordingSettings(**keys), notes := Notes())
    return recording.passband, [note.code for note in notes if note.level == "warning"]


def test_a_brainvision_header_states_the_amplifiers_and_the_softwares_filters(tmp_path):
    header = Path(f"{written(tmp_path, lowpass=30)}_eeg.vhdr")
    lines = ["#  Name  Phys. Chn.  Resolution / Unit  Low Cutoff [s]  High Cutoff [Hz]  Notch [Hz]"]
    lines += [f"{number}  E {number}  {number}  0.1 µV  10  1000  Off" for number in range(1, 5)]
    lines += ["", "S o f t w a r e  F i l t e r s", "#  Low Cutoff [s]  High Cutoff [Hz]  Notch [Hz]"]
    lines += [f"{number}  Off  30  50" for number in range(1, 5)]
    lines += ["Impedance [kOhm] at 10:00:00 :", "1:  5", "2  3  4"]
    header.write_text(header.read_text("utf-8") + "\n".join(lines), "utf-8")
    assert opened(tmp_path) == ((TEN_SECONDS, 30), [])


def test_the_narrowest_statement_holds_and_one_at_nyquist_is_none(tmp_path):
    sidecar = Path(f"{written(tmp_path, lowpass=30, low_cutoff=0.5, high_cutoff=125)}_eeg.json")
    assert opened(tmp_path) == ((0.5, None), [])
    filters = {"SoftwareFilters": {"Lowpass": {"Hz": 30}}}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | filters))
    assert opened(tmp_path) == ((0.5, 30), [])


def test_a_time_constant_is_not_taken_for_a_highpass(tmp_path):
    written(tmp_path, low_cutoff=10, high_cutoff=1000)
    assert opened(tmp_path) == ((None, None), ["dataset.highpass-contradicted"])
    assert opened(tmp_path, highpass=10.0) == ((10, None), [])
    written(tmp_path, highpass=10, low_cutoff=10, high_cutoff=1000)
    assert opened(tmp_path) == ((10, None), [])


def test_a_lowpass_that_the_spectrum_lacks_is_doubted_and_a_key_lifts_it(tmp_path):
    written(tmp_path, high_cutoff=30)
    assert opened(tmp_path) == ((None, 30), ["dataset.lowpass-contradicted"])
    assert opened(tmp_path, lowpass=False) == ((None, None), [])


def test_one_channels_filter_is_named_and_does_not_limit_the_rest(tmp_path):
    written(tmp_path, high_cutoff=[15, 125, 125, 125])
    assert opened(tmp_path) == ((None, None), ["dataset.channels-filtered-more"])

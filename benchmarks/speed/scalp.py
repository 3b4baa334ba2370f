"""A whole scalp participant on one core, beside mne-bids-pipeline and beside release 0.1.0."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from benchmarks.speed.recordings import measure
from bids_app.simulate.scalp import Cap, place
from bids_app.simulate.signals import add_responses, band_noise, bump
from bids_app.simulate.writing import start_dataset, write_recording
from tests.compatibility.release import FIRST_RELEASE, PROJECT, Release

_RATE, _MINUTES, _ROUNDS = 500, 20, 3
_PEER = "mne-bids-pipeline==1.10.1"
_OURS = """\
[analysis.erp]
method = "deconvolution"

[analysis.tf]
method = "timefrequency"
"""
_MAPS = """\
[analysis.maps]
method = "deconvolution"
signal = "spectrogram"
"""
_THEIRS = """\
bids_root, deriv_root = "{root}", "{output}"
task, ch_types, eeg_template_montage = "oddball", ["eeg"], "biosemi64"
l_freq, h_freq, raw_resample_sfreq = 0.1, 40.0, 250
spatial_filter, ica_n_components, ica_use_ecg_detection, eog_channels = "ica", 30, False, ["Fp1", "Fp2"]
conditions = time_frequency_conditions = ["standard", "target"]
epochs_tmin, epochs_tmax, reject = -0.5, 1.0, dict(eeg=300e-6)
time_frequency_freq_min, time_frequency_freq_max = 10, 30
decode = run_source_estimation = False
"""
"""It takes every whole Hz, so these are 20 frequencies, as ours are."""


def write_scalp_participant(root: Path) -> None:
    """64 channels with blinks and alpha, and an oddball task with a stimulus every 1.5 s."""
    rng, n = np.random.default_rng(0), _RATE * 60 * _MINUTES
    cap = Cap(tuple(mne.channels.make_standard_montage("biosemi64").ch_names))
    onsets = np.cumsum(rng.uniform(1.2, 1.8, 790)).round(3) + 2
    kinds = np.where(rng.random(len(onsets)) < 0.2, "target", "standard")
    volts = cap.background(rng, n) + 8e-6 * cap.around(place("Oz")) * band_noise(rng, (n,), _RATE, 9, 11)
    times = np.arange(0, 0.8, 1 / _RATE)
    add_responses(volts, _RATE, onsets, -4e-6 * cap.around(place("FCz")) * bump(times, 0.1, 0.025))
    add_responses(
        volts, _RATE, onsets[kinds == "target"], 8e-6 * cap.around(place("Pz")) * bump(times, 0.35, 0.08)
    )
    cap.add_blinks(volts, _RATE, rng)
    events = pd.DataFrame({"onset": onsets, "trial_type": kinds})
    write_recording(
        start_dataset(root, "Oddball", _OURS), "01", "oddball", volts, _RATE, cap.names, "eeg", events
    )


def scalp(scratch: Path) -> Iterator[str]:
    """Ours and the release's take turns, and each counts with its median. The first round only warms up."""
    write_scalp_participant(root := scratch / "bids")
    release = Release(FIRST_RELEASE, PROJECT / "build" / "compatibility").code()
    rounds = []
    for number in range(_ROUNDS + 1):
        command = [sys.executable, "-m", "bids_app", root]
        outputs = {code: scratch / f"{code.name}{number}" for code in (PROJECT, release)}
        rounds.append([_on_one_core([*command, out, "participant"], code) for code, out in outputs.items()])
    ours, released = np.median(rounds[1:], axis=0)
    yield (
        f"| Scalp participant | {ours:.1f} s | {released:.1f} s in 0.1.0 | {released / ours:.2f}× | 1.3× | |"
    )
    (config := scratch / "pipeline.py").write_text(_THEIRS.format(root=root, output=scratch / "pipeline"))
    steps = "init,preprocessing,sensor/make_evoked,sensor/time_frequency"
    peer = _on_one_core([_peer_command(), "--config", config, "--steps", steps], scratch)
    yield f"| The same | {ours:.1f} s | {peer:.0f} s in mne-bids-pipeline | {peer / ours:.1f}× | 12× | |"


def maps(scratch: Path) -> Iterator[str]:
    """The same participant's deconvolved spectrogram, with its cleaning and its tests, on one core."""
    write_scalp_participant(root := scratch / "bids")
    (root / "code" / "unbraid.toml").write_text(_MAPS)
    options = ("--nprocs", 1, "--skip-bids-validation", "--no-reports")
    seconds, memory = measure(root, scratch / "out", "participant", *options)
    yield f"| The scalp participant's deconvolved maps | {seconds:.1f} s, {memory:.2f} GB |"


def _peer_command() -> Path:
    """In a virtual environment of its own, which is kept between runs."""
    folder = PROJECT / "build" / "peer"
    if not (command := folder / "bin" / "mne_bids_pipeline").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin" / "pip", "install", "-qq", _PEER], check=True)
    return command


def _on_one_core(command: Sequence[object], folder: Path) -> float:
    """The seconds that it takes, with its child processes, and with `bids_app` taken from this folder."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    core, start = {max(os.sched_getaffinity(0))}, time.perf_counter()
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=environment | {"PYTHONPATH": str(folder), "MPLBACKEND": "agg"},
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stdout[-2000:] + done.stderr[-2000:])
    return time.perf_counter() - start

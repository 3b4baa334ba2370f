"""The datasets of the whole-run benchmarks, and measuring a command."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pybv

from bids_app.simulate.signals import add_responses, bump, pink_noise

RATE, CHANNELS = 2000, 128
_TILE = 60
_MAPS = """
[preprocess]
ica = false
detect_bad_channels = false

[analysis.tf]
method = "timefrequency"
window = [-0.48, 1.0]
"""


def write_participant(
    root: Path, label: str, minutes: int, channels: int = CHANNELS, kind: str = "ECOG"
) -> Path:
    """16-bit data: one minute with two overlapping kinds of response, repeated. Returns the header."""
    rng = np.random.default_rng(0)
    datatype = "eeg" if kind == "EEG" else "ieeg"
    folder = root / f"sub-{label}" / datatype
    stem = f"sub-{label}_task-av"
    visual = np.round(np.cumsum(rng.uniform(2, 2.7, 23)), 2)
    onsets = {"visual": visual, "auditory": visual + np.round(rng.uniform(0.05, 0.5, 23), 2)}
    gain = np.ones(_TILE * RATE, np.float32)
    for latency, own in zip((0.3, 0.15), onsets.values(), strict=True):
        add_responses(gain, RATE, own, bump(np.arange(RATE) / RATE, latency, 0.08))
    names = [f"G{i + 1}" for i in range(channels)]
    volts = 5e-5 * gain * pink_noise(rng, (channels, _TILE * RATE))
    if kind == "EEG":
        montage = mne.channels.make_standard_montage("biosemi64" if channels <= 64 else "standard_1005")
        names, volts = montage.ch_names[:channels], volts / 5
    pybv.write_brainvision(
        data=volts,
        sfreq=RATE,
        ch_names=names,
        fname_base=f"{stem}_{datatype}",
        folder_out=folder,
        fmt="binary_int16",
    )
    tile = (folder / f"{stem}_{datatype}.eeg").read_bytes()
    with (folder / f"{stem}_{datatype}.eeg").open("wb") as file:
        file.writelines([tile] * minutes)
    events = [
        (t + _TILE * minute, 0, name)
        for minute in range(minutes)
        for name, own in onsets.items()
        for t in own
    ]
    pd.DataFrame(sorted(events), columns=["onset", "duration", "trial_type"]).to_csv(
        folder / f"{stem}_events.tsv", sep="\t", index=False
    )
    pd.DataFrame({"name": names, "type": kind, "units": "µV"}).to_csv(
        folder / f"{stem}_channels.tsv", sep="\t", index=False
    )
    (folder / f"{stem}_{datatype}.json").write_text(
        json.dumps({"SamplingFrequency": RATE, "PowerLineFrequency": 60})
    )
    (root / "dataset_description.json").write_text('{"Name": "benchmark", "BIDSVersion": "1.10.1"}')
    return folder / f"{stem}_{datatype}.vhdr"


def write_maps(folder: Path, participants: int) -> None:
    """Results in `out` with 64 × 20 × 75 maps of noise, and in `bids` a participants.tsv of two groups.

    One participant is analysed. The others get a copy of that result, with other values in its maps.
    """
    rng = np.random.default_rng(0)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    source, stem = folder / "bids" / "sub-x" / "eeg", "sub-x_task-t"
    volts = 1e-5 * pink_noise(rng, (len(names), 60 * 200))
    pybv.write_brainvision(data=volts, sfreq=200, ch_names=names, fname_base=f"{stem}_eeg", folder_out=source)
    events = pd.DataFrame({"onset": np.arange(2, 58, 2), "duration": 0})
    events.to_csv(source / f"{stem}_events.tsv", sep="\t", index=False)
    (folder / "bids" / "dataset_description.json").write_text('{"Name": "maps", "BIDSVersion": "1.10.1"}')
    (folder / "bids" / "code").mkdir()
    (folder / "bids" / "code" / "unbraid.toml").write_text(_MAPS)
    measure(folder / "bids", folder / "out", "participant", "--skip-bids-validation", "--no-reports")
    shutil.rmtree(source.parent)
    template = (folder / "out" / "sub-x").rename(folder / "template") / "eeg"
    for label in range(participants):
        (target := folder / "out" / f"sub-{label}" / "eeg").mkdir(parents=True)
        for file in template.glob("*desc-tf_*"):
            copy = Path(shutil.copy(file, target / file.name.replace("sub-x", f"sub-{label}")))
            if copy.name.endswith("_provenance.json"):
                text = copy.read_text().replace("sub-x", f"sub-{label}")
                copy.write_text(text.replace('"subject": "x"', f'"subject": "{label}"'))
        with h5py.File(next(target.glob("*_tfr.h5")), "r+") as maps:
            for index, spread in enumerate((10, 0.1, 0.1)):
                data = maps[f"mnepython/idx_{index}/idx_1/key_data"]
                assert data.shape == (64, 20, 75)
                data[:] = spread * pink_noise(rng, data.shape)
        with h5py.File(next(target.glob("*_arrays.h5")), "r+") as arrays:
            for tested in ("power_root/0", "common_score/0"):
                arrays[tested][:] = pink_noise(rng, arrays[tested].shape)
    people = {
        "participant_id": range(participants),
        "group": rng.choice(["patient", "control"], participants),
    }
    pd.DataFrame(people).to_csv(folder / "bids" / "participants.tsv", sep="\t", index=False)


def measure(*arguments: object, program: str = "unbraid") -> tuple[float, float]:
    """The seconds that a command takes, and the peak resident memory of its main process in GB."""
    # Linux hands the parent's peak memory down to a child, so a small process starts it.
    launcher = (
        "import os, subprocess, sys; _, code, usage = os.wait4(subprocess.Popen(sys.argv[1:], "
        "stdout=-3).pid, 0); print(usage.ru_maxrss); sys.exit(code != 0)"
    )
    command = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", launcher, *command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout) / 1e6

"""Small datasets of our own making, and running the app on them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pybv

import bids_app
from bids_app.simulate.signals import add_responses, bump, pink_noise

COMMAND = [sys.executable, "-m", "bids_app"]
QUICK = ["--skip-bids-validation", "--no-reports", "--nprocs", "1"]
UNTOUCHED = """
[preprocess]
reference = "none"
line_noise = false
highpass = false
lowpass = false
resample = false
detect_bad_channels = false
ica = false
reject = false
"""
ERP = '[analysis.erp]\nmethod = "deconvolution"\n'


def write_run(
    root, volts, rate, names=None, events=None, *, stem="sub-01_task-t", kind="EEG", bad=(), line=50
):
    """Write one BrainVision run, and return the start of its files' paths."""
    names = list(names or ["Fz", "Cz", "Pz", "Oz", "C3", "C4"][: len(volts)])
    datatype = "eeg" if kind == "EEG" else "ieeg"
    folder = Path(root).joinpath(
        *(part for part in stem.split("_") if part[:4] in ("sub-", "ses-")), datatype
    )
    folder.mkdir(parents=True, exist_ok=True)
    (Path(root) / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.10.1"}')
    finite = np.where(np.isfinite(volts), volts, 0)
    pybv.write_brainvision(
        data=finite,
        sfreq=rate,
        ch_names=names,
        fname_base=f"{stem}_{datatype}",
        folder_out=folder,
        resolution=1,
        overwrite=True,
    )
    (np.asarray(volts).T * 1e6).astype("<f4").tofile(folder / f"{stem}_{datatype}.eeg")
    reference = "EEGReference" if kind == "EEG" else "iEEGReference"
    sidecar = {
        "TaskName": "t",
        "SamplingFrequency": rate,
        "PowerLineFrequency": line,
        reference: "n/a",
        "SoftwareFilters": "n/a",
    }
    (folder / f"{stem}_{datatype}.json").write_text(json.dumps(sidecar))
    channels = {"name": names, "type": kind, "units": "µV", "low_cutoff": "n/a", "high_cutoff": "n/a"}
    write_table(
        folder / f"{stem}_channels.tsv",
        channels | {"status": ["bad" if name in bad else "good" for name in names]},
    )
    if events is not None:
        write_table(folder / f"{stem}_events.tsv", {"onset": 0, "duration": 0} | dict(events))
    return str(folder / stem)


def write_table(path, columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.6f")


def oddball(
    root, seed=0, stem="sub-01_task-t", seconds=60, rate=100, labels=("standard", "target"), **options
):
    """Four channels in which the first kind of event evokes 5 µV at 0.1 s, and the second 10 µV at 0.3 s."""
    rng = np.random.default_rng(seed)
    onsets = np.round(np.cumsum(rng.uniform(0.5, 1.3, int(seconds / 0.95))), 2) + 1
    onsets = onsets[onsets < seconds - 1.5]
    kinds = rng.permutation(len(onsets)) % len(labels)
    times = np.arange(0, 0.6, 1 / rate)
    volts = 2e-6 * pink_noise(rng, (4, int(seconds * rate)))
    add_responses(volts, rate, onsets[kinds == 0], 5e-6 * bump(times, 0.1, 0.03))
    add_responses(volts, rate, onsets[kinds == 1], 10e-6 * bump(times, 0.3, 0.05))
    events = {
        "onset": onsets,
        "trial_type": np.array(labels)[kinds],
        "loudness": rng.uniform(1, 2, len(onsets)).round(3),
    }
    return write_run(root, volts, rate, events=events, stem=stem, **options)


def analyse(root, config=None, level="participant", failing=False, **options):
    """Run a level in this process, into `root`/derivatives/out, and return the outcomes."""
    if config is not None:
        (Path(root) / "code").mkdir(exist_ok=True)
        (Path(root) / "code" / "unbraid.toml").write_text(config, encoding="utf-8")
    defaults = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True}
    outcomes = bids_app.run(root, options.pop("out", output(root)), level, **defaults | options)
    failures = [outcome.traceback or outcome.reason for outcome in outcomes if outcome.status == "failed"]
    assert bool(failures) == failing, "\n".join(failures)
    return outcomes


def output(root):
    return Path(root) / "derivatives" / "out"


def unhidden(out):
    """The participants' files that BIDS does not define and `.bidsignore` does not hide."""
    patterns = (Path(out) / ".bidsignore").read_text().split()
    defined = ("channels", "coordsystem", "eeg", "electrodes", "events", "ieeg")
    patterns += [f"*_{suffix}.*" for suffix in defined]
    files = [path for path in Path(out).glob("sub-*/**/*.*") if path.parent.name != "figures"]
    return [file.name for file in files if not any(map(file.match, patterns))]


def result(root, name="erp", owner="sub-01", out=None):
    (record,) = ((out or output(root)) / owner).rglob(f"*desc-{name}_provenance.json")
    return bids_app.load(record)


def notes(found):
    return " ".join(note.text for note in found.provenance.notes)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)


def saved_numbers(out):
    """Every participant's tables and curves, to compare two output folders."""
    found = {}
    for record in sorted(Path(out).glob("sub-*/**/*_provenance.json")):
        own = bids_app.load(record)
        found[record.name] = [table.rows.to_csv() for table in own.tables.values()] + [
            c.data.tobytes() for c in own.curves.values()
        ]
    return found

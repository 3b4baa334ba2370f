"""Writes simulated recordings as BIDS, through mne-bids."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import mne
import pandas as pd

from bids_app.errors import CannotCreate
from bids_app.numerics.arrays import Float

Folder = str | os.PathLike[str]


def start_dataset(folder: Folder, name: str, configuration: str) -> Path:
    """Write a dataset's description, README and configuration into a new folder, and return its path."""
    from mne_bids.config import BIDS_VERSION

    root = Path(folder)
    if root.exists() and any(root.iterdir()):
        raise CannotCreate("the folder is not empty.", "Simulate into a new one.", root)
    (root / "code").mkdir(parents=True)
    description = {
        "Name": name,
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "Authors": ["The unbraid simulator"],
    }
    (root / "dataset_description.json").write_text(json.dumps(description, indent=2), encoding="utf-8")
    readme = f"{name}. Simulated by unbraid; code/truth.tsv holds what was planted.\n"
    (root / "README").write_text(readme, encoding="utf-8")
    (root / "code" / "unbraid.toml").write_text(configuration, encoding="utf-8")
    return root


def write_recording(
    root: Path,
    subject: str,
    task: str,
    volts: Float,
    rate: float,
    names: Sequence[str],
    kinds: str | list[str],
    events: pd.DataFrame,
) -> Path:
    """Write a recording with its events, and return its folder.

    volts: (channels, samples). rate: in Hz. kinds: one MNE channel type, or one for each channel.
    """
    from mne_bids import BIDSPath, write_raw_bids

    raw = mne.io.RawArray(volts, mne.create_info(list(names), rate, kinds), verbose="error")
    raw.info["line_freq"] = 50.0 if kinds == "eeg" else 60.0
    path = BIDSPath(subject, task=task, datatype="eeg" if kinds == "eeg" else "ieeg", root=root)
    path = write_raw_bids(raw, path, allow_preload=True, format="BrainVision", readme=False, verbose="error")
    folder = path.directory
    for placeholder in (*folder.glob("*_electrodes.*"), *folder.glob("*_coordsystem.json")):
        placeholder.unlink()
    rows = events.sort_values("onset", kind="stable").assign(duration=events.get("duration", 0.0))
    columns = ["onset", "duration", *rows.columns.drop(["onset", "duration"])]
    write_table(rows[columns], folder / f"sub-{subject}_task-{task}_events.tsv")
    return folder


def write_contacts(folder: Path, subject: str, contacts: pd.DataFrame) -> None:
    """Write the electrodes' files, from a table with name, type, and x, y and z in scanner mm."""
    stem = f"sub-{subject}_space-ScanRAS"
    electrodes = contacts.assign(size=4.2)[["name", "x", "y", "z", "size", "type"]]
    write_table(electrodes, folder / f"{stem}_electrodes.tsv")
    system = {"iEEGCoordinateSystem": "ScanRAS", "iEEGCoordinateUnits": "mm"}
    (folder / f"{stem}_coordsystem.json").write_text(json.dumps(system), encoding="utf-8")


def write_truth(root: Path, truth: pd.DataFrame) -> pd.DataFrame:
    write_table(truth, root / "code" / "truth.tsv")
    return truth


def write_table(rows: pd.DataFrame, path: Path) -> None:
    rows.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.4f")

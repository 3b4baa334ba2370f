"""Links the single files that brainlife passes into a BIDS dataset."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from bids_app.dataset.channels import INTRACRANIAL
from bids_app.dataset.index import FORMATS
from bids_app.dataset.tables import read_table
from bids_app.errors import CannotCreate, InputMissing

_MARK = ".staged"


def staged_inputs(config: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the options of a run. An optional path that points at nothing counts as not given."""
    given = {}
    for key, value in config.items():
        if isinstance(value, str) and value and (folder / value).exists():
            given[key] = folder / value
    options = {"config_file": given.get("config")}
    if "bids" in given:
        return options | {"bids_dir": given["bids"], "fs_subjects_dir": given.get("freesurfer")}
    signal = next((path for path in given.values() if path.suffix.lower() in FORMATS), None)
    if signal is None:
        remedy = "Set 'eeg' to a signal file, or 'bids' to a dataset."
        raise InputMissing("it names no recording that exists.", remedy, "config.json")
    meta: dict[str, Any] = {}
    for entry in reversed(config.get("_inputs", [])):  # so that the first input has the last word
        meta.update(entry.get("meta", {}))
    root = _fresh_folder(folder / "staged")
    _link_run(root, signal, given, meta, config.get("datatype") or _datatype(given.get("channels")))
    return options | {"bids_dir": root}


def _link_run(root: Path, signal: Path, given: dict[str, Path], meta: dict[str, Any], datatype: str) -> None:
    def entity(name: str, key: str, default: str = "") -> list[str]:
        label = re.sub(r"[^A-Za-z0-9]", "", str(meta.get(key) or "").removeprefix(f"{name}-")) or default
        return [f"{name}-{label}"] if label else []

    owner = entity("sub", "subject", "01") + entity("ses", "session")
    datatype = "ieeg" if datatype == "ieeg" else "eeg"
    person = "_".join(owner)
    run = "_".join(owner + entity("task", "task", "unnamed"))
    folder = root.joinpath(*owner, datatype)
    folder.mkdir(parents=True)
    extensions = (signal.suffix, *FORMATS[signal.suffix.lower()])
    links: dict[str, Path | None] = {}
    for extension in extensions:
        links[f"{run}_{datatype}{extension.lower()}"] = signal.with_suffix(extension)
    links |= {f"{run}_{key}.tsv": given.get(key) for key in ("channels", "events")}
    links[f"{person}_electrodes.tsv"] = given.get("electrodes")
    links[f"{person}_coordsystem.json"] = given.get("coordsystem")
    for name, target in links.items():
        if target and target.exists():
            (folder / name).symlink_to(target)
    # brainlife keeps BIDS keys as they are, beside its own in lower case.
    sidecar = {key: value for key, value in meta.items() if key[:1].isupper()}
    (folder / f"{run}_{datatype}.json").write_text(json.dumps(sidecar), encoding="utf-8")
    (root / "dataset_description.json").write_text('{"Name": "brainlife inputs", "BIDSVersion": "1.10.1"}')
    if "freesurfer" in given:
        (root / "derivatives" / "freesurfer").mkdir(parents=True)
        (root / "derivatives" / "freesurfer" / owner[0]).symlink_to(given["freesurfer"])


def _datatype(channels: Path | None) -> str:
    types = read_table(channels, ["name"]).texts("type") if channels else []
    return "ieeg" if any(kind.casefold() in INTRACRANIAL for kind in types) else "eeg"


def _fresh_folder(root: Path) -> Path:
    if (root / _MARK).exists():
        shutil.rmtree(root)
    elif root.exists():
        raise CannotCreate("the folder exists, and is not from an earlier run.", "Move it away.", root)
    root.mkdir()
    (root / _MARK).touch()
    return root

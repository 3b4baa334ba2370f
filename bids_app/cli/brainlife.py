"""`unbraid-brainlife`: runs both levels on what `config.json` names, and writes `product.json`."""

import base64
import json
import re
import shutil
from pathlib import Path
from typing import Any

from bids_app.cli.console import display, summarise
from bids_app.cli.main import guarded
from bids_app.dataset.channels import INTRACRANIAL
from bids_app.dataset.documents import read_document
from bids_app.dataset.index import FORMATS
from bids_app.dataset.tables import read_table
from bids_app.errors import CannotCreate, InputMissing, UnbraidError
from bids_app.report.headlines import headlines
from bids_app.report.saved import read_saved_results
from bids_app.workflow.levels import run_level
from bids_app.workflow.options import make_options
from bids_app.workflow.running.limits import number_in
from bids_app.workflow.running.outcome import Outcome

_MOST_MESSAGES = 10
_MARK = ".staged"


def main() -> int:
    return guarded(_main)


def _main() -> int:
    output = Path("output").absolute()
    try:
        inputs = _staged_inputs(read_document(Path("config.json")), Path.cwd())
        inputs |= {"nprocs": number_in("UNBRAID_NPROCS"), "mem_mb": number_in("UNBRAID_MEM_MB")}
        with display(0) as run_log:
            for level in ("participant", "group"):
                run_level(make_options(output_dir=output, level=level, **inputs), run_log)
    except UnbraidError as error:
        _write_product([{"type": "error", "msg": str(error)}])
        raise
    findings, picture = headlines(read_saved_results(output, ""))
    entries = _messages(run_log.outcomes)
    entries += [{"type": "info", "msg": text} for text in findings[:_MOST_MESSAGES]]
    if picture:
        caption, png = picture
        entries.append({"type": "image/png", "name": caption, "base64": base64.b64encode(png).decode()})
    _write_product(entries)
    return summarise(run_log.outcomes)


def _messages(outcomes: list[Outcome]) -> list[dict[str, str]]:
    errors, warnings = [], []
    for outcome in outcomes:
        if outcome.status == "failed":
            errors.append(outcome.reason)
        warnings += [note.text for note in outcome.notes if note.level == "warning"]
    messages = []
    for kind, texts in (("error", errors), ("warning", warnings)):
        distinct = list(dict.fromkeys(texts))
        messages += [{"type": kind, "msg": text} for text in distinct[:_MOST_MESSAGES]]
    if not errors:
        messages.append({"type": "success", "msg": "The reports are in output/."})
    return messages


def _write_product(entries: list[dict[str, Any]]) -> None:
    Path("product.json").write_text(json.dumps({"brainlife": entries}), encoding="utf-8")


def _staged_inputs(config: dict[str, Any], folder: Path) -> dict[str, Any]:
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
    """Link the single files that brainlife passes into a BIDS dataset."""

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

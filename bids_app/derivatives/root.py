"""Writes the files at the top of the output folder, which every job updates without harming another's."""

import json
from collections.abc import Mapping
from pathlib import Path

from bids_app.derivatives.atomic import locked, move, staging, sweep, to_json, write_file
from bids_app.errors import CannotCreate, ReadWriteError, UsageError
from bids_app.version import VERSION

_UNDEFINED_SUFFIXES = (
    "alpha arrays ave backward cleaning clusters coherence components contacts contrasts courses decoding "
    "confusions design gaps heads heldout measures members pairs power predictions scores topographies "
    "epo ica labelled lambda levels peaks provenance psychometric rates reports responses retention sensors "
    "sites spans spectrum spikes summary tests tfr trials usage windows xfm"
)
"""BIDS does not define these files of a participant yet. The validator sees all others."""
_IGNORED = [
    "*.html",
    "logs",
    "group",
    "figures",
    "*_epo-*",  # the validator understands only one wildcard besides a last one
    "*_space-CapTrak_desc-*",  # the cleaned runs' positions, since BIDS allows electrodes no desc yet
    "*_space-fsaverage_desc-*",
    *map("*_{}.*".format, _UNDEFINED_SUFFIXES.split()),
]
_README = """\
These derivatives were made by unbraid, a BIDS App for EEG and intracranial EEG.

Start with the reports: sub-<label>.html for each participant, and group.html.
descriptions.tsv says what each desc-<name> is. Every data file has a JSON sidecar with its units,
columns, parameters and sources. Read _ave.fif with mne.read_evokeds, and _tfr.h5 with
mne.time_frequency.read_tfrs. The folder logs holds each run's log and settings, and a methods text.
"""


def check_location(root: Path, dataset: Path) -> None:
    """Refuse an output folder in which writing would change a dataset that is not ours."""
    output, source = root.resolve(), dataset.resolve()
    if output.is_relative_to(source) and output.relative_to(source).parts[:1] != ("derivatives",):
        remedy = f"Choose another, such as {dataset / 'derivatives' / 'unbraid'}."
        raise UsageError("the output folder lies inside the raw data.", remedy, root)
    description = root / "dataset_description.json"
    if description.is_file() and not _is_ours(description):
        raise CannotCreate("the output folder holds another dataset.", "Choose a new or empty folder.", root)


def prepare(root: Path, dataset: Path) -> None:
    """Create the output folder as a BIDS derivative of `dataset`."""
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"the output folder cannot be created ({error.strerror})."
        raise CannotCreate(cause, "Choose a place where you may write.", root) from None
    description = {
        "Name": "unbraid derivatives",
        "BIDSVersion": "1.10.1",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "unbraid", "Version": VERSION}],
        "SourceDatasets": [{"URL": dataset.absolute().as_uri()}],
        "DatasetLinks": {"raw": dataset.absolute().as_uri()},
    }
    sweep(root)
    if not dataset.is_dir() and (root / "dataset_description.json").exists():
        return
    try:
        write_file(root, root / "dataset_description.json", to_json(description))
        write_file(root, root / "README", _README)
        write_file(root, root / ".bidsignore", "\n".join(_IGNORED) + "\n")
    except ReadWriteError as error:
        if isinstance(error.__cause__, PermissionError) or "Read-only" in error.cause:
            raise CannotCreate(error.cause, "Choose a place where you may write.", root) from None
        raise


def describe(root: Path, descriptions: Mapping[str, str]) -> None:
    """Add analyses to `descriptions.tsv`."""
    path = root / "descriptions.tsv"
    with staging(root) as folder, locked(root):
        rows = path.read_text(encoding="utf-8").splitlines()[1:] if path.exists() else []
        known = dict(row.split("\t", 1) for row in rows if "\t" in row)
        added = {f"desc-{name}": text for name, text in descriptions.items()}
        if added.items() <= known.items():
            return
        known |= added
        lines = ["desc_id\tdescription", *(f"{name}\t{text}" for name, text in sorted(known.items()))]
        (folder / path.name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        move(folder / path.name, path)


def _is_ours(description: Path) -> bool:
    try:
        return any(tool["Name"] == "unbraid" for tool in json.loads(description.read_bytes())["GeneratedBy"])
    except (ValueError, KeyError, TypeError):
        return False

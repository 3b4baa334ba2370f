"""Reads output files as a user's script would: with MNE, nibabel, h5py and pandas, and not with the app."""

import json
from pathlib import Path
from typing import Any

import h5py
import mne
import nibabel as nib
import numpy as np
import pandas as pd


def read_table(file: Path) -> pd.DataFrame:
    """Return the rows of a TSV file."""
    return pd.read_csv(file, sep="\t", na_values="n/a")


def read_json(file: Path) -> Any:
    """Return the content of a JSON file."""
    return json.loads(file.read_bytes())


def read_responses(file: Path) -> dict[str, Any]:
    """Return the curves of an `_ave.fif` or the maps of a `_tfr.h5` by name, as MNE's objects."""
    if file.suffix == ".fif":
        responses = mne.read_evokeds(file, proj=False, verbose="error")
    else:
        responses = mne.time_frequency.read_tfrs(file, verbose="error")
    if not isinstance(responses, list):
        responses = [responses]
    return {response.comment: response for response in responses}


def holds_responses(file: Path) -> bool:
    """Say whether a file holds curves or maps."""
    return file.name.endswith(("_ave.fif", "_tfr.h5"))


def array_names(file: Path) -> list[str]:
    """Return the names of the arrays in an HDF5 file."""
    names: list[str] = []
    with h5py.File(file) as opened:
        opened.visit(names.append)
        return [name for name in names if isinstance(opened[name], h5py.Dataset)]


def read_arrays(file: Path) -> dict[str, np.ndarray]:
    """Return the arrays of an HDF5 file or the surface maps of a GIFTI file, by name."""
    if file.suffix == ".gii":
        return {array.meta["Name"]: array.data for array in nib.load(file).darrays}
    with h5py.File(file) as opened:
        return {name: np.asarray(opened[name][()]) for name in array_names(file)}


def suffix_of(file: Path) -> str:
    """Return a file's BIDS suffix, such as `summary`."""
    return file.name.rpartition("_")[2].partition(".")[0]


def sibling(file: Path, ending: str) -> Path:
    """Return the file of the same result that has another ending, such as `provenance.json`."""
    entities = file.name.split("_")[:-1]
    if file.name.startswith(("task-", "hemi-", "ses-", "acq-")):  # the surface maps name a hemisphere
        entities = [entity for entity in entities if not entity.startswith(("hemi-", "space-"))]
    return file.with_name("_".join([*entities, ending]))


def record_of(file: Path) -> dict[str, Any]:
    """Return the `_provenance.json` of the result that a file belongs to, or an empty record."""
    record = sibling(file, "provenance.json")
    if not record.is_file():
        return {}
    return read_json(record)

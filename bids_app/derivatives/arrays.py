"""Stores plain arrays of any shape in HDF5."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np


@dataclass(frozen=True)
class StoredArray:
    """An array on disk, of which only the part that is sliced is read."""

    path: Path
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, index: Any) -> Any:
        with h5py.File(self.path, "r", locking=False) as file:
            return file[self.name][index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


def write_arrays(arrays: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Write arrays as they are, and return their names and shapes for the sidecar."""
    with h5py.File(path, "w", locking=False) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.asarray(array), track_times=False)
    return {"Contents": [{"Name": name, "Shape": np.shape(array)} for name, array in arrays.items()]}


def read_arrays(path: Path, sidecar: dict[str, Any]) -> dict[str, StoredArray]:
    """Return the arrays by name. Slicing one reads it."""
    entries = sidecar["Contents"]
    return {entry["Name"]: StoredArray(path, entry["Name"], tuple(entry["Shape"])) for entry in entries}

"""Curves as FIF and maps as HDF5, in MNE's own formats."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import h5io
import h5py
import mne
import numpy as np
import pandas as pd

from bids_app.bundled import fsaverage_fif
from bids_app.numerics.arrays import Float
from bids_app.results.result import Curve, Map

T = TypeVar("T")


def measurement_info(sensors: pd.DataFrame, rate: float) -> Any:
    """MNE's description of the channels, with their positions in metres.

    sensors: one row for each channel, with x, y and z in mm on fsaverage. rate: in Hz.
    FIF has only head coordinates, so they end up in fsaverage's, and MNE's `trans="fsaverage"` leads back.
    """
    types = [kind if kind in ("eeg", "ecog", "seeg", "dbs") else "misc" for kind in sensors["type"]]
    names = [name.encode("latin-1", "xmlcharrefreplace").decode("latin-1") for name in sensors["channel"]]
    info = mne.create_info(names, rate, types, verbose="error")
    positions = sensors[["x", "y", "z"]].to_numpy(float) / 1000
    known = np.isfinite(positions[:, 0]) & (np.array(types) != "misc")
    if known.any():
        points = mne.io.read_fiducials(fsaverage_fif("fiducials"), verbose="error")[0]
        fiducials = dict(zip(("lpa", "nasion", "rpa"), (point["r"] for point in points), strict=True))
        places = {name: xyz for name, xyz, ok in zip(names, positions, known, strict=True) if ok}
        montage = mne.channels.make_dig_montage(places, **fiducials, coord_frame="mri")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def without_volts(info: Any) -> Any:
    """For values in another unit, which the sidecar gives."""
    info = info.copy()
    for channel in info["chs"]:
        channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    return info


def write_curves(curves: Mapping[str, Curve], sensors: pd.DataFrame, path: Path) -> dict[str, Any]:
    """Write curves that share a sampling rate, and return their description for the sidecar.

    Each has data (channels, times) in its own unit and times in seconds; `sensors` has a row per channel.
    """
    rate = _sampling_rate(curves.values())
    info = measurement_info(sensors, rate)
    if all(curve.unit != "V" for curve in curves.values()):
        info = without_volts(info)
    evokeds = []
    for name, curve in curves.items():
        evoked = mne.EvokedArray(curve.data, info, curve.times[0], name, max(curve.n, 1), verbose="error")
        evoked.info = info  # saves a comparison of each copy on writing
        evokeds.append(evoked)
    mne.write_evokeds(path, evokeds, on_mismatch="ignore", verbose="error")
    entries = [{"Name": name, "Units": c.unit, "N": c.n, "Start": c.times[0]} for name, c in curves.items()]
    return {"SamplingFrequency": rate, "Contents": entries}


def read_curves(path: Path, sidecar: dict[str, Any]) -> Mapping[str, Curve]:
    """The curves by name, read when first asked for: float32 (channels, times), with times in seconds."""
    entries = sidecar["Contents"]

    @cache
    def stored() -> list[Float]:
        evokeds = mne.read_evokeds(path, proj=False, verbose="error")
        return [evoked.data.astype(np.float32) for evoked in evokeds]

    def read(index: int) -> Curve:
        data, entry = stored()[index], entries[index]
        times = entry["Start"] + np.arange(data.shape[1]) / sidecar["SamplingFrequency"]
        return Curve(data, times, entry["N"], entry["Units"])

    return OnDemand([entry["Name"] for entry in entries], read)


def write_maps(maps: Mapping[str, Map], sensors: pd.DataFrame, path: Path) -> dict[str, Any]:
    """Write what `mne.time_frequency.write_tfrs` would, but store the channel information only once.

    It takes thousands of tiny HDF5 datasets, which otherwise cost far more than the maps.
    Each map has data (channels, frequencies, times) in its own unit, frequencies in Hz and times in seconds.
    """
    info = measurement_info(sensors, _sampling_rate(maps.values()))
    states = []
    for name, item in maps.items():
        data = np.asarray(item.data, np.float32)
        tfr = mne.time_frequency.AverageTFRArray(
            info, data, item.times, item.frequencies, nave=item.n, comment=name
        )
        states.append((name, tfr.__getstate__()))
    for _, state in states[1:]:
        del state["info"]
    h5io.write_hdf5(path, states, title="mnepython", slash="replace", compression=0)
    with h5py.File(path, "r+", locking=False) as file:
        for index in range(1, len(states)):
            file[f"{_hdf5_group(index)}/key_info"] = file[f"{_hdf5_group(0)}/key_info"]
    return {"Contents": [{"Name": name, "Units": item.unit, "N": item.n} for name, item in maps.items()]}


def read_maps(path: Path, sidecar: dict[str, Any]) -> Mapping[str, Map]:
    """The maps by name, each read when asked for: float32 (channels, frequencies, times), over Hz and s."""
    entries = sidecar["Contents"]

    def read(index: int) -> Map:
        with h5py.File(path, "r", locking=False) as file:
            group = file[_hdf5_group(index)]
            data, frequencies, times = group["key_data"][:], group["key_freqs"][:], group["key_times"][:]
        return Map(data, frequencies, times, entries[index]["N"], entries[index]["Units"])

    return OnDemand([entry["Name"] for entry in entries], read)


def write_arrays(arrays: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Write arrays of any shape and unit as they are, and return their names and shapes for the sidecar."""
    with h5py.File(path, "w", locking=False) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.asarray(array), track_times=False)
    return {"Contents": [{"Name": name, "Shape": np.shape(array)} for name, array in arrays.items()]}


def read_arrays(path: Path, sidecar: dict[str, Any]) -> Mapping[str, Any]:
    """The arrays by name, in the shapes and units in which they were written. Slicing one reads it."""
    return {
        entry["Name"]: StoredArray(path, entry["Name"], tuple(entry["Shape"]))
        for entry in sidecar["Contents"]
    }


class StoredArray:
    """An array on disk, of which only the part that is sliced is read."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path, self._name, self.shape = path, name, shape

    def __getitem__(self, index: Any) -> Any:
        with h5py.File(self._path, "r", locking=False) as file:
            return file[self._name][index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


class OnDemand(Mapping[str, T], Generic[T]):
    """Values that are read when asked for, so that a group's results need not fit in memory together."""

    def __init__(self, names: list[str], read: Callable[[int], T]) -> None:
        self._places = {name: place for place, name in enumerate(names)}
        self._read = read

    def __getitem__(self, name: str) -> T:
        return self._read(self._places[name])

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def _hdf5_group(index: int) -> str:
    return f"mnepython/idx_{index}/idx_1"


def _sampling_rate(signals: Iterable[Curve | Map]) -> float:
    """In Hz, from the first that has more than one time; 1 if none has."""
    for signal in signals:
        times = signal.times
        if len(times) > 1:
            return round((len(times) - 1) / float(times[-1] - times[0]), 9)
    return 1.0

"""NWB: the largest ElectricalSeries of the file, read with h5py."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from bids_app.dataset.formats.base import Samples, Stretch
from bids_app.errors import DataError
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float

_NAME_COLUMNS = ("channel_name", "label", "name", "electrode_name")


def open_nwb(path: Path, notes: Notes) -> Samples:
    with h5py.File(path, "r", locking=False) as file:
        all_series: list[h5py.Group] = []
        file.visititems(
            lambda _, x: all_series.append(x) if x.attrs.get("neurodata_type") == "ElectricalSeries" else None
        )
        if not all_series:
            raise DataError("the file holds no ElectricalSeries.", "Export the voltages as one.", path)
        series = max(
            all_series, key=lambda group: (group.name.startswith("/acquisition"), group["data"].size)
        )
        if len(all_series) > 1:
            notes.info(f"{path.name} holds {len(all_series)} series; {series.name} was read.")
        data = series["data"]
        address = data.name
        n_samples = len(data)
        n_channels = data.size // max(len(data), 1)
        per_channel = (
            series["channel_conversion"][:] if "channel_conversion" in series else np.ones(n_channels)
        )
        scales = per_channel * data.attrs.get("conversion", 1.0)
        offset = float(data.attrs.get("offset", 0.0))
        rate, stretches = _clock(series, n_samples)
        electrodes = file[series["electrodes"].attrs["table"]]
        column = next((name for name in _NAME_COLUMNS if name in electrodes), None)
        rows = series["electrodes"][:]
        names = electrodes[column].asstr()[:][rows].tolist() if column else [str(row + 1) for row in rows]

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        """Returns (channels, samples) in volts, as float32."""
        with h5py.File(path, "r", locking=False) as file:
            stored = file[address][start:stop].reshape(stop - start, n_channels)
        return (stored.T[list(channels)] * scales[list(channels), None] + offset).astype(np.float32)

    return Samples(rate, names, n_samples, read, stretches, anonymous=column is None)


def _clock(series: h5py.Group, n_samples: int) -> tuple[float, list[Stretch]]:
    """The sampling rate in Hz, and the stretches between the gaps in the timestamps."""
    if "timestamps" not in series:
        return float(series["starting_time"].attrs["rate"]), [Stretch(0, n_samples, 0.0)]
    times = series["timestamps"][:]
    steps = np.diff(times)
    gaps = steps > 1.5 * np.median(steps)
    edges = [0, *(np.flatnonzero(gaps) + 1).tolist(), n_samples]
    stretches = [Stretch(a, b, float(times[a] - times[0])) for a, b in pairwise(edges)]
    return round(1 / float(steps[~gaps].mean()), 6), stretches

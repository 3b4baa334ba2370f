"""NWB: the file's largest ElectricalSeries and those that were recorded with it, read with h5py."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from bids_app.dataset.formats.base import (
    Annotation,
    Samples,
    Stretch,
    Trace,
    decoded,
    split_at_jumps,
    unbroken,
    unsupported,
)
from bids_app.dataset.passband import from_words
from bids_app.errors import DataError
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_NAME_COLUMNS = ("channel_name", "label", "name", "electrode_name")
_EVENT_COLUMNS = ("trial_type", "condition", "label", "event_type", "type")


@dataclass(frozen=True)
class _Series:
    address: str
    rate: float
    start: float
    """Seconds from the start of the session."""
    stretches: list[Stretch]
    rows: list[int]
    """Each channel's row in the table of electrodes."""
    traces: list[Trace]
    anonymous: bool

    @property
    def acquired(self) -> bool:
        return self.address.startswith("/acquisition")


def open_nwb(path: Path, notes: Notes) -> list[Samples]:
    with h5py.File(path, "r", locking=False) as file:
        groups: list[h5py.Group] = []
        file.visititems(lambda _, x: groups.append(x) if _holds_voltages(x) else None)
        if not groups:
            raise DataError("the file holds no ElectricalSeries.", "Export the voltages as one.", path)
        groups.sort(key=lambda g: (g.name.startswith("/acquisition"), g["data"].size), reverse=True)
        if groups[0]["data"].ndim > 2:
            raise unsupported("an ElectricalSeries with more than two dimensions", path)
        chosen = _recorded_together([_series(g) for g in groups if g["data"].ndim <= 2], path, notes)
        annotations = _intervals(file, chosen[0].start)
    sources = []
    for series in chosen:
        sources += [(series, column) for column in range(len(series.rows))]
    if len(chosen) > 1:
        sources.sort(key=lambda source: source[0].rows[source[1]])

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        out = np.empty((len(channels), stop - start), np.float32)
        with h5py.File(path, "r", locking=False) as file:
            for series in chosen:
                rows = [row for row, channel in enumerate(channels) if sources[channel][0] is series]
                if rows:
                    stored = file[series.address]["data"][start:stop].reshape(stop - start, -1)
                    out[rows] = stored.T[[sources[channels[row]][1] for row in rows]]
        return out

    main = chosen[0]
    traces = [series.traces[column] for series, column in sources]
    n_samples = main.stretches[-1].stop
    return [Samples(main.rate, traces, n_samples, read, main.stretches, annotations, None, main.anonymous)]


def _holds_voltages(item: h5py.Group | h5py.Dataset) -> bool:
    kind = item.attrs.get("neurodata_type")
    return kind in ("ElectricalSeries", b"ElectricalSeries") and "data" in item and len(item["data"]) > 1


def _series(group: h5py.Group) -> _Series:
    data, rows = group["data"], group["electrodes"][:].tolist()
    electrodes = group.file[group["electrodes"].attrs["table"]]
    column = next((name for name in _NAME_COLUMNS if _is_text(electrodes, name)), None)
    labels = electrodes[column].asstr()[:][rows].tolist() if column else [str(row + 1) for row in rows]
    per_channel = group["channel_conversion"][:] if "channel_conversion" in group else np.ones(len(rows))
    gains = (per_channel * data.attrs.get("conversion", 1.0)).tolist()
    offset = float(data.attrs.get("offset", 0.0))
    filtering = group.attrs.get("filtering", "")
    passband = from_words(decoded(filtering) if isinstance(filtering, bytes) else str(filtering))
    traces = []
    for label, gain in zip(labels, gains, strict=True):
        traces.append(Trace(label, 1.0, gain, offset / gain if gain else 0.0, passband))
    if data.size != len(data) * len(rows):
        form = f"an ElectricalSeries of shape {data.shape} for {len(rows)} electrodes"
        raise unsupported(form, Path(group.file.filename))
    return _Series(group.name, *_clock(group, len(data)), rows, traces, column is None)


def _clock(series: h5py.Group, n_samples: int) -> tuple[float, float, list[Stretch]]:
    """Return the sampling rate in Hz, the time of the first sample, and the stretches between the gaps."""
    if "timestamps" not in series:
        start = series["starting_time"]
        return float(start.attrs["rate"]), float(start[()]), unbroken(n_samples)
    times = series["timestamps"][:n_samples]
    steps = np.diff(times)
    gaps = steps > 1.5 * np.median(steps)
    stretches = split_at_jumps(np.arange(n_samples), times, np.flatnonzero(gaps) + 1, n_samples)
    return round(1 / float(steps[~gaps].mean()), 6), float(times[0]), stretches


def _recorded_together(all_series: list[_Series], path: Path, notes: Notes) -> list[_Series]:
    """Return the first series, and those that hold other electrodes on the same clock."""
    main = all_series[0]
    chosen, copies, lost = [main], [], []
    rows = set(main.rows)
    for series in all_series[1:]:
        same_start = abs(series.start - main.start) < 0.5 / main.rate
        same_clock = same_start and (series.rate, series.stretches) == (main.rate, main.stretches)
        if same_clock and series.acquired == main.acquired and rows.isdisjoint(series.rows):
            chosen.append(series)
            rows.update(series.rows)
        elif rows.issuperset(series.rows) and (same_start or not series.acquired):
            copies.append(series.address)
        else:
            lost.append(series.address)
    read = [series.address for series in chosen]
    if copies:
        notes.add("dataset.series-repeated", file=path.name, read=read, series=copies)
    if lost:
        notes.add("dataset.series-on-other-clock", len(lost), file=path.name, read=read, series=lost)
    return chosen


def _intervals(file: h5py.File, start: float) -> list[Annotation]:
    """Read the rows of the file's tables of intervals, such as `trials` and `invalid_times`."""
    annotations = []
    for name, table in file.get("intervals", {}).items():
        if "start_time" not in table or "stop_time" not in table:
            continue
        column = next((column for column in _EVENT_COLUMNS if _is_text(table, column)), None)
        starts, stops = table["start_time"][:].tolist(), table["stop_time"][:].tolist()
        if name == "invalid_times":
            texts = ["BAD_invalid_times"] * len(starts)
        else:
            texts = table[column].asstr()[:].tolist() if column else [name] * len(starts)
        for first, last, text in zip(starts, stops, texts, strict=False):
            if np.isfinite(first):
                annotations.append(Annotation(first - start, last - first if last > first else 0.0, text))
    return annotations


def _is_text(table: h5py.Group, column: str) -> bool:
    """Return whether the table has this column, with one text in each row."""
    return column in table and f"{column}_index" not in table and table[column].dtype.kind in "OS"

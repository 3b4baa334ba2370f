"""EEGLAB. MNE refuses a file for one odd event, and merges the events of an epoch into one."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.dataset.formats.base import (
    Annotation,
    Promise,
    Reader,
    Samples,
    Trace,
    damaged,
    in_memory,
    mapped,
    unbroken,
    unsupported,
)
from bids_app.dataset.text import require_content
from bids_app.results import Notes

_FIELDS = ["srate", "nbchan", "pnts", "trials", "chanlocs", "event", "data"]
_CUTS = ("boundary", "-99")  # the latter where all event types are numbers


def open_eeglab(path: Path, notes: Notes) -> list[Samples]:
    from pymatreader import read_mat

    content = read_mat(path, variable_names=["EEG", *_FIELDS])
    fields = content.get("EEG", content)
    fields = fields.get("EEG", fields)
    if not {"srate", "nbchan", "pnts", "data"} <= set(fields):
        raise unsupported("a .set file that holds anything but one EEGLAB dataset", path)
    rate, n_channels, length = float(fields["srate"]), int(fields["nbchan"]), int(fields["pnts"])
    n_epochs = max(int(fields.get("trials", 1)), 1)
    if not (rate > 0 and 0 < n_channels < 100_000 and length > 0):
        raise damaged("it gives no sampling rate, channels or samples", path)
    stored, n_samples, promise = _data(fields["data"], n_channels, length * n_epochs, path)
    labels = [_text(label) for label in _column(fields.get("chanlocs"), "labels")]
    anonymous = len(labels) != n_channels or not any(labels)
    if anonymous:
        labels = [f"EEG {number:03}" for number in range(n_channels)]
    annotations, cuts = _events(fields.get("event"), rate, path, notes)
    traces = [Trace(label, 1e-6) for label in labels]
    samples = Samples(rate, traces, n_samples, stored, unbroken(n_samples), annotations, promise, anonymous)
    if not n_samples:
        return []
    breaks = samples.sample_from(np.array(cuts)).tolist()
    if n_epochs > 1:
        notes.add("dataset.epochs", file=path.name, epochs=n_epochs)
        breaks += range(0, n_samples, length)
    return [samples.broken_at(breaks)]


def _data(data: Any, n_channels: int, declared: int, path: Path) -> tuple[Reader, int, Promise]:
    """Return the reader, the number of samples and the header's claim. `data` is numbers or a file's name."""
    if not isinstance(data, str):
        values = np.asarray(data, np.float32)
        if values.size % n_channels or (n_channels > 1 and len(values) != n_channels):
            raise damaged(f"its data, of shape {values.shape}, are not those of {n_channels} channels", path)
        values = values.reshape(n_channels, -1, order="F")
        return in_memory(values), values.shape[1], Promise(path, declared)
    # Renaming to BIDS often leaves the old name, so the file beside it is the one to trust.
    multiplexed = not data.casefold().endswith(".dat")
    file = path.with_suffix(".fdt" if multiplexed else ".dat")
    named = path.parent / Path(data).name
    if not os.path.lexists(file) and named.is_file():
        file = named
    require_content(file)
    n_samples, rest = divmod(file.stat().st_size, 4 * n_channels)
    if not multiplexed and n_samples != declared:
        raise damaged(f"it holds {n_samples} of {declared} samples", file)
    stored = mapped(file, np.dtype("<f4"), (n_channels, n_samples), multiplexed)
    return stored, n_samples, Promise(file, declared, ragged=rest > 0)


def _events(events: Any, rate: float, path: Path, notes: Notes) -> tuple[list[Annotation], list[float]]:
    """Read the annotations, and the times of the cuts. Latencies count from one, and run on across epochs."""
    kinds = [_text(kind) for kind in _column(events, "type")]
    latencies = [_number(latency) for latency in _column(events, "latency")] or [np.nan] * len(kinds)
    lengths = [_number(length) for length in _column(events, "duration")] or [0.0] * len(kinds)
    annotations, cuts, n_untimed = [], [], 0
    for kind, latency, length in zip(kinds, latencies, lengths, strict=False):
        if not np.isfinite(latency):
            n_untimed += 1
        elif kind.casefold() in _CUTS:
            cuts.append((latency - 1) / rate)
        else:
            duration = length / rate if 0 < length < np.inf else 0.0
            annotations.append(Annotation((latency - 1) / rate, duration, kind or "n/a"))
    if n_untimed:
        notes.add("dataset.events-without-latency", n_untimed, file=path.name)
    return annotations, cuts


def _column(records: Any, field: str) -> list[Any]:
    """Return one field of a MATLAB array of structures, which may also be a single structure or empty."""
    if isinstance(records, list):
        return [record.get(field) for record in records if isinstance(record, dict)]
    if not isinstance(records, dict) or field not in records:
        return []
    values = records[field]
    return list(values) if isinstance(values, list) or np.size(values) > 1 else [values]


def _number(value: Any) -> float:
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        return np.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    number = _number(value)
    return f"{number:.15g}" if np.isfinite(number) else ""

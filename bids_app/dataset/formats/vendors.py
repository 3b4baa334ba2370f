"""BrainVision, EEGLAB and MEF3, through MNE."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from bids_app.dataset.formats.base import Annotation, Samples, from_mne, stretches_between, volts_per
from bids_app.dataset.text import MEGABYTE, read_text, require_content
from bids_app.errors import DataError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Float

_BINARY = {"INT_16": "<i2", "INT_32": "<i4", "IEEE_FLOAT_32": "<f4"}


def open_brainvision(path: Path, notes: Notes) -> Samples:
    # Renaming to BIDS often leaves old names in the header, so the files beside it are the ones to trust.
    data, markers = path.with_suffix(".eeg"), path.with_suffix(".vmrk")
    require_content(data)
    if os.path.lexists(markers):
        require_content(markers)
    text = read_text(path, 16 * MEGABYTE).partition("[Comment]")[0]
    header = dict(re.findall(r"(?m)^(\w+)=(.*?) *$", text.partition("[Coordinates]")[0]))
    if header.get("DataFile", data.name) != data.name:
        notes.info(f"{path.name} names the data file {header['DataFile']}; {data.name} was read instead.")
    overrides = {"data_fname": data, "marker_fname": markers if markers.exists() else False}
    raw = mne.io.read_raw_brainvision(path, eog=(), misc=(), overrides=overrides, verbose="error")
    samples = from_mne(raw, ("new segment",))
    samples = replace(samples, annotations=[_without_comment_prefix(mark) for mark in samples.annotations])
    if markers.exists():
        samples = _checked_against(markers, samples, notes)
    if header.get("DataFormat", "BINARY") != "BINARY" or header.get("BinaryFormat") not in _BINARY:
        return samples

    dtype = np.dtype(_BINARY[header["BinaryFormat"]])
    n_channels = len(samples.names)
    frames, rest = divmod(data.stat().st_size, dtype.itemsize * n_channels)
    if rest or frames < int(header.get("DataPoints", 1)):
        raise DataError(
            "the data file is empty or truncated.", "Restore it from the original recording.", data
        )
    units, volts_per_step = [], []
    for number in range(1, n_channels + 1):
        fields = [*header.get(f"Ch{number}", "").split(","), "", "", ""]  # name, reference, resolution, unit
        unit = volts_per(fields[3] or "uV")  # the format's own default
        units.append(unit)
        volts_per_step.append(float(fields[2] or 1) * (unit or 1))
    scales = np.array(volts_per_step, np.float32)
    multiplexed = header.get("DataOrientation", "MULTIPLEXED") == "MULTIPLEXED"

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        """Returns (channels, samples) as float32, in volts where the header gives a unit of voltage."""
        # Straight to float32, where MNE goes through float64.
        shape = (frames, n_channels) if multiplexed else (n_channels, frames)
        stored = np.memmap(data, dtype, "r", shape=shape).view(np.ndarray)
        out = np.empty((len(channels), stop - start), np.float32)
        rows = np.asarray(channels)
        for first in range(start, stop, 1024):  # transposing is fast only within the cache
            chunk = slice(first, min(first + 1024, stop))
            out[:, first - start : chunk.stop - start] = (
                stored[chunk].T[rows] if multiplexed else stored[rows, chunk]
            )
        out *= scales[rows, None]
        return out

    unscaled = frozenset(name for name, unit in zip(samples.names, units, strict=True) if unit is None)
    return replace(samples, read=read, unscaled=unscaled)


def open_eeglab(path: Path, notes: Notes) -> Samples:
    if os.path.lexists(data := path.with_suffix(".fdt")):
        require_content(data)
    try:
        return from_mne(mne.io.read_raw_eeglab(path, verbose="error"), ("boundary",))
    except TypeError as error:
        if "trials" not in str(error):
            raise
    return _open_eeglab_epochs(path, notes)


def open_mef(path: Path, notes: Notes) -> Samples:
    for part in path.rglob("*"):
        require_content(part)
    return from_mne(mne.io.read_raw_mef(path, verbose="error"))


def _open_eeglab_epochs(path: Path, notes: Notes) -> Samples:
    epochs = mne.read_epochs_eeglab(path, verbose="error")
    joined = np.hstack(list(epochs.get_data(copy=False).astype(np.float32)))
    rate, length = float(epochs.info["sfreq"]), len(epochs.times)
    texts = {code: text for text, code in epochs.event_id.items()}
    notes.info(f"{path.name} holds {len(epochs)} epochs; each is a separate segment.")
    annotations = []
    for index, code in enumerate(epochs.events[:, 2]):
        annotations.append(Annotation(index * length / rate - epochs.tmin, 0, texts[code]))
    return Samples(
        rate=rate,
        names=list(epochs.ch_names),
        n_samples=joined.shape[1],
        read=lambda channels, start, stop: joined[list(channels), start:stop],
        stretches=stretches_between(range(0, joined.shape[1], length), joined.shape[1], rate),
        annotations=annotations,
    )


def _checked_against(markers: Path, samples: Samples, notes: Notes) -> Samples:
    """Take the breaks from the marker file itself, and warn of markers past the end of the data.

    MNE drops the first New Segment marker wherever it lies, and silently drops any marker past the end.
    """
    entries = re.findall(
        r"(?mi)^Mk[0-9]+=([^,\n]*),[^,\n]*,([0-9]{1,18})", read_text(markers, 256 * MEGABYTE)
    )
    if n_late := sum(int(place) > samples.n_samples + 1 for _, place in entries):
        notes.warn(
            f"{markers.with_suffix('.eeg').name} may be truncated: it ends before "
            f"{counted(n_late, 'marker')} of {markers.name}.",
            n_late,
        )
    breaks = [int(place) - 1 for kind, place in entries if kind.casefold() == "new segment"]
    return replace(samples, stretches=stretches_between(breaks, samples.n_samples, samples.rate))


def _without_comment_prefix(mark: Annotation) -> Annotation:
    return replace(mark, text=mark.text.removeprefix("Comment/"))

"""BrainVision. MNE ignores the byte order, and refuses a file for faults in parts that we do not need."""

import math
import os
import re
from pathlib import Path

import numpy as np

from bids_app.dataset.formats.base import (
    RESTORE,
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
    volts_per,
)
from bids_app.dataset.passband import Passband, from_cutoffs, narrowest
from bids_app.dataset.text import MEGABYTE, parse_number, read_text, require_content
from bids_app.errors import DataError
from bids_app.results import Notes

_BINARY = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4", "IEEE_FLOAT_64": "f8"}
_MOST_TEXT = 2048 * MEGABYTE
# Type, description, position counted from one, length in samples, and channel.
_MARKER = re.compile(r"(?mi)^Mk[0-9]+=([^,\n]*),([^,\n]*), *([0-9]{1,15}) *(?:,([^,\n]*))?(?:,([^,\n]*))?")

# A row of the recorder's tables of filters: the channel's number, its name and resolution if the filter is
# the amplifier's, and then the low and the high cutoff.
_FILTER_ROW = re.compile(r"([0-9]{1,6})\s+(?:.{1,200}\s\S{0,2}V\s+)?(\S+)\s+(\S+)(?:\s.*)?")


class _Header:
    """The keys of a header, whatever their letter case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, str] = {}
        self.passbands: dict[int, Passband] = {}
        """The filters that the recorder lists in its comment, by the channel's number."""
        section, heading = "", ""
        for line in map(str.strip, read_text(path, 16 * MEGABYTE).split("\n")):
            if line.startswith("["):
                section = line.casefold()
            elif section.endswith(" infos]") and "user" not in section:
                key, _, value = line.partition("=")
                self._values.setdefault(key.strip().casefold(), value.strip())
            elif section == "[comment]":
                row = _FILTER_ROW.fullmatch(line[:400])
                if row and "low cutoff" in heading:
                    self._add_filters(row, in_seconds="low cutoff [s]" in heading)
                elif line and not line[0].isdigit():
                    heading = line.casefold()

    def _add_filters(self, row: re.Match[str], in_seconds: bool) -> None:
        number, low, high = int(row[1]), parse_number(row[2]), parse_number(row[3])
        if in_seconds and low:
            low = 1 / (2 * math.pi * low)  # from a time constant
        self.passbands[number] = narrowest([self.passbands.get(number, Passband()), from_cutoffs(low, high)])

    def text(self, key: str, default: str = "") -> str:
        return self._values.get(key.casefold()) or default

    def number(self, key: str, default: str = "") -> float:
        text = self.text(key, default)
        number = parse_number(text)
        if not 0 <= number < 1e15:
            raise damaged(f"its header gives {repr(text[:40]) if text else 'nothing'} for {key}", self.path)
        return number

    def choice(self, key: str, choices: list[str]) -> str:
        """Return the key's value, which must be among the choices. The first is the format's default."""
        value = self.text(key, choices[0]).upper()
        if value not in choices:
            raise unsupported(f"BrainVision with {key}={value[:40]}", self.path)
        return value


def open_brainvision(path: Path, notes: Notes) -> list[Samples]:
    header = _Header(path)
    header.choice("DataType", ["TIMEDOMAIN"])
    traces = [_trace(header, number + 1) for number in range(int(header.number("NumberOfChannels")))]
    interval = header.number("SamplingInterval") if traces else 0
    if not interval:
        raise damaged("its header gives no channels or no sampling interval", path)
    data = _data_file(header, notes)
    multiplexed = header.choice("DataOrientation", ["MULTIPLEXED", "VECTORIZED"]) == "MULTIPLEXED"
    open_data = _open_binary if header.choice("DataFormat", ["BINARY", "ASCII"]) == "BINARY" else _open_text
    stored, n_samples, ragged = open_data(header, data, len(traces), multiplexed)
    declared = int(header.number("DataPoints", "0")) or None
    if not multiplexed and (ragged or declared not in (None, n_samples)):
        cause = "the file is truncated, or its header is wrong, so it is not known where each channel begins."
        raise DataError(cause, RESTORE, data)
    rate = 1e6 / interval
    annotations, breaks = _markers(path.with_suffix(".vmrk"), data, traces, rate, n_samples, notes)
    if header.text("SegmentationType").upper() in ("MARKERBASED", "FIXTIME"):
        breaks += range(0, n_samples, int(header.number("SegmentDataPoints", "0")) or n_samples + 1)
    promise = Promise(data, declared, ragged=ragged)
    samples = Samples(rate, traces, n_samples, stored, unbroken(n_samples), annotations, promise)
    return [samples.broken_at(breaks)] if n_samples else []


def _trace(header: _Header, number: int) -> Trace:
    entry = header.text(f"Ch{number}")
    if not entry:
        raise damaged(f"its header does not describe channel {number}", header.path)
    name, _, resolution, unit, *_ = [*map(str.strip, entry.split(",")), "", "", ""]
    gain, passband = parse_number(resolution or "1"), header.passbands.get(number, Passband())
    return Trace(name.replace("\\1", ","), volts_per(unit or "uV"), gain, passband=passband)


def _data_file(header: _Header, notes: Notes) -> Path:
    """Return the data file beside the header, since renaming to BIDS often leaves an old name within it."""
    beside = [header.path.with_suffix(extension) for extension in (".eeg", ".dat", ".seg")]
    named = header.text("DataFile")
    data = min(beside, key=lambda path: (not os.path.lexists(path), path.name != named))
    require_content(data)
    if named and named != data.name:
        notes.add("dataset.data-file-renamed", header=header.path.name, named=named, file=data.name)
    if not data.stat().st_size:
        raise DataError("the data file is empty.", RESTORE, data)
    return data


def _open_binary(header: _Header, data: Path, n_channels: int, multiplexed: bool) -> tuple[Reader, int, bool]:
    """Return the reader, the number of samples, and whether the file ends in the middle of one."""
    order = ">" if header.choice("UseBigEndianOrder", ["NO", "YES"]) == "YES" else "<"
    dtype = np.dtype(order + _BINARY[header.choice("BinaryFormat", list(_BINARY))])
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        header.choice(key, ["0"])
    offset = int(header.number("DataOffset", "0"))
    size = max(data.stat().st_size - offset - int(header.number("TrailerSize", "0")), 0)
    n_samples, rest = divmod(size, dtype.itemsize * n_channels)
    return mapped(data, dtype, (n_channels, n_samples), multiplexed, offset), n_samples, rest > 0


def _open_text(header: _Header, data: Path, n_channels: int, multiplexed: bool) -> tuple[Reader, int, bool]:
    """Return the reader, the number of samples, and whether the last line is incomplete."""
    lines = read_text(data, _MOST_TEXT).split("\n")[int(header.number("SkipLines", "0")) :]
    skipped = int(header.number("SkipColumns", "0"))
    decimal = header.choice("DecimalSymbol", [".", ","])
    rows = []
    for line in filter(str.strip, lines):
        cells = line.replace(",", "." if decimal == "," else " ").replace(";", " ").split()
        try:
            rows.append(np.array(cells[skipped:], np.float32))
        except ValueError:
            raise unsupported(f"BrainVision text with a line such as {line[:40]!r}", data) from None
    ragged = multiplexed and bool(rows) and len(rows[-1]) < n_channels
    rows = rows[:-1] if ragged else rows
    if len({len(row) for row in rows}) != 1 or (len(rows[0]) if multiplexed else len(rows)) != n_channels:
        raise damaged(f"its lines do not make {n_channels} channels of one length", data)
    values = np.array(rows).T if multiplexed else np.array(rows)
    return in_memory(values), values.shape[1], ragged


def _markers(
    path: Path, data: Path, traces: list[Trace], rate: float, n_samples: int, notes: Notes
) -> tuple[list[Annotation], list[int]]:
    """Read the annotations, and the samples at which a new segment begins."""
    if not os.path.lexists(path):
        return [], []
    labels = {str(number): (trace.label,) for number, trace in enumerate(traces, 1)}
    annotations, breaks, n_late = [], [], 0
    for kind, description, position, length, channel in _MARKER.findall(read_text(path, 256 * MEGABYTE)):
        sample, duration = int(position) - 1, parse_number(length) / rate
        if sample > n_samples:
            n_late += 1
        elif kind.casefold() in ("new segment", "dc correction"):
            breaks.append(sample)
        else:
            text = f"{kind}/{description}".removeprefix("Comment/").replace("\\1", ",")
            duration = duration if 0 < duration < np.inf else 0.0
            annotations.append(Annotation(sample / rate, duration, text, labels.get(channel.strip(), ())))
    if n_late:
        notes.add("dataset.markers-past-end", n_late, file=data.name, markers=path.name)
    return annotations, breaks

"""EDF and BDF.

MNE joins the gaps of EDF+D silently and takes an unknown unit for volts. edfio loads a whole BDF at once,
fails on Latin-1 annotations and does not give the times of the records.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bids_app.dataset.formats.base import (
    Annotation,
    Promise,
    Reader,
    Samples,
    Trace,
    damaged,
    decoded,
    read_codes,
    split_at_jumps,
    unbroken,
    volts_per,
)
from bids_app.dataset.passband import from_words
from bids_app.dataset.text import parse_number
from bids_app.numerics.arrays import Float, Int
from bids_app.results import Notes

# The bytes of each field of a signal's header: label, transducer, unit, physical minimum and maximum,
# digital minimum and maximum, prefiltering, samples in a record, and a reserved field.
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
# An EDF+ annotation list: the onset, an optional duration, and the texts.
_TIME_STAMPED = re.compile(rb"([+-][0-9]{1,12}+\.?[0-9]*+)(?:\x15([0-9]{1,12}+\.?[0-9]*+))?\x14([^\x00]*)")
_NEW_EPOCH = 1 << 16  # BioSemi raises this bit of Status when the recording resumes after a pause


@dataclass(frozen=True)
class _Signal:
    trace: Trace
    per_record: int
    place: slice
    """Its bytes within a record."""

    @property
    def holds_annotations(self) -> bool:
        return self.trace.label.casefold() in ("edf annotations", "bdf annotations")


def open_edf(path: Path, notes: Notes) -> list[Samples]:
    with path.open("rb") as file:
        head = file.read(256)
        n_signals = int(_number(head[252:256], "number of signals", path))
        fields = file.read(256 * max(n_signals, 0))
    if n_signals < 1 or len(fields) < 256 * n_signals:
        raise damaged(f"its header is truncated, or is wrong to list {n_signals} signals", path)
    record_seconds = _number(head[244:252], "duration of a record", path)
    width = 3 if head[0] == 255 else 2
    signals = _signals(fields, n_signals, width, path)
    offset, record_bytes = 256 * (n_signals + 1), signals[-1].place.stop
    n_records, rest = divmod(path.stat().st_size - offset, max(record_bytes, 1))
    if not n_records or not record_bytes or record_seconds <= 0:
        return []
    declared = int(head[236:244]) if head[236:244].strip().isdigit() else 0  # -1 stands for unknown

    def records() -> Int:
        """Map the bytes of the data records, (records, bytes), from the file."""
        return np.memmap(path, np.uint8, "r", offset, (n_records, record_bytes)).view(np.ndarray)

    times, annotations = _annotations([records()[:, s.place] for s in signals if s.holds_annotations])
    has_gaps = head[192:197] in (b"EDF+D", b"BDF+D")
    if has_gaps and len(times) != n_records:
        notes.add("dataset.gaps-unknown", file=path.name)
    sampled = [signal for signal in signals if signal.per_record and not signal.holds_annotations]
    sets = []
    for per_record in dict.fromkeys(signal.per_record for signal in sampled):
        members = [signal for signal in sampled if signal.per_record == per_record]
        rate, n_samples = per_record / record_seconds, n_records * per_record
        stretches = unbroken(n_samples)
        if has_gaps and len(times) == n_records:
            jumps = np.flatnonzero(np.abs(np.diff(times) * rate - per_record) > 1.01) + 1
            stretches = split_at_jumps(per_record * np.arange(n_records), times, jumps, n_samples)
        samples = Samples(
            rate=rate,
            traces=[signal.trace for signal in members],
            n_samples=n_samples,
            stored=_reader(records, members, width),
            stretches=stretches,
            annotations=annotations,
            promise=Promise(path, declared * per_record, per_record, rest > 0) if declared else None,
        )
        sets.append(_with_pauses(samples) if width == 3 else samples)
    return sets


def _number(field: bytes, name: str, path: Path) -> float:
    number = parse_number(decoded(field).strip(" \0"))
    if not abs(number) < 1e8:
        raise damaged(f"its header gives {decoded(field).strip()!r} as the {name}", path)
    return number


def _signals(header: bytes, n: int, width: int, path: Path) -> list[_Signal]:
    edges = np.cumsum([0, *_FIELD_WIDTHS]) * n
    columns = []
    for (start, stop), size in zip(pairwise(edges), _FIELD_WIDTHS, strict=True):
        columns.append([header[i : i + size].strip(b" \x00") for i in range(start, stop, size)])
    passbands = {filters: from_words(decoded(filters)) for filters in set(columns[7])}
    signals, position = [], 0
    for label, _, unit, *ranges, filters, count, _ in zip(*columns, strict=True):
        per_record = int(_number(count, "length of a signal", path))
        if per_record < 0:
            raise damaged(f"its header gives {per_record} as the length of a signal", path)
        low, high, digital_low, digital_high = [parse_number(decoded(field)) for field in ranges]
        gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0.0
        trace = Trace(decoded(label), volts_per(decoded(unit)), passband=passbands[filters])
        if not np.isfinite(gain):
            trace = replace(trace, gain=np.nan)  # which matters only if the channel is analysed
        elif gain:
            trace = replace(trace, gain=gain, offset=low / gain - digital_low)
        else:
            trace = replace(trace, offset=low - digital_low)
        signals.append(_Signal(trace, per_record, slice(position, position + per_record * width)))
        position += per_record * width
    return signals


def _reader(records: Callable[[], Int], signals: list[_Signal], width: int) -> Reader:
    per_record = signals[0].per_record

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        first, skipped = divmod(start, per_record)
        block = records()[first : -(-stop // per_record)]
        out = np.empty((len(channels), stop - start), np.float32)
        for row, channel in zip(out, channels, strict=True):
            row[:] = _digits(block[:, signals[channel].place], width)[skipped : skipped + len(row)]
        return out

    return read


def _digits(stored: Int, width: int) -> Int:
    """Decode one signal's bytes (records, bytes) into its digital values (samples,).

    A sample is `width` bytes wide: 2 in EDF, and 3 in BDF.
    """
    if width == 2:
        return np.ascontiguousarray(stored).view("<i2").ravel()
    padded = np.zeros((stored.size // 3, 4), np.uint8)
    padded[:, 1:] = stored.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8


def _annotations(channels: list[Int]) -> tuple[Float, list[Annotation]]:
    """Return the start of each record, (records,), and the annotations, in seconds from the first sample.

    `channels` holds the bytes (records, bytes) of each annotation signal. Without any, there are no starts.
    """
    starts: list[float] = []
    marks = []
    for index, channel in enumerate(channels):
        for record in channel:
            stamps = _TIME_STAMPED.findall(record.tobytes())
            if index == 0 and stamps:
                starts.append(float(stamps[0][0]))
            for onset, duration, texts in stamps:
                for text in filter(None, texts.split(b"\x14")):
                    marks.append((float(onset), float(duration or 0), decoded(text)))
    zero = starts[0] if starts else 0.0
    annotations = []
    for onset, duration, text in marks:
        label, _, channel_name = text.partition("@@")  # as MNE and EDFbrowser tie a mark to a channel
        annotations.append(Annotation(onset - zero, duration, label, (channel_name,) if channel_name else ()))
    return np.array(starts) - zero, annotations


def _with_pauses(samples: Samples) -> Samples:
    """Break a BDF where its Status channel says that the recording was paused."""
    labels = [name.casefold() for name in samples.names]
    changes = read_codes(samples, labels.index("status")) if "status" in labels else None
    if changes is None:
        return samples
    places, codes = changes
    return samples.broken_at(places[1:][np.diff(codes & _NEW_EPOCH) > 0])

"""EDF and BDF. Read here because MNE joins the gaps of EDF+D silently and takes an unknown unit for volts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from bids_app.dataset.formats.base import Annotation, Samples, Stretch, volts_per
from bids_app.errors import DataError, listing
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float, Int

# The bytes of each field of a signal's header: label, transducer, unit, physical minimum and maximum,
# digital minimum and maximum, prefiltering, samples in a record, and a reserved field.
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
# An EDF+ annotation list: the onset, an optional duration, and the texts.
_TIME_STAMPED = re.compile(rb"([+-][0-9]+\.?[0-9]*)(?:\x15([0-9]+\.?[0-9]*))?\x14([^\x00]*)")


@dataclass(frozen=True)
class _Signal:
    label: str
    volts: float | None
    """The size of its physical unit in volts, or None if that is no unit of voltage."""
    gain: float
    offset: float
    """The physical value is (digital value + offset) × gain."""
    per_record: int
    place: slice
    """Its bytes within a record."""


def open_edf(path: Path, notes: Notes) -> Samples:
    with path.open("rb") as file:
        head = file.read(256)
        n_signals = int(head[252:256])
        declared_records = int(head[236:244])
        record_seconds = float(head[244:252])
        sample_bytes = 3 if head[0] == 255 else 2
        signals = _signals(file.read(256 * n_signals), n_signals, sample_bytes)
    offset = 256 * (n_signals + 1)
    record_bytes = signals[-1].place.stop
    present_records = (path.stat().st_size - offset) // record_bytes
    if present_records < max(declared_records, 1):
        cause = f"the file is truncated: it holds {present_records} of {declared_records} data records."
        raise DataError(cause, "Restore it from the original recording.", path)
    n_records = declared_records if declared_records > 0 else present_records

    def records() -> Int:
        """The bytes of the data records, (records, bytes), mapped from the file."""
        return np.memmap(path, np.uint8, "r", offset, (n_records, record_bytes)).view(np.ndarray)

    annotation_signals, sampled = [], []
    for signal in signals:
        if signal.label in ("EDF Annotations", "BDF Annotations"):
            annotation_signals.append(signal)
        else:
            sampled.append(signal)
    per_record = Counter(signal.per_record for signal in sampled).most_common(1)[0][0]
    if others := [signal.label for signal in sampled if signal.per_record != per_record]:
        notes.warn(
            "These channels were left out, because their sampling rate differs from the rest: "
            f"{listing(others)}.",
            len(others),
        )
    sampled = [signal for signal in sampled if signal.per_record == per_record]

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        """Returns (channels, samples) as float32, in volts where the header gives a unit of voltage."""
        first = start // per_record
        block = records()[first : -(-stop // per_record)]
        out = np.empty((len(channels), stop - start), np.float32)
        for row, channel in zip(out, channels, strict=True):
            signal = sampled[channel]
            row[:] = _digits(block[:, signal.place], sample_bytes)[start - first * per_record :][
                : stop - start
            ]
            row += signal.offset
            row *= signal.gain * (signal.volts or 1)
        return out

    starts, annotations = _annotations([records()[:, signal.place] for signal in annotation_signals])
    rate = per_record / record_seconds
    gapped = head[192:197] in (b"EDF+D", b"BDF+D") and len(starts) == n_records
    stretches = _stretches(starts, per_record, rate) if gapped else [Stretch(0, n_records * per_record, 0.0)]
    return Samples(
        rate=rate,
        names=[signal.label for signal in sampled],
        n_samples=n_records * per_record,
        read=read,
        stretches=stretches,
        annotations=annotations,
        unscaled=frozenset(signal.label for signal in sampled if signal.volts is None),
    )


def _signals(header: bytes, n: int, width: int) -> list[_Signal]:
    edges = np.cumsum([0, *_FIELD_WIDTHS]) * n
    columns = []
    for (start, stop), size in zip(pairwise(edges), _FIELD_WIDTHS, strict=True):
        fields = [header[i : i + size] for i in range(start, stop, size)]
        columns.append([field.decode("latin-1").strip(" \x00") for field in fields])
    signals, position = [], 0
    for label, _, unit, *ranges, _, count, _ in zip(*columns, strict=True):
        low, high, digital_low, digital_high = [float(text.replace(",", ".")) for text in ranges]
        calibrated = digital_high != digital_low and high != low
        gain = (high - low) / (digital_high - digital_low) if calibrated else 1
        place = slice(position, position + int(count) * width)
        position = place.stop
        signals.append(_Signal(label, volts_per(unit), gain, low / gain - digital_low, int(count), place))
    return signals


def _digits(stored: Int, width: int) -> Int:
    """Decode one signal's bytes (records, bytes) into its digital values (samples,).

    width: the bytes in a sample, which are 2 in EDF and 3 in BDF.
    """
    if width == 2:
        return np.ascontiguousarray(stored).view("<i2").ravel()
    padded = np.zeros((stored.size // 3, 4), np.uint8)
    padded[:, 1:] = stored.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8


def _annotations(channels: list[Int]) -> tuple[Float, list[Annotation]]:
    """The start of each record, (records,), and the annotations, both in seconds from the first sample.

    channels: the bytes (records, bytes) of each annotation signal. Without any, there are no starts.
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
                    marks.append((float(onset), float(duration or 0), text))
    zero = starts[0] if starts else 0.0
    annotations = []
    for onset, duration, text in marks:
        annotations.append(Annotation(onset - zero, duration, text.decode("utf-8", "replace")))
    return np.array(starts) - zero, annotations


def _stretches(starts: Float, per_record: int, rate: float) -> list[Stretch]:
    """Split the records where the clock jumps by more than a sample. starts: (records,) in seconds."""
    jumps = np.flatnonzero(np.abs(np.diff(starts) * rate - per_record) > 1.01) + 1
    edges = [0, *jumps.tolist(), len(starts)]
    return [Stretch(a * per_record, b * per_record, float(starts[a])) for a, b in pairwise(edges)]

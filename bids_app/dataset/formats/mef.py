"""MEF3, through pymef. MNE joins its pauses silently, and ignores a negative conversion factor."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.dataset.formats.base import (
    Annotation,
    Reader,
    Samples,
    Stretch,
    Trace,
    decoded,
    split_at_jumps,
    unsupported,
    volts_per,
)
from bids_app.dataset.text import require_content
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_TICKS = 1e6  # the file's clock counts microseconds
_JITTER = 0.01  # seconds by which the time of a block may be off, unless the file marks a break there


def open_mef(path: Path, notes: Notes) -> list[Samples]:
    from pymef.mef_session import MefSession

    for part in path.rglob("*"):
        require_content(part)
    try:
        session = MefSession(str(path), "")
    except RuntimeError as error:
        if "password" in str(error).casefold():
            raise unsupported("MEF3 that needs a password", path) from None
        raise
    channels = session.session_md["time_series_channels"]
    by_clock = defaultdict(list)
    for name, channel in channels.items():
        rate = float(channel["section_2"]["sampling_frequency"][0])
        start, stretches = _clock(session.get_channel_toc(name), rate)
        # Channels that end within a second of each other are read together, as far as all of them reach.
        clock = rate, round(start * rate), *(stretch.start for stretch in stretches)
        by_clock[clock, round(stretches[-1].stop / rate)].append((name, rate, start, stretches))
    sets = []
    for members in by_clock.values():
        names = [member[0] for member in members]
        _, rate, start, stretches = min(members, key=lambda member: member[3][-1].stop)
        traces = [_trace(name, channels[name]["section_2"]) for name in names]
        annotations = _annotations(session, names, start)
        stored = _reader(session, names)
        sets.append(Samples(rate, traces, stretches[-1].stop, stored, stretches, annotations))
    return sets


def _trace(name: str, about: Any) -> Trace:
    factor = float(about["units_conversion_factor"][0])  # zero stands for none
    return Trace(name, volts_per(decoded(about["units_description"][0])), factor or 1.0)


def _clock(blocks: Any, rate: float) -> tuple[float, list[Stretch]]:
    """Return the time of a channel's first sample, in seconds of the file's clock, and its stretches.

    `blocks` (4, blocks) holds each block's mark of a break, length, first sample and time.
    """
    marked, lengths, _, ticks = np.asarray(blocks, np.int64)
    times = (ticks - ticks[0]) / _TICKS
    late = np.abs(np.diff(times) - lengths[:-1] / rate)
    jumps = np.flatnonzero((late > 1.01 / rate) & ((marked[1:] != 0) | (late > _JITTER))) + 1
    return ticks[0] / _TICKS, split_at_jumps(np.cumsum(lengths) - lengths, times, jumps, int(lengths.sum()))


def _reader(session: Any, names: list[str]) -> Reader:
    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        out = np.empty((len(channels), stop - start), np.float32)
        for row, channel in zip(out, channels, strict=True):
            row[:] = session.read_ts_channels_sample(names[channel], [start, stop])
        return out

    return read


def _annotations(session: Any, names: list[str], start: float) -> list[Annotation]:
    """Read the records of the session, and of these channels and their segments, timed from `start`."""
    places: list[tuple[str | None, int | None]] = [(None, None)]
    for name in names:
        n_segments = len(session.session_md["time_series_channels"][name]["segments"])
        places += [(name, segment) for segment in (None, *range(n_segments))]
    owners: dict[tuple[float, float, str], list[str | None]] = defaultdict(list)
    for channel, segment in places:
        with suppress(KeyError):  # which is how pymef says that there are none
            for mark in filter(None, map(_mark, session.read_records(channel, segment))):
                owners[mark].append(channel)
    annotations = []
    for (time, duration, text), marked in owners.items():
        is_about_all = None in marked or set(marked) == set(names)
        channels = () if is_about_all else tuple(filter(None, marked))
        annotations.append(Annotation(round(time - start, 6), duration, text, channels))
    return annotations


def _mark(record: dict[str, Any]) -> tuple[float, float, str] | None:
    """Return a record's time on the file's clock and its duration, both in seconds, and its text."""

    def first(*keys: str) -> Any:
        return next((record[key] for key in keys if record.get(key) is not None), None)

    time = first("time", "timestamp", "earliest_onset")
    if time is None:
        return None
    duration = first("duration") or (first("end_timestamp", "latest_offset") or time) - time
    text = first("text", "annotation", "epoch_type", "name")
    kind = record.get("type", "record")
    return time / _TICKS, max(duration, 0) / _TICKS, f"{kind}: {text}" if text else kind

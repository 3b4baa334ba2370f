"""What every format is read into."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_app.dataset.passband import Passband
from bids_app.errors import DataError
from bids_app.numerics.arrays import Float, Int

RESTORE = "Restore it from the original recording."
UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_BLOCK = 2**16  # samples read at a time

Reader = Callable[[Sequence[int], int, int], Float]
"""From (channels, start, stop) to a new float32 array (channels, samples)."""


@dataclass(frozen=True)
class Stretch:
    """Samples [start, stop) of a file that were recorded without a break, from `onset` seconds on."""

    start: int
    stop: int
    onset: float


@dataclass(frozen=True)
class Annotation:
    """A mark in a recording. Its onset, counted from the first sample, and its duration are in seconds."""

    onset: float
    duration: float
    text: str
    channels: tuple[str, ...] = ()
    """The channels that it is about; none if it is about all."""


@dataclass(frozen=True)
class Trace:
    """A channel as the file's header describes it. In its unit, a value is (stored + offset) × gain."""

    label: str
    volts: float | None = None
    """The size of its unit in volts, or None if the file gives no unit of voltage."""
    gain: float = 1.0
    offset: float = 0.0
    passband: Passband = field(default_factory=Passband)
    kind: str = ""
    """Its type as BIDS spells it, if the file states one."""
    bad: bool = False


@dataclass(frozen=True)
class Promise:
    """What a header says of the file's length, where the file's size may say otherwise."""

    data: Path
    n_samples: int | None
    record: int = 1
    """How many samples of each channel are written at a time."""
    ragged: bool = False
    """The file ends in the middle of a record."""


@dataclass(frozen=True)
class Samples:
    """The channels of a signal file that share a clock. Their samples are read on demand."""

    rate: float
    """In Hz."""
    traces: list[Trace]
    n_samples: int
    stored: Reader
    stretches: list[Stretch]
    annotations: list[Annotation] = field(default_factory=list)
    promise: Promise | None = None
    anonymous: bool = False
    """The file holds no channel names, so the order of `channels.tsv` must supply them."""

    @property
    def names(self) -> list[str]:
        return [trace.label for trace in self.traces]

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end, gaps included."""
        last = self.stretches[-1]
        return last.onset + (last.stop - last.start) / self.rate

    def read(self, channels: Sequence[int], start: int, stop: int, units: Sequence[float]) -> Float:
        """Read samples [start, stop) as float32 (channels, samples), given each channel's unit in volts."""
        block = self.stored(channels, start, stop)
        traces = [self.traces[channel] for channel in channels]
        with np.errstate(over="ignore", invalid="ignore"):  # cleaning masks what is not finite
            if any(trace.offset for trace in traces):
                block += np.array([[trace.offset] for trace in traces], np.float32)
            block *= np.array([[t.gain * unit] for t, unit in zip(traces, units, strict=True)], np.float32)
        return block

    def time_of(self, samples: Float | Int) -> Float:
        """Turn sample numbers of the file into seconds from its first sample, gaps included."""
        starts, _, onsets = self._stretch_table()
        stretch = np.clip(np.searchsorted(starts, samples, side="right") - 1, 0, None)
        return onsets[stretch] + (samples - starts[stretch]) / self.rate

    def sample_from(self, seconds: Float) -> Int:
        """Return the first sample at or after each time, give or take a quarter of a sample.

        That suits EEGLAB too, which puts a boundary half a sample before the sample that follows it.
        """
        starts, stops, onsets = self._stretch_table()
        stretch = np.clip(np.searchsorted(onsets, seconds, side="right") - 1, 0, None)
        within = np.ceil((seconds - onsets[stretch]) * self.rate - 0.25)
        return np.clip(starts[stretch] + within, 0, stops[stretch]).astype(int)

    def broken_at(self, breaks: Iterable[int]) -> "Samples":
        """Begin new stretches at these samples too. Breaks within a sample of each other are one."""
        edges = {self.n_samples, *(stretch.start for stretch in self.stretches)}
        for sample in sorted(map(int, breaks)):
            if 0 < sample < self.n_samples and edges.isdisjoint((sample - 1, sample + 1)):
                edges.add(sample)
        ordered = sorted(edges)
        onsets = self.time_of(np.array(ordered[:-1])).tolist()
        return replace(self, stretches=list(map(Stretch, ordered, ordered[1:], onsets)))

    def _stretch_table(self) -> Float:
        """Return the starts, stops and onsets of the stretches, (3, stretches)."""
        return np.array([(s.start, s.stop, s.onset) for s in self.stretches], float).T


def volts_per(unit: str) -> float | None:
    """Return the size of a unit of voltage in any usual spelling, or None for anything else."""
    text = unit.strip().casefold().replace("volts", "v").replace("volt", "v").replace(" ", "")
    for spelling in ("micro", "âμ", "î¼", "\x83ê", "μ", "\ufffd", "mu"):  # as typed, and as mis-decoded
        text = text.replace(spelling, "u")
    return UNITS.get(text.replace("milli", "m").replace("nano", "n").replace("v", "V"))


def unbroken(n_samples: int) -> list[Stretch]:
    return [Stretch(0, n_samples, 0.0)]


def split_at_jumps(starts: Int, times: Float, jumps: Int, n_samples: int) -> list[Stretch]:
    """Return the stretches of a file that is written in blocks with a time each.

    `starts` (blocks,) holds each block's first sample, and `times` (blocks,) its time in seconds. `jumps` are
    the indices of the blocks that do not follow on from the one before.
    """
    first = [0, *jumps.tolist()]
    edges = [*starts[first].tolist(), n_samples]
    onsets = (times[first] - times[0]).tolist()
    return list(map(Stretch, edges, edges[1:], onsets))


def mapped(path: Path, dtype: np.dtype, shape: tuple[int, int], multiplexed: bool, offset: int = 0) -> Reader:
    """Return the reader of a plain binary file of `shape` (channels, samples).

    A multiplexed file begins with the first sample of every channel, and any other with the first channel.
    """

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        stored = np.memmap(path, dtype, "r", offset, shape[::-1] if multiplexed else shape).view(np.ndarray)
        out = np.empty((len(channels), stop - start), np.float32)
        rows = np.asarray(channels)
        for first in range(start, stop, 1024):  # transposing is fast only within the cache
            chunk = slice(first, min(first + 1024, stop))
            block = stored[chunk].T[rows] if multiplexed else stored[rows, chunk]
            out[:, first - start : chunk.stop - start] = block
        return out

    return read


def in_memory(data: Float) -> Reader:
    """Return the reader of an array (channels, samples)."""
    return lambda channels, start, stop: np.ascontiguousarray(data[list(channels), start:stop], np.float32)


def decoded(text: bytes) -> str:
    """Decode UTF-8, which the formats ask for, or else the Latin-1 that older programs write."""
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def damaged(cause: str, path: Path) -> DataError:
    return DataError(f"the file is damaged: {cause}.", RESTORE, path)


def unsupported(form: str, path: Path) -> DataError:
    return DataError(f"{form} is unsupported.", "Export the recording as EDF or binary BrainVision.", path)


def read_codes(samples: Samples, channel: int) -> tuple[Int, Int] | None:
    """Read a channel that holds codes, such as triggers, or return None if it holds no whole numbers.

    Return the samples at which the code changes, beginning with 0, and the code from each on, as (changes,).
    """
    places, levels, last = [], [], np.float32(np.nan)
    for start in range(0, samples.n_samples, _BLOCK):
        block = samples.stored([channel], start, min(start + _BLOCK, samples.n_samples))[0]
        block[~np.isfinite(block)] = 0
        changes = np.flatnonzero(block != np.append(last, block[:-1]))
        places.append(start + changes)
        levels.append(block[changes])
        last = block[-1]
    stored, trace = np.concatenate(levels).astype(float), samples.traces[channel]
    # Some writers scale codes like any signal, to within one step. Others ignore the header's scale.
    allowed = np.clip(0.6 * abs(trace.gain), 1e-3, 0.1) if np.array_equal(stored, np.round(stored)) else 1e-3
    scaled = (stored + trace.offset) * trace.gain
    for values, error in ((scaled, allowed), (stored, 1e-3)):
        codes = np.round(values)
        is_whole = np.abs(values).max() < 2**31 and np.abs(values - codes).max() <= error
        if is_whole and np.all(np.diff(codes) != 0):
            return np.concatenate(places), codes.astype(int)
    return None

"""What every format is read into."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Float

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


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


@dataclass(frozen=True)
class Samples:
    """An opened signal file, whose samples are read on demand."""

    rate: float
    """In Hz."""
    names: list[str]
    n_samples: int
    read: Callable[[Sequence[int], int, int], Float]
    """(channels, start, stop) to a float32 array (channels, samples), in volts unless `unscaled`."""
    stretches: list[Stretch]
    annotations: list[Annotation] = field(default_factory=list)
    unscaled: frozenset[str] = frozenset()
    """Channels for which the file gives no unit of voltage."""
    anonymous: bool = False
    """The file holds no channel names, so the order of `channels.tsv` must supply them."""


def volts_per(unit: str) -> float | None:
    """The size of a unit of voltage in any usual spelling, or None for anything else."""
    text = unit.strip().casefold().replace("volts", "v").replace("volt", "v").replace(" ", "")
    for spelling in ("micro", "âμ", "î¼", "\x83ê", "μ", "\ufffd", "mu"):  # as typed, and as mis-decoded
        text = text.replace(spelling, "u")
    return _VOLTS.get(text.replace("milli", "m"))


def stretches_between(breaks: Iterable[int], n_samples: int, rate: float) -> list[Stretch]:
    """Split a file at these sample numbers, for formats whose clock runs on across a break."""
    edges = sorted({0, n_samples, *(sample for sample in breaks if 0 < sample < n_samples)})
    return [Stretch(start, stop, start / rate) for start, stop in pairwise(edges)]


def from_mne(raw: Any, break_marks: tuple[str, ...] = ()) -> Samples:
    """Wrap an unloaded MNE recording, in which annotations that begin with a break mark end a stretch."""
    rate, n_samples = float(raw.info["sfreq"]), int(raw.n_times)
    marks = annotations_of(raw.annotations)
    breaks = [mark for mark in marks if mark.text.casefold().startswith(break_marks)]
    # EEGLAB puts a boundary half a sample before the first sample that follows it.
    break_samples = [int(np.ceil(mark.onset * rate - 0.25)) for mark in breaks]

    def read(channels: Sequence[int], start: int, stop: int) -> Float:
        """Returns (channels, samples) in volts, as float32."""
        return raw.get_data(list(channels), start, stop).astype(np.float32)

    return Samples(
        rate=rate,
        names=list(raw.ch_names),
        n_samples=n_samples,
        read=read,
        stretches=stretches_between(break_samples, n_samples, rate),
        annotations=[mark for mark in marks if not mark.text.casefold().startswith(break_marks)],
    )


def annotations_of(annotations: Any) -> list[Annotation]:
    columns = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [Annotation(float(onset), float(duration), str(text)) for onset, duration, text in columns]

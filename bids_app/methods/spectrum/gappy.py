"""Estimates the spectra of a channel that has gaps once more, from windows that lie between them.

The blocks of time stay those of all channels, so that a flip or a replicate keeps the noise that they share.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bids_app.methods.states import whole_stretches
from bids_app.methods.usage import channel_df_name
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.inference.block_flips import LEAST_BLOCKS, effective_blocks
from bids_app.numerics.signal.spectra import window_starts
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes
from bids_app.settings import Contrasts

_SHORTEST = 1.0  # seconds, and never under a quarter of the other channels' windows
_LEAST_COVER = 0.5


@dataclass(frozen=True)
class Windows:
    length: int
    starts: dict[str, Int]
    """Holds the first samples of each condition's windows."""

    @classmethod
    def within(cls, timeline: Timeline, masks: dict[str, Bool], length: int) -> "Windows":
        """Place windows of a length in each condition's (samples,)."""
        starts = {name: window_starts(timeline.spans(mask), length) for name, mask in masks.items()}
        return cls(length, starts)

    def cover(self, masks: dict[str, Bool]) -> Float:
        """Return the share (conditions,) of each condition's (samples,) that lies in a window."""
        shares = []
        for name, starts in self.starts.items():
            n_covered = np.minimum(np.diff(starts, append=np.inf), self.length).sum()
            shares.append(n_covered / masks[name].sum() if masks[name].any() else 1.0)
        return np.array(shares)

    def testable(self, contrasts: Contrasts, blocks: dict[str, Int]) -> set[str]:
        """Name the contrasts whose windows lie in enough blocks. blocks: their first samples, by contrast."""
        names = set()
        for name, weights in contrasts.items():
            numbers = [np.searchsorted(blocks[name], self.starts[part], "right") for part in weights]
            if min(map(effective_blocks, map(np.bincount, numbers))) >= LEAST_BLOCKS:
                names.add(name)
        return names


@dataclass(frozen=True)
class GappyChannel:
    signal: Signal
    """Holds this channel alone."""
    length: int
    starts: dict[str, Int]
    """Holds the first samples of each condition's windows."""


def gappy_channels(
    signal: Signal,
    masks: dict[str, Bool],
    length: int,
    rejects_stretches: bool,
    contrasts: Contrasts,
    blocks: dict[str, Int],
) -> dict[int, GappyChannel]:
    """Place windows in each condition's (samples,), for the row of each channel with gaps.

    Few long windows fit between frequent spikes. They are shortened where they would miss much of what the
    channel has left, or where that saves a contrast's test. All conditions of a channel share one length.
    """
    if not signal.gaps:
        return {}
    shared = Windows.within(signal.timeline, masks, length)
    least_cover, testable = _LEAST_COVER * shared.cover(masks), shared.testable(contrasts, blocks)
    lengths = [length] + [length // n for n in (2, 4) if length // n >= int(_SHORTEST * signal.rate)]
    channels = {}
    for row in signal.gaps.spans:
        usable, left = ~signal.gaps.mask(row, len(signal.valid)), {}
        for name, mask in masks.items():
            left[name] = whole_stretches(mask, usable) if rejects_stretches else mask & usable
        options = [Windows.within(signal.timeline, left, one) for one in lengths]
        covering = [one for one in options if np.all(one.cover(left) >= least_cover)] or options[-1:]
        windows = max(covering, key=lambda one: len(testable & one.testable(contrasts, blocks)))
        rows = slice(row, row + 1)
        alone = replace(signal, data=signal.data[rows], sensors=signal.sensors.iloc[rows], gaps=Gaps())
        channels[row] = GappyChannel(alone, windows.length, windows.starts)
    return channels


def note_shortened(channels: Iterable[GappyChannel], length: int, notes: Notes) -> None:
    """Name the channels whose windows are shorter than the others' length."""
    shortened = []
    for channel in channels:
        if channel.length < length:
            shortened.append(f"{channel.signal.channels[0]} ({channel.length / channel.signal.rate:.3g} s)")
    if shortened:
        notes.add("spectrum.short-windows-between-gaps", channels=shortened)


def put_replicates(arrays: dict[str, np.ndarray], row: int, of_channel: dict[str, np.ndarray]) -> None:
    """Replace one row of `packed_spectra` by that channel's, in place. What it lacks becomes NaN."""
    for key in [key for key in arrays if key.endswith("/steps")]:
        stem = key.removesuffix("/steps")
        name = stem.removeprefix("replicates/")
        df = arrays.setdefault(channel_df_name(name), arrays[f"{stem}/df"].repeat(len(arrays[key])))
        arrays[key][row], df[row] = np.nan, np.nan
        if key in of_channel:
            arrays[key][row], df[row] = of_channel[key][0], of_channel[f"{stem}/df"][0]
            arrays[f"{stem}/counts"][:, row] = of_channel[f"{stem}/counts"][:, 0]
    for key in [key for key in arrays if not key.startswith("replicates/")]:
        arrays[key][row] = of_channel[key][0] if key in of_channel else np.nan

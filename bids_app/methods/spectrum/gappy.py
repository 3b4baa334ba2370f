"""Estimates the spectra of a channel that has gaps once more, from windows that lie between them.

The blocks of time stay those of all channels, so that a flip or a replicate keeps the noise that they share.
"""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.methods.spectrum.conditions import whole_stretches
from bids_app.methods.usage import channel_df_name
from bids_app.numerics.arrays import Bool, Int
from bids_app.numerics.signal.spectra import window_starts
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.signal import Signal


@dataclass(frozen=True)
class GappyChannel:
    signal: Signal
    """Holds this channel alone."""
    starts: dict[str, Int]
    """Holds the first samples of each condition's windows."""


def gappy_channels(
    signal: Signal, masks: dict[str, Bool], length: int, rejects_stretches: bool
) -> dict[int, GappyChannel]:
    """Place windows of a length in each condition's (samples,), for the row of each channel with gaps."""
    channels = {}
    for row in signal.gaps.spans:
        usable, starts = ~signal.gaps.mask(row, len(signal.valid)), {}
        for name, mask in masks.items():
            left = whole_stretches(mask, usable) if rejects_stretches else mask & usable
            starts[name] = window_starts(signal.timeline.spans(left), length)
        rows = slice(row, row + 1)
        alone = replace(signal, data=signal.data[rows], sensors=signal.sensors.iloc[rows], gaps=Gaps())
        channels[row] = GappyChannel(alone, starts)
    return channels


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

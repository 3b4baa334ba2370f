"""Reads a channel that holds codes and not a signal, such as a trigger channel."""

import numpy as np

from bids_app.dataset.formats.base import Samples
from bids_app.numerics.arrays import Int

_BLOCK = 2**20  # samples read at a time


def read_codes(samples: Samples, channel: int) -> tuple[Int, Int] | None:
    """Return the samples at which the code changes, beginning with 0, and the code from each on.

    Both are (changes,). Return None if the channel does not hold whole numbers.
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

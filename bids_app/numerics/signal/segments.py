"""Reads equal segments of a long signal a few at a time, and takes their Fourier coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bids_app.numerics.arrays import Bool, Complex, Float, Int, batches
from bids_app.numerics.pages import release

_BATCH_VALUES = 2**18
_RELEASED_SEGMENTS = 128  # Pages are handed back only so often, since neighbouring batches share them.


@dataclass(frozen=True)
class SegmentReader:
    data: Float
    """Is the signal, (channels, samples)."""
    starts: Int
    """Holds the first sample of each of the (segments,)."""
    length: int
    usable: Bool
    """Marks the (segments, channels) that count. The others are read as zeros."""
    places: Int | None = None
    """Says for each of the (segments,) where in its trial it lies."""
    evoked: Float | None = None
    """Is subtracted from the segments at each place, (places, channels, samples)."""

    def __iter__(self) -> Iterator[tuple[slice, Float]]:
        """Yield a few segments at a time, with their samples (segments, channels, samples)."""
        windows = sliding_window_view(self.data, self.length, axis=1).swapaxes(0, 1)
        size = max(_BATCH_VALUES // (len(self.data) * self.length), 1)
        for batch in batches(len(self.starts), size):
            samples = windows[self.starts[batch]]
            release(self.data)
            if self.evoked is not None and self.places is not None:
                samples -= self.evoked[self.places[batch]]
            samples[~self.usable[batch]] = 0
            samples -= samples.mean(axis=2, keepdims=True)
            yield batch, samples

    def without_evoked(self) -> Self:
        """Return a reader that subtracts the mean of the segments at each place of a trial."""
        assert self.places is not None
        shape = self.places.max() + 1, len(self.data)
        sums, counts = np.zeros((*shape, self.length)), np.zeros(shape)
        np.add.at(counts, self.places, self.usable)
        for batch, samples in self:
            for place, segment in zip(self.places[batch], samples, strict=True):
                sums[place] += segment
        return replace(self, evoked=(sums / np.maximum(counts, 1)[..., None]).astype(np.float32))


def fourier_coefficients(samples: Float, bins: Int, rate: float) -> Complex:
    """Return the Hann-tapered coefficients (..., bins) of (..., samples), whose square is the density."""
    taper = np.hanning(samples.shape[-1])
    taper *= np.sqrt(2 / (rate * np.sum(taper**2)))
    return fft.rfft(samples * taper.astype(np.float32))[..., bins]


def mean_density(reader: SegmentReader, bins: Int, rate: float, out: Complex | None = None) -> Float:
    """Return the segments' mean spectral density (bins, channels), or NaN for a channel without any.

    out: takes the coefficients, (bins, segments, channels).
    """
    power = np.zeros((len(bins), len(reader.data)))
    for batch, samples in reader:
        coefficients = np.ascontiguousarray(fourier_coefficients(samples, bins, rate).transpose(2, 0, 1))
        parts = coefficients.view(coefficients.real.dtype)
        power += np.einsum("fsc,fsc->fc", parts, parts).reshape(*power.shape, 2).sum(axis=2)
        if out is not None:
            out[:, batch] = coefficients
            if batch.stop // _RELEASED_SEGMENTS > batch.start // _RELEASED_SEGMENTS:
                release(out.real)
    counts = reader.usable.sum(axis=0)
    return power / np.where(counts > 0, counts, np.nan)

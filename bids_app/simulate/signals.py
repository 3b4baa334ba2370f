"""Ingredients of simulated recordings."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Float


def pink_noise(rng: np.random.Generator, shape: tuple[int, ...], exponent: float = 1.0) -> Float:
    """Noise of this shape and of unit variance, whose power falls as 1/f^exponent along the last axis."""
    return shaped_noise(rng, shape, 1.0, lambda f: np.where(f > 0, f, np.inf) ** (-exponent / 2))


def band_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate: float, low: float, high: float
) -> Float:
    """Noise of the shape (..., samples) and of unit variance, flat from `low` to `high` Hz and no further."""
    return shaped_noise(rng, shape, rate, lambda f: (f >= low) & (f <= high))


def shaped_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate: float, gain: Callable[[Float], Float]
) -> Float:
    """Noise of the shape (..., samples) and of unit variance, with a given amplitude spectrum.

    gain maps frequencies (frequencies,) in Hz to relative amplitudes of the same shape.
    """
    n = fft.next_fast_len(shape[-1], real=True)
    weights = gain(fft.rfftfreq(n, 1 / rate)).astype(float)
    spectrum = fft.rfft(rng.standard_normal((*shape[:-1], n), dtype=np.float32))
    weights = (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
    return fft.irfft(spectrum * weights, n)[..., : shape[-1]]


def bump(times: Float, centre: float, width: float) -> Float:
    """A Gaussian of height one, shaped as `times`. Its centre and standard deviation are in their unit."""
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def add_responses(signal: Float, rate: float, onsets: Float, response: Float, start: float = 0.0) -> None:
    """Add a response, which begins `start` seconds after each onset, to a signal in place.

    signal: (..., samples). onsets: (events,) in seconds. response: (..., lags), in the signal's unit.
    """
    for first in np.round((np.asarray(onsets) + start) * rate).astype(int):
        low = max(first, 0)
        high = min(first + response.shape[-1], signal.shape[-1])
        if high > low:
            signal[..., low:high] += response[..., low - first : high - first]

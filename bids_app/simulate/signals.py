"""Ingredients of simulated recordings."""

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Float


def pink_noise(rng: np.random.Generator, shape: tuple[int, ...], exponent: float = 1.0) -> Float:
    """Noise of unit variance whose power falls as 1/f^exponent along the last axis."""
    n = fft.next_fast_len(shape[-1], real=True)
    spectrum = fft.rfft(rng.standard_normal((*shape[:-1], n), dtype=np.float32))
    gain = np.concatenate([[0], np.arange(1, n // 2 + 1) ** (-exponent / 2)])
    gain /= np.sqrt(np.mean(gain**2))
    return fft.irfft(spectrum * gain.astype(np.float32), n)[..., : shape[-1]]


def band_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate: float, low: float, high: float
) -> Float:
    """Noise of unit variance that is flat between two frequencies and absent elsewhere."""
    n = fft.next_fast_len(shape[-1], real=True)
    frequencies = fft.rfftfreq(n, 1 / rate)
    inside = (frequencies >= low) & (frequencies <= high)
    spectrum = fft.rfft(rng.standard_normal((*shape[:-1], n), dtype=np.float32))
    return fft.irfft(spectrum * (inside / np.sqrt(inside.mean())).astype(np.float32), n)[..., : shape[-1]]


def bump(times: Float, centre: float, width: float) -> Float:
    """A Gaussian of height one."""
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def add_responses(signal: Float, rate: float, onsets: Float, response: Float, start: float = 0.0) -> None:
    """Add a response (..., lags), which begins `start` seconds after each onset, to a signal in place."""
    for first in np.round((np.asarray(onsets) + start) * rate).astype(int):
        low, high = max(first, 0), min(first + response.shape[-1], signal.shape[-1])
        if high > low:
            signal[..., low:high] += response[..., low - first : high - first]

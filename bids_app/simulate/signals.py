"""Ingredients of simulated recordings."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Bool, Float


def pink_noise(rng: np.random.Generator, shape: tuple[int, ...], exponent: float = 1.0) -> Float:
    """Draw noise of this shape and unit variance, whose power falls as 1/f^exponent along the last axis."""
    return shaped_noise(rng, shape, 1.0, lambda f: np.where(f > 0, f, np.inf) ** (-exponent / 2))


def band_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate: float, low: float, high: float
) -> Float:
    """Draw noise (..., samples) of unit variance that is flat from `low` to `high` Hz, and zero beyond."""
    return shaped_noise(rng, shape, rate, lambda f: (f >= low) & (f <= high))


def shaped_noise(
    rng: np.random.Generator, shape: tuple[int, ...], rate: float, gain: Callable[[Float], Float | Bool]
) -> Float:
    """Draw noise (..., samples) of unit variance, whose amplitude at frequencies in Hz follows `gain`."""
    n = fft.next_fast_len(shape[-1], real=True)
    weights = gain(fft.rfftfreq(n, 1 / rate)).astype(float)
    spectrum = fft.rfft(rng.standard_normal((*shape[:-1], n), dtype=np.float32))
    weights = (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
    return fft.irfft(spectrum * weights, n)[..., : shape[-1]]


def bump(times: Float, centre: float, width: float) -> Float:
    """Return a Gaussian of height one, shaped as `times`, with a standard deviation of `width`."""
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


def participant_generators(seed: int, participants: int) -> dict[str, np.random.Generator]:
    """Return a generator for each participant's label, so that a smaller study is part of a larger one."""
    return {f"{index + 1:02d}": np.random.default_rng([seed, index]) for index in range(participants)}

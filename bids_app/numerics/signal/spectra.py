"""Welch spectra over the usable stretches of a signal, and finding the mains frequency in them."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.pages import release
from bids_app.numerics.threads import thread_map


def window_starts(spans: Int, length: int) -> Int:
    """Return the first samples (windows,) of half-overlapping windows wholly inside the spans (spans, 2)."""
    starts = [np.arange(start, stop - length + 1, length - length // 2) for start, stop in spans]
    return np.concatenate(starts) if starts else np.empty(0, int)


def welch(
    signal: Iterable[Float],
    rate: float,
    starts: Int,
    length: int,
    n_fft: int | None = None,
    window: str = "hamming",
    geometric: bool = False,
) -> tuple[Float, Float]:
    """Return the mean periodogram of the windows at `starts`, each without its mean.

    signal: (channels, samples), or (channels, components, samples), whose powers add up in each window.
    starts: (windows,), in samples like `length`. Returns the frequencies (frequencies,) in Hz, and the
    one-sided density (channels, frequencies) in the signal's unit squared per Hz. geometric: average the
    logarithms, which gives a logarithm that is alike for few windows and many.
    """
    n_fft = n_fft or length
    taper = (np.hanning if window == "hann" else np.hamming)(length + 1)[:-1].astype(np.float32)

    def mean_power(row: Float) -> Float:
        """Return the mean squared spectrum (frequencies,) of one channel."""
        total = np.zeros(n_fft // 2 + 1)
        for chunk in np.array_split(starts, len(starts) // 512 + 1):
            windows = sliding_window_view(row, length, axis=-1)[..., chunk, :]
            windows -= windows.mean(axis=-1, keepdims=True)
            power = np.square(np.abs(fft.rfft(windows * taper, n_fft)), dtype=float)
            if row.ndim > 1:
                power = power.sum(axis=0)
            total += (np.log(np.maximum(power, 1e-300)) if geometric else power).sum(axis=0)
        release(row)
        return np.exp(total / len(starts)) if geometric else total / len(starts)

    density = np.array(thread_map(mean_power, signal)) / (rate * np.sum(taper.astype(float) ** 2))
    density[:, 1 : (n_fft + 1) // 2] *= 2
    return fft.rfftfreq(n_fft, 1 / rate), density


def mains_frequency(frequencies: Float, density: Float, least: float = 3.0) -> float | None:
    """Return 50 or 60, whichever stands higher above its surroundings in the typical channel, or None.

    frequencies: (frequencies,) in Hz. density: (channels, frequencies), in any unit of power. least: how
    many times its surroundings it must be.
    """

    def prominence(line: float) -> float:
        distance = np.abs(frequencies - line)
        if frequencies[-1] < line + 2:
            return 0.0
        background = np.median(density[:, (distance > 1.5) & (distance < 5)], axis=1)
        not_flat = background > 0
        peak = density[not_flat][:, distance <= 0.5].max(axis=1)
        return float(np.median(peak / background[not_flat])) if not_flat.any() else 0.0

    line = max((50.0, 60.0), key=prominence)
    return line if prominence(line) > least else None

"""Welch spectra over the usable stretches of a signal, and finding the mains frequency in them."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.threads import thread_map


def window_starts(spans: Int, length: int) -> Int:
    """The starts of half-overlapping windows that lie wholly inside one of the (start, stop) spans."""
    starts = [np.arange(start, stop - length + 1, length - length // 2) for start, stop in spans]
    return np.concatenate(starts) if starts else np.empty(0, int)


def welch(
    signal: Iterable[Float],
    rate: float,
    starts: Int,
    length: int,
    n_fft: int | None = None,
    window: str = "hamming",
) -> tuple[Float, Float]:
    """Mean periodogram of the windows at `starts`, each without its mean.

    signal: (channels, samples). Returns the frequencies and the one-sided density (channels, frequencies).
    """
    n_fft = n_fft or length
    taper = (np.hanning if window == "hann" else np.hamming)(length + 1)[:-1].astype(np.float32)

    def mean_power(row: Float) -> Float:
        total = np.zeros(n_fft // 2 + 1)
        for chunk in np.array_split(starts, len(starts) // 512 + 1):
            windows = sliding_window_view(row, length)[chunk]
            windows -= windows.mean(axis=1, keepdims=True)
            total += np.square(np.abs(fft.rfft(windows * taper, n_fft)), dtype=float).sum(axis=0)
        return total / len(starts)

    density = np.array(thread_map(mean_power, signal)) / (rate * np.sum(taper.astype(float) ** 2))
    density[:, 1 : (n_fft + 1) // 2] *= 2
    return fft.rfftfreq(n_fft, 1 / rate), density


def mains_frequency(frequencies: Float, density: Float) -> float | None:
    """50 or 60, whichever stands higher above its surroundings in the typical channel; None if neither."""

    def prominence(line: float) -> float:
        distance = np.abs(frequencies - line)
        if frequencies[-1] < line + 2:
            return 0.0
        floor = np.median(density[:, (distance > 1.5) & (distance < 5)], axis=1)
        live = floor > 0
        peak = density[live][:, distance <= 0.5].max(axis=1)
        return float(np.median(peak / floor[live])) if live.any() else 0.0

    line = max((50.0, 60.0), key=prominence)
    return line if prominence(line) > 3 else None

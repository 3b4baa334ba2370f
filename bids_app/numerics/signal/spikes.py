"""Finds interictal spikes in one channel."""

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Bool, Float, Int, true_spans

LEAST_RATE = 100.0  # Hz


def detect_spikes(trace: Float, rate: float, usable: Bool) -> Int:
    """Return the sample (spikes,) of each spike's peak in an unbroken trace (samples,) at `rate` Hz."""
    if rate < LEAST_RATE or usable.sum() < 2 * rate:
        return np.empty(0, int)
    frequencies = fft.fftfreq(len(trace), 1 / rate)
    envelope = np.abs(fft.ifft(fft.fft(trace) * ((frequencies > 10) & (frequencies < 60))))
    spans = true_spans(usable & (envelope > 7 * np.median(envelope[usable])))
    return np.array([start + np.argmax(envelope[start:stop]) for start, stop in spans], int)

"""The correlation of band envelopes, after each signal has lost what is in phase with the other.

The filter is finite, and only the samples at which it lies wholly inside a segment count. A taper, an edge
or a masked stretch would change all channels' envelopes alike, and so correlate independent ones.
"""

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.compiled import compiled
from bids_app.numerics.signal.connectivity import BandLinks, pair_counts, without_each_group
from bids_app.numerics.signal.segments import SegmentReader

_SHARP_SECONDS = 1.5
"""So long a filter has edges of ±1 Hz, and keeps a strong alpha rhythm out of the wide band above it."""


def filter_seconds(band: tuple[float, float]) -> float:
    """Return the length of the shortest filter whose edges are half as wide as a band, and spare 0 Hz."""
    return 6 / min(band[1] - band[0], 2 * band[0])


def analytic_signals(samples: Float, band: tuple[float, float], rate: float) -> Complex:
    """Return a band's analytic signal (..., fewer samples) of (..., samples), at twice its width in Hz.

    The filter takes up at most half of a segment.
    """
    n, width = samples.shape[-1], band[1] - band[0]
    seconds = max(filter_seconds(band), min(_SHARP_SECONDS, n / rate / 4))
    taps = min(round(seconds * rate), n // 2)
    times, taper = (np.arange(taps) - (taps - 1) / 2) / rate, np.hanning(taps + 2)[1:-1]
    kernel = taper * np.sinc(width * times) * np.exp(2j * np.pi * np.mean(band) * times)
    kernel -= taper * kernel.sum() / taper.sum()
    step = max(int(rate / (2 * width)), 1)
    n_fft = fft.next_fast_len(-(-n // step)) * step
    spectra = fft.fft(samples, n_fft) * fft.fft(kernel, n_fft).astype(np.complex64)
    decimated = fft.ifft(spectra.reshape(*samples.shape[:-1], step, -1).sum(axis=-2))
    return decimated[..., -(-(taps - 1) // step) : (n - 1) // step + 1]


def envelope_links(
    reader: SegmentReader, band: tuple[float, float], rate: float, ends: Int, blocks: Int, groups: Int
) -> BandLinks:
    """Return the mean of the segments' correlations, which is signed, and so is its own unbiased form.

    ends: (pairs, 2). blocks: (segments,), ascending. groups: (blocks,), ascending.
    """
    counts = pair_counts(reader.usable, ends, blocks)
    sums = np.zeros(counts.shape)
    for batch, samples in reader:
        for block, analytic in zip(blocks[batch], analytic_signals(samples, band, rate), strict=True):
            sums[block] += orthogonalised_correlations(analytic, ends)
    total, others = counts.sum(axis=0), without_each_group(counts, groups)
    mean = sums.sum(axis=0) / np.where(total > 0, total, np.nan)
    replicates = without_each_group(sums, groups) / np.where(others > 0, others, np.nan)
    return BandLinks(np.array([mean, mean]), np.array([replicates] * 2), np.full(len(ends), np.nan), sums.T)


def orthogonalised_correlations(analytic: Complex, ends: Int) -> Float:
    """Return the mean (pairs,) of both directions' correlations, given signals (channels, samples).

    A pair with a channel of zeros gets zero.
    """
    signals = analytic.astype(complex)
    envelopes = np.abs(signals)
    inverses = 1 / np.where(envelopes > 0, envelopes, np.inf)
    envelopes -= envelopes.mean(axis=1, keepdims=True)
    envelopes /= np.maximum(np.linalg.norm(envelopes, axis=1, keepdims=True), 1e-300)
    return _correlate(signals, inverses, envelopes, np.ascontiguousarray(ends))


@compiled
def _correlate(signals: Complex, inverses: Float, scores: Float, ends: Int) -> Float:
    """Correlate each channel's envelope with the size of the other's part at a right angle to it.

    signals: (channels, samples). inverses: one over their envelopes. scores: the envelopes, centred and of
    length one. Returns (pairs,).
    """
    correlations, n = np.zeros(len(ends)), signals.shape[1]
    for pair in range(len(ends)):
        for side in range(2):
            seed, other = ends[pair, side], ends[pair, 1 - side]
            total = squares = products = 0.0
            for sample in range(n):
                x, y = signals[seed, sample], signals[other, sample]
                size = abs(x.imag * y.real - x.real * y.imag) * inverses[seed, sample]
                total += size
                squares += size * size
                products += size * scores[seed, sample]
            spread = squares - total * total / n
            if spread > 0:
                correlations[pair] += products / np.sqrt(spread) / 2
    return correlations

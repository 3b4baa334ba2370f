"""Describes the coupling of one slow and one fast band, and looks for what else could have made it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Complex, Float
from bids_app.numerics.signal.coupling import Reader, Tier, analytic_above, analytic_bands, unit_phasors

PHASES = np.linspace(-np.pi, np.pi, 37)[1::2]
"""Holds the middles of 18 bins of phase, in radians."""
CYCLES = np.linspace(-1.5, 1.5, 121)
"""Holds the times of the averaged wave, in cycles of the slow band's middle frequency."""
_PIECE = 0.25  # s
_LOUDEST = 0.05  # the share of the pieces that count as transients
_FINE_BINS = 256
_ABOVE = 1.5  # Harmonics are sought from this multiple of the slow frequency.


@dataclass(frozen=True)
class Waveshape:
    amplitude_by_phase: Float
    """Holds the mean fast amplitude at each of the `PHASES`, over the mean of them all."""
    wave: Float
    """Holds the unfiltered voltage at the `CYCLES`, averaged around the slow wave's peaks."""
    locked_share: float
    """Is the share of the fast band's power that survives averaging by the slow wave's phase."""
    sharpness: float
    """Says how surely the voltage has a deflection of one shape at the preferred phase.

    A carrier is as often up as down, so its odd moments vanish, and an edge's do not. That holds even where
    the phase is too noisy for high harmonics to survive averaging. A carrier gives 1 on average.
    """
    transient_share: float
    """Is the share of the coupling that lies in the 5 % of the time with the highest fast peaks."""
    crest: float
    """Is the highest fast peak over a typical one, which for steady noise is about 2."""
    surprise: float
    """Is minus the logarithm of the chance that steady noise of this length has so high a peak."""


def describe_waveshape(
    groups: Iterable[Reader], length: int, rate: float, bands: Tier, preferred: float
) -> Waveshape:
    """Describe the coupling of one slow band and one fast band, whose preferred phase is given in radians."""
    frequency = float(bands.slow.mean())
    lags = CYCLES * rate / frequency
    reach = int(lags[-1]) + 2
    counts, amplitudes = np.zeros((2, len(PHASES)))
    locked = np.zeros(_FINE_BINS, complex)
    wave, n_peaks, power, pieces = np.zeros(2 * reach + 1), 0, 0.0, []
    medians = []
    for read in groups:
        slow = analytic_bands(read, length, rate, bands.slow)[:, 0]
        fast = analytic_bands(read, length, rate, bands.fast)[:, 0]
        amplitude, phase = np.abs(fast), np.angle(slow)
        medians.append(np.median(amplitude))
        turns = (phase.ravel() + np.pi) / (2 * np.pi)
        bins = (turns * len(PHASES)).astype(int) % len(PHASES)
        fine = (turns * _FINE_BINS).astype(int) % _FINE_BINS
        counts += np.bincount(bins, minlength=len(PHASES))
        amplitudes += np.bincount(bins, amplitude.ravel(), len(PHASES))
        locked += np.bincount(fine, fast.real.ravel(), _FINE_BINS)
        locked += 1j * np.bincount(fine, fast.imag.ravel(), _FINE_BINS)
        power += np.sum(amplitude**2, dtype=float)
        around = _around_peaks(read(-reach, length + reach), phase, reach)
        wave, n_peaks = wave + around.sum(axis=0), n_peaks + len(around)
        above = analytic_above(read, length, rate, _ABOVE * frequency, min(1.2 * bands.fast.max(), rate / 2))
        pieces.append(_piece_sums(amplitude, above, np.cos(phase - np.float32(preferred)), rate))
    by_phase = amplitudes / np.where(counts > 0, counts, np.nan)
    wave = np.interp(lags, np.arange(-reach, reach + 1), wave / (n_peaks or np.nan))
    harmonics = np.arange(_FINE_BINS) * frequency
    in_band = (harmonics > bands.fast.min() / _ABOVE) & (harmonics < bands.fast.max() * _ABOVE)
    locked_share = min(np.sum(np.abs(np.fft.fft(locked)[in_band]) ** 2) / (power * counts.sum()), 1.0)
    coupling, peaks, moments = np.concatenate(pieces, axis=1)
    loudest = np.argsort(-peaks.real)[: int(np.ceil(_LOUDEST * len(peaks)))]
    # The squared amplitude of noise is exponential, and peaks about twice a second for each Hz of its band.
    height = np.log(2) * (peaks.real.max() / np.mean(medians)) ** 2
    tries = 2 * np.ptp(bands.fast) * counts.sum() / rate
    return Waveshape(
        by_phase / np.nanmean(by_phase),
        wave - wave.mean(),
        float(locked_share),
        float(np.abs(moments.sum()) ** 2 / np.sum(np.abs(moments) ** 2)),
        float(coupling.real[loudest].sum() / coupling.real.sum()),
        float(peaks.real.max() / np.median(peaks.real)),
        float(height - np.log(tries)),
    )


def _around_peaks(voltage: Float, phase: Float, reach: int) -> Float:
    """Cut (peaks, 2 * reach + 1) from a voltage that has `reach` more samples at each end than the phase."""
    rises = (phase[:, :-1] < 0) & (phase[:, 1:] >= 0) & (np.diff(phase) < np.pi)
    rows, before = np.nonzero(rises)
    nearest = before + (phase[rows, before + 1] < -phase[rows, before])
    return voltage[rows[:, None], nearest[:, None] + np.arange(2 * reach + 1)]


def _piece_sums(amplitude: Float, above: Complex, nearness: Float, rate: float) -> Complex:
    """Return each short piece's part in the coupling, its peak, and its third moment, (3, pieces).

    All arrays are (segments, samples). nearness: the cosine of the distance from the preferred phase.
    """
    n_samples = amplitude.shape[1]
    starts = np.linspace(0, n_samples, max(round(n_samples / rate / _PIECE), 1), endpoint=False).astype(int)
    centred = amplitude - np.median(amplitude, axis=1, keepdims=True)
    coupling = np.add.reduceat(centred * (nearness - nearness.mean(axis=1, keepdims=True)), starts, axis=1)
    peaks = np.maximum.reduceat(amplitude, starts, axis=1)
    moments = np.add.reduceat(np.abs(above) ** 2 * above * nearness, starts, axis=1)
    return np.array([coupling, peaks, moments], complex).reshape(3, -1)


def event_locking(groups: Iterable[Reader], length: int, rate: float, bands: Tier) -> tuple[float, float]:
    """Return how far the slow phase and the fast amplitude repeat over trials.

    Each is the power of the trials' sum over the sum of their powers, which by chance is 1. For the phase
    that is Rayleigh's statistic, and is taken at its highest. For the amplitude it is taken over all times.
    """
    step = bands.step(rate)
    resultants, sums = np.zeros(-(-length // step), complex), np.zeros(-(-length // step))
    n, power = 0, 0.0
    for read in groups:
        resultants += unit_phasors(analytic_bands(read, length, rate, bands.slow, step)[:, 0]).sum(axis=0)
        amplitude = np.abs(analytic_bands(read, length, rate, bands.fast, step)[:, 0])
        amplitude -= amplitude.mean(axis=1, keepdims=True)
        sums += amplitude.sum(axis=0)
        n, power = n + len(amplitude), power + np.sum(amplitude**2, dtype=float)
    if not power:
        return 0.0, 0.0
    return float(np.abs(resultants).max() ** 2 / n), float(np.sum(sums**2) / power)

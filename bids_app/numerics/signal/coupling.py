"""Measures how far the amplitude of fast bands follows the phase of slow ones, and draws its surrogates.

The index is a mean vector length: the mean of the amplitude times the slow wave's unit phasor, over the mean
amplitude. Each segment's amplitude first loses its mean, so phases that are unevenly spread add nothing.
One matrix product pairs the amplitude of each of a few segments with the phase of each. The pairings of a
segment with itself make the estimate, and a surrogate is a sum of other pairings, so it filters nothing anew.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bids_app.numerics.arrays import Complex, Float, Int

Reader = Callable[[int, int], Float]
"""Gives the samples (segments, stop - start) from `start` to `stop` after the beginning of each segment."""

_GROUP = 16  # at most so many segments are paired with each other
_RINGING = 4.0  # A filter rings for this many seconds, divided by its width in Hz.
_TINY = np.float32(1e-30)


@dataclass(frozen=True)
class Tier:
    """Some slow bands, and the fast bands that are wide enough for their sidebands."""

    slow: Float
    """Holds the edges in Hz, (bands, 2)."""
    fast: Float
    """Holds the edges in Hz, (bands, 2)."""

    def step(self, rate: float) -> int:
        """Return the largest step, in samples, at which the analytic signals still hold their bands."""
        widest = max(np.diff(self.fast).max(), np.diff(self.slow).max())
        return int(fft.prev_fast_len(max(int(rate / (2 * widest)), 1), real=True))


@dataclass(frozen=True)
class Pairings:
    """What some segments of one channel hold of one tier."""

    products: Complex
    """Holds the mean of one segment's amplitude times one's phasor, (segments, segments, slow, fast)."""
    amplitudes: Float
    """Holds the mean amplitudes, (segments, fast)."""
    slow_power: Float
    """Holds the power in each band, summed over the segments, (slow,)."""
    fast_power: Float
    """Holds the same of the fast bands, (fast,)."""


def analytic_bands(read: Reader, length: int, rate: float, bands: Float, step: int = 1) -> Complex:
    """Return the analytic signals (segments, bands, samples) at every `step`-th sample of some segments.

    The gain is that of a Butterworth filter of order 4 that runs forwards and backwards, which halves the
    amplitude at the edges. bands: (bands, 2) in Hz. length: of a segment, in samples at `rate` Hz.
    """
    low, high = bands[:, :1], bands[:, 1:]
    margin = int(np.ceil(_RINGING * rate / np.minimum(high - low, 2 * low).min() / step))
    n_kept = -(-length // step)
    n_out = fft.next_fast_len(n_kept + 2 * margin, real=True)
    spectra = _spectra(read(-margin * step, (n_out - margin) * step))
    resolution = rate / (n_out * step)
    # Only the bins around a band are transformed back. Each goes where decimation would fold it to.
    middle = np.sqrt(low * high + (high - low) ** 2) / resolution
    first = np.maximum(np.round(middle - n_out / 2).astype(int), 1)
    bins = first + (np.arange(n_out) - first) % n_out
    frequencies = bins * resolution
    detuning = (frequencies**2 - low * high) / (frequencies * (high - low))
    gains = np.where(bins < spectra.shape[1], 2 / step / (1 + detuning**8), 0).astype(np.float32)
    passed = np.take(spectra, bins, axis=1, mode="clip")
    passed *= gains
    return fft.ifft(passed, overwrite_x=True)[..., margin : margin + n_kept]


def analytic_above(read: Reader, length: int, rate: float, start: float, stop: float) -> Complex:
    """Return the analytic signal (segments, samples) from `start` to `stop` Hz, with 1/f noise made white."""
    margin = int(np.ceil(2 * _RINGING * rate / start))
    n_fft = fft.next_fast_len(length + 2 * margin, real=True)
    frequencies = fft.rfftfreq(n_fft, 1 / rate)
    rise = np.clip((frequencies / start - 1) / 0.4, 0, 1)
    fall = np.clip((1 - frequencies / stop) / 0.1, 0, 1)
    gains = np.sin(np.pi / 2 * rise * fall) ** 2 * np.sqrt(frequencies)
    passed = _spectra(read(-margin, n_fft - margin)) * gains.astype(np.float32)
    return fft.ifft(passed, n_fft)[:, margin : margin + length]


def _spectra(samples: Float) -> Complex:
    """Transform (segments, samples), less the line between their ends, whose jump would ring."""
    ramp = np.linspace(0, 1, samples.shape[1], dtype=np.float32)
    return fft.rfft(samples - samples[:, :1] - (samples[:, -1:] - samples[:, :1]) * ramp)


def unit_phasors(analytic: Complex) -> Complex:
    """Return an analytic signal of any shape with its amplitude set to one."""
    return analytic * (1 / np.maximum(np.abs(analytic), _TINY))


def pair_segments(read: Reader, length: int, rate: float, tier: Tier, are_trials: bool) -> Pairings:
    """Pair the amplitude of each segment with the phase of each.

    are_trials: whether the segments lie alike around events. What all of them share is then taken out.
    """
    step = tier.step(rate)
    slow = analytic_bands(read, length, rate, tier.slow, step)
    amplitude = np.abs(analytic_bands(read, length, rate, tier.fast, step))
    n, _, n_samples = amplitude.shape
    slow_power = np.vecdot(slow, slow).real.sum(axis=0) / (2 * n_samples)
    fast_power = np.vecdot(amplitude, amplitude).sum(axis=0) / (2 * n_samples)
    means, phasors = amplitude.mean(axis=2), unit_phasors(slow)
    amplitude -= means[..., None]
    if are_trials:
        amplitude -= amplitude.mean(axis=0)
        phasors = (phasors - phasors.mean(axis=0)) * np.float32(n / (n - 1))
    by_sample = np.ascontiguousarray(phasors.reshape(-1, n_samples).T / np.float32(n_samples))
    products = (amplitude.reshape(-1, n_samples) @ by_sample.view(np.float32)).view(np.complex64)
    products = products.reshape(n, len(tier.fast), n, len(tier.slow)).transpose(0, 2, 3, 1)
    return Pairings(products, means, slow_power, fast_power)


def pairing_groups(places: Int) -> list[Int]:
    """Split the (segments,) into groups of neighbours in time that have the same place in their trials."""
    groups: list[Int] = []
    for place in np.unique(places):
        members = np.flatnonzero(places == place)
        if len(members) > 1:
            groups += np.array_split(members, -(-len(members) // _GROUP))
    return groups


def surrogate_weights(n: int, surrogates: int, are_trials: bool, rng: np.random.Generator) -> Complex:
    """Draw how much each pairing of n segments counts in each surrogate, (surrogates, n * n).

    Trials swap their phases, which keeps whatever is locked to their events. In a state, a segment takes the
    phase of another, turned by a random angle. Else a very regular rhythm would stay coupled.
    """
    own = np.tile(np.arange(n), (surrogates, 1))
    weights = np.zeros((surrogates, n, n), np.complex64)
    if are_trials:
        np.put_along_axis(weights, rng.permuted(own, axis=1)[..., None], 1, axis=2)
    else:
        partners = (own + rng.integers(1, n, own.shape)) % n
        angles = 2 * np.pi * rng.random((surrogates, n, 1), np.float32)
        np.put_along_axis(weights, partners[..., None], np.cos(angles) + 1j * np.sin(angles), axis=2)
    return weights.reshape(surrogates, n * n)


def surrogate_scores(sums: Complex) -> tuple[Float, Float]:
    """Return z (...) and the scores (labellings, ...), given the sums of that shape, the observed one first.

    Both are of the squared length. The scores treat the observed sum exactly as they do a surrogate, so that
    their maximum is a valid test however few the surrogates are.
    """
    squares = np.abs(sums).astype(float) ** 2
    z = np.full(squares.shape[1:], np.nan)
    if len(squares) > 2:
        spread = squares[1:].std(axis=0, ddof=1)
        np.divide(squares[0] - squares[1:].mean(axis=0), spread, out=z, where=spread > 0)
    return z, squares / np.maximum(squares.mean(axis=0), np.finfo(float).tiny)

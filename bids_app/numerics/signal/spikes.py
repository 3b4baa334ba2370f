"""Finds the sharp transients of one channel, and scores how much each looks like an interictal spike.

As in Janca et al. (2015), the signal is band-passed to about 8 to 60 Hz, and measured against a background
that is estimated anew every few seconds. Their envelope takes a burst of a sharp rhythm for a spike, so here
the wave itself is measured, and must also stand out from the waves beside it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from bids_app.numerics.arrays import Bool, Float, Int, batches

LEAST_RATE = 100.0  # Hz
CLEAR, DOUBTFUL = 4.0, 3.0  # the least scores of a spike by itself, and of one with other evidence
_RISE, _FALL = 8.0, (50.0, 70.0)  # Hz; gentle slopes keep a spike from ringing
_BLOCK, _MARGIN = 8.0, 0.25  # seconds that share a background, and that the filter reads beyond them
_BLOCKS_AT_ONCE = 32
_LEAST_HEIGHT = 4.0  # SDs of the background
_BESIDE = (0.035, 0.2)  # seconds from a peak, on either side, in which a rival wave is sought
_MOST_RIVAL, _MOST_REBOUND = 0.5, 0.6  # as shares of the peak's height
_ONE_SIDED = 0.6  # what a score counts for if only one side is quiet
_FLANK = 0.05  # seconds within which a spike falls off on both sides, as a step does not
_LEAST_FALL = 0.7  # as a share of the peak's height
_MEDIAN_TO_SD = 1.4826


@dataclass(frozen=True)
class Transients:
    peaks: Int
    """The sample (transients,) at which each peaks."""
    scores: Float
    """Each height (transients,) over the root of the highest rival's, both in SDs of the background."""
    heights: Float
    """The heights (transients,) in SDs of the background."""
    signs: Float
    """The polarities (transients,): 1 for a peak, and -1 for a trough."""

    def __getitem__(self, which: Bool) -> "Transients":
        return Transients(self.peaks[which], self.scores[which], self.heights[which], self.signs[which])


def find_transients(trace: Float, rate: float, usable: Bool) -> Transients:
    """Find what scores at least `DOUBTFUL` in the usable (samples,) of an unbroken trace at `rate` Hz."""
    if rate < LEAST_RATE or np.count_nonzero(usable) < rate:
        return Transients(np.empty(0, int), np.empty(0), np.empty(0), np.empty(0))
    wave = _standardized(_band_passed(trace, rate), rate, usable)
    peaks = np.flatnonzero(np.abs(wave.values) > _LEAST_HEIGHT)
    peaks = peaks[usable[peaks]]
    near, far = (round(seconds * rate) for seconds in _BESIDE)
    for reach in (1, 2 * near):  # the short reach discards most samples cheaply
        is_highest = np.abs(_around(wave.values, peaks, reach)).argmax(axis=1) == reach
        peaks = peaks[is_highest]
    signs, heights = np.sign(wave.values[peaks]), np.abs(wave.values[peaks])

    scores = _scores(signs[:, None] * _around(wave.values, peaks, far), near)

    flank = round(_FLANK * rate)
    recorded = signs[:, None] * _around(trace, peaks, flank)
    foot = np.maximum(recorded[:, :flank].min(axis=1), recorded[:, flank + 1 :].min(axis=1))
    fall = (recorded[:, flank - 1 : flank + 2].max(axis=1) - foot) / wave.sd_at(peaks)
    kept = (scores >= DOUBTFUL) & (fall > _LEAST_FALL * heights)
    return Transients(peaks, scores, heights, signs)[kept]


def _scores(waves: Float, near: int) -> Float:
    """Score waves (transients, lags) that peak upward at their centres, against rivals over `near` lags away.

    The first and the last spike of a volley have one quiet side. Unlike a rhythm, they swing mostly one way.
    """
    centre = waves.shape[1] // 2
    heights = waves[:, centre]
    sides = np.maximum([waves[:, : centre - near].max(axis=1), waves[:, centre + near + 1 :].max(axis=1)], 1)
    scores = np.where(sides < _MOST_RIVAL * heights, heights / np.sqrt(sides), 0)
    rebounds = -waves[:, centre - 2 * near : centre + 2 * near + 1].min(axis=1)
    one_sided = _ONE_SIDED * scores.max(axis=0) * (rebounds < _MOST_REBOUND * heights)
    return np.maximum(scores.min(axis=0), one_sided)


@dataclass(frozen=True)
class _Wave:
    values: Float
    """(samples,) in SDs of the background."""
    sds: Float
    """(blocks,) in the trace's unit."""
    block: int

    def sd_at(self, samples: Int) -> Float:
        return self.sds[samples // self.block]


def _band_passed(trace: Float, rate: float) -> Float:
    """Filter a trace (samples,) with zero phase, and return it as (blocks, samples), padded at the end."""
    margin = round(_MARGIN * rate)
    length = fft.next_fast_len(round(_BLOCK * rate), real=True)
    step = length - 2 * margin
    n_blocks = -(-len(trace) // step)
    padded = np.pad(trace, (margin, n_blocks * step - len(trace) + margin), mode="reflect")
    blocks = sliding_window_view(padded, length)[::step]
    hertz = fft.rfftfreq(length, 1 / rate)
    gain = (np.minimum(hertz / _RISE, 1) ** 2 * np.interp(hertz, _FALL, (1, 0))).astype(np.float32)
    filtered = np.empty((n_blocks, step), np.float32)
    for batch in batches(n_blocks, _BLOCKS_AT_ONCE):
        spectra = fft.rfft(blocks[batch])
        spectra *= gain
        filtered[batch] = fft.irfft(spectra, length)[:, margin:-margin]
    return filtered


def _standardized(blocks: Float, rate: float, usable: Bool) -> _Wave:
    """Divide blocks (blocks, samples), in place, by the robust SD of their usable (samples,).

    No block counts as quieter than the median one, so that a lull makes no spikes.
    """
    stride = max(round(rate / 50), 1)
    counted = np.pad(usable, (0, blocks.size - len(usable))).reshape(blocks.shape)[:, ::stride]
    sizes = np.sort(np.where(counted, np.abs(blocks[:, ::stride]), np.inf), axis=1)
    medians = sizes[np.arange(len(blocks)), counted.sum(axis=1) // 2]
    is_known = np.isfinite(medians) & (medians > 0)
    usual = np.median(medians[is_known]) if is_known.any() else np.inf
    sds = _MEDIAN_TO_SD * np.maximum(medians, usual)
    blocks /= sds[:, None]
    return _Wave(blocks.ravel()[: len(usable)], sds, blocks.shape[1])


def _around(values: Float, centres: Int, reach: int) -> Float:
    """Return the values (centres, 2 × reach + 1) around some samples, with the end ones repeated."""
    return values.take(centres[:, None] + np.arange(-reach, reach + 1), mode="clip")

"""Metrics of connectivity that are means of cross-spectra, from the sums of each block of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bids_app.numerics.arrays import Bool, Complex, Float, Int, batches
from bids_app.numerics.compiled import compiled
from bids_app.numerics.inference.resultants import block_products, cross_block_replicates, cross_block_square
from bids_app.numerics.pages import release

_SEGMENTS_AT_ONCE = 128
_FREQUENCIES_AT_ONCE = 16


@dataclass(frozen=True)
class BandLinks:
    """The connectivity of some pairs in one band."""

    values: Float
    """Holds the usual metric, and then its unbiased form, (2, pairs)."""
    replicates: Float
    """Holds both without each group of blocks, (2, groups, pairs)."""
    phase: Float
    """Gives the radians (pairs,) by which the first channel leads."""
    evidence: Float
    """Is what a test flips: the `block_products` (pairs, couples), or signed parts (pairs, blocks)."""


def spectral_links(
    coefficients: Complex, rows: Int, usable: Bool, ends: Int, blocks: Int, groups: Int, metric: str
) -> BandLinks:
    """Return the mean of a metric over a band's frequencies.

    coefficients: (frequencies, segments, channels), zero where not `usable` (segments, channels). rows: the
    band's frequencies. ends: (pairs, 2). blocks: (segments,), ascending. groups: (blocks,), ascending.
    metric: "wpli", "coherence", "imaginary" or "plv".
    """
    values, replicates = np.zeros((2, len(ends))), np.zeros((2, groups[-1] + 1, len(ends)))
    direction = np.zeros(len(ends), complex)
    products = np.zeros((len(ends), len(groups) * (len(groups) - 1) // 2), np.float32)
    runs, counts = _runs(ends), pair_counts(usable, ends, blocks)
    for batch in batches(len(rows), _FREQUENCIES_AT_ONCE):
        scaled = []
        for row in rows[batch]:
            cross, sums = _block_sums(coefficients[row], usable, ends, runs, blocks, counts, metric)
            release(coefficients.real)
            terms, first, second, _ = sums
            values[0] += _usual(metric, *[part.sum(axis=0) for part in sums])
            values[1] += cross_block_square(terms, first, second)
            replicates[0] += _usual(metric, *[without_each_group(part, groups) for part in sums])
            replicates[1] += cross_block_replicates(terms, first, groups, second)
            scale = np.sqrt(first.sum(axis=0) * second.sum(axis=0))
            scale[scale == 0] = np.inf
            direction += cross / scale
            scaled.append((terms / scale).astype(np.complex64 if np.iscomplexobj(terms) else np.float32))
        products += block_products(np.moveaxis(np.array(scaled), 0, 2))
    phase = np.where(direction != 0, np.angle(direction), np.nan)
    return BandLinks(values / len(rows), replicates / len(rows), phase, products)


def pair_counts(usable: Bool, ends: Int, blocks: Int) -> Float:
    """Count the segments (blocks, pairs) that both channels have. usable: (segments, channels)."""
    counts = np.zeros((blocks[-1] + 1, len(ends)))
    for block, segments in _pieces(blocks):
        present = usable[segments].astype(np.float32)
        counts[block] += (present.T @ present)[ends[:, 0], ends[:, 1]]
    return counts


def group_sums(values: np.ndarray, groups: Int) -> np.ndarray:
    """Sum values (blocks, ...) within each group of blocks, whose numbers (blocks,) ascend."""
    if groups[-1] + 1 == len(groups):
        return values
    return np.add.reduceat(values, np.unique(groups, return_index=True)[1])


def without_each_group(values: np.ndarray, groups: Int) -> np.ndarray:
    """Return the sum of values (blocks, ...) without each group of blocks, (groups, ...)."""
    return values.sum(axis=0) - group_sums(values, groups)


def _usual(metric: str, terms: np.ndarray, first: Float, second: Float, squares: Float) -> Float:
    """Return the metric as the literature defines it, given the totals of `_block_sums`."""
    if metric == "wpli":
        numerator, denominator = terms**2 - squares, first**2 - squares
    else:
        numerator, denominator = np.abs(terms), np.sqrt(np.maximum(first * second, 0))
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _block_sums(
    coefficients: Complex, usable: Bool, ends: Int, runs: Int, blocks: Int, counts: Float, metric: str
) -> tuple[Complex, tuple[np.ndarray, Float, Float, Float]]:
    """Return one frequency's total cross-spectrum (pairs,), and four sums of each block, (blocks, pairs).

    They are of the metric's terms, of the two factors of its squared denominator, and of the squared
    imaginary parts. coefficients: (segments, channels).
    """
    sums, powers = np.zeros((4, *counts.shape)), np.zeros((2, *counts.shape))
    # No metric depends on the unit, and in volts the fourth powers would underflow float32.
    scale = np.float32(1 / max(np.abs(coefficients.view(np.float32)).max(), 1e-30))
    for block, segments in _pieces(blocks):
        piece = coefficients[segments]
        if metric == "plv":
            piece = piece / np.maximum(np.abs(piece) * scale, 1e-30)
        real, imaginary = piece.real * scale, piece.imag * scale
        sums[:, block] += _sum_cross_spectra(real, imaginary, runs, len(ends))
        if metric in ("coherence", "imaginary"):  # each channel's power counts while the other is usable
            power = (real**2 + imaginary**2).T @ usable[segments]
            powers[:, block] += power[ends.T, ends.T[::-1]]
    real, imaginary, sizes, squares = sums
    cross = real.sum(axis=0) + 1j * imaginary.sum(axis=0)
    if metric == "wpli":
        return cross, (imaginary, sizes, sizes, squares)
    if metric == "plv":
        return cross, (real + 1j * imaginary, counts, counts, squares)
    terms = imaginary if metric == "imaginary" else real + 1j * imaginary
    return cross, (terms, powers[0], powers[1], squares)


def _pieces(blocks: Int) -> Iterator[tuple[int, slice]]:
    """Yield each block's number with a few of its segments at a time."""
    edges = np.searchsorted(blocks, np.arange(blocks[-1] + 2)).tolist()
    for block, (start, stop) in enumerate(pairwise(edges)):
        for first in range(start, stop, _SEGMENTS_AT_ONCE):
            yield block, slice(first, min(first + _SEGMENTS_AT_ONCE, stop))


def _runs(ends: Int) -> Int:
    """Return the runs of pairs that join one channel to consecutive others, which a processor takes at once.

    Each row of (runs, 4) holds the first pair, the number of pairs, and the first pair's two channels.
    """
    steps = np.diff(ends, axis=0, prepend=-2)
    starts = np.flatnonzero((steps[:, 0] != 0) | (steps[:, 1] != 1))
    return np.column_stack([starts, np.diff(starts, append=len(ends)), ends[starts]])


@compiled
def _sum_cross_spectra(real: Float, imaginary: Float, runs: Int, n_pairs: int) -> Float:
    """Return sums (4, pairs) of the cross-spectra of a few segments' coefficients (segments, channels).

    Those are of the real part, the imaginary part, its magnitude, and its square.
    """
    sums = np.zeros((4, n_pairs), np.float32)
    for run in range(len(runs)):
        pair, n, first, second = runs[run]
        in_phase, lagged = sums[0, pair : pair + n], sums[1, pair : pair + n]
        sizes, squares = sums[2, pair : pair + n], sums[3, pair : pair + n]
        for segment in range(len(real)):
            x_real, x_imaginary = real[segment, first], imaginary[segment, first]
            y_real, y_imaginary = real[segment, second:], imaginary[segment, second:]
            for k in range(n):
                lag = x_imaginary * y_real[k] - x_real * y_imaginary[k]
                in_phase[k] += x_real * y_real[k] + x_imaginary * y_imaginary[k]
                lagged[k] += lag
                sizes[k] += abs(lag)
                squares[k] += lag * lag
    return sums

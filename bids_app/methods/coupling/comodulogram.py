"""Sums the coupling of one condition, a channel at a time, and describes each channel's strongest point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_app.methods.coupling.bands import LEAST_SEGMENTS, Grid
from bids_app.methods.coupling.outputs import EVOKED, SHARP, SPIKES
from bids_app.methods.segments import Segments, overlaps_earlier
from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.resultants import cross_block_replicates, cross_block_square
from bids_app.numerics.pages import release
from bids_app.numerics.signal.blocks import mirror
from bids_app.numerics.signal.coupling import (
    Reader,
    Tier,
    pair_segments,
    pairing_groups,
    surrogate_scores,
    surrogate_weights,
)
from bids_app.numerics.signal.waveshape import Waveshape, describe_waveshape, event_locking
from bids_app.preprocess.signal import Signal

LOW_HARMONICS = 5
"""A fast frequency under this multiple of the slow one may be a harmonic of a wave that looks smooth."""
_LEAST_SHARPNESS = 7.0  # A carrier passes it with a chance of exp(-7), or 1 in 1,000.
_MOST_LOCKED = 0.25
_MOST_TRANSIENT, _MOST_CREST, _MOST_SURPRISE = 0.5, 2.5, 7.0
_LOCKED_PHASE, _LOCKED_AMPLITUDE = 9.0, 2.0  # The phase has several tries, one at each time.


@dataclass(frozen=True)
class Channel:
    """The segments of one condition that one channel has."""

    signal: Signal
    row: int
    starts: Int
    length: int
    groups: list[Int]
    """Lists the segments that are paired with each other, as indices of `starts`."""

    @classmethod
    def of(cls, signal: Signal, row: int, starts: Int, length: int, places: Int | None = None) -> "Channel":
        """Group the segments that touch no gap of the channel, and that repeat no earlier one's samples."""
        touched = signal.gaps.of_rows([row]).touch(starts, starts + length, 1)[0]
        kept = np.flatnonzero(~touched & ~overlaps_earlier(starts, length))
        places = np.zeros(len(starts), int) if places is None else places
        return cls(signal, row, starts, length, [kept[group] for group in pairing_groups(places[kept])])

    def __len__(self) -> int:
        return sum(map(len, self.groups))

    def readers(self) -> Iterator[Reader]:
        """Yield a reader of each group. It gives microvolts, whose higher powers float32 can hold."""
        for group in self.groups:
            yield self._reader(self.starts[group])
            release(self.signal.data)

    def _reader(self, starts: Int) -> Reader:
        edges = self.signal.timeline.edges
        stretch = np.searchsorted(edges, starts, "right")[:, None]
        first, stop = edges[stretch - 1], edges[stretch]

        def read(begin: int, end: int) -> Float:
            samples = starts[:, None] + np.arange(begin, end)
            leaves = (samples[:, 0] < first[:, 0]) | (samples[:, -1] >= stop[:, 0])
            samples[leaves] = first[leaves] + mirror(samples[leaves] - first[leaves], (stop - first)[leaves])
            return np.asarray(self.signal.data[self.row]).take(samples) * np.float32(1e6)

        return read


@dataclass(frozen=True)
class Comodulogram:
    """One channel's coupling in one condition. Maps are (slow, fast), with NaN where there is no value."""

    vectors: Complex
    """Holds the mean vectors, whose length is the index and whose angle is the preferred phase."""
    unbiased: Float
    replicates: Float
    """Holds the index and the unbiased square without each group of blocks, (2, groups, slow, fast)."""
    z: Float
    scores: Float
    maxima: Float
    """Holds the highest score of the data, and then that of each surrogate."""
    power: Float
    """Holds the power in µV² of each slow band, and last the geometric mean of the fast bands'."""

    def strongest(self, beyond_chance: float) -> tuple[int, int]:
        """Return the cell with the largest index among those beyond a score or, without any, the surest cell.

        Where coupling is strong the score no longer grows with it, and the index alone would favour noise.
        """
        index = np.nan_to_num(np.abs(self.vectors), nan=-1)
        is_sure = self.scores >= min(beyond_chance, self.scores.max())
        row, column = np.unravel_index(np.argmax(np.where(is_sure, index, -1)), index.shape)
        return int(row), int(column)


def measure(channel: Channel, segments: Segments, grid: Grid, surrogates: int, seed: int) -> Comodulogram:
    """Return one channel's comodulogram. All channels take one seed, and so the same surrogates."""
    rng, are_trials = np.random.default_rng(seed), segments.places is not None
    shape, n_blocks = grid.usable.shape, segments.blocks.max() + 1
    sums, amplitudes = np.zeros((n_blocks, *shape), complex), np.zeros((n_blocks, *shape))
    shared, labellings = np.zeros((n_blocks, *shape)), np.zeros((surrogates + 1, *shape), complex)
    slow_power, fast_power, tiers = np.zeros(shape[0]), np.zeros(shape), grid.tiers()
    for group, read in zip(channel.groups, channel.readers(), strict=True):
        n = len(group)
        products, means = np.zeros((n, n, *shape), np.complex64), np.zeros((n, *shape))
        for rows, columns, tier in tiers:
            pairings = pair_segments(read, channel.length, channel.signal.rate, tier, are_trials)
            products[..., rows[:, None], columns] = pairings.products
            means[:, rows[:, None], columns] = pairings.amplitudes[:, None]
            slow_power[rows] += pairings.slow_power
            fast_power[rows[:, None], columns] += pairings.fast_power
        unshuffled = np.einsum("ii...->i...", products)
        in_block = segments.blocks[group] == np.arange(n_blocks)[:, None]
        sums += np.tensordot(in_block, unshuffled, 1)
        amplitudes += np.tensordot(in_block, means, 1)
        if are_trials:  # Taking out their mean correlates any two trials of a group by 1 / (n - 1)².
            in_other_blocks = n - in_block.sum(axis=1, keepdims=True)
            shared += np.tensordot(in_block * in_other_blocks / (n - 1) ** 2, np.abs(unshuffled) ** 2, 1)
        weights = surrogate_weights(n, surrogates, are_trials, rng)
        labellings[1:] += (weights @ products.reshape(n * n, -1)).reshape(surrogates, *shape)
    labellings[0] = sums.sum(axis=0)
    known = grid.usable & (amplitudes.sum(axis=0) > 0) & (len(channel) >= LEAST_SEGMENTS)
    amplitudes[:, ~known] = np.nan
    z, scores = surrogate_scores(labellings * known)
    unbiased, replicates = _estimates(sums, amplitudes, shared, segments)
    power = np.append(slow_power, np.exp(np.log(fast_power[known]).mean()) if known.any() else 0)
    return Comodulogram(
        labellings[0] * (1 / amplitudes.sum(axis=0)),
        unbiased,
        replicates,
        z,
        scores[0],
        scores.max(axis=(1, 2)),
        power / len(channel) if known.any() else power * np.nan,
    )


def _estimates(sums: Complex, amplitudes: Float, shared: Float, segments: Segments) -> tuple[Float, Float]:
    """Return the unbiased square and the `replicates`, given sums by block, (blocks, slow, fast).

    shared: what the products with other blocks hold without any coupling.
    """
    groups = segments.replicates[np.unique(segments.blocks, return_index=True)[1]]
    others = (groups != np.arange(groups.max() + 1)[:, None]).astype(float)
    others = np.vstack([np.ones(len(groups)), others])
    total = np.tensordot(others, amplitudes, 1)
    squares = total**2 - np.tensordot(others, amplitudes**2, 1)
    bias = np.tensordot(others, shared, 1) / np.where(squares > 0, squares, np.nan)
    index = np.abs(np.tensordot(others, sums, 1)) / np.where(total > 0, total, np.nan)
    replicates = [index[1:], cross_block_replicates(sums, amplitudes, groups) - bias[1:]]
    return cross_block_square(sums, amplitudes) - bias[0], np.array(replicates, np.float32)


def examine(channel: Channel, trials: Channel, bands: Tier, preferred: float) -> tuple[Waveshape, list[str]]:
    """Describe the coupling of two bands, and name what could have made it without any link of two rhythms.

    trials: the same channel's segments from the onsets of events, in which an evoked response would show.
    """
    rate = channel.signal.rate
    # A wave with high harmonics is sharp. Without that, a locked carrier far above it is still a carrier.
    is_harmonic = bands.fast.mean() < LOW_HARMONICS * bands.slow.mean()
    shape = describe_waveshape(channel.readers(), channel.length, rate, bands, preferred)
    of_phase, of_amplitude = event_locking(trials.readers(), trials.length, rate, bands)
    has_high_peaks = shape.crest > _MOST_CREST and shape.surprise > _MOST_SURPRISE
    causes = {
        SHARP: shape.sharpness > _LEAST_SHARPNESS or (is_harmonic and shape.locked_share > _MOST_LOCKED),
        SPIKES: shape.transient_share > _MOST_TRANSIENT and has_high_peaks,
        EVOKED: of_phase > _LOCKED_PHASE and of_amplitude > _LOCKED_AMPLITUDE,
    }
    return shape, [cause for cause, is_found in causes.items() if is_found]

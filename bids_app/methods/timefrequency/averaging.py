"""Averages one channel's wavelet coefficients over trials: for the maps, and for the group's tests."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bids_app.numerics.arrays import Bool, Complex, Float, Int, batches
from bids_app.numerics.inference.rayleigh import block_scores, equal_subsets, rayleigh_scores
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.preprocess.timeline import Onsets

_TRIALS_PER_BATCH = 512
_EXPONENT = 0.2
"""On resting EEG the fifth root of power has a skewness near 0, where the logarithm has -1."""


class ChannelAverages(NamedTuple):
    """One channel's averages, of which the first three are (conditions, frequencies, times)."""

    power: Float
    root: Float
    """Is the mean of a root of single-trial power, which is symmetric where the mean power is skewed."""
    coherence: Float
    scores: Float
    """Holds the Rayleigh score (kinds of subsets, frequencies, times), averaged over the subsets."""
    locking: Float
    """Holds the Rayleigh score of blocks of trials, (conditions, frequencies, times)."""
    block_roots: Float
    block_power: Float
    block_phasors: Complex
    """These three hold what each block adds to the mean, (conditions, blocks, frequencies, times)."""
    block_counts: Int
    """Counts the trials, (conditions, blocks). The averages of a condition without any are NaN."""


class _Batch(NamedTuple):
    """Some trials, with the sparse weights that sum them by subset, and by condition and block."""

    trials: slice
    samples: Int
    """Holds the samples (trials, lags) that the wavelets read."""
    by_subset: Any
    by_block: Any


class Averager:
    def __init__(
        self,
        wavelets: EpochWavelets,
        onsets: Onsets,
        members: dict[str, Bool],
        kinds: list[tuple[str, int]],
        blocks: Int,
        phase_blocks: list[Int],
        subtracts_evoked: bool = False,
    ) -> None:
        """Prepare the weights. kinds: a condition and a size of subsets. blocks: each trial's, from zero.

        phase_blocks: for each condition, the block of each of its trials in the score of phase locking.
        subtracts_evoked: whether power is induced. Phase is always that of the whole trials.
        """
        self._wavelets, self._onsets, self._subtracts_evoked = wavelets, onsets, subtracts_evoked
        self._counts = np.array([trials.sum() for trials in members.values()])
        self._weights = (np.array(list(members.values())) / np.maximum(self._counts, 1)[:, None]).astype(
            np.float32
        )
        in_block = blocks == np.arange(blocks.max() + 1)[:, None]
        self._block_counts = np.array([in_block[:, trials].sum(axis=1) for trials in members.values()])
        block_weights = sparse.csc_array((self._weights[:, None] * in_block).reshape(-1, len(blocks)))
        self._subsets, matrices = [], [sparse.csr_array(self._weights[:0])]
        for condition, size in kinds:
            trials = np.flatnonzero(members[condition])
            self._subsets.append(trials[equal_subsets(len(trials), size)])
            matrices.append(_averaging_matrix(self._subsets[-1], len(onsets)))
        self._n_phase_blocks = [int(numbers.max(initial=0)) + 1 for numbers in phase_blocks]
        for mask, numbers in zip(members.values(), phase_blocks, strict=True):
            entries = np.ones(len(numbers), np.float32), (numbers, np.flatnonzero(mask))
            matrices.append(sparse.csr_array(entries, (numbers.max(initial=0) + 1, len(onsets))))
        subset_weights = sparse.vstack(matrices, format="csc")
        self._batches = []
        for batch in batches(len(onsets), _TRIALS_PER_BATCH):
            index = onsets[batch].index(wavelets.lags)
            self._batches.append(_Batch(batch, index, subset_weights[:, batch], block_weights[:, batch]))

    def __call__(self, row: Float) -> ChannelAverages:
        """Average the trials of one channel (samples,), or of a region (components, samples).

        A region's power is the sum over its components, and its phase is that of the first.
        """
        evoked = self.evoked(row) if self._subtracts_evoked else None
        first_batch, *other_batches = self._batches
        totals = [part.astype(np.result_type(part, float)) for part in self._sums(row, first_batch, evoked)]
        for batch in other_batches:
            for total, part in zip(totals, self._sums(row, batch, evoked), strict=True):
                total += part
        power, root, resultant, by_subset, *by_block = totals
        scores, first = np.empty((len(self._subsets), *power.shape[1:]), np.float32), 0
        for index, (n_subsets, size) in enumerate(map(np.shape, self._subsets)):
            scores[index] = rayleigh_scores(np.abs(by_subset[first : first + n_subsets]), size).mean(axis=0)
            first += n_subsets
        by_condition = np.split(by_subset[first:], np.cumsum(self._n_phase_blocks)[:-1])
        locking = np.array(list(map(block_scores, by_condition)))
        block_parts = (part.reshape(len(power), -1, *power.shape[1:]) for part in by_block)
        for mean in (power, root, resultant):
            mean[self._counts == 0] = np.nan
        roots, powers, phasors = block_parts
        coherence = np.abs(resultant)
        return ChannelAverages(
            power, root, coherence, scores, locking, roots, powers, phasors, self._block_counts
        )

    def evoked(self, row: Float) -> Complex:
        """Return the coefficients (components, conditions, frequencies, times) of a channel's responses."""
        sums = []
        for batch in self._batches:
            weights = self._weights[:, batch.trials]
            sums.append(np.stack([weights @ part for part in self._coefficients(row, batch)], axis=2))
        return np.sum(sums, axis=0)

    def _coefficients(self, row: Float, batch: _Batch) -> Iterator[Complex]:
        """Yield each frequency's coefficients (components, trials, times)."""
        epochs = np.atleast_2d(row).take(batch.samples, axis=1)
        late = np.tile(self._onsets[batch.trials].late, len(epochs))
        for coefficients in self._wavelets(epochs.reshape(len(late), -1), late, by_spectra=row.ndim > 1):
            yield coefficients.reshape(*epochs.shape[:2], -1)

    def _sums(self, row: Float, batch: _Batch, evoked: Complex | None) -> list[Float]:
        """Return a batch's share in each average, as (conditions, subsets or blocks; frequencies; times)."""
        weights = self._weights[:, batch.trials]
        power_weights, power_by_block = weights, batch.by_block
        if evoked is not None:
            # A trial of two conditions differs from each one's response, so it gets a column for each.
            conditions, trials = np.nonzero(weights)
            is_of_condition = conditions == np.arange(len(weights))[:, None]
            power_weights = weights[:, trials] * is_of_condition
            n_blocks = batch.by_block.shape[0] // len(weights)
            power_by_block = (
                batch.by_block[:, trials].multiply(is_of_condition.repeat(n_blocks, axis=0)).tocsr()
            )
            gains = induced_gain(self._counts[conditions, None])
        sums = []
        for frequency, components in enumerate(self._coefficients(row, batch)):
            amplitudes = np.abs(components)
            if evoked is None:
                amplitude = _joint_amplitude(amplitudes)
            else:
                induced = components[:, trials] - evoked[:, conditions, frequency]
                amplitude = gains * _joint_amplitude(np.abs(induced))
            coefficients = components[0]
            coefficients *= 1 / np.maximum(amplitudes[0], np.float32(1e-30))
            parts, power = coefficients.view(np.float32), amplitude**2
            with np.errstate(divide="ignore"):
                roots = np.exp(np.float32(2 * _EXPONENT) * np.log(amplitude))  # faster than np.power
            means = power_weights @ power, power_weights @ roots
            phasors = (weights @ parts).view(np.complex64), (batch.by_subset @ parts).view(np.complex64)
            block_phasors = (batch.by_block @ parts).view(np.complex64)
            sums.append((*means, *phasors, power_by_block @ roots, power_by_block @ power, block_phasors))
        return [np.stack(by_frequency, axis=1) for by_frequency in zip(*sums, strict=True)]


def _joint_amplitude(amplitudes: Float) -> Float:
    """Return the root of the summed power (...) of some amplitudes (components, ...)."""
    if len(amplitudes) == 1:
        return amplitudes[0]
    return np.sqrt(np.einsum("c...,c...->...", amplitudes, amplitudes))


def induced_gain(n_trials: Int) -> Float:
    """Return the factor that restores the amplitude which trials lose with their mean.

    Without it, a rare condition would have less induced power than a frequent one.
    """
    return np.sqrt(n_trials / (n_trials - 1)).astype(np.float32)


def _averaging_matrix(subsets: Int, n_trials: int) -> sparse.csr_array:
    """Return the weights (subsets, trials) that average the trials with these indices (subsets, size)."""
    n_subsets, size = subsets.shape
    weights = np.full(subsets.size, 1 / size, np.float32)
    starts = np.arange(n_subsets + 1) * size
    return sparse.csr_array((weights, subsets.ravel(), starts), (n_subsets, n_trials))

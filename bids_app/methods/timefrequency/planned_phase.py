"""Estimates phase coherence without each block of time, from the stored phasors of the blocks."""

from dataclasses import replace

import numpy as np

from bids_app.methods.timefrequency.outputs import conditions_of
from bids_app.methods.timefrequency.replicates import PHASOR_STEPS, channel_trials, phasors_name
from bids_app.numerics.arrays import Complex, Float, Int, batches
from bids_app.planned.estimates import Estimate
from bids_app.results import Label, Quantity, Result

_CHANNELS_PER_BATCH = 16


def coherence(result: Result, condition: str, quantity: str) -> Estimate:
    """Return a condition's stored `itc` or `ppc`, with replicates."""
    values = result.labelled[Label(condition, quantity)]

    def replicates(rows: Int) -> Float:
        sums, counts = _block_sums(result, condition, rows)
        lengths, n = np.abs(_all_and_others(sums)), _all_and_others(counts)
        estimates = _ratio(lengths, n)
        if quantity == Quantity.PPC:
            estimates = _ratio(n * estimates**2 - 1, n - 1)
        return values.data[rows] + estimates[1:] - estimates[0]

    return Estimate(values, replicates)


def across_blocks(result: Result, condition: str) -> Estimate:
    """Return the pairwise phase consistency of only those pairs of trials that lie in different blocks.

    Neighbouring trials share their noise, so at a fixed interval they agree in phase without any response.
    """

    def estimates(rows: Int) -> Float:
        sums, counts = _block_sums(result, condition, rows)
        agreement = np.abs(_all_and_others(sums)) ** 2 - _all_and_others(np.abs(sums) ** 2)
        return _ratio(agreement, _all_and_others(counts) ** 2 - _all_and_others(counts**2))

    stored = result.labelled[Label(condition, Quantity.PPC)]
    data, rows = np.empty(stored.data.shape), np.arange(len(stored.data))
    for batch in batches(len(rows), _CHANNELS_PER_BATCH):
        data[batch] = estimates(rows[batch])[0]
    return Estimate(replace(stored, data=data), lambda chosen: estimates(chosen)[1:])


def _block_sums(result: Result, condition: str, rows: Int) -> tuple[Complex, Float]:
    """Return the summed phasors (blocks, channels, frequencies, times), and their counts, to match."""
    index = conditions_of(result).index(condition)
    counts = channel_trials(result)[index][:, rows, None, None].astype(float)
    steps = result.arrays[phasors_name(index)][:, rows]
    return (steps[..., 0] + 1j * steps[..., 1]) * counts / PHASOR_STEPS, counts


def _all_and_others(by_block: np.ndarray) -> np.ndarray:
    """Return the sum of all blocks and then that without each, (1 + blocks, ...)."""
    total = by_block.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_block])


def _ratio(sums: Float, counts: Float) -> Float:
    return sums / np.where(counts > 0, counts, np.nan)

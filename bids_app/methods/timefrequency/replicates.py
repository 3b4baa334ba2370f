"""Stores what the errors of planned measures take: the power and the phase of each block of time."""

import numpy as np

from bids_app.methods.timefrequency.averaging import ChannelAverages
from bids_app.numerics.arrays import Int
from bids_app.planned.estimates import in_steps, replicate_arrays

TRIALS = "replicates/trials"
"""Names the counts of trials, (conditions, blocks)."""
POOLED = "replicates/pooled"
"""Names the marks (conditions,) of those that make up the pooled baseline."""
BASELINES = "replicates/baselines"
"""Names the trials' summed spectral density in the baseline, (conditions, blocks, channels, frequencies)."""
PHASOR_STEPS = 127


def power_name(condition: int) -> str:
    """Name the replicates of a condition's spectral density."""
    return f"power/{condition}"


def phasors_name(condition: int) -> str:
    """Name each block's mean phasor in steps, (blocks, channels, frequencies, times, real and imaginary)."""
    return f"replicates/phasors/{condition}"


class Replicates:
    """Packs one channel after another, so that the blocks never take more than a byte for each number."""

    def __init__(self, counts: Int, shape: tuple[int, int, int], with_phases: bool) -> None:
        """Make room for maps of a shape. counts: (conditions, blocks), of the trials."""
        self._trials, self._n_times = counts, shape[2]
        self._power = np.empty((*counts.shape, *shape), np.int8)
        self._steps = np.empty((len(counts), *shape), np.float32)
        self._phasors = np.empty((*counts.shape, *shape, 2), np.int8) if with_phases else None
        self._baselines = np.empty((*counts.shape, *shape[:2]), np.float32)
        self._totals = counts.sum(axis=1)[:, None, None]
        shares = (counts[..., None] / self._totals).astype(np.float32)[..., None]
        self._to_others = 1 / np.where(shares < 1, 1 - shares, np.nan)
        self._to_steps = PHASOR_STEPS / np.where(shares > 0, shares, np.inf)

    def add(self, channel: int, averages: ChannelAverages) -> None:
        """Add a channel's averages, in which the baseline's times follow those that are shown."""
        parts = averages.block_power[..., : self._n_times].astype(np.float32)
        power = parts.sum(axis=1)
        without_each = (power[:, None] - parts) * self._to_others
        counts, self._steps[:, channel] = in_steps(power, without_each.swapaxes(0, 1))
        self._power[:, :, channel] = counts.swapaxes(0, 1)
        baselines = averages.block_power[..., self._n_times :].mean(axis=-1)
        self._baselines[:, :, channel] = baselines * self._totals
        if self._phasors is None:
            return
        phasors = averages.block_phasors[..., : self._n_times].astype(np.complex64).view(np.float32)
        steps = np.rint(np.nan_to_num(phasors * self._to_steps, copy=False))
        self._phasors[:, :, channel] = steps.reshape(*parts.shape, 2)

    def arrays(self, pooled: list[int]) -> dict[str, np.ndarray]:
        """Return the arrays to store. pooled: each condition's weight in the pooled baseline."""
        arrays = {TRIALS: self._trials, POOLED: np.array(pooled) > 0, BASELINES: self._baselines}
        for condition in range(len(self._trials)):
            arrays |= replicate_arrays(power_name(condition), self._power[condition], self._steps[condition])
            if self._phasors is not None:
                arrays[phasors_name(condition)] = self._phasors[condition]
        return arrays

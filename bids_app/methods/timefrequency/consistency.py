"""Chooses the trials whose phases are summed for the group's tests, which overlapping trials would mislead.

Trials that follow each other closely share their noise. At a fixed interval they then agree in phase at its
harmonics, although nothing is locked to them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.inference.rayleigh import equal_subsets, overlap_bias

_RHYTHM_WIDTH = 0.2  # s; a rhythm such as alpha keeps its phase as long as a wavelet with this SD
_INDEPENDENT_WIDTHS = 5
_BLOCK_WIDTHS = 25
_MOST_BLOCKS = 40
_MOST_UNEQUAL_BIAS = 0.1
_MOST_BIAS = 0.4


@dataclass(frozen=True)
class TrialSpacing:
    """How far apart the trials of each condition lie, and how far the wavelets reach."""

    times: Mapping[str, Float]
    """Holds the onsets (trials,) of each condition in s, ascending."""
    frequencies: Float
    cycles: Float

    @property
    def widths(self) -> Float:
        """Return the SD (frequencies,) in s of the time over which noise keeps its phase."""
        return np.maximum(self.cycles / (2 * np.pi * self.frequencies), _RHYTHM_WIDTH)

    def blocks(self, condition: str) -> Int:
        """Number a condition's trials by block. One ends at a gap that no wavelet spans, or once it is long.

        Trials that do not overlap thus count singly, and the test loses nothing.
        """
        times, width = self.times[condition], self.widths.max()
        is_first, start = np.zeros(len(times), bool), -np.inf
        for trial, gap in enumerate(np.diff(times, prepend=-np.inf)):
            if gap >= _INDEPENDENT_WIDTHS * width or times[trial] - start >= _BLOCK_WIDTHS * width:
                is_first[trial], start = True, times[trial]
        n_blocks = max(is_first.sum(), 1)
        return (np.cumsum(is_first) - 1) * min(n_blocks, _MOST_BLOCKS) // n_blocks

    def contrast_size(self, weights: dict[str, float]) -> int:
        """Return the size of subsets at which overlap adds nothing to a contrast of their scores.

        That is the count of the rarest condition, unless the conditions differ in overlap. Then it is a half
        of that, a third, and so on, since smaller subsets skip their trials' neighbours.
        """
        rarest = min(len(self.times[condition]) for condition in weights)
        tolerance = _MOST_UNEQUAL_BIAS * max(map(abs, weights.values()))
        for size in dict.fromkeys(rarest // divisor for divisor in range(1, rarest // 2 + 1)):
            bias = sum(weight * self._bias(condition, size) for condition, weight in weights.items())
            if np.max(np.abs(bias)) <= tolerance:
                break
        return size

    def has_separate_trials(self, condition: str, size: int) -> bool:
        """Return whether a condition can be dealt into subsets of a size whose trials overlap little."""
        if len(self.times[condition]) < size:
            return False
        return bool(np.abs(self._bias(condition, size)).max() <= _MOST_BIAS)

    def _bias(self, condition: str, size: int) -> Complex:
        times = self.times[condition]
        return overlap_bias(times[equal_subsets(len(times), size)], self.frequencies, self.widths)

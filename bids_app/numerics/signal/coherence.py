"""Phase coherence across repeats of a stimulus, against the same trials paired with other stimuli."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Complex, Float, Int

_LEVELS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


def to_bytes(coefficients: Complex) -> Int:
    """Phases in 256 steps, which changes coherence by under 0.01 %."""
    return np.rint(np.angle(coefficients) * np.float32(128 / np.pi)).astype(np.int16).astype(np.uint8)


def to_phasors(phases: Int) -> Complex:
    return _LEVELS.take(phases)


@dataclass(frozen=True)
class Repeat:
    stimulus: int
    owner: int
    """Whose trial it is. Consistency is also given without each owner."""
    phases: Int
    """(frequencies, times), as bytes."""
    valid: np.ndarray
    """(times,)."""


@dataclass(frozen=True)
class Coherence:
    """Each array ends in (frequencies,)."""

    within: Float
    across: Float
    consistency: Float
    """Within minus across, as the mean cosine between pairs of trials, which no trial count biases."""
    without: Float
    """(owners, frequencies): the consistency without each owner."""


def stimulus_coherence(repeats: Sequence[Repeat], n_owners: int) -> Coherence | None:
    """Means over time and stimuli. None unless some stimulus is repeated."""
    groups = [[r for r in repeats if r.stimulus == s] for s in sorted({r.stimulus for r in repeats})]
    groups = [group for group in groups if len(group) > 1]
    if not groups:
        return None
    sums = [_Sums(len(repeats[0].phases), n_owners) for _ in range(2)]
    for index, group in enumerate(groups):
        sums[0].add(group, [0] * len(group))
        # The k-th member comes from the k-th stimulus on; when the stimuli run out, they return rotated.
        others = [groups[(index + k) % len(groups)] for k in range(len(group))]
        laps = -(-len(group) // len(groups))
        members = [other[k % len(other)] for k, other in enumerate(others)]
        sums[1].add(members, [k // len(groups) / laps for k in range(len(group))])
    within, across = sums
    if not (within.times and across.times):
        return None
    return Coherence(
        within.coherence / within.times,
        across.coherence / across.times,
        within.consistency() - across.consistency(),
        within.consistency_without() - across.consistency_without(),
    )


class _Sums:
    def __init__(self, n_frequencies: int, n_owners: int) -> None:
        self.times, self.coherence = 0, np.zeros(n_frequencies)
        self._cosines = np.zeros((n_owners, n_frequencies))
        self._pairs = np.zeros((n_owners, 1))

    def add(self, members: list[Repeat], turns: Sequence[float]) -> None:
        n = min(len(member.valid) for member in members)
        orders = [np.roll(np.arange(n), round(turn * n)) for turn in turns]
        valid = np.array([member.valid[order] for member, order in zip(members, orders, strict=True)])
        valid &= valid.sum(axis=0) > 1
        phasors = to_phasors(np.array([m.phases[:, order] for m, order in zip(members, orders, strict=True)]))
        phasors *= valid[:, None]
        total, counts = phasors.sum(axis=0), valid.sum(axis=0)
        self.coherence += np.abs(total) @ (1 / np.maximum(counts, 1))
        self.times += int(np.count_nonzero(counts))
        cosines = np.vecdot(phasors, total).real - valid.sum(axis=1, keepdims=True)
        np.add.at(self._cosines, [member.owner for member in members], cosines)
        np.add.at(self._pairs[:, 0], [member.owner for member in members], valid @ (counts - 1))

    def consistency(self) -> Float:
        return self._cosines.sum(axis=0) / self._pairs.sum()

    def consistency_without(self) -> Float:
        pairs = self._pairs.sum() - 2 * self._pairs  # each pair is counted from both of its ends
        return (self._cosines.sum(axis=0) - 2 * self._cosines) / np.where(pairs > 0, pairs, np.nan)

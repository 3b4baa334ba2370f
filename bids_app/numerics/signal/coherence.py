"""Phase coherence across repeats of a stimulus, against the same trials paired with other stimuli."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Bool, Complex, Float, Int, batches

_PHASORS = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)
"""(256,): the unit phasor that each byte stands for."""


def phases_to_bytes(coefficients: Complex) -> Int:
    """Round the phases of coefficients of any shape to 256 steps, which moves coherence by under 0.01 %."""
    return np.rint(np.angle(coefficients) * np.float32(128 / np.pi)).astype(np.int16).astype(np.uint8)


def to_phasors(phases: Int) -> Complex:
    """Return the unit phasors of phases from `phases_to_bytes`, in the same shape."""
    return _PHASORS.take(phases)


@dataclass(frozen=True)
class Repeat:
    stimulus: int
    owner: int
    """Whose trial it is. Consistency is also given without each owner."""
    phases: Int
    """(frequencies, times), as bytes."""
    valid: Bool
    """(times,): which phases count."""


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
    """Return phase coherence averaged over time and stimuli, or None unless some stimulus is repeated."""
    groups = [group for _, group in _by_stimulus(repeats) if len(group) > 1]
    if not groups:
        return None
    n_frequencies = len(repeats[0].phases)
    within = _CoherenceSums(n_frequencies, n_owners)
    across = _CoherenceSums(n_frequencies, n_owners)
    for index, group in enumerate(groups):
        within.add(group, [0] * len(group))
        # The k-th member comes from the k-th stimulus on; when the stimuli run out, they return rotated.
        laps = -(-len(group) // len(groups))
        members, rotations = [], []
        for k in range(len(group)):
            other = groups[(index + k) % len(groups)]
            members.append(other[k % len(other)])
            rotations.append(k // len(groups) / laps)
        across.add(members, rotations)
    if not (within.times and across.times):
        return None
    consistency = within.consistency() - across.consistency()
    without = within.consistency_without() - across.consistency_without()
    return Coherence(within.coherence / within.times, across.coherence / across.times, consistency, without)


def _by_stimulus(repeats: Sequence[Repeat]) -> Iterator[tuple[int, list[Repeat]]]:
    """Yield each stimulus, in ascending order, with its repeats."""
    for stimulus in sorted({repeat.stimulus for repeat in repeats}):
        yield stimulus, [repeat for repeat in repeats if repeat.stimulus == stimulus]


class _CoherenceSums:
    """Running sums over sets of trials, from which their coherence and consistency follow."""

    def __init__(self, n_frequencies: int, n_owners: int) -> None:
        self.times, self.coherence = 0, np.zeros(n_frequencies)
        self._cosines = np.zeros((n_owners, n_frequencies))
        self._pairs = np.zeros((n_owners, 1))

    def add(self, members: list[Repeat], rotations: Sequence[float]) -> None:
        """Add a set of trials, cut to the shortest, and each rotated in time by a share of that length."""
        n = min(len(member.valid) for member in members)
        valid = np.empty((len(members), n), bool)
        phasors = np.empty((len(members), len(self.coherence), n), np.complex64)
        for row, (member, rotation) in enumerate(zip(members, rotations, strict=True)):
            order = np.roll(np.arange(n), round(rotation * n))
            valid[row] = member.valid[order]
            phasors[row] = to_phasors(member.phases[:, order])
        valid &= valid.sum(axis=0) > 1
        phasors *= valid[:, None]
        total, counts = phasors.sum(axis=0), valid.sum(axis=0)
        self.coherence += np.abs(total) @ (1 / np.maximum(counts, 1))
        self.times += int(np.count_nonzero(counts))
        cosines = np.vecdot(phasors, total).real - valid.sum(axis=1, keepdims=True)
        owners = [member.owner for member in members]
        np.add.at(self._cosines, owners, cosines)
        np.add.at(self._pairs[:, 0], owners, valid @ (counts - 1))

    def consistency(self) -> Float:
        """Return the mean cosine of the phase difference between pairs of trials, (frequencies,)."""
        return self._cosines.sum(axis=0) / self._pairs.sum()

    def consistency_without(self) -> Float:
        """Return the consistency without each owner's trials, (owners, frequencies)."""
        pairs = self._pairs.sum() - 2 * self._pairs  # each pair is counted from both of its ends
        return (self._cosines.sum(axis=0) - 2 * self._cosines) / np.where(pairs > 0, pairs, np.nan)


def pair_sums(repeats: Sequence[Repeat], points: int) -> Iterator[tuple[tuple[int, int], Float, float]]:
    """Sum the cosines between pairs of repeats over each passage of so many points.

    Yields the stimulus and the passage's index, the sum (frequencies,), and how many cosines it holds.
    """
    for stimulus, members in _by_stimulus(repeats):
        length = max(len(member.valid) for member in members)
        total, counts = np.zeros((len(members[0].phases), length), np.complex64), np.zeros(length)
        for member in members:
            total[:, : len(member.valid)] += to_phasors(member.phases) * member.valid
            counts[: len(member.valid)] += member.valid
        cosines, pairs = np.abs(total) ** 2 - counts, counts * (counts - 1)
        for index, passage in enumerate(batches(length, points)):
            if pairs[passage].any():
                yield (stimulus, index), cosines[:, passage].sum(axis=1), pairs[passage].sum()

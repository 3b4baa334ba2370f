from itertools import combinations

import numpy as np
import pytest

from bids_app.numerics.signal.coherence import Repeat, phases_to_bytes, stimulus_coherence, to_phasors


def by_hand(sets, without=None):
    """The mean resultant length and the mean cosine between pairs, over every time of every set."""
    lengths, cosines = [], []
    for members in sets:
        for time in range(min(len(member.valid) for member in members)):
            present = [member for member in members if member.valid[time] and member.owner != without]
            angles = [member.phases[:, time] / 256 * 2 * np.pi for member in present]
            if len(angles) > 1:
                lengths.append(np.abs(np.exp(1j * np.array(angles)).mean(axis=0)))
                cosines += [np.cos(a - b) for a, b in combinations(angles, 2)]
    return np.mean(lengths, axis=0), np.mean(cosines, axis=0)


def repeat(rng, stimulus, owner, n=12):
    return Repeat(stimulus, owner, rng.integers(0, 256, (2, n), dtype=np.uint8), rng.random(n) > 0.25)


def test_a_phase_is_stored_as_the_nearest_of_256_steps():
    stored = phases_to_bytes(3 * np.exp(2j * np.pi / 256 * np.array([0.4, 0.6, 64, 128, -64, -0.6])))
    assert stored.tolist() == [0, 1, 64, 128, 192, 255]
    np.testing.assert_allclose(to_phasors(stored[2:5]), [1j, -1, -1j], atol=1e-6)


def test_coherence_with_gaps_and_unequal_lengths_equals_a_loop_over_pairs(rng):
    a, b, c = ([repeat(rng, s, owner, 12 + s + owner) for owner in range(3)] for s in range(3))
    same, mixed = [a, b, c], [[a[0], b[1], c[2]], [b[0], c[1], a[2]], [c[0], a[1], b[2]]]
    found = stimulus_coherence([*a, *b, *c, repeat(rng, 3, 0)], 3)
    np.testing.assert_allclose([found.within, found.across], [by_hand(same)[0], by_hand(mixed)[0]], atol=1e-6)
    expected = [by_hand(same, owner)[1] - by_hand(mixed, owner)[1] for owner in (None, 0, 1, 2)]
    np.testing.assert_allclose([found.consistency, *found.without], expected, atol=1e-6)


def test_a_single_stimulus_is_compared_with_itself_half_a_trial_later(rng):
    first, second = repeat(rng, 0, 0), repeat(rng, 0, 1)
    rotated = Repeat(0, 1, np.roll(second.phases, 6, axis=1), np.roll(second.valid, 6))
    found = stimulus_coherence([first, second], 2)
    assert found.across == pytest.approx(by_hand([[first, rotated]])[0], abs=1e-6)
    assert np.isnan(found.without).all()


def test_there_is_no_coherence_without_two_repeats_at_one_time(rng):
    assert stimulus_coherence([repeat(rng, 0, 0), repeat(rng, 1, 1)], 2) is None
    apart = [Repeat(0, owner, np.zeros((1, 2), np.uint8), np.arange(2) == owner) for owner in range(2)]
    assert stimulus_coherence(apart, 2) is None

import numpy as np
import pytest

from bids_app.numerics.inference.sequence import comes_in_blocks, stretch_numbers


def test_a_stretch_lasts_while_the_condition_stays():
    assert stretch_numbers([*"aabaccc"]).tolist() == [0, 0, 1, 2, 3, 3, 3]
    assert stretch_numbers([]).tolist() == []


@pytest.mark.parametrize("length", [4, 10, 40])
def test_long_stretches_are_blocks(length):
    assert comes_in_blocks(np.resize(np.repeat([*"ab"], length), 80))


@pytest.mark.parametrize("counts", [(4, 4), (10, 10), (5, 100), (20, 30, 40), (30,)])
def test_a_random_order_is_hardly_ever_taken_for_blocks(rng, counts):
    conditions = np.repeat(range(len(counts)), counts)
    assert np.mean([comes_in_blocks(rng.permutation(conditions)) for _ in range(10_000)]) < 0.005

import numpy as np
from scipy import stats

from bids_app.numerics.arrays import all_if_none, covered, expand_ranges, nearest_sample, true_spans, within
from bids_app.numerics.averages import mean_and_error, mean_of_known


def test_spans_reach_both_ends_of_a_mask():
    assert true_spans(np.array([1, 1, 0, 1, 0, 0, 1], bool)).tolist() == [[0, 2], [3, 4], [6, 7]]


def test_spans_may_overlap_overhang_or_be_reversed():
    mask = covered(np.array([-3, 3, 4, 6, 8]), np.array([1, 5, 6, 3, 20]), 10)
    assert np.flatnonzero(mask).tolist() == [0, 3, 4, 5, 8, 9]


def test_an_empty_or_reversed_range_gives_no_pairs():
    i, j = expand_ranges(np.array([2, 5, 9, 0]), np.array([4, 5, 7, 1]))
    assert (i.tolist(), j.tolist()) == ([0, 0, 3], [2, 3, 0])


def test_half_a_sample_always_rounds_upward():
    assert nearest_sample([-1.5, -0.6, -0.5, 0.49, 0.5, 2.5, 0.145 * 100]).tolist() == [
        -1,
        -1,
        0,
        0,
        1,
        3,
        15,
    ]


def test_a_window_holds_both_ends_despite_rounding():
    times = np.array([0.0999, 0.3 - 0.2, 0.1 + 0.2, 0.3001])
    assert within(times, (0.1, 0.3)).tolist() == [False, True, True, False]


def test_only_an_empty_choice_becomes_everything():
    assert all_if_none(np.array([False, False])).tolist() == [True, True]
    assert all_if_none(np.array([False, True])).tolist() == [False, True]


def test_means_and_errors_count_only_known_values():
    values = np.array([[1, 2, np.nan], [2, np.nan, np.nan], [9, 6, np.nan]])
    np.testing.assert_allclose(mean_and_error(values), [[4, 4, np.nan], [stats.sem([1, 2, 9]), 2, np.nan]])
    np.testing.assert_allclose(mean_of_known(values, axis=1), [1.5, 2, 7.5])

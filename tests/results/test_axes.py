"""Which points of an axis are neighbours, and how the participants' axes are joined."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bids_app.results.axes import Axis, frequency_axis, lattice_of, lattice_shape, node_names, time_axis

SIDES, STAGES = Axis("side", ["L", "R"]), Axis("stage", list("abc"), links=np.eye(3, k=1, dtype=bool))
TIMES, FREQUENCIES, LAGS = time_axis(np.arange(5.0)), frequency_axis(np.arange(4.0)), Axis("lag", [1, 2])
GRIDS = st.builds(
    lambda start, step, n: start / 8 + step / 16 * np.arange(n),
    st.integers(-8, 0),
    st.integers(1, 4),
    st.integers(24, 40),
)
NAMES = st.lists(st.sampled_from("abcdef"), unique=True, min_size=1)


def linked(axis):
    return {(axis.points[i], axis.points[j]) for i, j in np.argwhere(axis.neighbours.toarray()) if i < j}


def test_numbers_are_neighbours_of_the_next_and_names_only_by_their_links():
    assert linked(Axis("lag", [1, 2, 8])) == {(1, 2), (2, 8)} and linked(SIDES) == set()
    assert linked(STAGES) == {("a", "b"), ("b", "c")}
    assert_array_equal(STAGES.neighbours.toarray(), STAGES.neighbours.toarray().T)
    assert linked(Axis("ring", [0, 1, 2], links=np.eye(3, dtype=bool) | np.eye(3, k=2, dtype=bool))) == {
        (0, 2)
    }


def test_chosen_points_keep_only_the_links_between_them():
    assert linked(STAGES.select([0, 2])) == set() and linked(STAGES.select(slice(1, 3))) == {("b", "c")}


def test_links_of_another_size_are_refused():
    with pytest.raises(ValueError, match="'side' need a row and a column for each point"):
        Axis("side", ["L", "R"], links=np.eye(3))


@given(st.lists(GRIDS, min_size=1, max_size=4))
def test_a_straight_line_is_the_same_on_the_shared_grid_whatever_grid_it_was_on(grids):
    axes = list(map(time_axis, grids))
    shared = axes[0].shared_with(axes[1:])
    assert_allclose(np.diff(shared.points), max(grid[1] - grid[0] for grid in grids))
    assert (shared.name, shared.unit) == ("time", "s")
    for axis in axes:
        aligned = axis.align(np.outer([1, -2], axis.points) + 3, 1, shared)
        assert_allclose(aligned, np.outer([1, -2], shared.points) + 3, atol=1e-9)


@given(st.lists(NAMES, min_size=1, max_size=4))
def test_named_points_align_by_name_with_nan_for_those_that_somebody_lacks(everybody):
    axes = [Axis("stage", names) for names in everybody]
    shared = axes[0].shared_with(axes[1:])
    assert shared.points.tolist() == list(dict.fromkeys(np.concatenate(everybody)))
    for axis, names in zip(axes, everybody, strict=True):
        aligned = axis.align(np.array([list(map(ord, names))], float), 1, shared)
        assert_array_equal(aligned[0], [ord(name) if name in names else np.nan for name in shared.points])


@pytest.mark.parametrize("is_first", [True, False])
def test_the_shared_axis_has_everybodys_links(is_first):
    others = [Axis("stage", list("dc"), links=np.eye(2, k=1, dtype=bool)), Axis("stage", list("ea"))]
    first, *rest = [STAGES, *others] if is_first else [*others[::-1], STAGES]
    assert {"".join(sorted(pair)) for pair in linked(first.shared_with(rest))} == {"ab", "bc", "cd"}


@pytest.mark.parametrize(
    ("axes", "shape", "last_node"),
    [
        ([], (1, 1, 1), "n/a"),
        ([TIMES], (1, 1, 5), "n/a"),
        ([SIDES], (2, 1, 1), "R"),
        ([SIDES, FREQUENCIES], (2, 4, 1), "R"),
        ([SIDES, FREQUENCIES, TIMES], (2, 4, 5), "R"),
        ([SIDES, STAGES, TIMES], (6, 1, 5), "R c"),
        ([SIDES, LAGS, FREQUENCIES, TIMES], (4, 4, 5), "R 2"),
        ([LAGS, SIDES], (4, 1, 1), "2 R"),
    ],
)
def test_any_axes_become_nodes_rows_and_columns(axes, shape, last_node):
    assert lattice_shape(axes) == lattice_of(axes).shape == shape
    assert len(node_names(axes)) == shape[0] and node_names(axes)[-1] == last_node


def test_nodes_touch_if_they_are_neighbours_along_one_axis_and_else_equal():
    names = node_names([LAGS, STAGES])
    pairs = {
        (names[i], names[j]) for i, j in np.argwhere(lattice_of([LAGS, STAGES]).neighbours.toarray()) if i < j
    }
    along_lags = {(f"1 {stage}", f"2 {stage}") for stage in "abc"}
    assert pairs == along_lags | {("1 a", "1 b"), ("1 b", "1 c"), ("2 a", "2 b"), ("2 b", "2 c")}

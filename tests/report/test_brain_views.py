"""The views of a brain suit the contacts, and every contact can be seen in one of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from bids_app.anatomy.pictures import fsaverage_views
from bids_app.anatomy.surface import vertex_regions, vertex_sides
from bids_app.report.plotting.brain import views_for, views_of_map
from bids_app.report.plotting.implants import contacts_on_brain, contacts_on_inflated
from bids_app.report.plotting.space import spatial_maps

SHAFT = np.array([-26.0, -20, -16]) + np.outer(np.arange(8), [-5, 0, 0])
STRIP = np.array([-64.0, -5, -2]) + np.outer(np.arange(4), [0, -10, 3])


def contacts_at(points, kind="depth", labels="middletemporal"):
    table = pd.DataFrame(points, columns=[f"fsaverage_{axis}" for axis in "xyz"])
    return table.assign(type=kind, group="A", hemisphere="L", desikan=labels)


def drawn(figure):
    """Return the dots of each view."""
    panels = [axes for axes in figure.axes if axes.get_title()]
    return {
        axes.get_title().split("\n")[-1]: np.asarray(axes.collections[0].get_offsets()) for axes in panels
    }


@pytest.mark.parametrize(
    ("n_subdural", "n_depth", "views"),
    [
        (4, 0, ["left lateral"]),
        (4, 3, ["left lateral", "back, see-through"]),
        (4, 8, ["left lateral", "back, see-through", "top, see-through"]),
        (0, 8, ["left, see-through", "back, see-through", "top, see-through"]),
    ],
)
def test_depth_contacts_earn_see_through_views(n_subdural, n_depth, views):
    points = np.vstack([STRIP[:n_subdural], SHAFT[:n_depth]])
    subdural = np.arange(len(points)) < n_subdural
    assert views_for(fsaverage_views(), points, np.full(len(points), "L"), subdural) == views


def test_a_lateral_shaft_is_seen_along_its_length_with_left_at_the_left():
    dots = drawn(contacts_on_brain(fsaverage_views(), {"": SHAFT}, contacts_at(SHAFT), "group"))
    for view in ("back, see-through", "top, see-through"):
        assert pdist(dots[view]).min() == pytest.approx(5) and (dots[view][:, 0] < 0).all()


def test_the_largest_value_is_not_covered_by_its_neighbours():
    sensors = pd.DataFrame(SHAFT, columns=list("xyz")).assign(type="seeg", hemisphere="L", channel="A")
    figure = spatial_maps(sensors, {"effect": np.array([1.0, -9, 0, 2, 0, 0, np.nan, 1])}, "%")
    values = figure.axes[0].collections[0].get_array()
    assert values[-1] == -9 and len(values) == 7


def test_the_inflated_cortex_shows_buried_and_medial_contacts_but_no_deep_ones():
    points = [[-38.0, 0, 0], [-5, -55, 40], [-26, -20, -16], [np.nan] * 3]
    labels = ["insula", "precuneus", "Left-Hippocampus", "insula"]
    figure, n_shown = contacts_on_inflated(contacts_at(points, labels=labels), "group")
    counts = {view: len(dots) for view, dots in drawn(figure).items()}
    assert n_shown == 2 and counts == {"left lateral, inflated": 1, "left medial, inflated": 1}
    assert contacts_on_inflated(contacts_at(points, labels="n/a"), "group") == (None, 0)


@pytest.mark.parametrize(
    ("region", "views"),
    [
        ("insula", ["left lateral", "left lateral, inflated"]),
        ("posteriorcingulate", ["left medial, inflated"]),
    ],
)
def test_a_map_is_drawn_from_the_side_that_it_covers(region, views):
    assert views_of_map((vertex_regions() == region) & (vertex_sides() == "L")) == views

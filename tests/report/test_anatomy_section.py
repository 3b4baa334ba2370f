"""The section on electrode positions counts, names and draws the right contacts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from bids_app.anatomy.pictures import pack_views
from bids_app.numerics.geometry.rendering import Picture
from bids_app.report import anatomy
from bids_app.report.parts.content import Finding, Layer, Listing, Plot, Remark
from bids_app.results.result import Result, Table
from bids_app.results.scalp import HEAD_CENTRE

BLANK = Picture(np.ones((2, 2), int), np.full((2, 2), -999.0), np.zeros(2))
LEFT = {"left lateral": BLANK}
GIVEN = np.column_stack([np.full(6, -50.0), np.arange(6), np.full(6, 10)])
CORRECTED = GIVEN + np.array([0, 0, 5])
OWN = pack_views(LEFT, "own") | {"given": GIVEN, "corrected": CORRECTED}


@pytest.fixture(autouse=True)
def blank_fsaverage(monkeypatch):
    monkeypatch.setattr(anatomy, "fsaverage_views", lambda: LEFT | {"ventral": BLANK})
    monkeypatch.setattr(anatomy, "contacts_on_inflated", lambda *_: (None, 0))


def items(arrays=None, details=None, scalp=False, **changes):
    """Of six contacts, of which the last has no template position."""
    columns = {
        "name": ["S1", "S2", "S3", "D1", "D2", "D3"],
        "type": ["strip"] * 3 + ["depth"] * 3,
        "group": list("SSSDDD"),
        "hemisphere": "L",
        "desikan": ["cuneus", "insula", "insula", "n/a", "n/a", "n/a"],
        "shift": [1, 2.26, 9, 0, 0, np.nan],
        "fsaverage_x": [-40] * 5 + [np.nan],
        "fsaverage_y": np.arange(6) + 20.0,
        "fsaverage_z": 30.0,
    } | dict.fromkeys(["destrieux", "region", "ptd", "method"], "n/a")
    result = Result(
        {"contacts": Table(pd.DataFrame(columns | changes), "", {})}, {}, arrays or {}, details or {}
    )
    return [item for item in anatomy.anatomy_items(result, scalp) if not isinstance(item, Layer)]


def plot(name, *arguments, **changes):
    return next(item for item in items(*arguments, **changes) if isinstance(item, Plot) and item.name == name)


def dots(axes):
    """Rightward and upward, from left to right. Seen from the left, rightward is -y."""
    return sorted(axes.collections[0].get_offsets().tolist())


def legend(figure):
    (key,) = figure.legends
    return {
        text.get_text(): line.get_color().lower()
        for text, line in zip(key.texts, key.get_lines(), strict=True)
    }


def test_the_caption_counts_only_moved_contacts_and_gives_their_median():
    drawn = plot("native", OWN)
    assert drawn.caption.startswith(
        "6 contacts on the participant's own brain, before and after brain-shift correction, which moved 3 "
        "by a median 2.3 mm."
    )
    assert [(axes.get_title(), dots(axes)) for axes in drawn.figure.axes] == [
        (f"left lateral, {stage}", [[y, z] for y in range(-5, 1)])
        for stage, z in (("before", 10), ("after", 15))
    ]


def test_without_a_shift_there_is_one_stage_and_no_claim_of_a_correction():
    drawn = plot("native", OWN, shift=0.0)
    assert drawn.caption.startswith("6 contacts on the participant's own brain. Look")
    assert [(axes.get_title(), dots(axes)[0]) for axes in drawn.figure.axes] == [("left lateral", [-5, 15])]


def test_placed_contacts_are_counted_drawn_and_listed_by_region():
    finding, drawn, regions, each = items()
    assert finding == Finding("5 of 6 contacts have a template position, with the most in L insula.")
    assert drawn.caption.startswith("5 contacts on fsaverage.")
    assert [dots(axes) for axes in drawn.figure.axes] == [[[y, 30] for y in range(-24, -19)]]
    assert regions.rows.to_numpy().tolist() == [["L", "insula", 2], ["L", "cuneus", 1]]
    assert len(each.rows) == 6
    assert each.rows.loc[1, ["shift", "fsaverage_x", "fsaverage_y", "fsaverage_z"]].tolist() == [
        2.26,
        -40,
        21,
        30,
    ]


def test_no_region_is_named_without_labels_and_nothing_is_drawn_without_positions():
    assert items(desikan="n/a")[0] == Finding("5 of 6 contacts have a template position.")
    assert list(map(type, items(fsaverage_x=np.nan, desikan="n/a"))) == [Remark, Listing]


def test_another_template_is_named_and_shows_its_own_positions():
    positions = {"template_x": [-1] * 5 + [np.nan], "template_y": 2.0, "template_z": 3.0}
    drawn = plot("template", pack_views(LEFT, "template"), {"template": "colin"}, **positions)
    assert drawn.caption.startswith("5 contacts on colin.") and dots(drawn.figure.axes[0]) == [[-2, 3]] * 5


@pytest.mark.parametrize(
    ("kind", "views"), [("strip", ["left lateral", "ventral"]), ("depth", ["left lateral"])]
)
def test_only_a_subdural_contact_earns_a_view_from_below(kind, views):
    figure = plot("template", hemisphere=list("RLLLLL"), type=kind).figure
    assert [axes.get_title() for axes in figure.axes] == views and len(dots(figure.axes[0])) == 4


@pytest.mark.parametrize(
    ("details", "owners", "listings"), [({}, "SSSDD", 2), ({"participants": ["a", "b"]}, "abbab", 1)]
)
def test_dots_have_the_legends_colour_of_their_lead_or_in_a_group_their_participant(
    details, owners, listings
):
    _, drawn, *rest = items({}, details, participant=list("abbabb"))
    points, colours = drawn.figure.axes[0].collections[0], legend(drawn.figure)
    by_contact = points.get_facecolors()[np.argsort(-points.get_offsets()[:, 0])]
    assert list(map(to_hex, by_contact)) == [colours[owner] for owner in owners]
    assert len(set(colours.values())) == 2 and len(rest) == listings


def test_a_shaft_is_named_by_its_ends_and_its_bar_is_twenty_half_millimetre_pixels():
    parts = {"image": np.arange(6).reshape(2, 3), "pixels": [[1, 4], [2, 5], [3, 6]], "rows": [3, 4, 5]}
    drawn = plot("shafts", {f"slices/1/{name}": part for name, part in parts.items()})
    (axes,) = drawn.figure.axes
    contacts, bar = axes.lines
    assert "along 1 shaft," in drawn.caption and "Bars are 10 mm." in drawn.caption
    assert axes.get_title() == "D1 to D3" and contacts.get_xydata().tolist() == parts["pixels"]
    assert np.ptp(bar.get_xydata(), axis=0).tolist() == [20, 0]
    assert axes.images[0].origin == "lower"
    np.testing.assert_allclose(255 * axes.images[0].get_array(), parts["image"])


def test_a_cap_shows_each_placed_name_once_at_its_mean_position():
    offsets = [[90, 0, 0], [-10, 0, 90], [-10, 0, 90], [20, 0, 90], [0, 90, 0], [np.nan] * 3]
    positions = dict(
        zip(["fsaverage_x", "fsaverage_y", "fsaverage_z"], (HEAD_CENTRE + offsets).T, strict=True)
    )
    (drawn,) = items(scalp=True, name=["T8", "Cz", "Cz", "Cz", "Fpz", "X"], **positions)
    labels = drawn.figure.axes[0].texts
    assert drawn.caption.startswith("3 electrodes on")
    assert [label.get_text() for label in labels] == ["T8", "Cz", "Fpz"]
    assert_allclose([label.get_position() for label in labels], [[1, 0], [0, 0], [0, 1]], atol=1e-6)

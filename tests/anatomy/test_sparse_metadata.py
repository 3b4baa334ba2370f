"""Leads and caps of which a dataset says little."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.leads import find_leads
from bids_app.anatomy.montages import best_montage, head_fiducials
from bids_app.anatomy.scalp import localize_scalp
from bids_app.anatomy.settings import Localize
from bids_app.dataset.electrodes import Electrodes
from bids_app.results.notes import Notes

STANDARD = ["Fpz", "Oz", "T7", "T8", "Cz", "F3", "P4"]


def electrodes_at(points, system="", landmarks=None):
    names = [f"X{row + 1}" for row in range(len(points))]
    details = pd.DataFrame("n/a", range(len(points)), ["type", "group", "hemisphere", "size"])
    return Electrodes(Path("e.tsv"), names, np.array(points, float), details, system, "", "", landmarks or {})


def leads_at(points, height=None, kinds=None):
    electrodes = electrodes_at(points)
    return find_leads(electrodes, electrodes.positions, kinds or {}, height, Notes())


@pytest.mark.parametrize(
    ("heights", "kind"),
    [([0, -5, -11], "strip"), ([0, -5, -13], "depth"), ([-11] * 3, "strip"), ([-13] * 3, "depth")],
)
def test_an_untyped_lead_is_a_shaft_if_it_spans_or_lies_12_mm_deep(heights, kind):
    (lead,) = leads_at(np.column_stack([[0, 10, 20], [0] * 3, heights]), lambda points: points[:, 2])
    assert lead.kind == kind


@pytest.mark.parametrize(
    ("points", "kinds", "kind"),
    [
        ([[0, 0, 0], [10, 0.3, 0], [20, 0, 0]], {}, "depth"),
        ([[0, 0, 0], [10, 1, 0], [20, 0, 0]], {}, "strip"),
        ([[0, 0, 0], [10, 0, 0], [0, 10, 0], [10, 10, 0]], {}, "grid"),
        ([[0, 0, 0], [10, 0, 0]], {}, "n/a"),
        ([[0, 0, 0], [10, 0, 0], [20, 0, 0]], {"X1-X2": "ecog"}, "strip"),
        ([[0, 0, 0], [10, 1, 0], [20, 0, 0]], {"X2": "dbs"}, "depth"),
    ],
)
def test_without_a_brain_a_lead_is_typed_by_its_channels_or_else_its_shape(points, kinds, kind):
    assert [lead.kind for lead in leads_at(points, kinds=kinds)] == [kind]


@pytest.mark.parametrize(("gap", "parts"), [(22, {"X": 6}), (24, {"X": 3, "X-2": 3})])
def test_a_lead_survives_one_missing_contact_but_not_a_wider_gap(gap, parts):
    leads = leads_at(np.outer([0, 10, 20, 20 + gap, 30 + gap, 40 + gap], [1, 0, 0]))
    assert {lead.name: len(lead.rows) for lead in leads} == parts


def test_old_and_new_names_share_their_positions():
    old, new = (best_montage(names.split(), None)[1] for names in ("T3 T4 T5 T6", "T7 T8 P7 P8"))
    np.testing.assert_allclose(old, new)


def test_numbered_electrodes_are_fitted_by_their_landmarks():
    def turned(points):
        return points[:, [1, 2, 0]] / 1000 + 0.3

    landmarks = dict(zip(["LPA", "NASION", "RPA"], turned(head_fiducials()), strict=True))
    expected = localize_scalp(STANDARD, [], Localize(), Notes())[0]
    electrodes = electrodes_at(turned(expected), landmarks=landmarks)
    found, methods = localize_scalp(electrodes.names[::-1], [electrodes], Localize(), Notes())
    assert set(methods) == {"fiducials"}
    np.testing.assert_allclose(found, expected[::-1], atol=0.1)  # mm; they are slid onto the scalp again


@pytest.mark.parametrize("system", ["CapTrak", "CTF"])
@pytest.mark.parametrize("vertex", [1, 1.4])
def test_a_frame_alone_tells_nose_from_ears_and_left_from_right(system, vertex):
    nose, left = ([1, 0, 0], [0, 1, 0]) if system == "CTF" else ([0, 1, 0], [-1, 0, 0])
    electrodes = electrodes_at([nose, left, np.negative(left), [0, 0, vertex]], system)
    found, methods = localize_scalp(electrodes.names, [electrodes], Localize(), Notes())
    assert set(methods) == {"frame"}
    assert found[0, 1] > 60 and found[1, 0] < -60 and found[2, 0] > 60 and found[3, 2] > 80
    if vertex > 1:  # a measured head has its origin between the ears, and a sphere has it higher
        assert np.linalg.norm(found[1] - head_fiducials()[0]) < 20
    else:
        assert abs(found[1, 2]) < 10

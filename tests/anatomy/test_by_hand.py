"""Labels, counts and distances that can be worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.coverage import coverage
from bids_app.anatomy.frames import TO_MNI305, millimetres_per_unit
from bids_app.anatomy.labels import Segmentation, region_of
from bids_app.anatomy.leads import Lead, hemispheres, neighbours
from bids_app.anatomy.plausibility import check_placement
from bids_app.anatomy.sensors import contact_rows, describe_sensors
from bids_app.dataset.derivations import find_derivations
from bids_app.dataset.freesurfer import Volume
from bids_app.results.notes import Notes


def test_pstg_is_the_superior_temporal_gyrus_behind_minus_five():
    labels = np.array(["superiortemporal", "superiortemporal", "insula"], object)
    assert region_of(labels, np.array([-5.5, -4.5, -20])).tolist() == ["pSTG", "n/a", "n/a"]


def test_labels_are_sought_in_millimetres_not_voxels():
    values = np.full((5, 5, 5), 2)
    values[3:] = 1035
    labels = Segmentation(Volume(values, np.diag([2.0, 2, 2, 1])), {2: "white", 1035: "insula"})
    centre, cortex = np.full((1, 3), 4.0), np.array([1035])
    assert labels.at(np.array([[4.9, 4, 4], [5.1, 4, 4], [11, 4, 4]])) == ["white", "insula", "n/a"]
    assert labels.nearest(centre, 1.9, cortex) + labels.nearest(centre, 2.1, cortex) == ["n/a", "insula"]
    assert labels.shares(centre) == ["white:0.74, insula:0.26"]  # 14 and 5 of the 19 voxels within 3 mm
    assert labels.tissue_density(centre) == pytest.approx([(9 - 18) / 27])


def test_a_pair_takes_its_grey_label_and_the_region_of_its_midpoint():
    desikan = ["Left-Cerebral-White-Matter", "superiortemporal"]
    contacts = pd.DataFrame({"name": ["A1", "A2"], "hemisphere": "L", "desikan": desikan}).assign(
        destrieux="n/a", region="n/a", fsaverage_x=[-50, -54], fsaverage_y=[-10, -2], fsaverage_z=1
    )
    names = ["A1-A2", "A2-A3"]
    sensors = describe_sensors(
        names, ["seeg"] * 2, contact_rows(names, find_derivations(names, False), contacts), contacts
    )
    assert sensors.loc[0, ["x", "y", "desikan", "region"]].tolist() == [-52, -6, desikan[1], "pSTG"]
    assert np.isnan(sensors.loc[1, "x"])


def test_coverage_counts_each_contact_and_participant_once():
    rows = ["1 A1 R insula", "1 A1 R insula", "1 A2 R insula", "2 A1 R insula", "2 B1 L insula", "2 B2 L n/a"]
    contacts = pd.DataFrame(map(str.split, rows), columns=["participant", "name", "hemisphere", "desikan"])
    assert coverage(contacts).to_numpy().tolist() == [["R", "insula", 3, 2], ["L", "insula", 1, 1]]


def test_only_subdural_contacts_can_lie_too_deep_and_outside_counts_double():
    height = np.array([5.5, 6.5, 15.5, -14.5, -15.5, -40])
    subdural = np.arange(6) < 5
    check = check_placement(height, subdural)
    assert (check.share_misplaced, check.share_far_outside, check.cost) == pytest.approx((0.5, 1 / 6, 12.5))
    lenient = check_placement(height, subdural, slack=1)
    assert (lenient.share_misplaced, lenient.share_far_outside) == pytest.approx((1 / 6, 0))
    assert check.doubtful and not check.impossible and not lenient.doubtful


def test_talairach_takes_both_affines_to_mni305():
    # MNI305 (10, -20, 35) is MNI152 (10.695, -18.409, 36.137), and that by Lancaster's affine is:
    talairach = [8.651, -21.384, 34.777, 1]
    np.testing.assert_allclose(TO_MNI305["Talairach"] @ talairach, [10, -20, 35, 1], atol=0.02)


@pytest.mark.parametrize(("unit", "mm"), [("mm", 1), ("cm", 10), ("m", 1000)])
def test_a_given_unit_wins(unit, mm):
    assert millimetres_per_unit(None, unit, Notes()) == mm


def test_springs_join_first_and_second_neighbours():
    pairs = neighbours(np.outer(np.arange(4), [10.0, 0, 0]), "strip")
    assert pairs.tolist() == [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]]


@pytest.mark.parametrize(
    ("kind", "rightward", "sides", "counts"),
    [("strip", [2, 3], "LL", []), ("strip", [10, 20], "RR", [1]), ("depth", [-2, 3], "LR", [])],
)
def test_the_stated_hemisphere_wins_only_for_a_strip_at_the_midline(kind, rightward, sides, counts):
    electrodes = SimpleNamespace(names=["A1", "A2"], details={"hemisphere": ["left", "left"]})
    found = hemispheres(electrodes, [Lead("A", np.arange(2), kind)], np.array(rightward), notes := Notes())
    assert "".join(found) == sides and [note.count for note in notes] == counts

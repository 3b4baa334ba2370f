"""Which voxels count as what, which channels are neighbours, and which contacts a channel stands for."""

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.labels import Segmentation, cortex, freesurfer_names, sample
from bids_app.anatomy.sensors import contact_rows, describe_sensors, matching_channels
from bids_app.dataset.derivations import find_derivations
from bids_app.dataset.freesurfer import Volume
from bids_app.results.scalp import HEAD_CENTRE, flattened, neighbouring

GREY = ["Cerebral-Cortex", "Hippocampus", "Amygdala"]
WHITE = ["Cerebral-White-Matter", "WM-hypointensities"]
CALLOSUM = ["CC_Posterior", "CC_Mid_Posterior", "CC_Central", "CC_Mid_Anterior", "CC_Anterior"]


def on_both_sides(names):
    return [f"{side}-{name}" for side in ("Left", "Right") for name in names]


@pytest.mark.parametrize(
    ("names", "density"),
    [
        ([*on_both_sides(GREY), "ctx-rh-insula", "ctx_lh_G_cuneus"], 1),
        ([*on_both_sides(WHITE), *CALLOSUM, "WM-hypointensities"], -1),
        (["Unknown", *on_both_sides(["Lateral-Ventricle", "Putamen"])], np.nan),
    ],
)
def test_each_of_freesurfers_tissues_is_grey_white_or_neither(names, density):
    values = mne.read_freesurfer_lut()[0]
    for name in names:
        volume = Volume(np.full((3, 3, 3), values[name]), np.eye(4))
        np.testing.assert_equal(Segmentation(volume, {}).tissue_density(np.ones((1, 3))), [density], name)


def test_the_cortex_is_every_parcel_of_both_atlases_named_without_its_prefix():
    names = [freesurfer_names()[value] for value in cortex("R")]
    assert len(names) == 35 + 75
    assert [names[i] for i in (0, 34, 35, -1)] == [
        "bankssts",
        "insula",
        "G_and_S_frontomargin",
        "S_temporal_transverse",
    ]


def test_a_volume_is_zero_beyond_each_of_its_faces():
    volume = Volume(np.arange(1, 25).reshape(2, 3, 4), np.eye(4))
    voxels = np.array([[0, 0, 0], [1, 2, 3], [1, 0, 2], [-1, 0, 0], [0, 3, 0], [0, 0, 4]])
    assert sample(volume, voxels).tolist() == [1, 24, 15, 0, 0, 0]


def test_the_nearest_label_is_no_background_and_is_found_along_the_thinnest_voxels():
    values = np.zeros((9, 3, 3), int)
    values[0, 1, 1], values[8, 1, 1] = 1, 2
    labels = Segmentation(Volume(values, np.diag([0.5, 3, 3, 1])), {1: "first", 2: "last"})
    assert labels.nearest(np.array([[1.5, 3, 3], [2.5, 3, 3]]), 3) == ["first", "last"]


def test_a_flattened_head_keeps_angles_from_the_vertex():
    points = HEAD_CENTRE + np.array([[-60, 0, 60], [0, -70, -70]])
    np.testing.assert_allclose(flattened(points), [[-0.5, 0], [0, -1.5]], atol=1e-9)


def links(offsets, kinds="eeg"):
    sensors = pd.DataFrame(HEAD_CENTRE + np.array(offsets), columns=list("xyz")).assign(type=kinds)
    return np.argwhere(np.triu(neighbouring(sensors))).tolist()


@pytest.mark.parametrize(("base", "linked"), [(67, True), (69, False)])
def test_an_edge_may_be_1_7_times_the_median(base, linked):
    apex = [0, np.sqrt(40**2 - (base / 2) ** 2), 90]
    assert links([apex, [-base / 2, 0, 90], [base / 2, 0, 90]]) == [[0, 1], [0, 2]] + [[1, 2]] * linked


@pytest.mark.parametrize(("apart", "pairs"), [(99, [[0, 1]]), (101, [])])
def test_two_lone_channels_are_neighbours_within_100_mm(apart, pairs):
    assert links([[-50, 0, 70], [apart - 50, 0, 70]]) == pairs


def test_contacts_and_unplaced_channels_have_no_neighbours():
    offsets = [[np.nan] * 3, [5, 5, 90], [0, 0, 90], [30, 0, 90], [0, 30, 90]]
    assert links(offsets, ["eeg", "ecog", "eeg", "eeg", "eeg"]) == [[2, 3], [2, 4], [3, 4]]
    assert links(offsets, "ecog") == []


def test_a_channel_with_a_row_of_its_own_is_not_taken_for_a_pair():
    contacts = pd.DataFrame({"name": ["A1", "A2", "A3", "A1-A2"]})
    names = ["A1-A2", "A3-2", "A1", "B1"]
    assert contact_rows(names, find_derivations(names, False), contacts) == [(3,), (2, 1), (0,), ()]
    assert contact_rows(names[:2], find_derivations(names[:2], False), pd.DataFrame()) == [(), ()]


@pytest.mark.parametrize(
    ("first", "chosen"),
    [
        ("Left-Hippocampus", 0),
        *((name, 1) for name in ["n/a", "WM-hypointensities", "3rd-Ventricle", "CSF", "CC_Central"]),
    ],
)
def test_a_pair_takes_all_labels_from_its_first_contact_in_grey_matter(first, chosen):
    labels = pd.DataFrame({"hemisphere": ["L", "R"], "desikan": [first, "insula"], "destrieux": ["a", "b"]})
    contacts = labels.assign(region="n/a", fsaverage_x=0, fsaverage_y=0, fsaverage_z=[2, 5])
    (sensor,) = describe_sensors(["A1-A2"], ["seeg"], [(0, 1)], contacts).to_dict("records")
    assert [sensor[name] for name in labels] == labels.iloc[chosen].tolist() and sensor["z"] == 3.5


def test_a_channel_is_matched_by_its_name_its_region_or_either_atlas():
    columns = ["channel", "region", "desikan", "destrieux", "hemisphere"]
    sensors = pd.DataFrame(np.where(np.eye(5), "Wanted_01", "other"), columns=columns)
    assert matching_channels(sensors, ["absent", "WANTED 1"]).tolist() == [True] * 4 + [False]

"""Units, axes and hemispheres, against FreeSurfer's own tables and plain anatomy."""

import mne
import numpy as np
import pytest

from bids_app.anatomy.frames import MNI305_TO_MNI152
from bids_app.anatomy.labels import Segmentation, cortex
from bids_app.anatomy.montages import HEAD_CENTRE, head_fiducials
from bids_app.anatomy.pictures import VIEWS
from bids_app.anatomy.template import desikan_volume
from bids_app.dataset.freesurfer import Volume
from bids_app.numerics.geometry.transforms import transform
from bids_app.results.scalp import flattened


@pytest.mark.parametrize(("side", "word"), [("L", "lh"), ("R", "rh")])
def test_cortical_values_belong_to_their_hemisphere(side, word):
    names = {value: name for name, value in mne.read_freesurfer_lut()[0].items()}
    assert {names[value][:6].replace("_", "-") for value in cortex(side)} == {f"ctx-{word}"}


def test_the_left_putamen_lies_at_negative_x():
    points = np.array([[-26.0, 2, 0], [26.0, 2, 0]])
    assert Segmentation(*desikan_volume()).at(points) == ["Left-Putamen", "Right-Putamen"]


def test_mni305_becomes_mni152_as_in_freesurfers_example():
    converted = transform(MNI305_TO_MNI152, np.array([10.0, -20, 35]))
    np.testing.assert_allclose(converted, [10.695, -18.409, 36.137], atol=0.005)


def test_fiducials_are_left_ear_nasion_and_right_ear_in_mm():
    left, nasion, right = head_fiducials()
    assert -100 < left[0] < -60 and 60 < right[0] < 100 and 60 < nasion[1] < 110


def test_a_flattened_head_has_its_nose_up_and_its_right_ear_right():
    top_right_front = HEAD_CENTRE + 90 * np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    np.testing.assert_allclose(flattened(top_right_front), [[0, 0], [1, 0], [0, 1]], atol=1e-9)


@pytest.mark.parametrize(
    ("view", "sides", "toward_viewer"),
    [
        ("left lateral", "L", [-1, 0, 0]),
        ("left medial", "L", [1, 0, 0]),
        ("right lateral", "R", [1, 0, 0]),
        ("right medial", "R", [-1, 0, 0]),
        ("ventral", "LR", [0, 0, -1]),
    ],
)
def test_each_view_is_from_its_side_and_not_mirrored(view, sides, toward_viewer):
    shown, (right, up, toward) = VIEWS[view]
    assert shown == sides and toward.tolist() == toward_viewer == np.cross(right, up).tolist()


def test_tissue_density_is_positive_in_grey_matter():
    values = np.full((9, 9, 9), 2)  # left cerebral white matter
    values[4:] = 1030  # left superior temporal cortex
    segmentation = Segmentation(Volume(values, np.diag([2.0, 2, 2, 1])), {})
    points = np.array([[2.0, 8, 8], [8, 8, 8], [14, 8, 8]])
    np.testing.assert_allclose(segmentation.tissue_density(points), [-1, 1 / 3, 1])

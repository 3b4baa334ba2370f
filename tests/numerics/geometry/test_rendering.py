import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.rendering import render


def plate(left, right, height, slope=(0, 0)):
    """Faces up the z axis, and reaches from y = 2 to y = 8."""
    corners = np.array([[left, 2.0], [right, 2], [right, 8], [left, 8]])
    return Mesh(np.column_stack([corners, height + corners @ slope]), np.array([[0, 1, 2], [0, 2, 3]]))


def test_a_plate_fills_its_half_millimetre_pixels_inside_a_margin_of_two():
    picture = render([plate(-4, 6, 7)], np.eye(3))
    assert picture.corner.tolist() == [-5, 1]
    np.testing.assert_allclose(picture.height, np.pad(np.full((13, 21), 7), 2, constant_values=-999), 1e-5)
    np.testing.assert_array_equal(picture.shade, np.pad(np.full((13, 21), 229), 2))


@pytest.mark.parametrize("slope", [(0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5)])
def test_the_lamp_is_at_the_viewers_upper_left_from_any_side(slope):
    axes = Rotation.from_rotvec([0.4, -1.1, 2.0]).as_matrix()
    seen = plate(-4, 6, 7, slope)
    picture = render([Mesh(seen.vertices @ axes, seen.faces)], axes)
    light = np.dot([-slope[0], -slope[1], 1], [-0.25, 0.35, 0.9]) / np.sqrt(1.25)
    assert float(picture.shade[8, 12]) == pytest.approx(255 * (0.45 + 0.5 * light), abs=1.5)
    assert picture.height[4, 20] == pytest.approx(7 + np.dot([5, 3], slope), abs=0.15)


def test_the_nearest_surface_that_faces_the_viewer_is_drawn():
    front, nearer = plate(0, 6, 9), plate(0, 6, 30)
    # The nearer plate is turned away.
    both = Mesh(
        np.vstack([front.vertices, nearer.vertices]), np.vstack([front.faces, 4 + nearer.faces[:, ::-1]])
    )
    picture = render([both, plate(0, 6, -5, (0.5, 0))], np.eye(3))
    assert (picture.height[8, 8], picture.shade[8, 8]) == (pytest.approx(9), 229)


@pytest.mark.parametrize(("depth", "darkening"), [(3, 0.2), (20, 0.35)])
def test_a_groove_is_darkened_by_its_depth_up_to_a_limit(depth, darkening):
    picture = render([plate(-10, -0.5, 0), plate(0.5, 10, 0), plate(-1, 1, -depth)], np.eye(3))
    assert float(picture.shade[8, 22]) == pytest.approx(229.5 * (1 - darkening), abs=1)
    assert picture.shade[8, 21] == 229

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from bids_app.numerics.geometry.envelope import Envelope, project_onto_envelope
from bids_app.numerics.geometry.meshes import Mesh

CENTRE = np.array([30.0, -10, 5])


@pytest.fixture(scope="module")
def pitted_ball():
    """A sphere of radius 20 mm, with a pit 10 mm wide and 10 mm deep at its top."""
    z, turn = np.linspace(-1, 1, 3000), np.pi * (3 - np.sqrt(5)) * np.arange(3000)
    radius = np.sqrt(1 - z**2)
    vertices = 20 * np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z])
    faces = ConvexHull(vertices).simplices
    vertices[(radius < 0.25) & (z > 0), 2] -= 10
    return Mesh(vertices + CENTRE, faces)


def floor(points):
    return points[:, 2].copy(), np.tile([0.0, 0, 1], (len(points), 1))


def test_distances_are_negative_inside_and_normals_point_outward(pitted_ball):
    directions = np.array([[1, 0, 0], [0, -1, 0], [0.6, 0, -0.8], [-0.6, 0.8, 0], [0, 0, -1]])
    heights = np.array([-6, 0, 2, 7.5, 40])
    distance, normal = Envelope(pitted_ball)(CENTRE + (20 + heights[:, None]) * directions)
    np.testing.assert_allclose(distance, heights, atol=0.2)
    np.testing.assert_allclose(normal, directions, atol=0.15)


def test_a_pit_is_bridged_by_a_wide_ball_and_entered_by_a_narrow_one(pitted_ball):
    point = CENTRE + np.array([[0.0, 0, 13]])
    lowest_reach = np.sqrt(20**2 - 5**2) + np.sqrt(7.5**2 - 5**2) - 7.5
    assert Envelope(pitted_ball)(point)[0] == pytest.approx([13 - lowest_reach], abs=1)  # voxels are 1.5 mm
    assert Envelope(pitted_ball, diameter=6)(point)[0] == pytest.approx([3], abs=0.2)


def test_contacts_without_springs_go_to_the_closest_place():
    moved = project_onto_envelope(np.array([[1.0, 2, -5], [4, 0, 3]]), np.empty((0, 2), int), floor)
    np.testing.assert_allclose(moved, [[1, 2, 0], [4, 0, 0]], atol=1e-9)


def test_a_tilted_pair_keeps_its_spacing_as_it_is_laid_flat():
    # 2 (x - 3)² + 300 (2x - 10)² is least at x = 6006 / 1202.
    moved = project_onto_envelope(np.array([[-3.0, 0, 1], [3, 0, 9]]), np.array([[0, 1]]), floor)
    np.testing.assert_allclose(moved, np.outer([-1, 1], [6006 / 1202, 0, 0]), atol=1e-3)


def test_a_spring_ten_times_the_usual_length_is_far_softer():
    # 2 (x - 3)² + 300 / 10⁴ (2x - 10)² is least at x = 6.6 / 2.12.
    contacts = np.array([[-3.0, 0, -4], [3, 0, 4], [0, 5, 0], [0, 6, 0], [0, 7, 0]])
    moved = project_onto_envelope(contacts, np.array([[0, 1], [2, 3], [3, 4]]), floor)
    np.testing.assert_allclose(moved[:2, 0], [-6.6 / 2.12, 6.6 / 2.12], atol=2e-3)

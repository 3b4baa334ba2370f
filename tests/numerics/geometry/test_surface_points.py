import numpy as np

from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.transforms import unit_length

# Two triangles at a right angle, of areas 8 and 6, that share their first two vertices.
FOLD = Mesh(np.array([[0.0, 0, 0], [4, 0, 0], [0, 4, 0], [0, 0, 3]]), np.array([[0, 1, 2], [1, 0, 3]]))


def test_a_place_has_a_closest_corner_and_a_match_on_another_mesh():
    places = FOLD.locate(np.array([[0.5, 3, -1], [0.4, -2, 2.4]]))
    assert places.vertices.tolist() == [2, 3]
    stretched = Mesh(FOLD.vertices * [2, 3, 5] + 1, FOLD.faces)
    np.testing.assert_allclose(places.on(stretched), [[2, 10, 1], [1.8, 1, 13]])


def test_a_vertexs_normal_weighs_its_triangles_by_their_area():
    np.testing.assert_allclose(FOLD.normals(), [[0, 0.6, 0.8], [0, 0.6, 0.8], [0, 0, 1], [0, 1, 0]])


def test_directions_are_seen_from_the_centre_given():
    directions = FOLD.as_directions(np.array([0, 0, -3.0])).vertices
    np.testing.assert_allclose(directions, [[0, 0, 1], [0.8, 0, 0.6], [0, 0.8, 0.6], [0, 0, 1]])


def test_a_zero_vector_stays_zero_and_a_tiny_one_gets_unit_length():
    np.testing.assert_allclose(unit_length(np.array([[0, 0], [3e-9, -4e-9]])), [[0, 0], [0.6, -0.8]])

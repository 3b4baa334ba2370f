import numpy as np

from bids_app.numerics.geometry.meshes import Mesh

SQUARE = Mesh(np.array([[0.0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0]]), np.array([[0, 1, 2], [0, 2, 3]]))


def test_the_closest_place_on_a_square_is_the_clipped_projection(rng):
    points = rng.uniform(-3, 7, (60, 3))
    expected = np.clip(points, 0, [4, 4, 0])
    np.testing.assert_allclose(SQUARE.locate(points).on(SQUARE), expected, atol=1e-12)


def test_normals_follow_the_right_hand_rule():
    np.testing.assert_allclose(SQUARE.normals(), [[0, 0, 1]] * 4)

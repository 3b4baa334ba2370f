import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_app.numerics.geometry.transforms import fit_similarity, transform


def test_a_planted_similarity_comes_back(rng):
    source = rng.normal(0, 50, (6, 3))
    rotation = Rotation.from_rotvec([0.3, -0.5, 1.0])
    target = 1.2 * rotation.apply(source) + [4, -7, 10]
    matrix = fit_similarity(source, target)
    np.testing.assert_allclose(matrix[:3, :3], 1.2 * rotation.as_matrix())
    np.testing.assert_allclose(transform(matrix, source), target)


def test_a_mirror_image_gets_scipys_best_rotation(rng):
    source = rng.normal(0, 50, (6, 3))
    source -= source.mean(axis=0)
    target = source * [-1, 1, 1]
    rotation = Rotation.align_vectors(target, source)[0]
    scale = np.sum(rotation.apply(source) * target) / np.sum(source**2)
    assert fit_similarity(source, target)[:3, :3] == pytest.approx(scale * rotation.as_matrix())

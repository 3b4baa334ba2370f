import numpy as np
from numpy.testing import assert_allclose

from bids_app.preprocess.quality import outline


def test_the_outline_of_spectra_is_their_10th_50th_and_90th_percentile(rng):
    density = np.outer(rng.permutation(101), [1, 2])
    assert_allclose(outline(np.array([5.0, 6.0]), density), [[5, 6], [10, 20], [50, 100], [90, 180]])

"""Tests whether a response tracks a stimulus, by repeating the validation with the stimulus rotated in time.

Rotating only the held-out predictions would not do: every fold trains on the others, so their scores are
correlated, and such a null is too narrow.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np
from scipy import fft, linalg

from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.regression.moments import Moments
from bids_app.numerics.threads import thread_map


def rotation_null(
    stimulus: Float, response: Float, fold_of: Int, folds: Sequence[Moments], lags: range, rotations: int
) -> Float:
    """A held-out score (labelings, channels), the first labelling as observed. Channels share one scale.

    stimulus: (features, samples), the distinct stimuli end to end. response: (channels, samples), summed over
    repeats, which must rotate together. fold_of: (samples,), each sample's fold, or -1. lags: in samples. The
    penalty is fixed by the stimulus alone, so that the observed labelling has no advantage.
    """
    n = fft.next_fast_len(len(fold_of), real=True)
    # Even steps form a group, which makes the test exact.
    n_labelings = int(np.clip(n // len(lags), 1, rotations + 1))
    index = (np.array(lags)[:, None] + np.arange(n_labelings) * n // n_labelings) % n
    total = reduce(add, folds).centred()
    grams = [fold.centred().xx for fold in folds]
    ridge = np.trace(total.xx) / len(total.xx) * np.eye(len(total.xx))
    inverses = np.array([linalg.inv(total.xx - gram + ridge) for gram in grams], np.float32)
    test_grams = np.array(grams, np.float32)
    centred = (stimulus - stimulus.mean(axis=1, keepdims=True)).astype(np.float32)
    stimulus_spectra = [fft.rfft(centred * (fold_of == fold), n).conj() for fold in range(len(folds))]

    def score(row: Float) -> Float:
        """The scores (labelings,) of one channel's response (samples,)."""
        response_spectrum = fft.rfft((row / (np.linalg.norm(row) or 1)).astype(np.float32), n)
        products = np.array(
            [fft.irfft(spectrum * response_spectrum, n)[:, index] for spectrum in stimulus_spectra]
        )
        test_products = products.swapaxes(1, 2).reshape(len(folds), -1, n_labelings)
        weights = inverses @ (test_products.sum(axis=0) - test_products)
        variance = np.sum(weights * (test_grams @ weights), axis=(0, 1))
        return np.sum(weights * test_products, axis=(0, 1)) / np.sqrt(
            np.where(variance > 0, variance, np.inf)
        )

    return np.array(thread_map(score, response)).T

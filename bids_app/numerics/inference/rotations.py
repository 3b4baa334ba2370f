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
from bids_app.numerics.regression.moments import Moments, inner_regressors, lagged_moments, widened
from bids_app.numerics.threads import thread_map

_KERNEL_RIDGE = 0.1
"""The penalty of a rotated kernel, as a share of the score's. The kept kernels have about as much."""


def rotation_null(
    stimulus: Float, response: Float, fold_of: Int, folds: Sequence[Moments], lags: range, rotations: int
) -> Float:
    """Return held-out scores (labelings, channels) on one scale, the first labelling as observed.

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
    inverses = np.array([linalg.inv(total.xx - gram + _ridge(total.xx)) for gram in grams], np.float32)
    test_grams = np.array(grams, np.float32)
    centred = (stimulus - stimulus.mean(axis=1, keepdims=True)).astype(np.float32)
    stimulus_spectra = [fft.rfft(centred * (fold_of == fold), n).conj() for fold in range(len(folds))]

    def score(row: Float) -> Float:
        """Return the scores (labelings,) of one channel's response (samples,)."""
        response_spectrum = fft.rfft((row / (np.linalg.norm(row) or 1)).astype(np.float32), n)
        products = [fft.irfft(spectrum * response_spectrum, n)[:, index] for spectrum in stimulus_spectra]
        test_products = np.swapaxes(products, 1, 2).reshape(len(folds), -1, n_labelings)
        return _held_out_score(test_products, inverses, test_grams)

    return np.array(thread_map(score, response)).T


def rotated_fits(
    stimuli: Sequence[Float],
    responses: Sequence[Float],
    fold_of: Sequence[Int],
    fold_sizes: Int,
    lags: range,
    shifts: Int,
    most_kernels: int,
    margin: int = 0,
) -> tuple[Float, Float]:
    """Rotate each stimulus within itself, by shifts that other listeners of it can be given too.

    Each stimulus has features (features, samples), a centred response (channels, samples) that is summed over
    its repeats, and each sample's fold (samples,), or -1. fold_sizes: (folds,), in samples of all repeats.
    shifts: (stimuli, labelings), in samples. Returns a held-out score (channels, labelings), and the kernels
    (channels, features, labelings, lags) of the first `most_kernels` labelings. The kernels are fitted with
    `margin` more lags at each end, and trimmed.
    """
    centred = [stimulus - stimulus.mean(axis=1, keepdims=True) for stimulus in stimuli]
    joined = np.hstack(centred)
    wide_lags, inner = widened(lags, margin), inner_regressors(lags, margin, len(joined))
    covariance = lagged_moments(joined, joined[:0], wide_lags).xx / joined.shape[1]
    wide_gram = covariance * fold_sizes.sum()
    gram = wide_gram[inner, inner]
    test_grams = (covariance[inner, inner] * fold_sizes[:, None, None]).astype(np.float32)
    inverses = np.array([linalg.inv(gram - part + _ridge(gram)) for part in test_grams], np.float32)
    inverse = linalg.inv(wide_gram + _KERNEL_RIDGE * _ridge(wide_gram))[inner].astype(np.float32)
    spectra = []  # for each stimulus, its folds and their spectra (folds, features, frequencies)
    for stimulus, folds in zip(centred, fold_of, strict=True):
        present = np.unique(folds[folds >= 0])
        by_fold = stimulus.astype(np.float32) * (folds == present[:, None, None])
        spectra.append((present, fft.rfft(by_fold).conj()))

    def fit_channel(channel: int) -> tuple[Float, Float]:
        """Return the score (labelings,), and the kernels (features, labelings, lags)."""
        by_feature = np.zeros((len(fold_sizes), len(joined), len(wide_lags), shifts.shape[1]), np.float32)
        for response, (present, spectrum), shift in zip(responses, spectra, shifts, strict=True):
            n = response.shape[1]
            correlations = fft.irfft(spectrum * fft.rfft(response[channel]), n)
            by_feature[present] += correlations.take((np.array(wide_lags)[:, None] + shift) % n, axis=2)
        products = by_feature.swapaxes(1, 2).reshape(len(fold_sizes), len(wide_gram), -1)
        size = np.sqrt(sum(response[channel] @ response[channel] for response in responses)) or 1
        kernels = (inverse @ products[..., :most_kernels].sum(axis=0)).reshape(len(lags), len(joined), -1)
        return _held_out_score(products[:, inner] / size, inverses, test_grams), kernels.transpose(1, 2, 0)

    scores, kernels = zip(*thread_map(fit_channel, range(len(responses[0]))), strict=True)
    return np.array(scores), np.array(kernels)


def even_shifts(length: int, labelings: int, rng: np.random.Generator) -> Int:
    """Return shifts (labelings,) in even steps round so many samples: none, then in random order."""
    return np.append(0, 1 + rng.permutation(labelings - 1)) * length // labelings


def _ridge(gram: Float) -> Float:
    """Return a penalty (weights, weights) that the stimulus alone fixes."""
    return np.trace(gram) / len(gram) * np.eye(len(gram))


def _held_out_score(products: Float, inverses: Float, test_grams: Float) -> Float:
    """Sum each fold's response along what the other folds predict into a score (labelings,).

    products: (folds, weights, labelings). inverses, test_grams: (folds, weights, weights).
    """
    weights = inverses @ (products.sum(axis=0) - products)
    variance = np.sum(weights * (test_grams @ weights), axis=(0, 1))
    return np.sum(weights * products, axis=(0, 1)) / np.sqrt(np.where(variance > 0, variance, np.inf))

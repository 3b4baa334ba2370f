"""The additive and the interaction model of two overlapping events, after Metzger et al. (2020)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float, nearest_sample

KERNELS = ("auditory", "visual", "interaction")


@dataclass(frozen=True)
class Spans:
    """In seconds."""

    kernel: float = 1.0
    interaction: float = 0.5
    visual_reach: float = 0.6
    """The interaction is active only while visual onset lies at most this far back."""
    amplitude: float = 0.5


class TrialDesign:
    """Sticks for trials cut around auditory onset, or around visual onset where there is no sound.

    asynchrony: (trials,) visual minus auditory onset in seconds; 0 without sound, NaN without a picture.
    """

    def __init__(self, asynchrony: Float, heard: Bool, rate: float, spans: Spans) -> None:
        self.rate, self.spans = rate, spans
        seen = np.isfinite(asynchrony)
        lead = nearest_sample(np.nan_to_num(asynchrony) * rate)
        kinds, self.kind = np.unique(np.column_stack([heard, seen, lead]), axis=0, return_inverse=True)
        n, m, reach = nearest_sample(np.array([spans.kernel, spans.interaction, spans.visual_reach]) * rate)
        self.lags = range(min(lead.min(), -round(0.1 * rate)), max(n, m, lead.max() + n - 1) + 1)
        self.sticks = dict(zip(KERNELS, (np.arange(1, n), np.arange(1, n), np.arange(1, m + 1)), strict=True))
        self.places = dict(zip(KERNELS, np.split(np.arange(2 * n - 2 + m), [n - 1, 2 * n - 2]), strict=True))
        self.n_additive = 2 * n - 2

        lags = np.array(self.lags)[:, None]
        sound, picture, onset = kinds.T[:, :, None, None]
        both = sound * picture * (lags > onset) * (lags <= onset + reach)
        blocks = [
            sound * (lags == self.sticks["auditory"]),
            picture * (lags - onset == self.sticks["visual"]),
            both * (lags == self.sticks["interaction"]),
        ]
        self.matrices = np.concatenate(blocks, axis=2, dtype=np.float32)
        """(kinds of trial, times, sticks)."""
        self._grams = self.matrices.swapaxes(1, 2) @ self.matrices

    @property
    def times(self) -> Float:
        return np.array(self.lags) / self.rate

    def gram(self, trials: Bool, interaction: bool) -> Float:
        counts = np.bincount(self.kind[trials], minlength=len(self._grams)).astype(np.float32)
        size = None if interaction else self.n_additive
        return np.tensordot(counts, self._grams, 1)[:size, :size].astype(float)

    def fit(self, responses: Float, trials: Bool, interaction: bool, offset: Float | float = 0.0) -> Float:
        """Least squares (sticks, channels) on responses (trials, channels, times) less each offset.

        A stick that no trial reaches is NaN, and so is everything if the rank falls short otherwise.
        """
        members = ((self.kind == np.arange(len(self.matrices))[:, None]) & trials).astype(np.float32)
        sums = np.tensordot(members, responses, 1) - members.sum(axis=1)[:, None, None] * np.reshape(
            offset, (-1, 1)
        )
        product = np.tensordot(self.matrices, sums.astype(np.float32), ((0, 1), (0, 2)))
        gram = self.gram(trials, interaction)
        used = np.flatnonzero(np.diag(gram))
        coefficients = np.full(product.shape, np.nan)
        factor, failed = linalg.lapack.dpotrf(gram[np.ix_(used, used)], lower=True)
        if len(used) and not failed and np.diag(factor).min() > 1e-4:
            coefficients[used] = linalg.cho_solve((factor, True), product[used], check_finite=False)
        return coefficients

    def predict_mean(self, coefficients: Float, trials: Bool) -> Float:
        """The mean prediction (channels, times) for some trials."""
        shares = np.bincount(self.kind[trials], minlength=len(self.matrices)) / trials.sum()
        known = coefficients if np.isnan(coefficients).all() else np.nan_to_num(coefficients)
        return (np.tensordot(shares.astype(np.float32), self.matrices, 1) @ known).T

    def amplitude(self, coefficients: Float, kernel: str) -> Float:
        """The mean of a kernel's early sticks, for each channel."""
        early = coefficients[self.early(kernel)]
        early = early[np.isfinite(early).all(axis=1)]
        return early.mean(axis=0) if len(early) else np.full(coefficients.shape[1], np.nan)

    def early(self, kernel: str) -> np.ndarray:
        return self.places[kernel][self.sticks[kernel] <= self.spans.amplitude * self.rate + 1e-6]

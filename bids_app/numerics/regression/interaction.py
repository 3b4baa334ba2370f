"""The additive and the interaction model of two overlapping events, after Metzger et al. (2020)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float, Int, nearest_sample
from bids_app.numerics.averages import mean_of_known

KERNELS = ("auditory", "visual", "interaction")


@dataclass(frozen=True)
class Spans:
    """How long the kernels last, and how much of their start makes an amplitude, in seconds."""

    kernel: float = 1.0
    interaction: float = 0.5
    visual_reach: float = 0.6
    """The interaction is active only while visual onset lies at most this far back."""
    amplitude: float = 0.5


class TrialDesign:
    """The regressors for trials cut around auditory onset, or around visual onset where there is no sound.

    A stick is the regressor of one lag of a kernel. Trials with the same stimuli and asynchrony are of one
    kind, and share a design matrix.

    asynchrony: (trials,) visual minus auditory onset in seconds; 0 without sound, NaN without a picture.
    heard: (trials,), which have a sound. rate: in Hz.
    """

    def __init__(self, asynchrony: Float, heard: Bool, rate: float, spans: Spans) -> None:
        self.rate, self.spans = rate, spans
        seen = np.isfinite(asynchrony)
        visual_onset = nearest_sample(np.nan_to_num(asynchrony) * rate)
        stimuli = np.column_stack([heard, seen, visual_onset])
        kinds, self.kind = np.unique(stimuli, axis=0, return_inverse=True)
        seconds = np.array([spans.kernel, spans.interaction, spans.visual_reach])
        n_kernel, n_interaction, reach = nearest_sample(seconds * rate)
        first_lag = min(visual_onset.min(), -round(0.1 * rate))
        last_lag = max(n_kernel, n_interaction, visual_onset.max() + n_kernel - 1)
        self.lags = range(first_lag, last_lag + 1)
        self.sticks = {
            "auditory": np.arange(1, n_kernel),
            "visual": np.arange(1, n_kernel),
            "interaction": np.arange(1, n_interaction + 1),
        }
        """For each kernel, the lags of its sticks in samples."""
        self.n_additive = 2 * n_kernel - 2
        columns = np.split(np.arange(self.n_additive + n_interaction), [n_kernel - 1, self.n_additive])
        self.places = dict(zip(KERNELS, columns, strict=True))
        """For each kernel, the indices of its sticks among all sticks."""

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
        """Return the times (times,) of a trial's samples, in seconds."""
        return np.array(self.lags) / self.rate

    def gram(self, trials: Bool, interaction: bool) -> Float:
        """Return XᵀX (sticks, sticks) over the trials that a mask (trials,) chooses.

        Without the interaction, it has only the `n_additive` auditory and visual sticks.
        """
        counts = np.bincount(self.kind[trials], minlength=len(self._grams)).astype(np.float32)
        size = None if interaction else self.n_additive
        return np.tensordot(counts, self._grams, 1)[:size, :size].astype(float)

    def fit(self, responses: Float, trials: Bool, interaction: bool, offset: Float | float = 0.0) -> Float:
        """Return the least-squares coefficients (sticks, channels), in the unit of the responses.

        responses: (trials, channels, times). trials: (trials,), which to fit. offset: one value or
        (channels,), subtracted from the responses. A stick that no trial reaches, or that the model lacks, is
        NaN, and so is everything if the rank falls short otherwise.
        """
        return solve_sticks(self.gram(trials, interaction), self.product(responses, trials, offset))

    def members(self, trials: Bool) -> Float:
        """Return ones (kinds, trials) where one of the chosen (trials,) is of a kind, and else zeros."""
        return ((self.kind == np.arange(len(self.matrices))[:, None]) & trials).astype(np.float32)

    def product(self, responses: Float, trials: Bool, offset: Float | float = 0.0) -> Float:
        """Return Xᵀy (sticks, channels), with the arguments of `fit`."""
        members = self.members(trials)
        summed_offsets = members.sum(axis=1)[:, None, None] * np.reshape(offset, (-1, 1))
        sums = np.tensordot(members, responses, 1) - summed_offsets
        return np.tensordot(self.matrices, sums.astype(np.float32), ((0, 1), (0, 2)))

    def predict_mean(self, coefficients: Float, trials: Bool) -> Float:
        """Predict the mean (channels, times) of trials (trials,) from coefficients (sticks, channels)."""
        shares = np.bincount(self.kind[trials], minlength=len(self.matrices)) / trials.sum()
        known = coefficients if np.isnan(coefficients).all() else np.nan_to_num(coefficients)
        return (np.tensordot(shares.astype(np.float32), self.matrices, 1) @ known).T

    def amplitude(self, coefficients: Float, kernel: str) -> Float:
        """Average a kernel's early sticks, among coefficients (sticks, channels), into (channels,)."""
        early = coefficients[self.early(kernel)]
        is_known = np.isfinite(early)
        if np.any(is_known != is_known[:, :1]):  # the channels were fitted to different trials
            return mean_of_known(early)
        early = early[is_known.all(axis=1)]
        return early.mean(axis=0) if len(early) else np.full(coefficients.shape[1], np.nan)

    def early(self, kernel: str) -> Int:
        """Return the indices, among all sticks, of those that make up a kernel's amplitude."""
        return self.places[kernel][self.sticks[kernel] <= self.spans.amplitude * self.rate + 1e-6]


def solve_sticks(gram: Float, product: Float) -> Float:
    """Solve XᵀX of the leading sticks and Xᵀy (sticks, channels), with NaN as `TrialDesign.fit` has them."""
    used = np.flatnonzero(np.diag(gram))
    coefficients = np.full(product.shape, np.nan)
    if len(used) < len(gram):
        gram = gram[np.ix_(used, used)]
    factor, failed = linalg.lapack.dpotrf(gram, lower=True)
    if len(used) and not failed and np.diag(factor).min() > 1e-4:
        coefficients[used] = linalg.cho_solve((factor, True), product[used], check_finite=False)
    return coefficients

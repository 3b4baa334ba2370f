"""The covariances of a lagged regression, without the lagged matrix's own product."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_app.numerics.arrays import Float, batches
from bids_app.numerics.checks import finite, require, require_lags
from bids_app.numerics.threads import thread_map

_CHUNK_VALUES = 2**18
_TRIALS_AT_ONCE = 16


@dataclass(frozen=True)
class Moments:
    """Sums over samples. The regressors run lag by lag, and within a lag feature by feature."""

    n: int
    x: Float
    y: Float
    xx: Float
    xy: Float
    yy: Float

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*(mine + theirs for mine, theirs in zip(self._parts, other._parts, strict=True)))

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(*(mine - theirs for mine, theirs in zip(self._parts, other._parts, strict=True)))

    def centred(self) -> "Moments":
        """About the means, which is the same as fitting an unpenalised intercept."""
        x, y = self.x / self.n, self.y / self.n
        xx = self.xx - np.outer(self.x, x)
        xy = self.xy - np.outer(self.x, y)
        return Moments(self.n, 0 * x, 0 * y, xx, xy, self.yy - self.y * y)

    @property
    def _parts(self) -> tuple:
        return self.n, self.x, self.y, self.xx, self.xy, self.yy


def lagged_moments(x: Float, y: Float, lags: range, rows: slice = slice(None)) -> Moments:
    """For predicting y[:, t] from x[:, t - lag] at some rows of a trial, with zeros beyond its ends.

    x: (features, samples). y: (channels, samples).
    """
    start, stop, _ = rows.indices(y.shape[1])
    n, n_features, n_lags = stop - start, len(x), len(lags)
    padded = _context(x, lags, start, stop)
    shifted = sliding_window_view(padded, n, axis=1)[:, ::-1].swapaxes(0, 1)  # (lags, features, samples)
    targets = np.vstack([y[:, start:stop], shifted[0], np.ones(n)], dtype=float)
    products = np.zeros((n_lags * n_features, len(targets)))
    for first in range(0, n, step := max(_CHUNK_VALUES // (n_lags * n_features), 256)):
        chunk = np.ascontiguousarray(shifted[:, :, first : first + step]).reshape(len(products), -1)
        products += chunk @ targets[:, first : first + step].T

    # One lag further on both sides, a sum gains a product of two early samples and loses one of two late.
    xx = np.empty((n_lags, n_features, n_lags * n_features))
    xx[0] = products[:, len(y) : -1].T
    xx[:, :, :n_features] = products[:, len(y) : -1].reshape(n_lags, n_features, n_features)
    ends = np.stack([shifted[1:, :, 0], shifted[:-1, :, -1]], axis=-1)
    signed = (ends * [1, -1]).reshape(-1, 2).T
    for lag in range(1, n_lags):
        np.add(xx[lag - 1, :, :-n_features], ends[lag - 1] @ signed, out=xx[lag, :, n_features:])
    own = targets[: len(y)]
    return Moments(
        n,
        products[:, -1],
        own.sum(axis=1),
        xx.reshape(len(products), -1),
        products[:, : len(y)],
        np.vecdot(own, own),
    )


def trial_moments(stimuli: Sequence[Float], responses: Sequence[Float], lags: range) -> Iterator[Moments]:
    """Of each trial of a caller's own arrays, which are checked first."""

    def of_trial(index: int) -> Moments:
        x = finite(stimuli[index], "Each stimulus", "features", "samples")
        y = finite(responses[index], "Each response", "channels", "samples")
        require(x.shape[1] == y.shape[1], f"In trial {index}, stimulus and response differ in length.")
        return lagged_moments(x, y, lags)

    require_lags(lags)
    require(len(stimuli) == len(responses) > 0, "There must be a stimulus and a response for each trial.")
    for batch in batches(len(stimuli), _TRIALS_AT_ONCE):
        yield from thread_map(of_trial, range(len(stimuli))[batch])


def lagged_prediction(x: Float, weights: Float, lags: range, rows: slice = slice(None)) -> Float:
    """weights: (regressors, channels). Returns (channels, samples of `rows`)."""
    start, stop, _ = rows.indices(x.shape[1])
    shifted = sliding_window_view(_context(x, lags, start, stop), stop - start, axis=1)[:, ::-1]
    return np.sum(
        [w.T @ shifted[:, lag] for lag, w in enumerate(weights.reshape(len(lags), len(x), -1))], axis=0
    )


def _context(x: Float, lags: range, start: int, stop: int) -> Float:
    """The samples that rows [start, stop) read."""
    first, last = start - lags[-1], stop - lags[0]
    padded = np.zeros((len(x), last - first))
    low, high = max(first, 0), min(last, x.shape[1])
    if high > low:
        padded[:, low - first : high - first] = x[:, low:high]
    return padded

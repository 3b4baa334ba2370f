"""The covariances of a lagged regression, without the lagged matrix's own product."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import add, sub

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bids_app.numerics.arrays import Float, batches
from bids_app.numerics.checks import finite, require, require_lags
from bids_app.numerics.threads import thread_map

_CHUNK_VALUES = 2**18  # how much of the lagged matrix is written out at a time
_TRIALS_AT_ONCE = 16  # bounds the memory that finished trials take before they are summed


@dataclass(frozen=True)
class Moments:
    """Sums over samples. The regressors run lag by lag, and within a lag feature by feature."""

    n: int
    """The number of samples."""
    x: Float
    """(regressors,)."""
    y: Float
    """(channels,)."""
    xx: Float
    """(regressors, regressors)."""
    xy: Float
    """(regressors, channels)."""
    yy: Float
    """(channels,)."""

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*map(add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(*map(sub, vars(self).values(), vars(other).values()))

    def of_regressors(self, kept: slice) -> "Moments":
        """Return the moments of a model that has only some of the regressors. The arrays are views."""
        return Moments(self.n, self.x[kept], self.y, self.xx[kept, kept], self.xy[kept], self.yy)

    def centred(self) -> "Moments":
        """Return the moments about the means, which is the same as fitting an unpenalised intercept."""
        mean_x, mean_y = self.x / self.n, self.y / self.n
        xx = self.xx - np.outer(self.x, mean_x)
        xy = self.xy - np.outer(self.x, mean_y)
        return Moments(self.n, 0 * mean_x, 0 * mean_y, xx, xy, self.yy - self.y * mean_y)


def widened(lags: range, margin: int) -> range:
    """Return the lags with so many more at each end."""
    return range(lags.start - margin, lags.stop + margin)


def inner_regressors(lags: range, margin: int, n_features: int) -> slice:
    """Return where the regressors of these lags lie among those of the `widened` ones."""
    return slice(margin * n_features, (margin + len(lags)) * n_features)


def lagged_moments(x: Float, y: Float, lags: range, rows: slice = slice(None)) -> Moments:
    """Return the moments for predicting y[:, t] from x[:, t - lag], with zeros beyond the ends of the trial.

    x: (features, samples). y: (channels, samples). lags: in samples. rows: the samples t that count.
    """
    start, stop, _ = rows.indices(y.shape[1])
    n, n_features, n_lags = stop - start, len(x), len(lags)
    shifted = _lagged(x, lags, start, stop)
    targets = np.vstack([y[:, start:stop], shifted[0], np.ones(n)], dtype=float)
    products = np.zeros((n_lags * n_features, len(targets)))
    step = max(_CHUNK_VALUES // (n_lags * n_features), 256)
    for first in range(0, n, step):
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
    responses = targets[: len(y)]
    return Moments(
        n=n,
        x=products[:, -1],
        y=responses.sum(axis=1),
        xx=xx.reshape(len(products), -1),
        xy=products[:, : len(y)],
        yy=np.vecdot(responses, responses),
    )


def trial_moments(stimuli: Sequence[Float], responses: Sequence[Float], lags: range) -> Iterator[Moments]:
    """Yield the moments of each trial of a user's arrays, which are checked first.

    Each trial has a stimulus (features, samples) and a response (channels, samples). lags: in samples.
    """

    def check_and_sum(index: int) -> Moments:
        x = finite(stimuli[index], "Each stimulus", "features", "samples")
        y = finite(responses[index], "Each response", "channels", "samples")
        require(x.shape[1] == y.shape[1], f"In trial {index}, stimulus and response differ in length.")
        return lagged_moments(x, y, lags)

    require_lags(lags)
    require(len(stimuli) == len(responses) > 0, "There must be a stimulus and a response for each trial.")
    for batch in batches(len(stimuli), _TRIALS_AT_ONCE):
        yield from thread_map(check_and_sum, range(len(stimuli))[batch])


def lagged_prediction(x: Float, weights: Float, lags: range, rows: slice = slice(None)) -> Float:
    """Predict the `rows` (channels, samples) from x (features, samples) by weights (regressors, channels)."""
    start, stop, _ = rows.indices(x.shape[1])
    shifted = _lagged(x, lags, start, stop)
    weights_by_lag = weights.reshape(len(lags), len(x), -1)
    contributions = [weights_by_lag[lag].T @ shifted[lag] for lag in range(len(lags))]
    return np.sum(contributions, axis=0)


def _lagged(x: Float, lags: range, start: int, stop: int) -> Float:
    """Return what rows [start, stop) read (lags, features, rows) of x (features, samples), or 0 beyond it."""
    first, last = start - lags[-1], stop - lags[0]
    padded = np.zeros((len(x), last - first))
    low, high = max(first, 0), min(last, x.shape[1])
    if high > low:
        padded[:, low - first : high - first] = x[:, low:high]
    return sliding_window_view(padded, stop - start, axis=1)[:, ::-1].swapaxes(0, 1)

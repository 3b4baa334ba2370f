"""Predicts the responses to some terms in all trials, from a deconvolution of only part of the time."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.regression.deconvolution import Equations, Sums, model_rows
from bids_app.numerics.regression.design import Design, Term

_RIDGE = 0.01  # in events; it only settles what the design leaves open, as with stimuli at a fixed interval


def fitted_kernels(
    signal: Float,
    terms: Sequence[Term],
    valid: Bool,
    runs: Int,
    gaps: Callable[[int], Bool | None] | None = None,
) -> list[Float]:
    """Fit each term's response (lags, channels) to the valid (samples,) of a signal (channels, samples).

    runs: (samples,), each of which gets an intercept. gaps: marks the (samples,) that a row lacks, if any.
    """
    equations = Equations(terms, valid, runs, folds=0)
    if gaps is None:
        sums = equations.sums(signal)
    else:
        parts = []
        for row in range(len(signal)):
            parts.append(equations.sums(signal[row : row + 1], missing=gaps(row)))
        sums = Sums.joined(parts)
    return [np.nan_to_num(kernel[0].T) for kernel in equations.fit(sums, _RIDGE).kernels]


def sticks_at(terms: Sequence[Term], samples: Int, n_samples: int) -> sparse.csr_array:
    """Return the rows (samples, lags of all terms) of the design at some (samples,), which may repeat.

    Its product with the stacked kernels is the sum of the terms' responses there.
    """
    is_wanted = np.zeros(n_samples, bool)
    is_wanted[samples] = True
    rows, _ = model_rows(is_wanted, None, intercept=False)
    return Design(terms, rows, 0).matrix()[np.searchsorted(np.flatnonzero(is_wanted), samples)]


def training_time(onsets: Int, lags: range, is_training: Bool, runs: Int) -> Bool:
    """Mark the (samples,) whose nearest trial in the run is for training, outside all other trials' lags.

    onsets: (trials,), sorted samples. is_training: (trials,). runs: (samples,), in rising order.
    """
    n_samples = len(runs)
    places = np.arange(n_samples) + 2 * n_samples * runs.astype(np.int64)  # this sets the runs far apart
    centres = places[np.clip(onsets + lags[len(lags) // 2], 0, n_samples - 1)]
    is_used = is_training[np.searchsorted((centres[:-1] + centres[1:]) / 2, places)]
    is_used[np.clip(onsets[~is_training, None] + np.array(lags), 0, n_samples - 1)] = False
    return is_used

"""Looks for what is left of each response at the end of its window and after it.

The end of a kernel does not show that by itself: where the window of a later event covers it, the fit hands a
slow wave to that event. So a few shapes that begin at the window's end are added to the model, one at a time,
which is a score test. Slow waves need no fine grain, and the model is rebuilt on bins of time to save work.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from bids_app.numerics.arrays import Bool, Float, Int, batches
from bids_app.numerics.pages import release
from bids_app.numerics.regression.design import Term

REACH = 1.0
"""So many seconds after a window's end are searched."""
SHAPES = {
    "at the end": ([0, 0.01], [1, 0]),
    "decay": ([0, 0.55], [1, 0]),
    "wave": ([-0.1, 0.45, REACH], [0, 1, 0]),
}
"""Gives the corners of each shape: their seconds after the window's end, and their heights."""

_BIN_SECONDS = 0.05
_END_SHARE, _LONGEST_END = 0.2, 0.2
"""A response should be over in this last share of its window after the event, of at most so many seconds."""
_LEAST_SHARE = 0.02
"""The model must leave this share of a shape's energy unexplained. Binning alone leaves nearly as much."""
_LEAST_FOLDS = 5  # a steady stream of events shows a shape only at its few pauses
_VALUES_AT_ONCE = 2**22


class Remainders:
    """The model on bins of time, and the shapes that may follow the windows of some of its terms."""

    def __init__(
        self, terms: Sequence[Term], probed: Sequence[int], valid: Bool, levels: Int, folds: Int, rate: float
    ) -> None:
        """Build the model of terms that have limits. probed: which of them get the shapes.

        valid, levels, folds: (samples,), which samples count, and the labels of their intercepts and folds.
        """
        self._step = step = max(round(_BIN_SECONDS * rate), 1)
        self._longest_end = round(_LONGEST_END * rate / step)
        self._n_bins = len(valid) // step
        by_bin = levels[: self._n_bins * step].reshape(-1, step)
        self._rows = valid[: by_bin.size].reshape(-1, step).all(axis=1) & (by_bin[:, 0] == by_bin[:, -1])
        columns = []
        for term in terms:
            lags = np.arange(term.lags.start // step, self._end(term).start)
            columns += [self._sticks(term, weights, lags) for weights in term.weights.T]
        self._model = sparse.hstack([*columns, _indicators(by_bin[self._rows, 0])], format="csr")
        gram = (self._model.T @ self._model).toarray()
        gram[np.diag_indices_from(gram)] *= 1 + 1e-8
        gram[np.diag_indices_from(gram)] += 1e-12
        self._factor = linalg.cho_factor(gram)

        shapes = []
        for term in (terms[index] for index in probed):
            end = self._end(term)
            lags = np.arange(end.start, end.stop + round(REACH * rate / step))
            heights = [np.interp((lags - end[-1]) * step / rate, *corners) for corners in SHAPES.values()]
            shapes.append(self._sticks(term, np.ones(len(term.samples)), lags) @ np.transpose(heights))
        whole = np.hstack(shapes)
        unexplained = self._residuals(whole)
        energies = np.sum(unexplained**2, axis=0)
        is_distinct = energies > _LEAST_SHARE * np.sum(whole**2, axis=0)
        fold_of_row = folds[: by_bin.size : step][self._rows]
        self._folds = [np.flatnonzero(fold_of_row == fold) for fold in np.unique(fold_of_row)]
        by_fold = np.array([np.sum(unexplained[fold] ** 2, axis=0) for fold in self._folds])
        is_spread = energies**2 >= _LEAST_FOLDS * np.sum(by_fold**2, axis=0)
        self._weights = unexplained / np.where(is_distinct & is_spread, energies, np.inf)

    def parts(self, signal: Float) -> Float:
        """Return what each fold adds to the height of each shape, (folds, rows, probed terms, shapes).

        signal: (rows, samples). The heights have its unit, and are 0 for a shape that the model can mimic.
        """
        parts = np.empty((len(self._folds), len(signal), self._weights.shape[1]))
        mean = np.full(self._step, 1 / self._step, signal.dtype)
        for rows in batches(len(signal), max(_VALUES_AT_ONCE // signal.shape[1], 1)):
            binned = signal[rows, : self._n_bins * self._step].reshape(-1, self._n_bins, self._step) @ mean
            release(signal)
            residuals = self._residuals(binned.T[self._rows].astype(float))
            for part, fold in zip(parts, self._folds, strict=True):
                part[rows] = residuals[fold].T @ self._weights[fold]
        return parts.reshape(*parts.shape[:2], -1, len(SHAPES))

    def _end(self, term: Term) -> range:
        """Return the last bins of a window, which the model leaves to the shapes."""
        last = (term.lags.stop - 1) // self._step
        n_bins = round(_END_SHARE * min(last, len(term.lags) / self._step))
        return range(last + 1 - int(np.clip(n_bins, 1, max(self._longest_end, 1))), last + 1)

    def _residuals(self, values: Float) -> Float:
        return values - self._model @ linalg.cho_solve(self._factor, self._model.T @ values)

    def _sticks(self, term: Term, weights: Float, lags: Int) -> sparse.csr_array:
        """Return regressors (valid bins, lags). An event between two bins is shared out between them."""
        assert term.limits is not None
        before, late = np.divmod((term.samples - (self._step - 1) / 2) / self._step, 1)
        bins = before.astype(int)[:, None, None] + np.array([[0], [1]]) + lags  # (events, 2, lags)
        values = weights[:, None, None] * np.column_stack([1 - late, late])[..., None]
        first, stop = term.limits.T[..., None, None]
        middles = (bins + 0.5) * self._step
        inside = (middles >= np.maximum(first, 0)) & (middles < stop) & (bins < self._n_bins)
        places = bins[inside], np.nonzero(inside)[2]
        entries = np.broadcast_to(values, bins.shape)[inside]
        return sparse.csr_array((entries, places), shape=(self._n_bins, len(lags)))[self._rows]


def _indicators(labels: Int) -> sparse.csr_array:
    """Return a column for each label, (rows, labels)."""
    columns = np.unique(labels, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), columns)))

"""Least-squares deconvolution of overlapping responses, with errors from a jackknife over time blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.checks import flags, real, require
from bids_app.numerics.inference.block_flips import effective_blocks
from bids_app.numerics.pages import release
from bids_app.numerics.regression.design import Design, Term, ValidSpans, checked
from bids_app.numerics.regression.missing import LostEquations, Missing, leverage_gains

RIDGES = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4)
"""The penalties that cross-validation tries. A penalty of 1 weighs as much as one event with no response."""

_BLOCK_WINDOWS = 16  # a block lasts at least this many response windows, where the recording allows
_RIDGE_FOLDS = 5  # the jackknife's folds are pooled into this many to choose the ridge, which saves time


@dataclass(frozen=True)
class Fit:
    kernels: list[Float]
    """For each term, (columns, channels, lags), in the signal's unit per unit of the predictor."""
    replicates: list[Float]
    """For each term, the kernels without each fold: (folds, columns, channels, lags)."""
    df: list[float]
    """For each term, the degrees of freedom of its standard errors."""
    r2: Float
    """(channels,) variance explained in held-out folds, beyond the mean of each run."""
    ridge: float
    intercepts: Float = field(default_factory=lambda: np.empty((0, 0)))
    """(runs, channels), for the runs that have valid samples, in the order of their labels."""
    event_folds: list[Int] = field(default_factory=list)
    """For each term, (events,): which of the replicates leaves each event out."""
    spreads: Float = field(default_factory=lambda: np.empty((0, 2, 0, 0)))
    """(folds, 2, columns, columns), with the columns of all terms in a row: what white noise in each fold
    adds to the covariance of the kernels' levels, and to that of their slopes over the lags."""
    kept: list[Float] = field(default_factory=list)
    """For each term, (folds, channels): the share of its windows that lies outside a channel's gaps. It is
    empty if no channel has any."""

    @property
    def errors(self) -> list[Float]:
        """Return standard errors shaped as `kernels`, with NaN where one fold holds all the information."""
        return [jackknife_error(replicates) for replicates in self.replicates]


def jackknife_error(replicates: Float) -> Float:
    """Return the standard error (...) of any statistic, from its values without each fold (folds, ...)."""
    if len(replicates) < 2:
        return np.full(replicates.shape[1:], np.nan)
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def deconvolve(
    signal: Float,
    terms: Sequence[Term],
    *,
    valid: Bool | None = None,
    runs: Int | None = None,
    intercept: bool = True,
    ridge: float | Literal["cv"] = 0.0,
    folds: int = 20,
) -> Fit:
    """Separate overlapping responses (rERPs) by fitting one linear model to a continuous signal.

    Parameters
    ----------
    signal : array (channels, samples)
    terms : sequence of Term
    valid, runs : array (samples,), optional
        Which samples enter the equations, and the label of each one's run.
    intercept : bool
        Whether each run has an intercept.
    ridge : float or "cv"
        What is added to the diagonal of XᵀX, except for the intercepts. "cv" chooses it by cross-validation.
    folds : int
        How many folds give the errors and R². 0 skips both.

    Returns
    -------
    Fit
        It has `kernels` and `errors`, (columns, channels, lags) for each term, and held-out `r2` (channels,).

    Raises
    ------
    numpy.linalg.LinAlgError
        If the terms cannot be told apart.

    Examples
    --------
    >>> onsets = np.array([10, 12, 30, 55, 56, 80])
    >>> signal = np.convolve(np.bincount(onsets, minlength=100), [1, 3, 2])
    >>> deconvolve(signal[None], [Term(onsets, range(3))]).kernels[0].round(2)
    array([[[1., 3., 2.]]])
    """
    signal = real(signal, "signal", "channels", "samples")
    n = signal.shape[1]
    valid = np.ones(n, bool) if valid is None else flags(valid, "valid", (n,))
    require(valid.any() and len(terms), "There must be at least one term and one valid sample.")
    require(runs is None or np.shape(runs) == (n,), "runs must have one label for each sample.")
    require(ridge == "cv" or (not isinstance(ridge, str) and ridge >= 0), 'ridge must be 0 or more, or "cv".')
    equations = Equations([checked(term) for term in terms], valid, runs, intercept, folds)
    return equations.fit(equations.sums(signal), ridge)


@dataclass(frozen=True)
class Sums:
    """All that a fit needs of a signal. It is small, so that a long signal can pass in parts."""

    products: Float
    """(folds, regressors, channels): Xᵀy within each fold."""
    squares: Float
    """(channels,): the sum of squares about the mean of each run."""
    missing: tuple[Missing, ...] = ()
    """The samples that some channels lack. In the sums, the mean of their run stands in for them."""

    @classmethod
    def joined(cls, parts: Sequence["Sums"]) -> "Sums":
        """Join the sums of several groups of channels, in order."""
        products = np.concatenate([part.products for part in parts], axis=2)
        missing, first = [], 0
        for part in parts:
            for lacking in part.missing:
                rows = range(first + lacking.rows.start, first + lacking.rows.stop)
                missing.append(replace(lacking, rows=rows))
            first += len(part.squares)
        return cls(products, np.concatenate([part.squares for part in parts]), tuple(missing))


class Equations:
    """The design of a deconvolution and its folds, which any number of signals can share."""

    def __init__(
        self, terms: Sequence[Term], valid: Bool, runs: Int | None, intercept: bool = True, folds: int = 20
    ) -> None:
        """Build the design and its folds from the arguments of `deconvolve`."""
        cuts = block_cuts(terms, len(valid), folds) if folds else np.empty(0, int)
        rows, n_runs = model_rows(valid, runs, intercept, cuts)
        fold_of_span = np.searchsorted(cuts, rows.starts, side="right") % max(folds, 1)
        used = np.unique(fold_of_span)
        self._fold_of_span = np.searchsorted(used, fold_of_span)
        self._design = Design(terms, rows, n_runs)
        self._fold_designs = [Design(terms, rows[fold_of_span == fold], n_runs) for fold in used]
        self._gram = self._design.gram()
        event_folds = [folds_of_events(term, cuts, max(folds, 1)) for term in terms]
        self._df = [effective_blocks(np.bincount(labels)) - 1 for labels in event_folds]
        self._event_folds = [np.searchsorted(used, labels).clip(max=len(used) - 1) for labels in event_folds]

    def sums(self, signal: Float, with_squares: bool = True, missing: Bool | None = None) -> Sums:
        """Reduce a signal (channels, samples) to its sums. Without the squares, the fit has no R².

        missing: the (samples,) that all of these channels lack, though the design has them.
        """
        if missing is not None:
            sums = self.sums(self.filled(signal, missing), with_squares)
            return replace(sums, missing=(Missing(range(len(signal)), true_spans(missing)),))
        products = np.array([fold_design.project(signal) for fold_design in self._fold_designs])
        finite = np.isfinite(products).all()
        require(finite, "signal holds NaN or infinite values. Leave those out with `valid`.")
        if len(products) == 1 or not with_squares:
            return Sums(products, np.full(len(signal), np.nan))
        means = _baseline(self._gram, products.sum(axis=0), self._design)[self._design.n_sticks :]
        squares = [_squares_about_means(signal, design.rows, means) for design in self._fold_designs]
        return Sums(products, np.sum(squares, axis=0))

    def filled(self, signal: Float, missing: Bool) -> Float:
        """Return a signal (channels, samples) with the mean of the rest of its run in the missing samples."""
        rows, filled = self._design.rows, np.where(missing, 0, signal)
        if not self._design.n_runs:
            return filled
        edges = np.column_stack([rows.starts, rows.stops]).ravel()
        present = np.vstack([filled, ~missing])
        by_span = np.add.reduceat(present, edges[edges < len(missing)], axis=1, dtype=float)[:, ::2]
        by_run = np.array([np.bincount(rows.runs, sums) for sums in by_span])
        means = by_run[:-1] / np.maximum(by_run[-1], 1)
        samples = np.flatnonzero(missing)
        span = np.maximum(np.searchsorted(rows.starts, samples, "right") - 1, 0)
        filled[:, samples] = means[:, rows.runs[span]]
        return filled

    def fit(self, sums: Sums, ridge: float | Literal["cv"] = 0.0) -> Fit:
        """Fit every channel, each without the samples that it lacks."""
        design, gram, n_folds = self._design, self._gram, len(self._fold_designs)
        if ridge == "cv":
            require(n_folds > 1, "Choosing the ridge by cross-validation needs at least two folds.")
            ridge = _best_ridge(gram, sums.products, self._fold_designs, sums.squares)
        sticks = np.arange(design.n_sticks)
        penalised = gram.copy()
        penalised[sticks, sticks] += ridge
        baseline = _baseline(gram, sums.products.sum(axis=0), design)
        products, unknown = self._with_predicted_gaps(sums, penalised, baseline)
        product = products.sum(axis=0)
        outlines = _outlines(design)
        solved = _solve(penalised, np.hstack([product, outlines.reshape(design.size, -1)]))
        coefficients = solved[:, : product.shape[1]]
        influences = solved[:, product.shape[1] :].reshape(outlines.shape).transpose(1, 2, 0).copy()
        spreads, energies, unknown_by_fold = [], [], []

        replicates = np.empty((n_folds if n_folds > 1 else 0, *coefficients.shape))
        explained: Float = np.zeros(len(sums.squares))
        for fold, replicate in enumerate(replicates):
            fold_gram, fold_product = self._fold_designs[fold].gram(), products[fold]
            lost_product = fold_gram @ coefficients - fold_product
            change, undetermined = _solve_without_fold(penalised - fold_gram, lost_product, penalised)
            replicate[:] = coefficients + change
            explained += _explained_squares(replicate, fold_gram, fold_product, baseline)
            unknown_by_fold.append(undetermined)
            energies.append(np.diag(fold_gram).copy())
            spreads.append(influences @ fold_gram @ influences.swapaxes(1, 2))
            del fold_gram  # it is large, and the next is built before this name is rebound
        kept: list[Float] = []
        if sums.missing and len(replicates):
            by_fold = np.array(energies)
            explained, kept = self._allow_for_gaps(replicates, coefficients, sums, by_fold, penalised, ridge)
        for replicate, undetermined in zip(replicates, unknown_by_fold, strict=True):
            _blank_columns(replicate, undetermined, design)
        for lacking, undetermined in zip(sums.missing, unknown, strict=True):
            for estimate in (coefficients, *replicates) if undetermined.any() else ():
                _blank_columns(estimate[:, lacking.rows.start : lacking.rows.stop], undetermined, design)
        with np.errstate(invalid="ignore", divide="ignore"):
            r2 = explained / sums.squares
        return Fit(
            kernels=unstack(coefficients, design),
            replicates=unstack(replicates, design),
            df=self._df,
            r2=r2,
            ridge=float(ridge),
            intercepts=coefficients[design.n_sticks :],
            event_folds=self._event_folds,
            spreads=np.reshape(spreads, (-1, 2, outlines.shape[2], outlines.shape[2])),
            kept=kept,
        )

    def _lost(self, lacking: Missing) -> tuple[slice, LostEquations]:
        rows = slice(lacking.rows.start, lacking.rows.stop)
        return rows, LostEquations(self._design, self._fold_of_span, lacking.spans)

    def _with_predicted_gaps(self, sums: Sums, penalised: Float, baseline: Float) -> tuple[Float, list[Bool]]:
        """Return the products of a signal whose gaps hold what a fit without them predicts.

        The shared equations then give that fit. Also returns the (regressors,) that each channel leaves open.
        """
        if not sums.missing:
            return sums.products, []
        products, unknown = sums.products.copy(), []
        centred = products.sum(axis=0) - self._gram @ baseline
        for lacking in sums.missing:
            rows, lost = self._lost(lacking)
            change, undetermined = lost.solve(penalised, centred[:, rows])
            products[:, :, rows] += lost.products(lost.predict(change))
            unknown.append(undetermined)
        return products, unknown

    def _allow_for_gaps(
        self,
        replicates: Float,
        coefficients: Float,
        sums: Sums,
        energies: Float,
        penalised: Float,
        ridge: float,
    ) -> tuple[Float, list[Float]]:
        """Widen the replicates (folds, regressors, channels) of channels with gaps, in place.

        energies: (folds, regressors), the diagonal of each fold's XᵀX. Returns the squares (channels,) that
        the replicates explain in their folds, and `Fit.kept`.
        """
        design, n_sticks = self._design, self._design.n_sticks
        baseline = _baseline(self._gram, sums.products.sum(axis=0), design)
        explained, unknown = np.zeros(len(sums.squares)), []
        kept = np.ones((len(design.terms), len(replicates), len(explained)))
        firsts = [regressors.start for regressors in design.slices]
        by_term = np.add.reduceat(energies[:, :n_sticks], firsts, axis=1)
        for lacking in sums.missing:
            rows, lost = self._lost(lacking)
            changes = np.hstack(list(replicates[:, :, rows] - coefficients[:, rows]))
            changes = np.array(np.hsplit(lost.solve(penalised, penalised @ changes)[0], len(replicates)))
            lost_energies = lost.energies()[:, :n_sticks]
            gains = leverage_gains(energies[:, :n_sticks], lost_energies, ridge)
            changes[:, :n_sticks] *= np.nan_to_num(gains, nan=1.0)[..., None]
            replicates[:, :, rows] = coefficients[:, rows] + changes
            unknown.append((rows, np.isnan(gains)))
            # The mean that stands in for a gap would count against the prediction.
            in_gaps = lost.predict_held_out(replicates[:, :, rows] - baseline[:, rows])
            explained[rows] = np.sum(in_gaps**2, axis=0)
            shares = np.add.reduceat(lost_energies, firsts, axis=1) / np.where(by_term > 0, by_term, np.inf)
            kept[:, :, rows] = np.clip(1 - shares.T[..., None], 0, 1)
        for replicate, fold_design, product in zip(
            replicates, self._fold_designs, sums.products, strict=True
        ):
            explained += _explained_squares(replicate, fold_design.gram(), product, baseline)
        for rows, by_fold in unknown:
            for fold in np.flatnonzero(by_fold.any(axis=1)):
                _blank_columns(replicates[fold, :, rows], by_fold[fold], design)
        return explained, list(kept)


def model_rows(
    valid: Bool, runs: Int | None, intercept: bool, cuts: Int | None = None
) -> tuple[ValidSpans, int]:
    """Return the spans that enter the equations, and the number of intercepts: one for each run with any.

    valid: (samples,). runs: (samples,) labels. cuts: (cuts,) sample indices at which spans are split.
    """
    runs = np.zeros(len(valid), np.int8) if runs is None else np.asarray(runs)
    changes = np.flatnonzero((valid[1:] != valid[:-1]) | (runs[1:] != runs[:-1])) + 1
    edges = np.unique(np.concatenate([[0, len(valid)], changes, [] if cuts is None else cuts])).astype(int)
    used = valid[edges[:-1]]
    starts, stops = edges[:-1][used], edges[1:][used]
    if not intercept:
        return ValidSpans(starts, stops, np.full(len(starts), -1)), 0
    labels, run_index = np.unique(runs[starts], return_inverse=True)
    return ValidSpans(starts, stops, run_index), len(labels)


def block_cuts(terms: Sequence[Term], n_samples: int, folds: int) -> Int:
    """Cut time into blocks with like numbers of events, at the widest gap near each place.

    Returns sorted sample indices (cuts,). A long recording gets several blocks per fold, assigned in turn, so
    that a term confined to one part of it still reaches most folds.
    """
    terms = [term for term in terms if term.spacing == 1] or terms  # a slow tail is no further event
    centres = np.unique(np.concatenate([_window_centres(term) for term in terms]))
    longest = max(len(term.lags) for term in terms)
    allowed_by_length = n_samples // (folds * _BLOCK_WINDOWS * longest)
    allowed_by_events = len(centres) // (2 * folds)
    blocks_per_fold = max(1, min(allowed_by_length, allowed_by_events))
    n_blocks = min(folds * blocks_per_fold, len(centres))
    gaps = np.diff(centres)
    slack = max(len(centres) // (3 * n_blocks), int(len(centres) >= 2 * n_blocks))
    cuts = []
    for block in range(1, n_blocks):
        nominal = block * len(centres) // n_blocks - 1
        near = np.arange(max(nominal - slack, 0), min(nominal + slack + 1, len(gaps)))
        # Any gap that holds a whole window will do, so among those the closest wins.
        best = near[np.argmax(np.minimum(gaps[near], longest) - 1e-3 * np.abs(near - nominal))]
        cuts.append(centres[best] + gaps[best] // 2)
    return np.unique(np.clip(cuts, 0, n_samples)).astype(int)


def folds_of_events(term: Term, cuts: Int, folds: int) -> Int:
    """Return the fold (events,) that holds the middle of each window. cuts: (cuts,), from `block_cuts`."""
    return np.searchsorted(cuts, _window_centres(term), side="right") % folds


def event_average(signal: Float, term: Term, valid: Bool) -> Float:
    """Return the plain event-locked average, each lag over the events that reach it.

    signal: (channels, samples). valid: (samples,). Returns (channels, lags), in the signal's unit.
    """
    rows, _ = model_rows(valid, None, intercept=False)
    design = Design([Term(term.samples, term.lags, limits=term.limits)], rows, 0)
    counts = design.project(np.broadcast_to(np.float32(1), (1, len(valid))))
    return (design.project(signal) / np.where(counts > 0, counts, np.nan)).T


def unstack(coefficients: Float, design: Design) -> list[Float]:
    """Split coefficients (..., regressors, channels) into (..., columns, channels, lags) for each term."""
    *outer, _, n_channels = coefficients.shape
    kernels = []
    for term, regressors in zip(design.terms, design.slices, strict=True):
        n_columns = term.shape[0]
        shape = *outer, n_columns, term.size // n_columns, n_channels
        by_lag = coefficients[..., regressors, :].reshape(shape)
        if term.spacing > 1:
            by_lag = term.basis @ by_lag
        kernels.append(by_lag.swapaxes(-1, -2))
    return kernels


def _outlines(design: Design) -> Float:
    """Return the weights (regressors, 2, columns) that give each kernel's level and slope."""
    by_column = []
    for term in design.terms:
        n = term.size // term.shape[0]
        by_column += [np.array([np.ones(n), np.linspace(-1, 1, n)]) / n] * term.shape[0]
    outlines = linalg.block_diag(*by_column).T.reshape(design.n_sticks, -1, 2).swapaxes(1, 2)
    return np.pad(outlines, ((0, design.n_runs), (0, 0), (0, 0)))


def _solve(gram: Float, product: Float) -> Float:
    """Solve the normal equations. gram: (regressors, regressors). product, result: (regressors, channels)."""
    factor, failed = linalg.lapack.dpotrf(gram, lower=True)
    if failed or np.any(np.diag(factor) ** 2 < 1e-12 * np.diag(gram)):
        raise np.linalg.LinAlgError("The terms cannot be told apart: the design does not have full rank.")
    return linalg.cho_solve((factor, True), product, check_finite=False)


def _solve_without_fold(gram: Float, product: Float, full: Float) -> tuple[Float, Bool]:
    """Solve equations that lost a fold, and say which regressors only that fold determined.

    gram: (regressors, regressors), which is overwritten. full: the same with every fold. product:
    (regressors, channels). Returns the solution (regressors, channels) and a mask (regressors,).
    """
    gram[np.diag_indices_from(gram)] += 1e-11 * np.diag(full)
    factor = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
    undetermined = np.diag(factor) ** 2 < 1e-9 * np.diag(full)
    return linalg.cho_solve((factor, True), product, check_finite=False), undetermined


def _blank_columns(replicate: Float, undetermined: Bool, design: Design) -> None:
    """Set to NaN in a replicate (regressors, channels) each predictor that has an undetermined lag."""
    for term, regressors in zip(design.terms, design.slices, strict=True):
        by_column = undetermined[regressors].reshape(term.shape[0], -1)
        replicate[regressors][np.repeat(by_column.any(axis=1), by_column.shape[1])] = np.nan


def _baseline(gram: Float, product: Float, design: Design) -> Float:
    """Return the coefficients (regressors, channels) of the model that knows only each run's mean."""
    means = product[design.n_sticks :] / np.diag(gram)[design.n_sticks :, None]
    return np.vstack([np.zeros((design.n_sticks, product.shape[1])), means])


def _explained_squares(coefficients: Float, gram: Float, product: Float, baseline: Float) -> Float:
    """Return by how much the squared error of these coefficients is below the baseline's.

    coefficients, product, baseline: (regressors, channels). gram: (regressors, regressors). Returns
    (channels,), in the signal's unit squared.
    """
    return np.sum((coefficients - baseline) * (2 * product - gram @ (coefficients + baseline)), axis=0)


def _squares_about_means(signal: Float, rows: ValidSpans, means: Float) -> Float:
    """Sum the squares (channels,) of a signal (channels, samples) about the means (runs, channels)."""
    total = np.zeros(len(signal))
    for start, stop, run in zip(rows.starts, rows.stops, rows.runs, strict=True):
        mean = means[run][:, None].astype(signal.dtype) if run >= 0 else 0
        for first in range(start, stop, 2048):  # short sums keep float32 exact enough, and stay in cache
            chunk = signal[:, first : min(first + 2048, stop)] - mean
            total += np.vecdot(chunk, chunk)
        release(signal)
    return total


def _best_ridge(gram: Float, products: Float, fold_designs: list[Design], squares: Float) -> float:
    """Return the penalty with the best held-out R², averaged over channels.

    gram: (regressors, regressors). products: (folds, regressors, channels). squares: (channels,), the
    total sum of squares.
    """
    product = np.sum(products, axis=0)
    sticks = np.arange(fold_designs[0].n_sticks)
    baseline = _baseline(gram, product, fold_designs[0])
    explained = np.zeros((len(RIDGES), product.shape[1]))
    for first in range(min(_RIDGE_FOLDS, len(fold_designs))):
        test_gram = reduce(np.add, map(Design.gram, fold_designs[first::_RIDGE_FOLDS]))
        test_product = products[first::_RIDGE_FOLDS].sum(axis=0)
        for ridge_explained, ridge in zip(explained, RIDGES, strict=True):
            training = gram - test_gram
            training[sticks, sticks] += ridge
            change, _ = _solve_without_fold(training, product - test_product - training @ baseline, gram)
            ridge_explained += _explained_squares(baseline + change, test_gram, test_product, baseline)
    r2 = explained / np.where(squares > 0, squares, np.inf)
    return RIDGES[int(np.argmax(r2.mean(axis=1)))]


def _window_centres(term: Term) -> Int:
    """Return the middle of each event's response window, as sample indices (events,)."""
    return np.asarray(term.samples) + term.lags.start + len(term.lags) // 2

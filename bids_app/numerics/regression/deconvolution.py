"""Least-squares deconvolution of overlapping responses, with errors from a jackknife over time blocks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.checks import flags, real, require
from bids_app.numerics.regression.design import Design, Rows, Term, checked

RIDGES = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4)
"""The penalties that cross-validation tries. A penalty of 1 weighs as much as one event with no response."""

_BLOCK_WINDOWS = 16  # a block lasts at least this many response windows, where the recording allows
_RIDGE_FOLDS = 5


@dataclass(frozen=True)
class Fit:
    kernels: list[Float]
    """For each term, (columns, channels, lags)."""
    replicates: list[Float]
    """For each term, the kernels without each fold: (folds, columns, channels, lags)."""
    df: list[float]
    """For each term, the degrees of freedom of its standard errors."""
    r2: Float
    """(channels,) variance explained in held-out folds, beyond the mean of each run."""
    ridge: float

    @property
    def errors(self) -> list[Float]:
        """Standard errors shaped as `kernels`; NaN where one fold holds all the information."""
        return [jackknife_error(replicates) for replicates in self.replicates]


def jackknife_error(replicates: Float) -> Float:
    """The standard error of any statistic from its leave-one-fold-out values on the first axis."""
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
    """Fit one linear model of a continuous signal (channels, samples).

    valid: (samples,) which samples enter the equations. runs: (samples,) labels, each with its own
    intercept. ridge: added to the diagonal of XᵀX, except for the intercepts. folds: 0 skips the errors
    and R². Raises `numpy.linalg.LinAlgError` if the terms cannot be told apart.
    """
    signal = real(signal, "signal", "channels", "samples")
    n = signal.shape[1]
    valid = np.ones(n, bool) if valid is None else flags(valid, "valid", (n,))
    require(valid.any() and len(terms), "There must be a term, and a valid sample.")
    require(runs is None or np.shape(runs) == (n,), "runs must have one label for each sample.")
    require(ridge == "cv" or (not isinstance(ridge, str) and ridge >= 0), 'ridge must be 0 or more, or "cv".')
    terms = [checked(term) for term in terms]
    cuts = block_cuts(terms, n, folds) if folds else np.empty(0, int)
    rows, n_runs = model_rows(valid, runs, intercept, cuts)
    whole = Design(terms, rows, n_runs)
    fold_of_span = np.searchsorted(cuts, rows.starts, side="right") % max(folds, 1)
    parts = [Design(terms, rows[fold_of_span == fold], n_runs) for fold in np.unique(fold_of_span)]
    gram = whole.gram()
    products = [part.project(signal) for part in parts]
    product = np.sum(products, axis=0)
    require(np.isfinite(product).all(), "signal holds NaN or infinite values. Leave those out with `valid`.")
    means = _run_means(gram, product, whole)
    squares = [_squares_about_means(signal, part.rows, means) for part in parts if len(parts) > 1]

    if ridge == "cv":
        require(len(parts) > 1, "Choosing the ridge by cross-validation needs at least two folds.")
        ridge = _best_ridge(gram, products, parts, np.sum(squares, axis=0))
    sticks = np.arange(whole.n_sticks)
    penalised = gram.copy()
    penalised[sticks, sticks] += ridge
    coefficients = _solve(penalised, product)

    replicates = np.empty((len(parts) if len(parts) > 1 else 0, *coefficients.shape))
    gained = np.zeros(len(signal))
    for replicate, part, held_product in zip(replicates, parts, products, strict=False):
        held = part.gram()
        change, undetermined = _solve_leniently(
            penalised - held, held @ coefficients - held_product, penalised
        )
        replicate[:] = coefficients + change
        gained += _gain(replicate, held, held_product, _baseline(gram, product, whole))
        _blank_columns(replicate, undetermined, whole)
    with np.errstate(invalid="ignore", divide="ignore"):
        r2 = gained / np.sum(squares, axis=0) if len(replicates) else np.full(len(signal), np.nan)
    return Fit(
        kernels=unstack(coefficients, whole),
        replicates=unstack(replicates, whole),
        df=[_degrees_of_freedom(term, cuts, max(folds, 1)) for term in terms],
        r2=r2,
        ridge=float(ridge),
    )


def model_rows(valid: Bool, runs: Int | None, intercept: bool, cuts: Int | None = None) -> tuple[Rows, int]:
    """The spans that enter the equations, and the number of intercepts: one for each run that has any."""
    rows = Rows.of(valid, np.zeros(len(valid), np.int8) if runs is None else np.asarray(runs), cuts)
    if not intercept:
        return Rows(rows.starts, rows.stops, np.full(len(rows.runs), -1)), 0
    labels, dense = np.unique(rows.runs, return_inverse=True)
    return Rows(rows.starts, rows.stops, dense), len(labels)


def block_cuts(terms: Sequence[Term], n_samples: int, folds: int) -> Int:
    """Where to cut time into blocks with like numbers of events, at the widest gap near each place.

    A long recording gets several blocks per fold, dealt in turn, so that a term confined to one part of
    it still reaches most folds.
    """
    centres = np.unique(
        np.concatenate([np.asarray(t.samples) + t.lags.start + len(t.lags) // 2 for t in terms])
    )
    longest = max(len(term.lags) for term in terms)
    rounds = max(1, min(n_samples // (folds * _BLOCK_WINDOWS * longest), len(centres) // (2 * folds)))
    n_blocks = min(folds * rounds, len(centres))
    gaps = np.diff(centres)
    slack = max(len(centres) // (3 * n_blocks), int(len(centres) >= 2 * n_blocks))
    cuts = []
    for nominal in (block * len(centres) // n_blocks - 1 for block in range(1, n_blocks)):
        near = np.arange(max(nominal - slack, 0), min(nominal + slack + 1, len(gaps)))
        # Any gap that holds a whole window will do, so among those the closest wins.
        best = near[np.argmax(np.minimum(gaps[near], longest) - 1e-3 * np.abs(near - nominal))]
        cuts.append(centres[best] + gaps[best] // 2)
    return np.unique(np.clip(cuts, 0, n_samples)).astype(int)


def event_average(signal: Float, term: Term, valid: Bool) -> Float:
    """The plain event-locked average (channels, lags), each lag over the events that reach it."""
    rows, _ = model_rows(valid, None, intercept=False)
    design = Design([Term(term.samples, term.lags, limits=term.limits)], rows, 0)
    counts = design.project(np.broadcast_to(np.float32(1), (1, len(valid))))
    return (design.project(signal) / np.where(counts > 0, counts, np.nan)).T


def unstack(coefficients: Float, design: Design) -> list[Float]:
    """(..., regressors, channels) as one (..., columns, channels, lags) array for each term."""
    *outer, _, n_channels = coefficients.shape
    return [
        coefficients[..., place, :].reshape(*outer, *term.shape, n_channels).swapaxes(-1, -2)
        for term, place in zip(design.terms, design.slices, strict=True)
    ]


def _solve(gram: Float, product: Float) -> Float:
    factor, failed = linalg.lapack.dpotrf(gram, lower=True)
    if failed or np.any(np.diag(factor) ** 2 < 1e-12 * np.diag(gram)):
        raise np.linalg.LinAlgError("The terms cannot be told apart: the design does not have full rank.")
    return linalg.cho_solve((factor, True), product, check_finite=False)


def _solve_leniently(gram: Float, product: Float, full: Float) -> tuple[Float, Bool]:
    """Solve equations that lost a fold, and say which regressors only that fold determined."""
    gram[np.diag_indices_from(gram)] += 1e-11 * np.diag(full)
    factor = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
    undetermined = np.diag(factor) ** 2 < 1e-9 * np.diag(full)
    return linalg.cho_solve((factor, True), product, check_finite=False), undetermined


def _blank_columns(replicate: Float, undetermined: Bool, design: Design) -> None:
    for term, place in zip(design.terms, design.slices, strict=True):
        lost = undetermined[place].reshape(term.shape).any(axis=1)
        replicate[place][np.repeat(lost, term.shape[1])] = np.nan


def _run_means(gram: Float, product: Float, design: Design) -> Float:
    return product[design.n_sticks :] / np.diag(gram)[design.n_sticks :, None]


def _baseline(gram: Float, product: Float, design: Design) -> Float:
    """The coefficients of the model that knows only each run's mean."""
    return np.vstack([np.zeros((design.n_sticks, product.shape[1])), _run_means(gram, product, design)])


def _gain(coefficients: Float, gram: Float, product: Float, baseline: Float) -> Float:
    """By how much the squared error of these coefficients undercuts the baseline's, per channel."""
    return np.sum((coefficients - baseline) * (2 * product - gram @ (coefficients + baseline)), axis=0)


def _squares_about_means(signal: Float, rows: Rows, means: Float) -> Float:
    total = np.zeros(len(signal))
    for start, stop, run in zip(rows.starts, rows.stops, rows.runs, strict=True):
        mean = means[run][:, None].astype(signal.dtype) if run >= 0 else 0
        for first in range(start, stop, 2048):  # short sums keep float32 exact enough, and stay in cache
            chunk = signal[:, first : min(first + 2048, stop)] - mean
            total += np.vecdot(chunk, chunk)
    return total


def _best_ridge(gram: Float, products: list[Float], parts: list[Design], squares: Float) -> float:
    """The penalty with the best held-out R², averaged over channels."""
    product = np.sum(products, axis=0)
    sticks = np.arange(parts[0].n_sticks)
    baseline = _baseline(gram, product, parts[0])
    gains = np.zeros((len(RIDGES), product.shape[1]))
    for members in _dealt(len(parts), _RIDGE_FOLDS):
        held = sum(parts[i].gram() for i in members)
        held_product = sum(products[i] for i in members)
        for gain, ridge in zip(gains, RIDGES, strict=True):
            training = gram - held
            training[sticks, sticks] += ridge
            change, _ = _solve_leniently(training, product - held_product - training @ baseline, gram)
            gain += _gain(baseline + change, np.asarray(held), np.asarray(held_product), baseline)
    return RIDGES[int(np.argmax((gains / np.where(squares > 0, squares, np.inf)).mean(axis=1)))]


def _dealt(n: int, groups: int) -> Iterable[range]:
    return (range(first, n, groups) for first in range(min(groups, n)))


def _degrees_of_freedom(term: Term, cuts: Int, folds: int) -> float:
    """One less than the effective number of folds that hold the term's events."""
    centres = np.asarray(term.samples) + term.lags.start + len(term.lags) // 2
    counts = np.bincount(np.searchsorted(cuts, centres, side="right") % folds).astype(float)
    return float(counts.sum() ** 2 / max((counts**2).sum(), 1) - 1)

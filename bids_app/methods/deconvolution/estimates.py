"""Coefficients, marginal effects and contrasts: weighted sums of kernels, with their jackknife replicates."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bids_app.errors import UsageError, suggest
from bids_app.methods.contrasts import usable_contrasts
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.windows import crop
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.results.axes import Axis
from bids_app.results.labelled import LabelledArray
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from bids_app.settings import Contrasts

FOLD, REPLICATES = "fold", "replicates"
Estimates = dict[Label, LabelledArray]
"""Holds each kernel and, as its quantity `REPLICATES`, the same kernel fitted without each fold."""
Labeller = Callable[..., LabelledArray]
"""Labels values (rows, lags) of a response, or values (folds, rows, lags) if it is given the `Folds` too."""


@dataclass(frozen=True, eq=False, repr=False)
class Folds(Axis):
    """The sets of time blocks that the jackknife leaves out in turn."""

    variances: Float = field(kw_only=True)
    """Holds what each fold's events add to the kernel's variance, if all events are alike."""
    df: float = field(kw_only=True)


def folds_of(replicates: LabelledArray) -> Folds:
    folds = replicates.axis(FOLD)
    assert isinstance(folds, Folds)
    return folds


def term_estimates(response: Response, fit: Fit, index: int, labeller: Labeller) -> Estimates:
    """Return a term's coefficients and marginal effects. index: its place in the fit."""
    kernels, replicates = fit.kernels[index], fit.replicates[index]
    by_event = np.linalg.pinv(response.predictors.values)  # how each coefficient weighs the events
    estimates = {}

    def add(name: str, kernel: Float, without_each: Float, event_weights: Float) -> None:
        variances = np.bincount(fit.event_folds[index], event_weights**2, len(replicates)).astype(float)
        folds = Folds(FOLD, range(len(replicates)), variances=variances, df=fit.df[index])
        estimates[Label(name)] = labeller(kernel, response)
        estimates[Label(name, REPLICATES)] = labeller(without_each, response, folds)

    for column, name in enumerate(response.coefficients):
        add(name, kernels[column], replicates[:, column], by_event[column])
    for name, weights in response.effects.items():
        without_each = np.tensordot(weights, replicates, (0, 1))
        add(name, np.tensordot(weights, kernels, 1), without_each, weights @ by_event)
    return estimates


def check_contrasts(settings: Deconvolution, responses: list[Response], notes: Notes) -> Contrasts:
    """Return the contrasts that can be computed. One may lack a term or a level, but a typo is an error."""
    labels, factors = [], []
    for response in responses:
        labels += [*response.coefficients, *response.effects]
        for column in response.predictors.references:
            factors.append((f"{response.name}:", rf"{re.escape(column)}\)?\["))
    absent = {*settings.terms, *settings.extra} - {response.name for response in responses}

    def may_exist_elsewhere(label: str) -> bool:
        lacks_term = any(label == term or label.startswith(f"{term}:") for term in absent)
        lacks_level = any(label.startswith(term) and re.search(level, label) for term, level in factors)
        return lacks_term or lacks_level

    for name, weights in settings.contrasts.items():
        for label in weights:
            if label not in labels and not may_exist_elsewhere(label):
                cause = f"The contrast '{name}' names '{label}', which is not a coefficient."
                raise UsageError(cause, suggest(label, labels))
    return usable_contrasts(settings.contrasts, labels, "coefficient", notes)


def contrast(name: str, weights: dict[str, float], estimates: Estimates) -> Estimates:
    """Return a weighted sum of kernels, and of their replicates, over the times that all of them cover."""
    kernels = [estimates[Label(part)] for part in weights]
    start = max(kernel.times[0] for kernel in kernels)
    end = min(kernel.times[-1] for kernel in kernels)
    if end < start:
        cause = f"The windows in the contrast '{name}' do not overlap."
        raise UsageError(cause, "Give its terms one window.")

    def weighted_sum(quantity: str) -> LabelledArray:
        parts = [crop(estimates[Label(part, quantity)], (start, end)) for part in weights]
        data = np.tensordot(list(weights.values()), [part.data for part in parts], 1)
        return replace(parts[0], data=data, n=min(part.n for part in parts))

    replicates = weighted_sum(REPLICATES)
    variances, df = np.full(len(replicates.data), 1e-300), np.inf
    for part, weight in weights.items():
        folds = folds_of(estimates[Label(part, REPLICATES)])
        variances, df = variances + weight**2 * folds.variances, min(df, folds.df)
    axes = (replace(folds, variances=variances, df=df), *replicates.axes[1:])
    return {Label(name): weighted_sum(""), Label(name, REPLICATES): replace(replicates, axes=axes)}

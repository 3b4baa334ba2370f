"""Coefficients, marginal effects and contrasts: weighted sums of kernels, with their jackknife replicates."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_app.errors import UsageError, suggest
from bids_app.methods.contrasts import usable_contrasts, weighted_sum
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.outputs import crop
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.results import Axis, LabelledArray, Notes
from bids_app.settings import Contrasts

Labeller = Callable[..., LabelledArray]
"""Labels values (rows, lags) of a response, or values (folds, rows, lags) if it is given that axis too."""


@dataclass(frozen=True)
class Jackknife:
    """A kernel, with what its standard error and its tests take."""

    kernel: LabelledArray
    replicates: LabelledArray
    """Holds the same kernel fitted without each fold, which is a set of time blocks."""
    variances: Float
    """Holds what each fold's events add to the kernel's variance, if all events are alike."""
    df: float
    weights: Float
    """Holds its weight on each of the (columns,) of all terms of all models."""
    kept: Float | None = None
    """Holds the share (folds, rows) of each fold's windows that a channel has, if any channel has gaps."""
    absorbed: Float | None = None
    """Holds the part of each fold's `variances` that the fit takes out of that fold's residuals."""

    @property
    def row_variances(self) -> Float:
        """Return the `variances` in proportion, as each row's gaps leave them, (folds, rows or 1)."""
        if self.kept is None:
            return self.variances[:, None]
        return self.variances[:, None] * np.maximum(self.kept, 1e-9)

    @property
    def row_df(self) -> Float:
        """Return the degrees of freedom (rows or 1,), which are fewer where gaps take whole folds."""
        if self.kept is None:
            return np.array([self.df])
        return np.minimum((self.df + 1) * _blocks(self.row_variances) / _blocks(self.variances) - 1, self.df)


def _blocks(variances: Float) -> Float:
    """Return how many equal folds would weigh as do those with these variances (folds, ...)."""
    return variances.sum(axis=0) ** 2 / np.sum(variances**2, axis=0)


def term_estimates(
    response: Response, fit: Fit, index: int, labeller: Labeller, columns: Float
) -> dict[str, Jackknife]:
    """Return a term's coefficients and marginal effects.

    index: its place in the fit. columns: (its columns, all columns), 1 where each of the first lies.
    """
    kernels, replicates = fit.kernels[index], fit.replicates[index]
    by_event = np.linalg.pinv(response.predictors.values)  # how each coefficient weighs the events
    folds = Axis("fold", range(len(replicates)))
    estimates, kept = {}, fit.kept[index] if fit.kept else None

    def add(name: str, kernel: Float, without_each: Float, weights: Float) -> None:
        event_weights = weights @ by_event
        variances = np.bincount(fit.event_folds[index], event_weights**2, len(replicates)).astype(float)
        in_folds = event_weights * (fit.event_folds[index] == np.arange(len(variances))[:, None])
        absorbed = np.sum((in_folds @ response.predictors.values) * (in_folds @ by_event.T), axis=1)
        by_fold = labeller(without_each, response, folds)
        estimates[name] = Jackknife(
            labeller(kernel, response), by_fold, variances, fit.df[index], weights @ columns, kept, absorbed
        )

    for column, name in enumerate(response.coefficients):
        add(name, kernels[column], replicates[:, column], np.eye(len(kernels))[column])
    for name, weights in response.effects.items():
        without_each = np.tensordot(weights, replicates, (0, 1))
        add(name, np.tensordot(weights, kernels, 1), without_each, weights)
    return estimates


def check_contrasts(settings: Deconvolution, responses: list[Response], notes: Notes) -> Contrasts:
    """Return the contrasts that can be computed. One may lack a term or a level, but a typo is an error."""
    labels, absent = [], {*settings.terms, *settings.extra}
    elsewhere = []  # patterns of the names that other recordings may have
    for response in responses:
        labels += [*response.coefficients, *response.effects]
        absent.discard(response.name)
        elsewhere += [rf"{re.escape(name)}$" for name in response.unestimated]
        for column in response.predictors.references:
            elsewhere.append(rf"{re.escape(response.name)}:.*{re.escape(column)}(, Sum)?\)?\[")
    for term in absent:
        elsewhere.append(rf"{re.escape(term)}(:|$)")
    for name, weights in settings.contrasts.items():
        for label in weights:
            if label not in labels and not any(re.match(pattern, label) for pattern in elsewhere):
                cause = f"The contrast '{name}' names '{label}', which is not a coefficient."
                raise UsageError(cause, suggest(label, labels))
    usable = usable_contrasts(settings.contrasts, labels, "coefficient", notes)
    if settings.inseparable == "adjust":
        _drop_without_shared_lags(usable, responses, notes)
    return usable


def _drop_without_shared_lags(contrasts: Contrasts, responses: list[Response], notes: Notes) -> None:
    """Remove the contrasts of terms whose windows were shortened until they no longer overlap."""
    for name, weights in list(contrasts.items()):
        windows = [response.lags for response in responses if response.name in weights]
        if windows and min(lags.stop for lags in windows) <= max(lags.start for lags in windows):
            notes.add("deconvolution.contrast-without-window", is_routine=True, contrast=name)
            del contrasts[name]


def contrast(name: str, weights: dict[str, float], estimates: dict[str, Jackknife]) -> Jackknife:
    """Return a weighted sum of kernels, and of their replicates, over the times that all of them cover."""
    parts = [estimates[part] for part in weights]
    start = max(part.kernel.times[0] for part in parts)
    end = min(part.kernel.times[-1] for part in parts)
    if end < start:
        cause = f"The windows in the contrast '{name}' do not overlap."
        raise UsageError(cause, "Give its terms one window.")
    kernel = weighted_sum(weights.values(), [crop(part.kernel, (start, end)) for part in parts])
    replicates = weighted_sum(weights.values(), [crop(part.replicates, (start, end)) for part in parts])
    variances = 1e-300 + np.square(list(weights.values())) @ [part.variances for part in parts]
    on_columns = np.dot(list(weights.values()), [part.weights for part in parts])
    kept = None
    if parts[0].kept is not None:
        of_rows = np.tensordot(np.square(list(weights.values())), [part.row_variances for part in parts], 1)
        kept = of_rows / variances[:, None]
    absorbed = None
    if parts[0].absorbed is not None:
        absorbed = np.square(list(weights.values())) @ np.array([part.absorbed for part in parts])
    df = min(part.df for part in parts)
    return Jackknife(kernel, replicates, variances, df, on_columns, kept, absorbed)

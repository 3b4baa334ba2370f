"""Coefficients, marginal effects and contrasts: weighted sums of kernels, with their jackknife replicates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bids_app.errors import UsageError, suggest
from bids_app.methods.contrasts import usable_contrasts
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.windows import above_baseline
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.block_flips import jackknife_parts
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.results.notes import Notes
from bids_app.settings import Contrasts


@dataclass(frozen=True)
class Estimate:
    kernel: Float
    """(rows, lags), in the signal's unit. A row is a channel or, in a spectrogram, one of its frequencies."""
    replicates: Float
    """(folds, rows, lags)."""
    lags: range
    df: float
    n: int
    variances: Float
    """(folds,): what each fold's events add to its variance, if all events are alike."""

    def parts(self) -> Float:
        """(folds, rows, lags): what each fold adds to the kernel, if there is no response."""
        return jackknife_parts(self.kernel, self.replicates, self.variances)

    def cropped(self, lags: range) -> "Estimate":
        common, kept = common_lags(self.lags, lags)
        return replace(
            self, kernel=self.kernel[..., kept], replicates=self.replicates[..., kept], lags=common
        )

    def above(self, baseline: tuple[float, float] | None, rate: float) -> "Estimate":
        """Less its mean within a span of seconds, if one is given."""
        times = np.array(self.lags) / rate
        kernel, replicates = (above_baseline(own, times, baseline) for own in (self.kernel, self.replicates))
        return replace(self, kernel=kernel, replicates=replicates)


def common_lags(own: range, wanted: range) -> tuple[range, slice]:
    """Those of some lags that are wanted, or all if none is; and their places among them."""
    common = range(max(wanted.start, own.start), min(wanted.stop, own.stop)) or own
    return common, slice(common.start - own.start, common.stop - own.start)


def estimates(responses: list[Response], fit: Fit, shown: dict[str, range]) -> dict[str, Estimate]:
    """shown: for some terms, the lags to keep."""
    by_name: dict[str, Estimate] = {}
    for index, response in enumerate(responses):
        of_term = _of_term(response, fit, index)
        if twice := of_term.keys() & by_name.keys():
            raise UsageError(f"Two responses would both be called '{min(twice)}'.", "Rename a term.")
        by_name |= {label: own.cropped(shown.get(response.name, own.lags)) for label, own in of_term.items()}
    return by_name


def _of_term(response: Response, fit: Fit, index: int) -> dict[str, Estimate]:
    """index: the term's place in the fit."""
    kernels, replicates = fit.kernels[index], fit.replicates[index]
    by_event = np.linalg.pinv(response.predictors.values)  # how each coefficient weighs the events

    def estimate(kernel: Float, without_each: Float, weights: Float) -> Estimate:
        variances = np.bincount(fit.event_folds[index], weights**2, len(replicates))
        return Estimate(kernel, without_each, response.lags, fit.df[index], len(weights), variances)

    of_term = {}
    for column, label in enumerate(response.labels):
        of_term[label] = estimate(kernels[column], replicates[:, column], by_event[column])
    for label, weights in response.predictors.effects.items():
        effect, without_each = np.tensordot(weights, kernels, 1), np.tensordot(weights, replicates, (0, 1))
        of_term[f"{response.name}:{label}"] = estimate(effect, without_each, weights @ by_event)
    return of_term


def check_contrasts(settings: Deconvolution, responses: list[Response], notes: Notes) -> Contrasts:
    """The contrasts that can be computed. One may lack a term or a level here, but a typo is an error."""
    labels, factors = [], []
    for response in responses:
        labels += response.labels + [f"{response.name}:{effect}" for effect in response.predictors.effects]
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


def contrast(name: str, weights: dict[str, float], by_name: dict[str, Estimate]) -> Estimate:
    """Over the lags that all its parts cover."""
    parts = [by_name[label] for label in weights]
    lags = range(max(part.lags.start for part in parts), min(part.lags.stop for part in parts))
    if not lags:
        cause = f"The windows in the contrast '{name}' do not overlap."
        raise UsageError(cause, "Give its terms one window.")
    weighted = list(zip(weights.values(), (part.cropped(lags) for part in parts), strict=True))
    return Estimate(
        np.sum([weight * part.kernel for weight, part in weighted], axis=0),
        np.sum([weight * part.replicates for weight, part in weighted], axis=0),
        lags,
        min(part.df for part in parts),
        min(part.n for part in parts),
        np.sum([weight**2 * part.variances for weight, part in weighted], axis=0) + 1e-300,
    )

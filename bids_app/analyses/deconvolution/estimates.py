"""Coefficients, marginal effects and contrasts: weighted sums of kernels, with their jackknife replicates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from bids_app.analyses.contrasts import usable_contrasts
from bids_app.analyses.deconvolution.model import Response
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.deconvolution.windows import above_baseline
from bids_app.errors import UsageError, suggest
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.settings import Contrasts


@dataclass(frozen=True)
class Estimate:
    kernel: Float
    """(channels, lags), in the signal's unit."""
    replicates: Float
    """(folds, channels, lags)."""
    lags: range
    df: float
    n: int

    def above(self, baseline: tuple[float, float] | None, rate: float) -> "Estimate":
        """Less its mean within a span of seconds, if one is given."""
        times = np.array(self.lags) / rate
        kernel, replicates = (above_baseline(own, times, baseline) for own in (self.kernel, self.replicates))
        return replace(self, kernel=kernel, replicates=replicates)


def estimates(responses: list[Response], fit: Fit) -> dict[str, Estimate]:
    by_name: dict[str, Estimate] = {}
    for response, kernels, replicates, df in zip(responses, fit.kernels, fit.replicates, fit.df, strict=True):
        of_term, n = {}, len(response.onsets)
        for column, label in enumerate(response.labels):
            of_term[label] = Estimate(kernels[column], replicates[:, column], response.lags, df, n)
        for label, weights in response.predictors.effects.items():
            effect = np.tensordot(weights, kernels, 1)
            effect_replicates = np.tensordot(weights, replicates, (0, 1))
            of_term[f"{response.name}:{label}"] = Estimate(effect, effect_replicates, response.lags, df, n)
        if twice := of_term.keys() & by_name.keys():
            raise UsageError(f"Two responses would both be called '{min(twice)}'.", "Rename a term.")
        by_name |= of_term
    return by_name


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
    kernels, replicates = [], []
    for weight, part in zip(weights.values(), parts, strict=True):
        common = slice(lags.start - part.lags.start, lags.stop - part.lags.start)
        kernels.append(weight * part.kernel[..., common])
        replicates.append(weight * part.replicates[..., common])
    df, n = min(part.df for part in parts), min(part.n for part in parts)
    return Estimate(np.sum(kernels, axis=0), np.sum(replicates, axis=0), lags, df, n)

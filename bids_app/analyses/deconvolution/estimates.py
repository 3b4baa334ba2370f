"""Coefficients, marginal effects and contrasts: weighted sums of kernels, with their jackknife replicates."""

import re
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.contrasts import usable_contrasts
from bids_app.analyses.deconvolution.model import Response
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.errors import UsageError, suggest
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.settings import Contrasts


@dataclass(frozen=True)
class Estimate:
    kernel: Float
    """(channels, lags)."""
    replicates: Float
    """(folds, channels, lags)."""
    lags: range
    df: float
    n: int


def estimates(responses: list[Response], fit: Fit) -> dict[str, Estimate]:
    found: dict[str, Estimate] = {}
    for response, kernels, replicates, df in zip(responses, fit.kernels, fit.replicates, fit.df, strict=True):
        shared = response.lags, df, len(response.onsets)
        own = {
            label: Estimate(kernels[i], replicates[:, i], *shared) for i, label in enumerate(response.labels)
        }
        for label, weights in response.predictors.effects.items():
            kernel = np.tensordot(weights, kernels, 1)
            without = np.tensordot(weights, replicates, (0, 1))
            own[f"{response.name}:{label}"] = Estimate(kernel, without, *shared)
        if twice := own.keys() & found.keys():
            raise UsageError(f"Two responses would both be called '{min(twice)}'.", "Rename a term.")
        found |= own
    return found


def check_contrasts(settings: Deconvolution, responses: list[Response], notes: Notes) -> Contrasts:
    """The contrasts that can be computed. One may lack a term or a level here, but a typo is an error."""
    labels = [
        *(name for r in responses for name in r.labels),
        *(f"{r.name}:{e}" for r in responses for e in r.predictors.effects),
    ]
    absent = settings.terms.keys() - {response.name for response in responses}

    def may_exist_elsewhere(label: str) -> bool:
        lacks_term = any(label == term or label.startswith(f"{term}:") for term in absent)
        return lacks_term or any(
            label.startswith(f"{r.name}:") and re.search(rf"{re.escape(column)}\)?\[", label)
            for r in responses
            for column in r.predictors.references
        )

    for name, weights in settings.contrasts.items():
        for label in weights:
            if label not in labels and not may_exist_elsewhere(label):
                cause = f"The contrast '{name}' names '{label}', which is no coefficient."
                raise UsageError(cause, suggest(label, labels))
    return usable_contrasts(settings.contrasts, labels, "coefficient", notes)


def contrast(name: str, weights: dict[str, float], parts: dict[str, Estimate]) -> Estimate:
    """Over the lags that all its parts cover."""
    own = [parts[label] for label in weights]
    lags = range(max(part.lags.start for part in own), min(part.lags.stop for part in own))
    if not lags:
        raise UsageError(
            f"The windows in the contrast '{name}' do not overlap.", "Give its terms one window."
        )
    cuts = [slice(lags.start - part.lags.start, lags.stop - part.lags.start) for part in own]
    scaled = list(zip(weights.values(), own, cuts, strict=True))
    return Estimate(
        kernel=np.sum([weight * part.kernel[..., cut] for weight, part, cut in scaled], axis=0),
        replicates=np.sum([weight * part.replicates[..., cut] for weight, part, cut in scaled], axis=0),
        lags=lags,
        df=min(part.df for part in own),
        n=min(part.n for part in own),
    )

"""What `tracking` stores: its tables, its details and the names of its kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, Int, all_if_none, within
from bids_app.results.columns import CALIBRATED, PUBLISHED, described
from bids_app.results.details import Details
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Result, Table

KERNEL_QUANTITIES = {CALIBRATED: Quantity.ESTIMATE, PUBLISHED: Quantity.PUBLISHED}
_ABOUT = {
    "summary": "How well each channel is predicted in each condition.",
    "lambda": "Accuracy against the penalty, averaged over channels.",
    "trials": "The trials, and which of them repeat one stimulus.",
    "backward": "How well the first feature is reconstructed in held-out data.",
    "decoding": "How often the reconstruction is closer to the attended talker.",
    "coherence": "Phase coherence over repeats of a stimulus, averaged over time and stimuli.",
}
_COLUMNS = {
    "r": "Pearson's correlation between held-out data and their prediction.",
    "p": (
        "One-sided: against rotated stimuli or, at the group level, a t test across participants. Not "
        "corrected; n/a for a participant's published variant. If participants share stimuli, the "
        "group's calibrated p is at least that against stimuli rotated alike for all."
    ),
    "p_corrected": "Against the largest score over channels in each rotation.",
    "note": "Why a calibrated row has no p.",
    "rms": "The root mean square of the first feature's kernel within rms_window, in the signal's unit.",
    "lambda": "The penalty, for covariances summed over samples; in the published variant, over one trial's.",
    "run": "The run's place among the unit's runs, from 1.",
    "onset": "In s.",
    "duration": "In s.",
    "usable": "The seconds that enter the model.",
    "stimulus": "Trials with one number have one stimulus.",
    "r_competitor": "The reconstruction's correlation with the ignored talker.",
    "window": "The length of a decision, in s.",
    "accuracy": "The share of right decisions; chance is 0.5.",
    "n": "How many trials or decisions count or, at the group level, participants.",
    "frequency": "In Hz.",
    "within": "Inter-trial coherence among repeats of one stimulus.",
    "across": "The same among as many trials of different stimuli, or of one rotated in time.",
    "coherence": "within minus across.",
    "consistency": "The same difference as a mean cosine between pairs of trials, which the tests use.",
}


@dataclass(frozen=True)
class TrackingDetails(Details):
    features: list[str]
    conditions: list[str]
    rate: float | None = None
    lambda_: list[float] | None = None
    """A participant's penalty for each band."""
    folds: str | None = None
    """Whether a participant's folds divide `time` or whole `stimulus` files."""
    calibrated_lambda: float = np.nan
    published_lambda: float = np.nan
    """The penalties that the group shares."""
    repeats: str | None = None
    """Whether the group's coherence is `within` or `across` participants."""


@dataclass(frozen=True)
class SummedRepeats:
    """One condition's distinct stimuli end to end, each with the sum of the responses to it."""

    stimuli: Int
    """(stimuli, 2): each one's number, and its length in samples."""
    features: Float
    """(features, samples)."""
    response: Float
    """(channels, samples), centred, and zero where unusable."""
    folds: Int
    """(samples,): the fold of each, or -1."""
    fold_sizes: Int
    """(folds,), in samples of all repeats."""

    def stored(self, condition: int, unit: float) -> dict[str, Float]:
        """As a result's arrays. unit: a typical response, since volts are too small for half precision."""
        small = replace(
            self,
            features=self.features.astype(np.float16),
            response=np.clip(self.response / unit, -6e4, 6e4).astype(np.float16),
            folds=self.folds.astype(np.int8),
        )
        return {f"summed/{condition}/{name}": values for name, values in vars(small).items()}

    @classmethod
    def of(cls, result: Result, condition: int) -> Self:
        parts = {f.name: np.asarray(result.arrays[f"summed/{condition}/{f.name}"]) for f in fields(cls)}
        return cls(**parts | {name: parts[name].astype(np.float32) for name in ("features", "response")})

    def split(self, values: Float) -> list[Float]:
        """From (..., samples) to the part (..., its samples) of each stimulus."""
        return np.split(values, np.cumsum(self.stimuli[:-1, 1]), axis=-1)


def tables_of(rows: dict[str, pd.DataFrame]) -> dict[str, Table]:
    return described({suffix: frame for suffix, frame in rows.items() if len(frame)}, _ABOUT, _COLUMNS)


def kernel_name(feature: str, condition: str, settings: Tracking) -> str:
    return f"{feature}:{condition}" if settings.condition else feature


def baseline_corrected(
    curves: Mapping[str, Curve], details: TrackingDetails, settings: Tracking
) -> dict[str, Curve]:
    """Each calibrated kernel less its mean over the baseline; none if no lag lies in that."""
    corrected = {}
    for feature, condition in product(details.features, details.conditions):
        curve = curves.get(name := kernel_name(feature, condition, settings))
        if curve is not None and (inside := within(curve.times, settings.baseline)).any():
            data = curve.data - curve.data[:, inside].mean(axis=1, keepdims=True)
            corrected[Quantity.BASELINE_CORRECTED.of(name)] = replace(curve, data=data)
    return corrected


def root_mean_square(kernels: Float, times: Float, window: tuple[float, float]) -> Float:
    """kernels: (..., lags). times (lags,) and window: in s. Returns (...), in the kernels' unit."""
    return np.sqrt(np.mean(kernels[..., all_if_none(within(times, window))] ** 2, axis=-1))

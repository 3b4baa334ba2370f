"""What `tracking` stores: its tables, its details and the labels of its kernels."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, Int, all_if_none, within
from bids_app.results import CALIBRATED, PUBLISHED, Details, Label, LabelledArray, Quantity, Result, Table
from bids_app.results.axes import TIME
from bids_app.results.columns import described

KERNEL_QUANTITIES = {CALIBRATED: Quantity.ESTIMATE, PUBLISHED: Quantity.PUBLISHED}
DECISION_COLUMNS = ["condition", "window", "stimulus", "time", "correct"]
"""The window's length and its centre within the stimulus are in s."""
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
    """Holds a participant's penalty for each band."""
    folds: str | None = None
    """Says whether a participant's folds divide `time` or whole `stimulus` files."""
    calibrated_lambda: float = np.nan
    published_lambda: float = np.nan
    """These two are the penalties that the group shares."""
    repeats: str | None = None
    """Says whether the group's coherence is `within` or `across` participants."""
    rotated: bool | None = None
    """Says whether the group shared stimuli, so that its effects had to beat their rotations too."""
    margin: float | None = None
    """Says how far beyond each end of the window the calibrated kernels were fitted, in s."""


@dataclass(frozen=True)
class SummedRepeats:
    """One condition's distinct stimuli end to end, each with the sum of the responses to it."""

    stimuli: Int
    """Holds each one's number and its length in samples, (stimuli, 2)."""
    features: Float
    """Has the shape (features, samples)."""
    response: Float
    """Has the shape (channels, samples). It is centred, and zero where unusable."""
    folds: Int
    """Gives the fold of each of the (samples,), or -1."""
    fold_sizes: Int
    """Counts the samples of all repeats in each of the (folds,)."""

    def stored(self, condition: int, unit: float) -> dict[str, Float]:
        """Return a result's arrays, in a typical response's unit since volts underflow in half precision."""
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
        for name in ("features", "response"):
            parts[name] = parts[name].astype(np.float32)
        return cls(**parts)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Split values (..., samples) into the part of each stimulus."""
        return np.split(values, np.cumsum(self.stimuli[:-1, 1]), axis=-1)


def tables_of(rows: dict[str, pd.DataFrame]) -> dict[str, Table]:
    return described({suffix: frame for suffix, frame in rows.items() if len(frame)}, _ABOUT, _COLUMNS)


def kernel_label(feature: str, condition: str, settings: Tracking, quantity: str = "") -> Label:
    """Label what is estimated of a feature, or another measure, in a condition or contrast."""
    return Label(f"{feature}:{condition}" if settings.condition else feature, quantity)


def baseline_corrected(
    kernels: Mapping[Label, LabelledArray], details: TrackingDetails, settings: Tracking
) -> dict[Label, LabelledArray]:
    """Return each calibrated kernel less its mean over the baseline, or none if no lag lies in that."""
    corrected = {}
    for feature, condition in product(details.features, details.conditions):
        kernel = kernels.get(kernel_label(feature, condition, settings))
        if kernel is not None and within(kernel.times, settings.baseline).any():
            data = kernel.data - kernel.mean_within(TIME, settings.baseline).data[:, None]
            label = kernel_label(feature, condition, settings, Quantity.BASELINE_CORRECTED)
            corrected[label] = replace(kernel, data=data)
    return corrected


def root_mean_square(kernels: Float, times: Float, window: tuple[float, float]) -> Float:
    """Return the size (...) of kernels (..., lags) in their unit. times (lags,) and window: in s."""
    return np.sqrt(np.mean(kernels[..., all_if_none(within(times, window))] ** 2, axis=-1))

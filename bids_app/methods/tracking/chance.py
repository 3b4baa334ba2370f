"""The fits that chance gives a group who heard the same stimuli.

Whatever their brains share, such as the response to another feature, matches a stimulus a little by chance,
and it does so in everybody alike. A test across participants takes that for an effect. So each stimulus is
rotated in time, by the same shifts for all of its listeners, and an effect must beat those fits too.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import SummedRepeats, TrackingDetails, kernel_label
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, Int, nearest_sample
from bids_app.numerics.inference.rotations import even_shifts, rotated_fits
from bids_app.results import ALPHA, Result
from bids_app.results.axes import onto_grid
from bids_app.results.statistics import OUTDATED

Weights = Mapping[str, float]
"""Gives the weight of each condition in a sum. A single condition has the weight 1."""

_TOO_SHORT = (
    f"the participants share stimuli, which are too short to be rotated in enough ways to reach p = {ALPHA}"
)
_MOST_KERNELS = 200  # only so many labelings get kernels, since each has a whole set
_UNALIGNED_LABELINGS = 100


@dataclass(frozen=True)
class ChanceFits:
    """The group's mean fits under every rotation, the first of which is none."""

    scores: dict[str, Float] = field(default_factory=dict)
    """Holds each condition's held-out score (channels, labelings)."""
    kernels: dict[str, dict[str, Float]] = field(default_factory=dict)
    """Holds the kernels (channels, labelings, lags), by feature and then by condition."""
    unrotated: dict[str, float] = field(default_factory=dict)
    """Gives each condition's share of rotations that leave every stimulus within a kernel of its place."""

    def why_no_test(self, conditions: Collection[str]) -> str:
        """Say why these conditions cannot be held against their chance fits, or nothing if they can."""
        if not set(conditions) <= self.scores.keys():
            return OUTDATED
        for condition in conditions:
            if self.unrotated[condition] > ALPHA:
                return _TOO_SHORT
        return ""


def chance_fits(cohort: Cohort, heard: Heard, times: Float, labelings: int, settings: Tracking) -> ChanceFits:
    """Fit everybody's responses to the rotated stimuli. times: (lags,) in s, of the group's kernels."""
    current, fits = cohort.holding("summed/0/response"), ChanceFits()
    if len(current.members) < len(cohort.members) / 2:
        return fits
    shifts = _shifts(heard, len(times), labelings, cohort.stream("rotations of the stimuli"))
    scores: dict[str, _Mean] = defaultdict(_Mean)
    kernels: dict[tuple[str, str], _Mean] = defaultdict(_Mean)
    stimuli = defaultdict(set)
    for label, result in current.results():
        details, weight = TrackingDetails.of(result), 1 / len(cohort.members[label])
        for index, condition in enumerate(details.conditions):
            data = SummedRepeats.of(result, index)
            numbers = [heard.numbers[result, number] for number in data.stimuli[:, 0]]
            stimuli[condition].update(numbers)
            score, by_feature = _fits(result, data, shifts[numbers], times, settings)
            scores[condition].add(cohort.at_group_channels(result, score), weight)
            for feature, kernel in zip(details.features, by_feature, strict=True):
                kernels[feature, condition].add(cohort.at_group_channels(result, kernel), weight)
    unrotated = np.minimum(len(times) / np.array(heard.lengths), 0.5)
    for condition, mean in scores.items():
        fits.scores[condition] = mean.value()
        fits.unrotated[condition] = float(unrotated[list(stimuli[condition])].prod())
    for (feature, condition), mean in kernels.items():
        fits.kernels.setdefault(feature, {})[condition] = mean.value()
    return fits


def weighted_sum(values: Mapping[str, Float], weights: Weights) -> Float:
    """Return the weighted sum of some conditions' arrays, which have any one shape."""
    return np.sum([weight * values[condition] for condition, weight in weights.items()], axis=0)


@dataclass
class _Mean:
    """A running mean of arrays (channels, ...), in which a channel that somebody lacks is NaN."""

    total: Any = 0.0
    weight: Any = 0.0

    def add(self, values: Float, weight: float) -> None:
        is_known = np.isfinite(values).any(axis=tuple(range(1, values.ndim)), keepdims=True)
        self.total = self.total + weight * np.nan_to_num(values).astype(float)
        self.weight = self.weight + weight * is_known

    def value(self) -> Float:
        return (self.total / np.where(self.weight > 0, self.weight, np.nan)).astype(np.float32)


def _shifts(heard: Heard, n_lags: int, labelings: int, rng: np.random.Generator) -> Int:
    """Return the shifts (the group's stimuli, labelings) in samples, the first of each being zero.

    Stimuli that overlap without starting together can only be rotated alike by one small shift for all.
    """
    if heard.is_aligned:
        return np.array([even_shifts(length, labelings, rng) for length in heard.lengths])
    steps = np.arange(_UNALIGNED_LABELINGS)
    to_and_fro = (steps + 1) // 2 * (-1) ** steps
    step = np.clip(np.median(heard.lengths) // (2 * _UNALIGNED_LABELINGS), n_lags // 4 + 1, n_lags)
    return np.tile(int(step) * to_and_fro, (len(heard.lengths), 1))


def _fits(
    result: Result, data: SummedRepeats, shifts: Int, times: Float, settings: Tracking
) -> tuple[Float, Float]:
    """Return a result's score (channels, labelings), and its kernels (features, channels, labelings, lags).

    shifts: (its stimuli, labelings), in samples. times: (lags,), in s.
    """
    details = TrackingDetails.of(result)
    fitted_times = result.labelled[kernel_label(details.features[0], details.conditions[0], settings)].times
    first_lag = int(nearest_sample(fitted_times[0] * (details.rate or 0)))
    lags = range(first_lag, first_lag + len(fitted_times))
    features, responses, folds = map(data.split, (data.features, data.response, data.folds))
    margin = round((details.margin or 0) * (details.rate or 0))
    score, kernels = rotated_fits(
        features, responses, folds, data.fold_sizes, lags, shifts, _MOST_KERNELS, margin
    )
    return score, onto_grid(kernels.swapaxes(0, 1), fitted_times, times, axis=3)

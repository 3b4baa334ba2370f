"""The fits that chance gives a group who heard the same stimuli.

Whatever their brains share, such as the response to another feature, matches a stimulus a little by chance,
and it does so in everybody alike. A test across participants takes that for an effect. So each stimulus is
rotated in time, by the same shifts for all of its listeners, and an effect must beat those fits too.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bids_app.group.alignment import onto_grid
from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import SummedRepeats, TrackingDetails, kernel_name
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, Int, nearest_sample
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.clusters import Lattice, permutation_p
from bids_app.numerics.inference.opposition import ShuffleTest, standardised
from bids_app.numerics.inference.rotations import even_shifts, rotated_fits
from bids_app.results.result import Result
from bids_app.results.statistics import ALPHA, OUTDATED

Weights = Mapping[str, float]
"""Of conditions. A condition on its own has the weight 1."""

_TOO_SHORT = (
    f"the participants share stimuli, which are too short to be rotated in enough ways to reach p = {ALPHA}"
)
_MOST_KERNELS = 200
"""Of the labelings, since every one is a whole set of kernels."""
_UNALIGNED_LABELINGS = 100


@dataclass(frozen=True)
class ChanceFits:
    """The group's mean fits under every rotation, the first of which is none."""

    cohort: Cohort
    settings: Tracking
    scores: dict[str, Float]
    """For each condition, the held-out score (channels, labelings)."""
    kernels: dict[tuple[str, str], Float]
    """For each condition and feature, (channels, labelings, lags)."""
    unrotated: dict[str, float]
    """For each condition, the share of rotations that leave every stimulus within a kernel of its place."""

    @classmethod
    def of(cls, cohort: Cohort, heard: Heard, times: Float, labelings: int, settings: Tracking) -> Self:
        """times: (lags,) in s, of the group's kernels."""
        current = cohort.holding("summed/0/response")
        if len(current.members) < len(cohort.members) / 2:
            return cls(cohort, settings, {}, {}, {})
        shifts = _shifts(heard, len(times), labelings, cohort.rng)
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
                    kernels[condition, feature].add(cohort.at_group_channels(result, kernel), weight)
        share = np.minimum(len(times) / np.array(heard.lengths), 0.5)
        return cls(
            cohort,
            settings,
            {key: mean.value() for key, mean in scores.items()},
            {key: mean.value() for key, mean in kernels.items()},
            {condition: float(share[list(numbers)].prod()) for condition, numbers in stimuli.items()},
        )

    def why_no_test(self, conditions: Collection[str]) -> str:
        """Empty if these conditions can be held against their chance fits."""
        if not set(conditions) <= self.scores.keys():
            return OUTDATED
        return _TOO_SHORT if max(self.unrotated[condition] for condition in conditions) > ALPHA else ""

    def channel_p(self, condition: str) -> Float:
        """(channels,), one-sided and uncorrected."""
        return np.array([permutation_p(null, null[0]) for null in np.nan_to_num(self.scores[condition])])

    def accuracy_p(self, weights: Weights | None, tail: int) -> float:
        """Of a weighted sum of the conditions' means over channels or, without weights, of their variance."""
        if weights is None:
            null = np.var([mean_of_known(scores) for scores in self.scores.values()], axis=0)
        else:
            null = mean_of_known(_weighted(self.scores, weights))
        null = null if tail else np.abs(null)
        return float(permutation_p(null, null[0]))

    def accuracy_clusters(self, weights: Weights, tail: int) -> Float:
        """The corrected p (channels, 1, 1)."""
        return self._clusters(_weighted(self.scores, weights)[..., None], tail)

    def kernel_clusters(self, feature: str, weights: Weights, tail: int) -> Float | str:
        """The corrected p (channels, 1, lags), or why there is none."""
        if reason := self.why_no_test(weights):
            return reason
        kernels = {condition: values for (condition, name), values in self.kernels.items() if name == feature}
        return (
            self._clusters(_weighted(kernels, weights), tail)
            if weights.keys() <= kernels.keys()
            else OUTDATED
        )

    def _clusters(self, maps: Float, tail: int) -> Float:
        """From (channels, labelings, points) to the p (channels, 1, points) of each point's cluster."""
        test = ShuffleTest(
            Lattice(self.cohort.neighbours, 1, maps.shape[2]), tail, self.settings.clusters.threshold
        )
        for channel, values in enumerate(maps):
            test.add(channel, standardised(np.nan_to_num(values)))
        return test.clusters().p_at_points()


class _Mean:
    """A running mean of arrays (channels, ...), in which a channel that somebody lacks is NaN."""

    def __init__(self) -> None:
        self._total: Float | float = 0.0
        self._weight: Float | float = 0.0

    def add(self, values: Float, weight: float) -> None:
        is_known = np.isfinite(values).any(axis=tuple(range(1, values.ndim)), keepdims=True)
        self._total = self._total + weight * np.nan_to_num(values).astype(float)
        self._weight = self._weight + weight * is_known

    def value(self) -> Float:
        return (self._total / np.where(self._weight > 0, self._weight, np.nan)).astype(np.float32)


def _shifts(heard: Heard, n_lags: int, labelings: int, rng: np.random.Generator) -> Int:
    """(the group's stimuli, labelings), in samples, the first of each being zero.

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
    """A result's score (its channels, labelings), and its kernels (features, its channels, labelings, lags).

    shifts: (its stimuli, labelings), in samples. times: (lags,), in s.
    """
    details = TrackingDetails.of(result)
    own_times = result.curves[kernel_name(details.features[0], details.conditions[0], settings)].times
    first_lag = int(nearest_sample(own_times[0] * (details.rate or 0)))
    lags = range(first_lag, first_lag + len(own_times))
    features, responses, folds = map(data.split, (data.features, data.response, data.folds))
    score, kernels = rotated_fits(features, responses, folds, data.fold_sizes, lags, shifts, _MOST_KERNELS)
    return score, onto_grid(kernels.swapaxes(0, 1), own_times, times, axis=3)


def _weighted(values: Mapping[str, Float], weights: Weights) -> Float:
    """The weighted sum of some conditions' arrays, which have any one shape."""
    return np.sum([weight * values[condition] for condition, weight in weights.items()], axis=0)

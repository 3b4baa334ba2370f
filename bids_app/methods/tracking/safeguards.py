"""What the group's tests of accuracy and kernels must pass besides a test across participants."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.chance import ChanceFits, Weights, chance_fits, weighted_sum
from bids_app.methods.tracking.confounds import Order
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult
from bids_app.numerics.inference.clusters import Lattice, permutation_p
from bids_app.numerics.inference.opposition import ShuffleTest, standardised
from bids_app.results import ALPHA
from bids_app.results.statistics import OUTDATED, with_note

_MOST_UNEQUAL = 1.25
_UNEQUAL = "the conditions differ in length, and more data alone raise the accuracy; compare their kernels"


@dataclass(frozen=True)
class Safeguards:
    cohort: Cohort
    settings: Tracking
    seconds: dict[str, float]
    """Holds the participants' mean usable time in each condition."""
    chance: ChanceFits | None
    """Is None if no two people heard the same stimulus."""
    order: Order = field(default_factory=Order)

    @classmethod
    def of(cls, cohort: Cohort, heard: Heard, times: Float, n_contrasts: int, settings: Tracking) -> Self:
        """Return the safeguards of a group whose kernels have these times (lags,), in s."""
        usable = cohort.pooled("trials").groupby(["condition", "participant", "session"])["usable"].sum()
        if not heard.is_aligned:
            cohort.notes.add("tracking.unaligned-passages")
        labelings = max(settings.rotations + 1, round(2 * n_contrasts / ALPHA))  # enough for Bonferroni
        chance = chance_fits(cohort, heard, times, labelings, settings) if heard.is_shared else None
        return cls(cohort, settings, usable.groupby("condition").mean().to_dict(), chance, Order.of(cohort))

    def of_accuracy(self, tail: int, test: TestResult, weights: Weights | None) -> TestResult:
        """Guard the test of a weighted sum of the conditions' means or, without weights, their ANOVA."""
        reason = self._why_no_accuracy_test(weights or self.seconds)
        if reason:
            return replace(test, p=np.nan, note=reason)
        if self.chance is None or np.isnan(test.p):
            return test
        if weights is None:
            null = np.var(list(map(mean_of_known, self.chance.scores.values())), axis=0)
        else:
            null = mean_of_known(weighted_sum(self.chance.scores, weights))
        if not tail:
            null = np.abs(null)
        p = max(test.p, float(permutation_p(null, null[0])))
        both = replace(test, p=p, smallest_p=max(test.smallest_p, 1 / len(null)))
        return with_note(both, "also against stimuli rotated alike for all")

    def of_channels(self, rows: pd.DataFrame, condition: str) -> pd.DataFrame:
        """Guard the one-sided, uncorrected p in a condition's rows of `_summary.tsv`."""
        reason = self._why_no_accuracy_test([condition])
        if reason:
            return rows.assign(p=np.nan, note=reason)
        p = rows["p"]
        if self.chance:
            scores = np.nan_to_num(self.chance.scores[condition])
            p = np.maximum(p, [permutation_p(null, null[0]) for null in scores])
        return rows.assign(p=p, note=np.where(p.isna(), "too few participants for a test", ""))

    def accuracy_clusters(self, weights: Weights, tail: int) -> Float | str | None:
        """Serve as the `Measure.second_test` of an accuracy, with a p (channels, 1, 1)."""
        reason = self._why_no_accuracy_test(weights)
        if reason or self.chance is None:
            return reason or None
        return self._cluster_p(weighted_sum(self.chance.scores, weights)[..., None], tail)

    def kernel_clusters(self, feature: str, weights: Weights, tail: int) -> Float | str | None:
        """Serve as the `Measure.second_test` of a kernel, with a p (channels, 1, lags)."""
        reason = self.order.why_no_test(weights)
        if reason or self.chance is None:
            return reason or None
        reason, kernels = self.chance.why_no_test(weights), self.chance.kernels.get(feature, {})
        if reason or not weights.keys() <= kernels.keys():
            return reason or OUTDATED
        return self._cluster_p(weighted_sum(kernels, weights), tail)

    def _cluster_p(self, maps: Float, tail: int) -> Float:
        """Return the p (channels, 1, points) of each point's cluster, from (channels, labelings, points)."""
        lattice = Lattice(self.cohort.channel_axis.neighbours, 1, maps.shape[2])
        test = ShuffleTest(lattice, tail, self.settings.clusters.threshold)
        for channel, values in enumerate(maps):
            test.add(channel, standardised(np.nan_to_num(values)))
        return test.clusters().p_at_points()

    def _why_no_accuracy_test(self, conditions: Collection[str]) -> str:
        seconds = [self.seconds[condition] for condition in conditions]
        if max(seconds) > _MOST_UNEQUAL * min(seconds):
            return _UNEQUAL
        reason = self.order.why_no_test(conditions)
        if reason or self.chance is None:
            return reason
        return self.chance.why_no_test(conditions)

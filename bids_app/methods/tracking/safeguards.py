"""What the group's tests of accuracy and kernels must pass besides a test across participants."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.chance import ChanceFits, Weights
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import TestResult
from bids_app.results.statistics import ALPHA, with_note

_MOST_UNEQUAL = 1.25
_UNEQUAL = "the conditions differ in length, and more data alone raise the accuracy; compare their kernels"
_UNALIGNED = (
    "Participants heard the same passages at different times within their trials, so the tests allow only "
    "roughly for what they share by chance, and those of decoding and coherence not at all. To mend that, "
    "let 'events' mark where each stimulus starts."
)


@dataclass(frozen=True)
class Safeguards:
    seconds: dict[str, float]
    """For each condition, the participants' mean usable time."""
    chance: ChanceFits | None
    """None if no two people heard the same stimulus."""

    @classmethod
    def of(cls, cohort: Cohort, heard: Heard, times: Float, n_contrasts: int, settings: Tracking) -> Self:
        """times: (lags,) in s, of the group's kernels."""
        usable = cohort.pooled("trials").groupby(["condition", "participant", "session"])["usable"].sum()
        if not heard.is_aligned:
            cohort.notes.warn(_UNALIGNED)
        labelings = max(settings.rotations + 1, round(2 * n_contrasts / ALPHA))  # enough for Bonferroni
        chance = ChanceFits.of(cohort, heard, times, labelings, settings) if heard.is_shared else None
        return cls(usable.groupby("condition").mean().to_dict(), chance)

    def of_accuracy(self, tail: int, test: TestResult, weights: Weights | None) -> TestResult:
        """For the test of a weighted sum of the conditions' means or, without weights, for their ANOVA."""
        if reason := self._why_no_accuracy_test(weights or self.seconds):
            return replace(test, p=np.nan, note=reason)
        if self.chance is None or np.isnan(test.p):
            return test
        p = max(test.p, self.chance.accuracy_p(weights, tail))
        labelings = next(iter(self.chance.scores.values())).shape[1]
        both = replace(test, p=p, smallest_p=max(test.smallest_p, 1 / labelings))
        return with_note(both, "also against stimuli rotated alike for all")

    def of_channels(self, rows: pd.DataFrame, condition: str) -> pd.DataFrame:
        """For a condition's rows of `_summary.tsv`."""
        if reason := self._why_no_accuracy_test([condition]):
            return rows.assign(p=np.nan, note=reason)
        p = rows["p"] if self.chance is None else np.maximum(rows["p"], self.chance.channel_p(condition))
        return rows.assign(p=p, note=np.where(p.isna(), "too few participants for a test", ""))

    def accuracy_clusters(self, weights: Weights, tail: int) -> Float | str | None:
        """As a `Measure.second_test`: (channels, 1, 1)."""
        if reason := self._why_no_accuracy_test(weights):
            return reason
        return None if self.chance is None else self.chance.accuracy_clusters(weights, tail)

    def kernel_clusters(self, feature: str, weights: Weights, tail: int) -> Float | str | None:
        """Likewise (channels, 1, lags)."""
        return None if self.chance is None else self.chance.kernel_clusters(feature, weights, tail)

    def _why_no_accuracy_test(self, conditions: Collection[str]) -> str:
        seconds = [self.seconds[condition] for condition in conditions]
        if max(seconds) > _MOST_UNEQUAL * min(seconds):
            return _UNEQUAL
        return self.chance.why_no_test(conditions) if self.chance else ""

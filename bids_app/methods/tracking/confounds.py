"""Finds designs that the tests of `tracking` cannot answer: a fixed order, and a periodic stimulus."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np
import pandas as pd
from scipy import fft

from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.trials import Trial
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.inference.sequence import comes_in_blocks, stretch_numbers
from bids_app.results import Notes

_SESSION = ["participant", "session"]
_CONFOUNDED = (
    "the conditions come in blocks of a fixed order, and so cannot be told from time; counterbalance them"
)
_LEAST_LEAD = 0.15
"""One condition must come earlier than another by this share of the trials. ABAB gives 0.25."""
_ORDER_P = 0.01
_PERIODIC_R = 0.8
_LONGEST_PERIOD = 20
"""In kernel lengths. With a shorter one, over 5 % of the rotations fit as well as the true stimulus."""


@dataclass(frozen=True)
class Order:
    """Knows which conditions the group's tests cannot tell from time."""

    confounded: tuple[tuple[str, str], ...] = ()
    """Holds the pairs of conditions whose blocks most participants heard in one order."""

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        """Read the order of everybody's trials, and warn if one condition tends to precede another."""
        trials = cohort.pooled("trials")
        pairs = _pairs_in_fixed_order(trials)
        if not pairs:
            return cls()
        cohort.notes.add("tracking.fixed-order", earlier=pairs[0][0], later=pairs[0][1])
        is_blocked = trials.groupby(_SESSION)["condition"].agg(_is_blocked)
        return cls(tuple(pairs) if is_blocked.mean() > 0.5 else ())

    def why_no_test(self, conditions: Collection[str]) -> str:
        """Say why these conditions cannot be compared, or nothing if they can."""
        if any(first in conditions and second in conditions for first, second in self.confounded):
            return _CONFOUNDED
        return ""


def _pairs_in_fixed_order(trials: pd.DataFrame) -> list[tuple[str, str]]:
    """Return the pairs of conditions of which the participants tend to hear the first one earlier."""
    sessions = trials.groupby(_SESSION)
    places = sessions.cumcount() / sessions["condition"].transform("size")
    mean_places = places.groupby([trials["participant"], trials["condition"]]).mean().unstack()
    pairs = []
    for first, second in permutations(mean_places.columns, 2):
        leads = (mean_places[second] - mean_places[first]).dropna().to_numpy()
        if len(leads) < 2 or leads.mean() < _LEAST_LEAD:
            continue
        if np.ptp(leads) < 1e-9 or one_sample(leads).p < _ORDER_P:
            pairs.append((first, second))
    return pairs


def _is_blocked(conditions: pd.Series) -> bool:
    """Return whether the trials come in blocks, or are too few to tell and no condition ever returns."""
    codes = pd.factorize(conditions)[0]
    return comes_in_blocks(codes) or bool(stretch_numbers(codes)[-1] == codes.max())


def warn_of_periodic_stimuli(trials: Sequence[Trial], n_lags: int, notes: Notes) -> None:
    """Warn if the first feature of most trials recurs, since it then fits as well when it is rotated."""
    features = {trial.stimulus: trial.features[0][trial.known] for trial in trials}
    if np.mean([_recurs(feature, n_lags) for feature in features.values()]) > 0.5:
        notes.add("tracking.periodic-stimulus")


def _recurs(feature: Float, n_lags: int) -> bool:
    """Return whether a feature (samples,) resembles itself again, once its autocorrelation has died away."""
    n = len(feature)
    padded = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(feature - feature.mean(), padded)
    lags = np.arange(min(n // 2, _LONGEST_PERIOD * n_lags) + 1)
    covariance = fft.irfft(np.abs(spectrum) ** 2, padded)[lags] / (n - lags)
    has_died_away = np.minimum.accumulate(covariance) < 0
    return bool(np.any(covariance[has_died_away] > _PERIODIC_R * covariance[0]))

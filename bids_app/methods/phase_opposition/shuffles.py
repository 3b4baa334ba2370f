"""Chooses the shuffles of the calibrated tests, for one session or for all those of a group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool
from bids_app.numerics.inference.local_shuffles import locally_shuffled_labels
from bids_app.numerics.inference.opposition import same_as_observed
from bids_app.numerics.inference.sequence import comes_in_blocks, outcomes_drift_or_repeat, stretch_numbers
from bids_app.results import ALPHA
from bids_app.results.statistics import OUTDATED

FREE, LOCAL, STRATA = "labelings", "local_labelings", "strata"
"""These name the stored arrays. The published variant always takes the free shuffles."""
_LEAST_BLOCKS = 8
"""With fewer blocks, a test would rest on the handful of trials around their borders."""
_TOO_FEW = f"the trials and strata allow too few shuffles for an effect to reach p = {ALPHA}"
_CONFOUNDED = (
    "the outcomes follow time so closely, as in long blocks, that a slow change in the signal would pass for "
    "an effect; a test needs them to change more often within each stratum"
)


@dataclass(frozen=True)
class Shuffles:
    local: dict[int, Bool]
    """Holds the (labellings, trials) of the sessions, by their index, for which free shuffles will not do."""
    left_out: list[int]
    """Lists the sessions that cannot be tested. All their labellings are the observed one."""
    reason: str = ""
    """Says why no effect could reach significance, or nothing if one could."""


def choose_shuffles(sessions: Sequence[Mapping[str, Any]], rng: np.random.Generator) -> Shuffles:
    """Shuffle locally where the outcomes follow time, in one session or in all of them together.

    sessions: each one's stored arrays. One without `STRATA` cannot be shuffled anew.
    """
    free = [np.asarray(arrays[FREE]) for arrays in sessions]
    if _has_too_few(free):
        return Shuffles({}, [], _TOO_FEW)
    shows_in_group = outcomes_drift_or_repeat(free)
    local, left_out = {}, []
    for index, (arrays, labelings) in enumerate(zip(sessions, free, strict=True)):
        shows_in_session = outcomes_drift_or_repeat([labelings])
        if not (shows_in_group or shows_in_session):
            continue
        if STRATA in arrays:
            strata = np.asarray(arrays[STRATA])
            local[index] = locally_shuffled_labels(labelings[0], strata, len(labelings) - 1, rng)
        if index not in local or (shows_in_session and _is_confounded(local[index])):
            local[index] = np.tile(labelings[0], (len(labelings), 1))
            left_out.append(index)
    if _has_too_few([local.get(index, labelings) for index, labelings in enumerate(free)]):
        return Shuffles({}, [], _CONFOUNDED if all(STRATA in arrays for arrays in sessions) else OUTDATED)
    return Shuffles(local, left_out)


def _is_confounded(local: Bool) -> bool:
    """Return whether the outcomes change too seldom for a test, given their local (labellings, trials)."""
    n_blocks = stretch_numbers(local[0])[-1] + 1
    return (comes_in_blocks(local[0]) and n_blocks < _LEAST_BLOCKS) or _has_too_few([local])


def _has_too_few(sessions: list[Bool]) -> bool:
    """Return whether so many shuffles equal the observed labelling in all sessions that no p could pass."""
    return bool(np.all([same_as_observed(labelings) for labelings in sessions], axis=0).mean() > ALPHA)

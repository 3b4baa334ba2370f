"""Who heard which stimulus. Stimuli are recognised by their content, since file names may differ."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from bids_app.group.cohort import Cohort
from bids_app.group.design import Design
from bids_app.methods.tracking.outputs import TrackingDetails
from bids_app.methods.tracking.settings import Tracking
from bids_app.methods.tracking.trials import Trial, identify
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.matching import best_match
from bids_app.results import Result

_PREFIX = "stimuli/"
_PROBE_SECONDS, _MOST_PROBES = 10.0, 12
_SAME_PASSAGE = 0.85
"""Ten seconds of two different sounds do not reach this correlation."""


def signatures(trials: Sequence[Trial]) -> dict[str, Float]:
    """Return the arrays by which the group recognises the stimuli: each one's first feature (samples,)."""
    longest_last = sorted(trials, key=lambda trial: len(trial.known))
    return {f"{_PREFIX}{trial.stimulus}": trial.features[0].astype(np.float16) for trial in longest_last}


@dataclass(frozen=True)
class Heard:
    numbers: dict[tuple[Result, int], int]
    """Gives the group's number of a stimulus, by a result and the number that it has there."""
    lengths: list[int]
    """Counts the samples of each of the group's stimuli."""
    is_shared: bool
    """Says whether several participants heard any one stimulus, or an earlier result does not tell."""
    is_aligned: bool
    """Is false if people heard the same passages at different times within their trials."""
    listeners: list[set[Result]]
    """Holds the results in which each of the group's stimuli was heard."""

    @classmethod
    def of(cls, cohort: Cohort) -> Self:
        owners, keys, features = [], [], []
        for label, result in cohort.results():
            for name in filter(lambda name: name.startswith(_PREFIX), result.arrays):
                owners.append(label)
                keys.append((result, int(name.removeprefix(_PREFIX))))
                features.append(np.asarray(result.arrays[name], float))
        rate = TrackingDetails.of(cohort.first).rate or 0
        numbers = identify(features, rate)
        longest, people = [np.empty(0)] * len(set(numbers)), defaultdict(set)
        listeners: list[set[Result]] = [set() for _ in longest]
        for number, owner, (result, _), feature in zip(numbers, owners, keys, features, strict=True):
            longest[number] = max(longest[number], feature, key=len)
            people[number].add(owner)
            listeners[number].add(result)
        is_unknown = len(set().union(*listeners)) < len(list(cohort.results()))
        is_aligned = not _overlap(longest, people, round(_PROBE_SECONDS * rate))
        is_shared = is_unknown or not is_aligned or max(map(len, people.values())) > 1
        group_numbers = dict(zip(keys, numbers, strict=True))
        return cls(group_numbers, list(map(len, longest)), is_shared, is_aligned, listeners)


def _overlap(stimuli: Sequence[Float], people: dict[int, set[str]], n: int) -> bool:
    """Return whether the middle n samples of some stimuli (samples,) recur in those of other people."""
    long_ones = [number for number, stimulus in enumerate(stimuli) if len(stimulus) >= n]
    for number in long_ones[:: len(long_ones) // _MOST_PROBES + 1]:
        first = (len(stimuli[number]) - n) // 2
        others = [stimuli[other] for other in long_ones if not people[other] & people[number]]
        if others and best_match(stimuli[number][first : first + n], np.concatenate(others)) > _SAME_PASSAGE:
            return True
    return False


def warn_of_other_stimuli(design: Design, settings: Tracking) -> None:
    """Warn if the levels of a comparison heard different stimuli, which are then confounded with them."""
    heard, n_repeats = Heard.of(design.cohort), len(design.repeats)
    shares = []
    for members, repeat in product(design.groups.values(), range(n_repeats)):
        rows = [design.rows[n_repeats * person + repeat] for person in np.flatnonzero(members)]
        shares.append([1 - np.mean(list(map(results.isdisjoint, rows))) for results in heard.listeners])
    if np.any((np.max(shares, axis=0) == 1) & (np.min(shares, axis=0) == 0)):
        design.cohort.notes.add("tracking.stimuli-differ-by-level")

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
from bids_app.results.result import Result

_PREFIX = "stimuli/"
_PROBE_SECONDS, _MOST_PROBES = 10.0, 12
_SAME_PASSAGE = 0.85
"""A correlation that ten seconds of two different sounds do not reach."""


def signatures(trials: Sequence[Trial]) -> dict[str, Float]:
    """The arrays by which the group recognises the stimuli: each one's first feature (samples,)."""
    longest_last = sorted(trials, key=lambda trial: len(trial.known))
    return {f"{_PREFIX}{trial.stimulus}": trial.features[0].astype(np.float16) for trial in longest_last}


@dataclass(frozen=True)
class Heard:
    numbers: dict[tuple[Result, int], int]
    """From a result and its own number for a stimulus to the group's number."""
    lengths: list[int]
    """Of each of the group's stimuli, in samples."""
    is_shared: bool
    """Whether any stimulus was heard by more than one participant, or an earlier result does not tell."""
    is_aligned: bool
    """False if people heard the same passages at different times within their trials."""
    listeners: list[set[Result]]
    """Of each of the group's stimuli."""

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
        is_unknown = len({result for result, _ in keys}) < len(list(cohort.results()))
        is_aligned = not _overlap(longest, people, round(_PROBE_SECONDS * rate))
        is_shared = is_unknown or not is_aligned or any(len(labels) > 1 for labels in people.values())
        return cls(
            dict(zip(keys, numbers, strict=True)), list(map(len, longest)), is_shared, is_aligned, listeners
        )


def _overlap(stimuli: list[Float], people: dict[int, set[str]], n: int) -> bool:
    """Whether the middle n samples of some stimuli, each (samples,), recur in those of other people."""
    long_ones = [number for number, stimulus in enumerate(stimuli) if len(stimulus) >= n]
    for number in long_ones[:: len(long_ones) // _MOST_PROBES + 1]:
        first = (len(stimuli[number]) - n) // 2
        others = [stimuli[other] for other in long_ones if not people[other] & people[number]]
        if others and best_match(stimuli[number][first : first + n], np.concatenate(others)) > _SAME_PASSAGE:
            return True
    return False


def warn_of_other_stimuli(design: Design, settings: Tracking) -> None:
    """Where each level of a comparison has stimuli of its own, those are confounded with it."""
    heard, n_repeats = Heard.of(design.cohort), len(design.repeats)
    shares = []
    for members, repeat in product(design.groups.values(), range(n_repeats)):
        rows = [design.rows[n_repeats * person + repeat] for person in np.flatnonzero(members)]
        shares.append([np.mean([not results.isdisjoint(row) for row in rows]) for results in heard.listeners])
    if np.any((np.max(shares, axis=0) == 1) & (np.min(shares, axis=0) == 0)):
        design.cohort.notes.warn(
            "Some stimuli were heard by everybody at one level and by nobody at another. Each stimulus is "
            "fitted a little better or worse by chance, in all its listeners alike, so these tests cannot "
            "tell the levels from their stimuli, and p is too small."
        )

"""The group's phase coherence, over repeats within participants or across them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, column
from bids_app.group.stack import NO_AXIS, Stack
from bids_app.methods.tracking.coherence import MEASURES, STEP, measures_of, repeats_in
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import TrackingDetails
from bids_app.methods.tracking.passages import PASSAGE_SECONDS, pseudo_values
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.coherence import (
    Repeat,
    pair_sums,
    stimulus_coherence,
)
from bids_app.results.result import Result


@dataclass(frozen=True)
class GroupCoherence:
    repeats: str
    frequencies: Float
    means: dict[str, Float] = field(default_factory=dict)
    """For each condition, (channels, measures, frequencies)."""
    shares: dict[str, Stack] = field(default_factory=dict)
    """For each condition, each participant's consistency."""
    passages: dict[str, Stack] = field(default_factory=dict)
    """Likewise with a row for each passage of the stimuli, if there are conditions and people share those."""


def group_coherence(
    cohort: Cohort, heard: Heard, conditions: list[str], settings: Tracking
) -> GroupCoherence | None:
    phased = [result for _, result in cohort.results() if "phases/bytes" in result.arrays]
    if not phased:
        return None
    frequencies = min((np.asarray(result.arrays["phases/frequencies"]) for result in phased), key=len)
    with_repeats = cohort.only(lambda result: "coherence" in result.tables)
    all_repeat = with_repeats.members.keys() == cohort.members.keys()
    usual = "within" if all_repeat or not cohort.scalp else "across"
    coherence = GroupCoherence(usual if settings.repeats == "auto" else settings.repeats, frequencies)
    if coherence.repeats == "within":
        _add_within_participants(coherence, cohort, conditions)
    elif cohort.scalp:
        _add_across_participants(coherence, cohort, heard, conditions)
    if heard.is_shared and len(coherence.shares) > 1:
        _add_passages(coherence, cohort, heard)
    if not coherence.means:
        cohort.notes.info(f"No phase coherence: no stimulus is repeated {coherence.repeats} participants.")
    return coherence if coherence.means else None


def stored_coherence(condition: str, measure: str) -> Measure:
    """One of `MEASURES` over a participant's own repeats."""
    return Measure(measure, column("coherence", measure, "1", {"condition": condition}))


def _add_within_participants(coherence: GroupCoherence, cohort: Cohort, conditions: list[str]) -> None:
    kept = slice(len(coherence.frequencies))
    for condition in conditions:
        if stacks := list(filter(None, (cohort.stack(stored_coherence(condition, m)) for m in MEASURES))):
            coherence.means[condition] = np.stack([stack.mean()[:, kept, 0] for stack in stacks], axis=1)
            consistency = stacks[-1].data[:, :, kept]
            coherence.shares[condition] = Stack(consistency, coherence.frequencies, NO_AXIS, "1")


def _add_across_participants(
    coherence: GroupCoherence, cohort: Cohort, heard: Heard, conditions: list[str]
) -> None:
    """A participant's share in the consistency is their jackknife pseudo-value, which serves as a sample."""
    listeners = _listeners(cohort, heard)
    n_frequencies = len(coherence.frequencies)
    measures = np.full((len(conditions), len(cohort.sensors), len(MEASURES), n_frequencies), np.nan)
    shares = np.full((len(conditions), len(cohort.members), len(cohort.sensors), n_frequencies), np.nan)
    for sensor in range(len(cohort.sensors)):
        repeats: dict[str, dict[tuple[int, int], Repeat]] = defaultdict(dict)
        for listener in listeners:
            for channel in cohort.rows_at(listener.result, sensor):
                for condition, repeat in listener.repeats(channel, n_frequencies):
                    repeats[condition].setdefault((repeat.owner, repeat.stimulus), repeat)
        for index, condition in enumerate(conditions):
            if pooled := stimulus_coherence(list(repeats[condition].values()), len(cohort.members)):
                owners = sorted({owner for owner, _ in repeats[condition]})
                measures[index, sensor] = measures_of(pooled)
                without_each = (len(owners) - 1) * pooled.without[owners]
                shares[index, owners, sensor] = len(owners) * pooled.consistency - without_each
    for index in np.flatnonzero(np.isfinite(measures).any(axis=(1, 2, 3))).tolist():
        condition = conditions[index]
        coherence.means[condition] = measures[index]
        coherence.shares[condition] = Stack(shares[index, ..., None], coherence.frequencies, NO_AXIS, "1")


def _add_passages(coherence: GroupCoherence, cohort: Cohort, heard: Heard) -> None:
    """Some passages lock the brain better than others, in everybody alike."""
    listeners, n_frequencies = _listeners(cohort, heard), len(coherence.frequencies)
    sums: dict[tuple[str, tuple[int, int]], Float] = {}  # cosines, and in a last column the pairs
    for sensor in range(len(cohort.sensors)):
        sets: dict[tuple[str, object], list[Repeat]] = defaultdict(list)
        for number, listener in enumerate(listeners):
            for channel in cohort.rows_at(listener.result, sensor):
                for condition, repeat in listener.repeats(channel, n_frequencies):
                    sets[condition, coherence.repeats == "within" and (number, channel)].append(repeat)
        for (condition, _), repeats in sets.items():
            for passage, cosines, pairs in pair_sums(repeats, round(PASSAGE_SECONDS / STEP)):
                empty = np.zeros((len(cohort.sensors), n_frequencies + 1))
                sums.setdefault((condition, passage), empty)[sensor] += [*cosines, pairs]
    passages = sorted({passage for _, passage in sums})
    for condition in coherence.shares:
        means = np.full((len(passages), len(cohort.sensors), n_frequencies), np.nan)
        for row, passage in enumerate(passages):
            if (total := sums.get((condition, passage))) is not None:
                means[row] = total[:, :-1] / np.where(total[:, -1:] > 0, total[:, -1:], np.nan)
        coherence.passages[condition] = Stack(
            pseudo_values(means)[..., None], coherence.frequencies, NO_AXIS, "1"
        )


@dataclass(frozen=True)
class _Listener:
    owner: int
    result: Result
    trials: dict[str, np.ndarray]
    """Its small arrays, read once, with the stimuli numbered as for the whole group."""

    def repeats(self, channel: int, n_frequencies: int) -> Iterator[tuple[str, Repeat]]:
        phases = self.result.arrays["phases/bytes"][channel, :n_frequencies]
        for index, condition in enumerate(TrackingDetails.of(self.result).conditions):
            yield from ((condition, repeat) for repeat in repeats_in(self.trials, phases, index, self.owner))


def _listeners(cohort: Cohort, heard: Heard) -> list[_Listener]:
    listeners = []
    for label, result in cohort.only(lambda result: "phases/bytes" in result.arrays).results():
        small = {name: np.array(result.arrays[name]) for name in ("phases/trials", "phases/valid")}
        stimuli = small["phases/trials"][:, 1]
        stimuli[:] = [heard.numbers[result, stimulus] for stimulus in stimuli]
        listeners.append(_Listener(list(cohort.members).index(label), result, small))
    return listeners

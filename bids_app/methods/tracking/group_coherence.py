"""The group's phase coherence, over repeats within participants or across them, and its tests."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort, stacked
from bids_app.group.measures import Measure, Reader, Saved, column
from bids_app.group.number_tests import above_zero_tests, difference_test, difference_tests
from bids_app.group.pipeline import clusters_against_null
from bids_app.methods.tracking.chance import Weights, weighted_sum
from bids_app.methods.tracking.coherence import COHERENCE_BAND, MEASURES, STEP, measures_of, repeats_in
from bids_app.methods.tracking.confounds import Order
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import TrackingDetails, kernel_label
from bids_app.methods.tracking.passages import PASSAGE_SECONDS, also_across_passages, pseudo_values
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult
from bids_app.numerics.signal.coherence import Repeat, pair_sums, stimulus_coherence
from bids_app.results import ALPHA, Label, Row
from bids_app.results.axes import frequency_axis
from bids_app.settings import Contrasts

_FEW_PASSAGES = f"the participants share stimuli, and those are too few for an effect to reach p = {ALPHA}"


@dataclass(frozen=True)
class GroupCoherence:
    repeats: str
    frequencies: Float
    means: dict[str, Float] = field(default_factory=dict)
    """Holds each condition's (channels, measures, frequencies)."""
    shares: dict[str, Float] = field(default_factory=dict)
    """Holds each condition's consistency (participants, channels, frequencies)."""
    passages: dict[str, Float] = field(default_factory=dict)
    """Holds it with a row for each passage, if there are several conditions and people share stimuli."""


def group_coherence(
    cohort: Cohort, heard: Heard, conditions: list[str], settings: Tracking
) -> GroupCoherence | None:
    """Return the coherence of the conditions that repeat a stimulus, or None if none does."""
    phased = cohort.only(lambda result: "phases/bytes" in result.arrays)
    if not phased.members:
        return None
    grids = [np.asarray(result.arrays["phases/frequencies"]) for _, result in phased.results()]
    repeats = settings.repeats
    if repeats == "auto":
        without_repeats = cohort.absent_from(cohort.only(lambda result: "coherence" in result.tables))
        repeats = "across" if without_repeats and not cohort.has_contacts else "within"
    coherence = GroupCoherence(repeats, min(grids, key=len))
    if repeats == "within":
        _add_within_participants(coherence, cohort, conditions)
    elif not cohort.has_contacts:
        _add_across_participants(coherence, cohort, heard, conditions)
    if not coherence.means:
        cohort.notes.add("tracking.no-repeats", repeats=repeats)
        return None
    if heard.is_shared and len(coherence.shares) > 1:
        _add_passages(coherence, cohort, heard)
    return coherence


def stored_coherence(condition: str, measure: str) -> Reader:
    """Return a reader of one of `MEASURES` over the repeats within a participant."""
    return column("coherence", measure, "1", {"condition": condition})


def coherence_tests(
    averages: Averages, coherence: GroupCoherence, contrasts: Contrasts, order: Order, settings: Tracking
) -> list[Row]:
    """Add the cluster tests to the averages, and return the tests of the mean over channels and the band."""
    shares, against_zero, passages = coherence.shares, _against_zero(coherence), coherence.passages
    axes = averages.cohort.channel_axis, frequency_axis(coherence.frequencies)
    in_band = partial(_mean_in_band, coherence.frequencies)

    def measure_of(name: str, condition: str, values: Float, tail: int = 0) -> Measure:
        label = kernel_label(name, condition, settings)
        return Measure(label, stacked(values, axes, "1"), tail=tail, saved=Saved.NOTHING)

    def clusters_of_passages(contrast: str) -> Float | str | None:
        reason = order.why_no_test(contrasts[contrast])
        if reason or not passages:
            return reason or None
        measure = measure_of("passages", contrast, weighted_sum(passages, contrasts[contrast]))
        test = clusters_against_null(averages.cohort, measure, settings.clusters)
        if test.clusters is None or test.reason:
            return _FEW_PASSAGES
        return test.clusters.p_at_points()

    def means_of_passages(test: TestResult, weights: Weights | None) -> TestResult:
        reason = order.why_no_test(weights or shares)
        if reason:
            return replace(test, p=np.nan, note=reason)
        if not passages:
            return test
        return also_across_passages(test, difference_test(in_band(passages), weights))

    for condition, values in against_zero.items():
        averages.add([measure_of("coherence", condition, values, tail=1)])
    for contrast, weights in contrasts.items():
        if weights.keys() <= shares.keys():
            measure = measure_of("coherence", contrast, weighted_sum(shares, weights))
            averages.add([replace(measure, second_test=partial(clusters_of_passages, contrast))])
    tests = above_zero_tests("coherence", in_band(against_zero))
    return tests + difference_tests("coherence", in_band(shares), contrasts, second=means_of_passages)


def _against_zero(coherence: GroupCoherence) -> dict[str, Float]:
    """Return the participants' shares, with the spread that they have if there is no locking at all.

    Without any, the pseudo-values of a mean over pairs overstate its variance by 2 (n - 1) / (n - 2).
    """
    if coherence.repeats == "within":
        return coherence.shares
    narrowed = {}
    for condition, shares in coherence.shares.items():
        n = np.maximum(np.isfinite(shares).any(axis=2, keepdims=True).sum(axis=0), 3)
        mean = mean_of_known(shares)
        narrowed[condition] = mean + (shares - mean) * np.sqrt((n - 2) / (2 * n - 2))
    return narrowed


def _mean_in_band(frequencies: Float, by_condition: dict[str, Float]) -> dict[str, Float]:
    """Average each condition's (rows, channels, frequencies) over the channels and the band."""
    band = all_if_none(within(frequencies, COHERENCE_BAND))
    return {name: mean_of_known(data[..., band].mean(axis=2), axis=1) for name, data in by_condition.items()}


def _add_within_participants(coherence: GroupCoherence, cohort: Cohort, conditions: list[str]) -> None:
    repeated = set(cohort.pooled("coherence").get("condition", ()))
    for condition in filter(repeated.__contains__, conditions):
        stacks = []
        for name in MEASURES:
            stacks.append(cohort.stack_of(Measure(Label(name), stored_coherence(condition, name))).data)
        values = np.stack(stacks, axis=2)[..., : len(coherence.frequencies)]
        coherence.means[condition] = mean_of_known(values)
        coherence.shares[condition] = values[:, :, MEASURES.index("consistency")]


def _add_across_participants(
    coherence: GroupCoherence, cohort: Cohort, heard: Heard, conditions: list[str]
) -> None:
    """Pool everybody's repeats. A participant's share is their jackknife pseudo-value."""
    n_frequencies = len(coherence.frequencies)
    measures = np.full((len(conditions), len(cohort.sensors), len(MEASURES), n_frequencies), np.nan)
    shares = np.full((len(conditions), len(cohort.members), len(cohort.sensors), n_frequencies), np.nan)
    for channel, condition, repeats in _repeats(coherence, cohort, heard):
        firsts: dict[tuple[int, int], Repeat] = {}
        for repeat in repeats:
            firsts.setdefault((repeat.owner, repeat.stimulus), repeat)
        pooled = stimulus_coherence(list(firsts.values()), len(cohort.members))
        if pooled:
            index, people = conditions.index(condition), sorted({person for person, _ in firsts})
            measures[index, channel] = measures_of(pooled)
            without_each = (len(people) - 1) * pooled.without[people]
            shares[index, people, channel] = len(people) * pooled.consistency - without_each
    for index, condition in enumerate(conditions):
        if np.isfinite(measures[index]).any():
            coherence.means[condition], coherence.shares[condition] = measures[index], shares[index]


def _add_passages(coherence: GroupCoherence, cohort: Cohort, heard: Heard) -> None:
    """Add each passage's consistency, since some lock the brain better than others, in everybody alike."""
    shape = len(cohort.sensors), len(coherence.frequencies) + 1  # cosines, and in a last column the pairs
    sums: dict[tuple[str, tuple[int, int]], Float] = defaultdict(lambda: np.zeros(shape))
    for channel, condition, repeats in _repeats(coherence, cohort, heard):
        for passage, cosines, pairs in pair_sums(repeats, round(PASSAGE_SECONDS / STEP)):
            sums[condition, passage][channel] += [*cosines, pairs]
    passages = sorted({passage for _, passage in sums})
    for condition in coherence.shares:
        totals = np.reshape([sums[condition, passage] for passage in passages], (-1, *shape))
        n_pairs = np.where(totals[..., -1:] > 0, totals[..., -1:], np.nan)
        coherence.passages[condition] = pseudo_values(totals[..., :-1] / n_pairs)


def _repeats(
    coherence: GroupCoherence, cohort: Cohort, heard: Heard
) -> Iterator[tuple[int, str, list[Repeat]]]:
    """Yield a channel of the group, a condition and trials to pair: everybody's, or one recording's."""
    listeners = []
    for label, result in cohort.only(lambda result: "phases/bytes" in result.arrays).results():
        small = {name: np.array(result.arrays[name]) for name in ("phases/trials", "phases/valid")}
        stimuli = small["phases/trials"][:, 1]
        stimuli[:] = [heard.numbers[result, stimulus] for stimulus in stimuli]
        listeners.append((list(cohort.members).index(label), result, small))
    for channel in range(len(cohort.sensors)):
        sets: dict[tuple[str, object], list[Repeat]] = defaultdict(list)
        for person, result, small in listeners:
            for row in cohort.rows_at(result, channel):
                phases = result.arrays["phases/bytes"][row, : len(coherence.frequencies)]
                recording = (result, row) if coherence.repeats == "within" else None
                for index, condition in enumerate(TrackingDetails.of(result).conditions):
                    sets[condition, recording] += repeats_in(small, phases, index, person)
        for (condition, _), repeats in sets.items():
            if repeats:
                yield channel, condition, repeats

"""The measures of `phase-opposition`, and the paper's own group test, which pools everybody's shuffles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort, stacked
from bids_app.group.measures import Measure, Saved, array, only_compared
from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.behaviour import rate_tests, rates_table
from bids_app.methods.phase_opposition.compact import Scores, combined, region_scores, scores
from bids_app.methods.phase_opposition.maps import PHASE, TAILS, OppositionDetails, ShuffleResults, of_outcome
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.phase_opposition.shuffles import FREE, LOCAL, STRATA, Shuffles, choose_shuffles
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.results import CALIBRATED, Label, Notes, Quantity, Result, Row

POPULATION = Label("phase_population")


def with_the_same_outcomes(cohort: Cohort, settings: PhaseOpposition) -> Cohort:
    """Keep the participants whose outcomes and frequencies are those of most."""
    cohort = cohort.majority(lambda r: " and ".join(OppositionDetails.of(r).outcomes), "pair of outcomes")
    return cohort.majority(lambda r: f"{r.labelled[PHASE].frequencies[-1]:g} Hz", "highest frequency")


def measures(cohort: Cohort, settings: PhaseOpposition) -> Iterator[Measure]:
    """Yield what is averaged or compared. The tests against the shuffles are in `outputs`."""
    yield Measure(Label("phase", Quantity.OPPOSITION_SUM), null=None, compared=False)
    for measure in TAILS:
        yield only_compared(Label(measure))
    for outcome in OppositionDetails.of(cohort.first).outcomes:
        for signal in ("trace", "broadband", "power"):
            yield Measure(of_outcome(signal, outcome), null=None)


def outputs(averages: Averages, settings: PhaseOpposition) -> Result:
    """Add the tests of the pooled shuffles, of the population, of a rise in power and of the rates."""
    cohort, shuffles = _with_chosen_shuffles(averages.cohort, settings)
    n = len(cohort.members)
    grid, outcomes = cohort.first.labelled[PHASE], OppositionDetails.of(cohort.first).outcomes
    pooled = ShuffleResults(cohort.sensors, grid.frequencies, grid.times, n, settings, shuffles.reason)
    ranks = np.full((n, len(cohort.sensors), grid.data[0].size), np.nan, np.float32)
    _pool_shuffles(cohort, "phase", pooled, ranks)
    _pool_shuffles(cohort, "power", pooled)
    _pool_shuffles(cohort, "broadband", pooled)
    z = pooled.labelled[PHASE]
    ranks[_is_left_out(cohort, shuffles)] = np.nan
    stack = stacked(ranks.reshape(n, *z.data.shape), z.axes, "z")
    population = Measure(POPULATION, stack, tail=1, saved=Saved.NOTHING, is_z=True)
    averages.clusters = pooled.clusters  # no measure has been tested so far
    averages.add([replace(population, second_test=lambda: shuffles.reason or None)])
    averages.labelled = pooled.labelled | averages.labelled

    rates = cohort.pooled("rates")
    rise_tests, powers = _rise_in_power(cohort, outcomes)
    tests = pooled.tests + rise_tests + rate_tests(rates, cohort.notes)
    arrays = pooled.arrays | powers | {"angles": _phases_at_peak(cohort, z.data)}
    tables = {"summary": pooled.summary(), "rates": rates_table(rates)}
    n_local = len(shuffles.local) - len(shuffles.left_out)
    details = OppositionDetails(outcomes, list(settings.channels or ()), n_local or None)
    return averages.result(tables, details, tests, arrays)


def _with_chosen_shuffles(cohort: Cohort, settings: PhaseOpposition) -> tuple[Cohort, Shuffles]:
    """Choose the shuffles anew, since outcomes may follow time in a group though in none of its members."""
    labels, results = zip(*cohort.results(), strict=True)
    sessions = []
    for result in results:
        arrays = {name: values for name, values in result.arrays.items() if name != LOCAL}
        arrays[FREE] = np.asarray(arrays[FREE])  # read once, and not again for every channel
        if not settings.strata:  # an earlier unbraid did not store them
            arrays[STRATA] = np.zeros(arrays[FREE].shape[1], int)
        sessions.append(arrays)
    shuffles = choose_shuffles(sessions, cohort.stream("local shuffles"))
    for index, labelings in shuffles.local.items():
        sessions[index][LOCAL] = labelings
    _note_left_out(labels, sessions, shuffles, cohort.notes)
    if len(shuffles.local) > len(shuffles.left_out):
        cohort.notes.add("phase_opposition.shuffled-locally")
    arrays_of = dict(zip(results, sessions, strict=True))
    return cohort.mapped(lambda result: replace(result, arrays=arrays_of[result])), shuffles


def _note_left_out(
    labels: Sequence[str], sessions: list[dict[str, Any]], shuffles: Shuffles, notes: Notes
) -> None:
    """Name the participants with a session that cannot be tested, by the cause."""
    in_blocks, outdated = set(), set()
    for index in shuffles.left_out:
        if STRATA in sessions[index]:
            in_blocks.add(f"sub-{labels[index]}")
        else:
            outdated.add(f"sub-{labels[index]}")
    if in_blocks:
        notes.add("phase_opposition.outcomes-in-blocks", len(in_blocks), participants=sorted(in_blocks))
    if outdated:
        notes.add("group.outdated-participants", len(outdated), participants=sorted(outdated))


def _is_left_out(cohort: Cohort, shuffles: Shuffles) -> list[bool]:
    """Mark the participants none of whose sessions can be tested."""
    tested = {label for index, (label, _) in enumerate(cohort.results()) if index not in shuffles.left_out}
    return [label not in tested for label in cohort.members]


def _rise_in_power(cohort: Cohort, outcomes: list[str]) -> tuple[list[Row], dict[str, Float]]:
    """Return both variants' tests, and the powers (participants, outcomes, times) by their stored names."""
    tests, arrays = [], {}
    for variant, name in rise.ARRAYS.items():
        steps: dict[str, Float | None] = dict.fromkeys(outcomes)
        current = cohort.holding(name)
        if current.members:
            arrays[name] = current.by_participant(array(name))
            if variant == CALIBRATED:
                stack = current.by_participant(_calibrated_steps)
            else:
                stack = np.diff(arrays[name])
            steps = dict(zip(outcomes, stack.swapaxes(0, 1), strict=True))
        tests += rise.rise_tests(steps, variant)
    return tests, arrays


def _calibrated_steps(result: Result) -> Float:
    """Return the mean steps in power (outcomes, steps). An earlier unbraid took all trials for them."""
    if rise.STEPS in result.arrays:
        return array(rise.STEPS)(result)
    return np.diff(array(rise.ARRAYS[CALIBRATED])(result))


def _pool_shuffles(cohort: Cohort, measure: str, pooled: ShuffleResults, ranks: Float | None = None) -> None:
    """Sum everybody's maps shuffle by shuffle, and test the sums at each channel and in the region.

    ranks: (participants, channels, points), to fill with each one's normal scores among their shuffles.
    """

    def of_everyone(channel: int) -> Scores:
        people = (at_channel(sessions, channel) for sessions in cohort.members.values())
        return combined(people, shape, None if ranks is None else ranks[:, channel])

    def at_channel(sessions: list[Result], channel: int) -> Iterator[Scores]:
        for result in filter(has_measure, sessions):
            for row in cohort.rows_at(result, channel):
                yield scores(result.arrays, measure, row)

    def in_region(sessions: list[Result]) -> Iterator[Scores]:
        for result in sessions:
            if LOCAL in result.arrays:
                rows = [result.channels.index(name) for name in OppositionDetails.of(result).region]
                yield region_scores(result.arrays, measure, rows)
            else:
                shuffled = np.asarray(result.arrays[f"shuffled/{measure}"], np.float32)
                yield shuffled, np.asarray(result.arrays[f"stouffer/{measure}"])

    def has_measure(result: Result) -> bool:
        return f"trials/{measure}" in result.arrays

    measured = cohort.only(has_measure)
    if not measured.members:
        return
    shape = pooled.settings.shuffles + 1, measured.first.arrays[f"trials/{measure}"].shape[2]
    pooled.test_channels(measure, of_everyone)
    inside = cohort.only(lambda result: f"shuffled/{measure}" in result.arrays)
    if inside.members:
        outside = cohort.absent_from(inside)
        if outside:
            cohort.notes.add("phase_opposition.outside-region", len(outside), participants=outside)
        region = combined(map(in_region, inside.members.values()), shape)
        pooled.test_region(measure, region, len(inside.members))


def _phases_at_peak(cohort: Cohort, z: Float) -> Float:
    """Return each outcome's mean phase in radians, (everybody, 2), at the peak of z (channels, ...)."""
    channel, point = divmod(int(z.argmax()), z[0].size)
    angles = []
    for _, result in cohort.results():
        first = result.arrays[FREE][0]
        for row in cohort.rows_at(result, channel):
            phasors = to_phasors(result.arrays["trials/phase"][row, :, point])
            angles.append(np.angle([phasors[first].sum(), phasors[~first].sum()]))
    return np.array(angles)

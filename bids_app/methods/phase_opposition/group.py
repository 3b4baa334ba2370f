"""The measures of `phase-opposition`, and the paper's own group test, which pools everybody's shuffles."""

from collections.abc import Iterator

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort, stacked
from bids_app.group.measures import Measure, Saved, array, only_compared
from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.behaviour import rate_tests, rates_table
from bids_app.methods.phase_opposition.compact import Scores, combined, scores
from bids_app.methods.phase_opposition.maps import PHASE, TAILS, OppositionDetails, ShuffleResults, of_outcome
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.opposition import same_as_observed
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.results import Label, Quantity, Result, Row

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
    cohort, n = averages.cohort, len(averages.cohort.members)
    grid, outcomes = cohort.first.labelled[PHASE], OppositionDetails.of(cohort.first).outcomes
    ties = np.all([same_as_observed(np.asarray(r.arrays["labelings"])) for _, r in cohort.results()], axis=0)
    pooled = ShuffleResults(cohort.sensors, grid.frequencies, grid.times, n, settings, ties)
    ranks = np.full((n, len(cohort.sensors), grid.data[0].size), np.nan, np.float32)
    _pool_shuffles(cohort, "phase", pooled, ranks)
    _pool_shuffles(cohort, "power", pooled)
    _pool_shuffles(cohort, "broadband", pooled)
    z = pooled.labelled[PHASE]
    population = stacked(ranks.reshape(n, *z.data.shape), z.axes, "z")
    averages.clusters = pooled.clusters  # no measure has been tested so far
    averages.add([Measure(POPULATION, population, tail=1, saved=Saved.NOTHING, is_z=True)])
    averages.labelled = pooled.labelled | averages.labelled

    rates = cohort.pooled("rates")
    rise_tests, powers = _rise_in_power(cohort, outcomes)
    tests = pooled.tests + rise_tests + rate_tests(rates, cohort.notes)
    arrays = pooled.arrays | powers | {"angles": _phases_at_peak(cohort, z.data)}
    tables = {"summary": pooled.summary(), "rates": rates_table(rates)}
    return averages.result(tables, OppositionDetails(outcomes, list(settings.channels or ())), tests, arrays)


def _rise_in_power(cohort: Cohort, outcomes: list[str]) -> tuple[list[Row], dict[str, Float]]:
    """Return both variants' tests, and the powers (participants, outcomes, times) by their stored names."""
    tests, arrays = [], {}
    for variant, name in rise.ARRAYS.items():
        powers: dict[str, Float | None] = dict.fromkeys(outcomes)
        current = cohort.holding(name)
        if current.members:
            arrays[name] = current.by_participant(array(name))
            powers = dict(zip(outcomes, arrays[name].swapaxes(0, 1), strict=True))
        tests += rise.rise_tests(powers, variant)
    return tests, arrays


def _pool_shuffles(cohort: Cohort, measure: str, pooled: ShuffleResults, ranks: Float | None = None) -> None:
    """Sum everybody's maps shuffle by shuffle, and test the sums at each channel and in the region.

    ranks: (participants, channels, points), to fill with each one's normal scores among their shuffles.
    """

    def of_everyone(channel: int) -> Scores:
        people = (at_channel(sessions, channel) for sessions in cohort.members.values())
        return combined(people, shape, None if ranks is None else ranks[:, channel])

    def at_channel(sessions: list[Result], channel: int) -> Iterator[Scores]:
        for result in filter(arrays.__contains__, sessions):
            for row in cohort.rows_at(result, channel):
                yield scores(arrays[result], measure, row)

    def in_region(sessions: list[Result]) -> Iterator[Scores]:
        for result in sessions:
            shuffled = np.asarray(result.arrays[f"shuffled/{measure}"], np.float32)
            yield shuffled, np.asarray(result.arrays[f"stouffer/{measure}"])

    arrays = {}  # with the labelings read once, and not again for every channel
    for _, result in cohort.only(lambda result: f"trials/{measure}" in result.arrays).results():
        arrays[result] = {**result.arrays, "labelings": np.asarray(result.arrays["labelings"])}
        shape = pooled.settings.shuffles + 1, result.arrays[f"trials/{measure}"].shape[2]
    if not arrays:
        return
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
        first = result.arrays["labelings"][0]
        for row in cohort.rows_at(result, channel):
            phasors = to_phasors(result.arrays["trials/phase"][row, :, point])
            angles.append(np.angle([phasors[first].sum(), phasors[~first].sum()]))
    return np.array(angles)

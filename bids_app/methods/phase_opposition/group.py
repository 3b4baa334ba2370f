"""The measures of `phase-opposition`, and the paper's own group test, which pools everybody's shuffles."""

from collections.abc import Iterator

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved, array, only_compared
from bids_app.group.stack import Stack
from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.behaviour import rate_tests, rates_table
from bids_app.methods.phase_opposition.compact import Scores, combined, scores
from bids_app.methods.phase_opposition.maps import TAILS, OppositionDetails, ShuffleResults
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.opposition import same_as_observed
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import Row


def with_the_same_outcomes(cohort: Cohort, settings: PhaseOpposition) -> Cohort:
    cohort = cohort.majority(lambda r: " and ".join(OppositionDetails.of(r).outcomes), "pair of outcomes")
    return cohort.majority(lambda r: f"{r.maps['phase'].frequencies[-1]:g} Hz", "highest frequency")


def measures(cohort: Cohort, settings: PhaseOpposition) -> Iterator[Measure]:
    yield Measure(Quantity.OPPOSITION_SUM.of("phase"), null=None, compared=False)
    yield from map(only_compared, TAILS)
    for outcome in OppositionDetails.of(cohort.first).outcomes:
        yield from (Measure(f"{signal}:{outcome}", null=None) for signal in ("trace", "broadband"))
        yield Measure(f"power:{outcome}", null=None)


def outputs(averages: Averages, settings: PhaseOpposition) -> Result:
    cohort = averages.cohort
    grid, outcomes = cohort.first.maps["phase"], OppositionDetails.of(cohort.first).outcomes
    ties = np.all([same_as_observed(np.asarray(r.arrays["labelings"])) for _, r in cohort.results()], axis=0)
    pooled = ShuffleResults(cohort.sensors, grid.frequencies, grid.times, len(cohort.members), settings, ties)
    ranks = np.full((len(cohort.members), len(cohort.sensors), grid.data[0].size), np.nan, np.float32)
    for measure in TAILS:
        _pool_shuffles(cohort, measure, pooled, ranks if measure == "phase" else None)
    population = Stack(
        ranks.reshape(*ranks.shape[:2], *grid.data.shape[1:]), grid.frequencies, grid.times, "z"
    )
    averages.add([Measure("phase_population", population, tail=1, saved=Saved.NOTHING, is_z=True)])
    averages.insert_first(pooled.curves, pooled.maps, pooled.clusters)

    rates = cohort.pooled("rates")
    rise_tests, powers = _rise_in_power(cohort, outcomes)
    tests = pooled.tests + rise_tests + rate_tests(rates, cohort.notes)
    arrays = pooled.arrays | powers | {"angles": _phases_at_peak(cohort, pooled.maps["phase"].data)}
    tables = {"summary": pooled.summary(), "rates": rates_table(rates)}
    return averages.result(tables, OppositionDetails(outcomes, list(settings.channels or ())), tests, arrays)


def _rise_in_power(cohort: Cohort, outcomes: list[str]) -> tuple[list[Row], dict[str, Float]]:
    """Both variants' tests, and by their stored names the powers (participants, outcomes, times)."""
    tests, arrays = [], {}
    for variant, name in rise.ARRAYS.items():
        powers: dict[str, Float | None] = dict.fromkeys(outcomes)
        if (current := cohort.holding(name)).members:
            arrays[name] = current.by_participant(array(name))
            powers = dict(zip(outcomes, arrays[name].swapaxes(0, 1), strict=True))
        tests += rise.rise_tests(powers, variant)
    return tests, arrays


def _pool_shuffles(everyone: Cohort, measure: str, pooled: ShuffleResults, ranks: Float | None) -> None:
    """ranks: (participants, channels, points), to fill with each one's normal scores among their shuffles."""

    def of_everyone(channel: int) -> Scores:
        people = (at_channel(sessions, channel) for sessions in everyone.members.values())
        return combined(people, shape, None if ranks is None else ranks[:, channel])

    def at_channel(sessions: list[Result], channel: int) -> Iterator[Scores]:
        for result in sessions:
            for row in everyone.rows_at(result, channel) if result in arrays else ():
                yield scores(arrays[result], measure, row)

    def in_region(sessions: list[Result]) -> Iterator[Scores]:
        for result in sessions:
            shuffled = np.asarray(result.arrays[f"shuffled/{measure}"], np.float32)
            yield shuffled, np.asarray(result.arrays[f"stouffer/{measure}"])

    arrays = {}  # with the labelings read once, and not again for every channel
    for _, result in everyone.only(lambda result: f"trials/{measure}" in result.arrays).results():
        arrays[result] = {**result.arrays, "labelings": np.asarray(result.arrays["labelings"])}
    if not arrays:
        return
    shape = (pooled.settings.shuffles + 1, len(pooled.times) * len(pooled.frequencies_of(measure)))
    pooled.test_channels(measure, of_everyone)
    if any(f"shuffled/{measure}" in result.arrays for result in arrays):
        warning = "These participants have no channel in the region, so its tests leave them out"
        inside = everyone.only(lambda result: f"shuffled/{measure}" in result.arrays, warning).members
        pooled.test_region(measure, combined(map(in_region, inside.values()), shape), len(inside))


def _phases_at_peak(cohort: Cohort, z: Float) -> Float:
    """z: (channels, frequencies, times). Returns each outcome's mean phase in radians, (everybody, 2)."""
    channel, point = divmod(int(z.argmax()), z[0].size)
    angles = []
    for _, result in cohort.results():
        first = result.arrays["labelings"][0]
        for row in cohort.rows_at(result, channel):
            phasors = to_phasors(result.arrays["trials/phase"][row, :, point])
            angles.append(np.angle([phasors[first].sum(), phasors[~first].sum()]))
    return np.array(angles)

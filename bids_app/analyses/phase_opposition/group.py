"""The group step of `phase-opposition`."""

from collections.abc import Iterable

import numpy as np

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.inference import tests_table
from bids_app.analyses.phase_opposition.behaviour import rate_tests, rates_table
from bids_app.analyses.phase_opposition.compact import Scores, combined, scores
from bids_app.analyses.phase_opposition.maps import TAILS, Findings
from bids_app.analyses.phase_opposition.rise import rise_tests
from bids_app.analyses.phase_opposition.settings import PhaseOpposition
from bids_app.derivatives.result import Result
from bids_app.errors import listing
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.coherence import to_phasors


def run(cohort: Cohort, settings: PhaseOpposition) -> Result:
    cohort = cohort.agreeing(lambda result: " and ".join(result.details["outcomes"]), "pair of outcomes")
    cohort = cohort.agreeing(
        lambda result: f"{result.maps['phase'].frequencies[-1]:g} Hz", "highest frequency"
    )
    first = next(cohort.results())[1]
    grid, outcomes = first.maps["phase"], first.details["outcomes"]
    found = Findings(cohort.sensors, grid.frequencies, grid.times, len(cohort.members), settings)
    for measure in TAILS:
        _test_together(cohort, measure, found)
    found.clusters.test(cohort, "phase_population", cohort.stack("phase"), settings.clusters, tail=1)
    found.maps["phase (pos)"] = cohort.stack("phase (pos)").map()
    for name in cohort.names(lambda result: [own for own in result.curves if ":" in own]):
        found.curves |= cohort.stack(name).curves(name)
    rise = np.array(
        [
            np.mean([result.arrays["rise"] for result in results], axis=0)
            for results in cohort.members.values()
        ]
    )
    rates = cohort.pooled("rates")
    tests = (
        found.tests
        + rise_tests(dict(zip(outcomes, rise.swapaxes(0, 1), strict=True)))
        + rate_tests(rates, cohort.notes)
    )

    peak = np.unravel_index(found.maps["phase"].data.argmax(), found.maps["phase"].data.shape)
    point = int(peak[1] * len(grid.times) + peak[2])
    angles = [
        _mean_phases(result, channel, point)
        for _, result in cohort.results()
        for channel in np.flatnonzero(cohort.membership[result][peak[0]]).tolist()
    ]
    arrays = found.arrays | {"rise": rise, "angles": np.array(angles)}
    tables = cohort.tables | {
        "summary": found.summary(),
        "tests": tests_table(tests),
        "rates": rates_table(rates),
    }
    details = {
        "outcomes": outcomes,
        "region": list(settings.channels or ()),
        "participants": list(cohort.members),
    }
    return found.clusters.attach(Result(tables, found.curves, found.maps, arrays, details))


def _test_together(cohort: Cohort, measure: str, found: Findings) -> None:
    # The labelings are read once here, and not again for every channel.
    held = {
        r: {**r.arrays, "labelings": np.asarray(r.arrays["labelings"])}
        for _, r in cohort.results()
        if f"trials/{measure}" in r.arrays
    }
    shape = (found.settings.shuffles + 1, len(found.times) * len(found.frequencies_of(measure)))

    def own(results: list[Result], sensor: int) -> Iterable[Scores]:
        for result in filter(held.get, results):
            for channel in np.flatnonzero(cohort.membership[result][sensor]).tolist():
                yield scores(held[result], measure, channel)

    if held:
        people = cohort.members.values()
        found.test_channels(measure, lambda sensor: combined((own(r, sensor) for r in people), shape))
        inside = cohort.only(lambda result: f"shuffled/{measure}" in result.arrays).members
        if inside:
            found.test_region(
                measure, combined((_regions(own, measure) for own in inside.values()), shape), len(inside)
            )
            if outside := [f"sub-{label}" for label in cohort.members if label not in inside]:
                cohort.notes.warn(
                    f"Left out of the region's tests, for want of it: {listing(outside)}.", len(outside)
                )


def _regions(results: list[Result], measure: str) -> Iterable[Scores]:
    for result in results:
        if (shuffled := result.arrays.get(f"shuffled/{measure}")) is not None:
            yield np.asarray(shuffled, np.float32), np.asarray(result.arrays[f"stouffer/{measure}"])


def _mean_phases(result: Result, channel: int, point: int) -> Float:
    phasors = to_phasors(result.arrays["trials/phase"][channel, :, point])
    first = result.arrays["labelings"][0]
    return np.angle([phasors[first].sum(), phasors[~first].sum()])

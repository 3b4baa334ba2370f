"""The measures of `sensitivity`, and the paper's tests across people."""

import numpy as np

from bids_app.analyses.sensitivity.followup import followup_channels, followup_rows, followup_tests
from bids_app.analyses.sensitivity.outputs import (
    FollowUpDetails,
    across_people,
    effects,
    summary_rows,
    tables_of,
)
from bids_app.analyses.sensitivity.settings import Sensitivity
from bids_app.derivatives.clusters import channels_in
from bids_app.derivatives.result import Result
from bids_app.derivatives.statistics import bonferroni, test_row
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import spearman


def with_a_usable_jnd(cohort: Cohort, settings: Sensitivity) -> Cohort:
    for row in cohort.pooled("psychometric").query("not included").itertuples():
        cohort.notes.warn(f"Left out {row.participant}: {row.reason}.", 1)
    return cohort.only(lambda result: "power" in result.maps)


def measures(cohort: Cohort, settings: Sensitivity) -> list[Measure]:
    return [Measure("power", min_neighbours=1), Measure("frequency", tail=-1, min_neighbours=1)]


def outputs(averages: Averages, settings: Sensitivity) -> Result:
    cohort = averages.cohort
    rows = {suffix: averages.everyone.pooled(suffix) for suffix in ("psychometric", "levels")}
    if not cohort.members:
        return averages.result(tables_of(rows))
    power, frequency = averages.maps["power"], averages.curves["frequency"]
    rows["summary"] = summary_rows(cohort.channels, power, frequency, settings.alpha_band)
    rows["alpha"] = cohort.pooled("alpha")

    people = across_people(rows["psychometric"], rows["alpha"])
    tests = [
        test_row(
            "alpha_frequency_jnd", bonferroni(spearman(people["peak_frequency"], people["jnd"], tail=-1), 2)
        ),
        test_row("alpha_power_jnd", bonferroni(spearman(people["power"], people["jnd"]), 2)),
    ]
    chosen = followup_channels(averages, settings)
    if chosen.any() and len(followup := followup_rows(cohort, chosen, settings.alpha_band)):
        rows["followup"] = followup
        tests += followup_tests(followup)
    arrays = {f"people/{name}": _each_effect(averages, name, settings) for name in ("power", "frequency")}
    return averages.result(
        tables_of(rows), FollowUpDetails(np.array(cohort.channels)[chosen].tolist()), tests, arrays
    )


def _each_effect(averages: Averages, measure: str, settings: Sensitivity) -> Float:
    """(participants,): the mean rho at the channels of the significant clusters, or else at all."""
    band = settings.alpha_band
    rho = averages.cohort.align(lambda r: effects(r.maps["power"], r.curves["frequency"], band)[measure])
    mask = averages.significant(measure)
    return mean_of_known(rho[:, channels_in(mask)] if mask is not None and mask.any() else rho, axis=1)

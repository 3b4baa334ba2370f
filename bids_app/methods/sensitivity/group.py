"""The measures of `sensitivity`, and the paper's tests across people."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, column, only_compared, single_value
from bids_app.methods.sensitivity.channels import chosen_as_published, chosen_beforehand
from bids_app.methods.sensitivity.followup import calibrated_tests, followup_rows, published_tests
from bids_app.methods.sensitivity.outputs import (
    FollowUpDetails,
    across_people,
    behaviour_rows,
    mean_rho,
    summary_rows,
    tables_of,
)
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import spearman
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.result import Result
from bids_app.results.statistics import Row, bonferroni, test_row

_LEAST_CHANNELS_WITH_A_PEAK = 3  # as published; a peak at fewer may be spurious


def with_a_usable_jnd(cohort: Cohort, settings: Sensitivity) -> Cohort:
    for row in cohort.pooled("psychometric").query("not included").itertuples():
        cohort.notes.warn(f"Left out {row.participant}: {row.reason}.", 1)
    return cohort.only(lambda result: "power" in result.maps)


def measures(cohort: Cohort, settings: Sensitivity) -> Iterator[Measure]:
    yield from (Measure("power", min_neighbours=1), Measure("frequency", tail=-1, min_neighbours=1))
    for name in ("jnd", "pss"):
        yield only_compared(name, single_value("psychometric", name, f"units of {settings.level}"))
    yield only_compared("peak_frequency", single_value("alpha", "peak_frequency", "Hz"))
    for name in ("power", "frequency"):
        yield only_compared(name, column("summary", "rho", "rho", {"measure": name}))


def outputs(averages: Averages, settings: Sensitivity) -> Result:
    cohort = averages.cohort
    rows = {suffix: averages.everyone.pooled(suffix) for suffix in ("psychometric", "levels")}
    if len(behaviour := behaviour_rows(rows["psychometric"])):
        rows["behaviour"] = behaviour
    if not cohort.members:
        return averages.result(tables_of(rows))
    rows["summary"] = summary_rows(averages.result(), settings.alpha_band)
    rows["alpha"] = cohort.pooled("alpha")

    people = across_people(rows["psychometric"], rows["alpha"])
    tests = _across_people(people, CALIBRATED)
    beforehand, by_clusters = chosen_beforehand(averages, settings), chosen_as_published(averages, settings)
    if beforehand.any() and len(followup := followup_rows(cohort, beforehand, settings.alpha_band)):
        rows["flanks"] = followup
        tests += calibrated_tests(followup, cohort.rng)
    if by_clusters.any() and len(followup := followup_rows(cohort, by_clusters, settings.alpha_band)):
        rows["followup"] = followup
        tests += published_tests(followup)
    clear = rows["alpha"][rows["alpha"]["n_channels"] >= _LEAST_CHANNELS_WITH_A_PEAK]
    tests += _across_people(across_people(rows["psychometric"], clear), PUBLISHED)
    arrays = {}
    for name in ("power", "frequency"):
        arrays[f"people/{name}"] = averages.effect_of_each(name, partial(mean_rho, name, settings.alpha_band))
        if (mask := averages.significant(name)) is not None and mask.any():
            arrays[f"people/in clusters/{name}"] = mean_of_known(
                cohort.stack_of(Measure(name)).data[:, mask], axis=1
            )
    names = np.array(cohort.channels)
    details = FollowUpDetails(names[by_clusters].tolist(), names[beforehand].tolist())
    return averages.result(tables_of(rows), details, tests, arrays)


def _across_people(people: pd.DataFrame, variant: str) -> list[Row]:
    """Of the alpha peak against the JND. The paper does not correct the two tests for each other."""
    tests = {
        "alpha_frequency_jnd": spearman(people["peak_frequency"], people["jnd"], tail=-1),
        "alpha_power_jnd": spearman(people["power"], people["jnd"]),
    }
    n_tests = len(tests) if variant == CALIBRATED else 1
    return [test_row(name, bonferroni(test, n_tests), variant) for name, test in tests.items()]

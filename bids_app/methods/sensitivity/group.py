"""The measures of `sensitivity`, and the paper's tests across people."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, column, only_compared, single_value
from bids_app.methods.sensitivity import followup
from bids_app.methods.sensitivity.behaviour import across_people, group_means
from bids_app.methods.sensitivity.outputs import ADJUSTED, FREQUENCY, POWER, mean_rho, summary_rows, tables_of
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import spearman
from bids_app.results import CALIBRATED, PUBLISHED, Label, LabelledArray, Result, Row, at_channels
from bids_app.results.statistics import bonferroni, test_row

_LEAST_CHANNELS_WITH_A_PEAK = 3  # as published; a peak at fewer may be spurious


def with_a_usable_jnd(cohort: Cohort, settings: Sensitivity) -> Cohort:
    for row in cohort.pooled("psychometric").query("not included").itertuples():
        cohort.notes.add(
            "sensitivity.participant-left-out", 1, participant=row.participant, reason=row.reason
        )
    return cohort.only(lambda result: POWER in result.labelled)


def measures(cohort: Cohort, settings: Sensitivity) -> Iterator[Measure]:
    """Yield the correlations as published, to be averaged as they are and tested as adjusted."""
    for measure in followup.AS_PUBLISHED:
        yield replace(measure, tested_as=Measure(ADJUSTED[measure.label]).read)
    for name in ("jnd", "pss"):
        yield only_compared(Label(name), single_value("psychometric", name, f"units of {settings.level}"))
    yield only_compared(Label("peak_frequency"), single_value("alpha", "peak_frequency", "Hz"))
    for label in (POWER, FREQUENCY):
        mean = only_compared(label, column("summary", "rho", "rho", {"measure": label.term}))
        yield replace(mean, tested_as=partial(_mean_if_stored, ADJUSTED[label], settings.alpha_band))


def _mean_if_stored(label: Label, band: tuple[int, int], result: Result) -> LabelledArray | None:
    """Return each channel's mean correlation, or None if an earlier unbraid did not store it."""
    if label not in result.labelled:
        return None
    return at_channels(mean_rho(label, band, result), result.sensors, "rho", result.labelled[label].n)


def outputs(averages: Averages, settings: Sensitivity) -> Result:
    """Relate the alpha peak to the JND across people, and follow up the frequency effect."""
    cohort = averages.cohort
    rows = {suffix: averages.everyone.pooled(suffix) for suffix in ("psychometric", "levels")}
    if rows["psychometric"]["included"].any():
        rows["behaviour"] = group_means(rows["psychometric"])
    if not cohort.members:
        return averages.result(tables_of(rows))
    rows["summary"] = summary_rows(averages.result(), settings.alpha_band)
    rows["alpha"] = cohort.pooled("alpha")

    tests = _peak_tests(across_people(rows["psychometric"], rows["alpha"]), CALIBRATED)
    beforehand, by_clusters = followup.followup_channels(averages, settings)
    calibrated = followup.followup_rows(cohort, beforehand, settings.alpha_band)
    if len(calibrated):
        rows["flanks"] = calibrated
        tests += followup.calibrated_tests(calibrated, cohort.stream("follow-up across halves"))
    published = followup.followup_rows(cohort, by_clusters, settings.alpha_band)
    if len(published):
        rows["followup"] = published
        tests += followup.published_tests(published)
    clear = rows["alpha"][rows["alpha"]["n_channels"] >= _LEAST_CHANNELS_WITH_A_PEAK]
    tests += _peak_tests(across_people(rows["psychometric"], clear), PUBLISHED)

    arrays = {}
    for label in (POWER, FREQUENCY):
        rho_of = partial(mean_rho, label, settings.alpha_band)
        arrays[f"people/{label}"] = averages.effect_of_each(label, rho_of)
        mask = averages.clusters.significant(label)
        if mask is not None and mask.any():
            rho = cohort.stack_of(Measure(label)).data.reshape(-1, *mask.shape)
            arrays[f"people/in clusters/{label}"] = mean_of_known(rho[:, mask], axis=1)
    names = np.array(cohort.channels)
    details = followup.FollowUpDetails(names[by_clusters].tolist(), names[beforehand].tolist())
    return averages.result(tables_of(rows), details, tests, arrays)


def _peak_tests(people: pd.DataFrame, variant: str) -> list[Row]:
    """Test the alpha peak against the JND. The paper does not correct the two tests for each other."""
    tests = {
        "alpha_frequency_jnd": spearman(people["peak_frequency"], people["jnd"], tail=-1),
        "alpha_power_jnd": spearman(people["power"], people["jnd"]),
    }
    n_tests = len(tests) if variant == CALIBRATED else 1
    return [test_row(name, bonferroni(test, n_tests), variant) for name, test in tests.items()]

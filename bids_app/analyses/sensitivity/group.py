"""The group step of `sensitivity`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.clusters import ClusterTable, channels_in
from bids_app.analyses.cohort import Cohort, mean_and_error
from bids_app.analyses.inference import bonferroni, test_row, tests_table
from bids_app.analyses.sensitivity.followup import followup_rows, followup_tests
from bids_app.analyses.sensitivity.settings import Sensitivity
from bids_app.analyses.sensitivity.tables import across_people, effects, summary_rows, tables_of
from bids_app.anatomy.sensors import named
from bids_app.derivatives.result import Result
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.inference.classical import spearman


def run(everyone: Cohort, settings: Sensitivity) -> Result:
    rows = {suffix: everyone.pooled(suffix) for suffix in ("psychometric", "levels")}
    for row in rows["psychometric"].query("not included").itertuples():
        everyone.notes.warn(f"Left out {row.participant}: {row.reason}.", 1)
    cohort = everyone.only(lambda result: "power" in result.maps)
    if not cohort.members:
        return Result(tables_of(rows), details={"participants": []})

    channels = cohort.sensors["channel"].tolist()
    power = cohort.stack("power")
    frequency = cohort.stack("frequency")
    clusters = ClusterTable(channels)
    clusters.test(cohort, "power", power, settings.clusters, tail=0, neighbours=1)
    clusters.test(cohort, "frequency", frequency, settings.clusters, tail=-1, neighbours=1)
    maps = {"power": power.map()}
    curves = frequency.curves("frequency")
    rows |= {
        "summary": summary_rows(channels, maps["power"], curves["frequency"], settings.alpha_band),
        "alpha": cohort.pooled("alpha"),
    }
    tests = _across_people(across_people(rows["psychometric"], rows["alpha"]))

    chosen = _followup_channels(cohort, clusters, within(power.frequencies, settings.alpha_band), settings)
    if chosen.any() and len(followup := followup_rows(cohort, chosen, settings.alpha_band)):
        rows["followup"] = followup
        tests += followup_tests(followup)
    arrays = {
        f"people/{name}": _each_effect(cohort, name, clusters, settings) for name in ("power", "frequency")
    }
    details = {"participants": list(cohort.members), "followup_channels": np.array(channels)[chosen].tolist()}
    result = Result(cohort.tables | tables_of(rows) | {"tests": tests_table(tests)}, curves, maps, arrays)
    return clusters.attach(replace(result, details=details))


def _each_effect(cohort: Cohort, measure: str, clusters: ClusterTable, settings: Sensitivity) -> Float:
    """Each participant's mean rho at the channels of the significant clusters, or at all."""
    own = cohort.align(
        lambda r: effects(r.maps["power"], r.curves["frequency"], settings.alpha_band)[measure]
    )
    mask = clusters.masks.get(measure)
    return mean_and_error((own[:, channels_in(mask)] if mask is not None and mask.any() else own).T)[0]


def _across_people(people: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        test_row(
            "alpha_frequency_jnd", bonferroni(spearman(people["peak_frequency"], people["jnd"], tail=-1), 2)
        ),
        test_row("alpha_power_jnd", bonferroni(spearman(people["power"], people["jnd"]), 2)),
    ]


def _followup_channels(cohort: Cohort, clusters: ClusterTable, alpha: Bool, settings: Sensitivity) -> Bool:
    chosen = named(cohort.sensors, settings.channels or ())
    if not settings.channels and len(clusters.masks) == 2:
        chosen = channels_in(clusters.masks["power"][:, alpha]) & channels_in(clusters.masks["frequency"])
    if not chosen.any():
        why = (
            "no channel has a name in 'channels'"
            if settings.channels
            else "no channel lies in both an alpha power and a frequency cluster"
        )
        cohort.notes.info(f"No follow-up: {why}.")
    return chosen

"""The group step of `deconvolution`."""

import numpy as np
import pandas as pd

from bids_app.analyses.cohort import Cohort, mean_and_error
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.deconvolution.tables import DESIGN_COLUMNS, summary_rows, summary_table
from bids_app.analyses.inference import ClusterTable
from bids_app.derivatives.result import Curve, Result, Table
from bids_app.errors import listing
from bids_app.numerics.arrays import within


def run(cohort: Cohort, settings: Deconvolution) -> Result:
    channels, names = cohort.sensors["channel"].tolist(), cohort.names(lambda r: r.details["responses"])
    _check_agreement(cohort)
    clusters, summaries = ClusterTable(channels), []
    curves: dict[str, Curve] = {}
    for name in names:
        stack = cohort.stack(name)
        curves |= stack.curves(name)
        clusters.test(cohort, name, stack, settings.clusters)
        inside = within(stack.times, settings.summary_window)
        means = stack.data[:, :, 0, inside].mean(axis=2) if inside.any() else stack.data[:, :, 0, 0] * np.nan
        n = np.isfinite(stack.data[:, :, 0, 0]).sum(axis=0)
        summaries.append(
            summary_rows(channels, name, curves[name].data, stack.times, *mean_and_error(means), n - 1, n)
        )
    for name in cohort.names(lambda r: [f"{term} (average)" for term in r.table("design")["term"]]):
        curves[name] = cohort.stack(name).curves(name)[name]
    unit = curves[names[0]].unit
    tables = cohort.tables | {
        "summary": summary_table(pd.concat(summaries), unit),
        "design": Table(cohort.pooled("design"), "Each participant's design.", DESIGN_COLUMNS),
    }
    if not cohort.scalp:
        places = cohort.pooled("sensors").drop(columns=["destrieux", "region"])
        tables["contacts"] = summary_table(cohort.pooled("summary").merge(places), unit)
    return clusters.attach(Result(tables, curves, details={"responses": names}))


def _check_agreement(cohort: Cohort) -> None:
    for column in cohort.names(lambda r: list(r.details["references"])):
        levels = {
            r.details["references"][column] for _, r in cohort.results() if column in r.details["references"]
        }
        if len(levels) > 1:
            text = f"The reference level of {column} differs between participants ({listing(sorted(levels))})"
            cohort.notes.warn(f"{text}, so that term's coefficients do not mean the same for all of them.")
    windows = cohort.pooled("design").groupby("term")[["tmin", "tmax"]].agg(np.ptp)
    if uneven := windows.index[windows.max(axis=1) > 0.02].tolist():
        cohort.notes.info(
            f"The windows of {listing(uneven)} differ between participants; their common part is used."
        )

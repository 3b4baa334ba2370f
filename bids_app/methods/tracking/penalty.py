"""One penalty for the whole group, so that no participant's kernel is shrunk more than another's."""

from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.group.cohort import Cohort
from bids_app.methods.tracking.outputs import KERNEL_QUANTITIES, TrackingDetails, kernel_label
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.result import Result


def at_shared_penalties(cohort: Cohort, settings: Tracking) -> Cohort:
    """Replace the kernels of both variants, and the published accuracies that go with them.

    Calibrated accuracies stay those of each participant's nested validation. Banded kernels stay too.
    """
    grid = PenaltyGrid(np.array(settings.lambdas))
    for variant in (CALIBRATED, PUBLISHED):
        rows = cohort.pooled("lambda").query("variant == @variant")
        if rows.empty or (settings.banded and variant == CALIBRATED):
            continue
        scores = rows.groupby(["lambda", "participant"])["r"].mean().groupby("lambda").mean().to_numpy()
        seconds = cohort.pooled("trials").groupby(["participant", "session", "condition"])["usable"].sum()
        samples = seconds.mean() * (TrackingDetails.of(cohort.first).rate or 0)
        index = grid.best(scores) if variant == PUBLISHED else grid.best_for_kernels(scores, samples)
        if not grid.is_inside(grid.values[index]):
            cohort.notes.add("tracking.group-penalty-at-end", variant=variant)
        cohort = cohort.mapped(partial(_at_penalty, variant, index, grid.values[index], settings))
    return cohort


def _at_penalty(variant: str, index: int, penalty: float, settings: Tracking, result: Result) -> Result:
    details = TrackingDetails.of(result)
    labelled, summary = dict(result.labelled), result.table("summary").copy()
    for number, condition in enumerate(details.conditions):
        kernels = result.arrays.get(f"{variant}/{number}/kernels")
        if kernels is None:
            continue
        for feature, data in zip(details.features, kernels[:, index], strict=True):
            label = kernel_label(feature, condition, settings, KERNEL_QUANTITIES[variant])
            labelled[label] = replace(labelled[label], data=data)
        if variant == PUBLISHED:
            rows = (summary["condition"] == condition) & (summary["variant"] == variant)
            summary.loc[rows, "r"] = result.arrays[f"{variant}/{number}/r"][index]
    if variant == PUBLISHED:
        details = replace(details, published_lambda=penalty)
    else:
        details = replace(details, calibrated_lambda=penalty)
    tables = {**result.tables, "summary": replace(result.tables["summary"], rows=summary)}
    return replace(result, labelled=labelled, tables=tables, details={**result.details, **details.stored()})

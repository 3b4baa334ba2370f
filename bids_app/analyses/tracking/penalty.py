"""One penalty for the whole group, so that no participant's kernel is shrunk more than another's."""

from dataclasses import replace

import numpy as np

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.inference import PUBLISHED
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.tables import kernel_name
from bids_app.derivatives.result import Result
from bids_app.numerics.regression.penalties import PenaltyGrid


def at_shared_penalty(cohort: Cohort, variant: str, settings: Tracking) -> tuple[Cohort, float]:
    """One variant's kernels under their plain names, and the published accuracies that go with them.

    Calibrated accuracies stay each participant's own, from nested validation. Banded kernels stay too.
    """
    rows = cohort.pooled("lambda").query("variant == @variant")
    grid = PenaltyGrid(np.array(settings.lambdas))
    if rows.empty:
        return cohort.only(lambda _: False), np.nan
    if settings.banded and variant != PUBLISHED:
        return cohort, np.nan
    scores = rows.groupby(["lambda", "participant"])["r"].mean().groupby("lambda").mean().to_numpy()
    seconds = cohort.pooled("trials").groupby(["participant", "session", "condition"])["usable"].sum().mean()
    samples = seconds * next(cohort.results())[1].details["rate"]
    index = grid.best(scores) if variant == PUBLISHED else grid.steady(scores, samples)
    if not grid.is_inside(grid.values[index]):
        cohort.notes.warn(f"The group's {variant} λ lies at an end of 'lambdas', so the range was extended.")
    return cohort.mapped(lambda result: _at(result, variant, index, settings)), grid.values[index]


def _at(result: Result, variant: str, index: int, settings: Tracking) -> Result:
    curves, summary = {}, result.table("summary").copy()
    for number, condition in enumerate(result.details["conditions"]):
        if (kernels := result.arrays.get(f"{variant}/{number}/kernels")) is None:
            continue
        for feature, data in zip(result.details["features"], kernels[:, index], strict=True):
            name = kernel_name(feature, condition, bool(settings.condition))
            curves[name] = replace(result.curves[name], data=data)
        if variant == PUBLISHED:
            own = (summary["condition"] == condition) & (summary["variant"] == variant)
            summary.loc[own, "r"] = result.arrays[f"{variant}/{number}/r"][index]
    return replace(
        result,
        curves=curves,
        tables={**result.tables, "summary": replace(result.tables["summary"], rows=summary)},
    )

"""Offers planned measures the curves of `multisensory`. The kernels have errors, from parts of the trials."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.dataset.tables import MISSING
from bids_app.methods.multisensory.models import Models
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.usage import channel_df_name, stored_channel_df
from bids_app.numerics.regression.interaction import KERNELS
from bids_app.planned.estimates import (
    Blocks,
    Condition,
    packed_replicates,
    stored_estimates,
    stored_replicates,
)
from bids_app.results import CALIBRATED, Result


def replicate_arrays(models: Models) -> dict[str, np.ndarray]:
    """Return the arrays that store each kernel without each part of the trials."""
    fits = np.concatenate([models.coefficients[None], models.replicates])
    arrays: dict[str, np.ndarray] = {}
    for kernel in KERNELS:
        sticks = fits[:, models.design.places[kernel]].swapaxes(1, 2)
        from_zero = np.pad(sticks, ((0, 0), (0, 0), (1, 0)))
        arrays |= packed_replicates(kernel, from_zero[0], from_zero[1:])
        if not models.responses.kept.all():
            arrays[channel_df_name(kernel)] = np.asarray(models.df)
    return arrays


def conditions(result: Result, settings: Multisensory, quantity: str | None) -> Iterator[Condition]:
    """Offer the three kernels, the measured average and its predictions, or the curves of a quantity."""
    for condition in stored_estimates(result, settings, quantity):
        if quantity or condition.name not in KERNELS:
            yield condition
            continue
        (estimate,) = condition.estimates
        replicates = stored_replicates(result, condition.name, estimate.values.data)
        if replicates:
            n_parts = result.arrays[f"replicates/{condition.name}/counts"].shape[0]
            blocks = Blocks.of_mean(np.ones(n_parts))
            estimate = replace(estimate, replicates=replicates, df=n_parts - 1, blocks=blocks)
            estimate = replace(estimate, channel_df=stored_channel_df(result, condition.name))
        reason = _why_no_test(result)
        for_group = reason if condition.name == "interaction" else ""
        yield Condition(condition.name, [estimate], why_no_test=reason, why_no_group_test=for_group)


def _why_no_test(result: Result) -> str:
    summary = result.table("summary")
    if "note" not in summary:
        return ""
    note = summary.loc[summary["variant"] == CALIBRATED, "note"].iloc[0]
    return note if isinstance(note, str) and note != MISSING else ""

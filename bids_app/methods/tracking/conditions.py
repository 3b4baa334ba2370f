"""Offers planned measures the kernels of `tracking`, with errors from the folds of its validation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.tracking.outputs import TrackingDetails, kernel_label
from bids_app.methods.tracking.settings import Tracking
from bids_app.planned.estimates import Blocks, Condition, Estimate, stored_estimates, stored_replicates
from bids_app.results import Notes, Result

_SHRUNK = "the penalty shrinks the kernel, and its error"
_SHARED_STIMULI = (
    "people who hear the same stimuli share their chance likeness to the signal, which only the tests "
    "against rotated stimuli allow for"
)


def conditions(result: Result, settings: Tracking, quantity: str | None) -> Iterator[Condition]:
    """Offer each feature's kernel in each condition and contrast, or the curves of a quantity."""
    if quantity:
        for condition in stored_estimates(result, settings, quantity):
            yield replace(condition, why_no_group_test=_SHARED_STIMULI)
        return
    details = TrackingDetails.of(result)
    contrasts = configured_or_pairwise(settings.contrasts, details.conditions, Notes())
    for feature in details.features:
        estimates = {name: _estimate(result, settings, feature, name) for name in details.conditions}
        parts = {name: [estimate] for name, estimate in estimates.items()}
        for name, weights in contrasts.items():  # each condition has other folds, so these have no error
            parts[name] = [Estimate(estimates[part].values, weight=weights[part]) for part in weights]
        for name, of_name in parts.items():
            term = kernel_label(feature, name, settings).term
            yield Condition(
                term, of_name, name in contrasts, why_no_group_test=_SHARED_STIMULI, remark=_SHRUNK
            )


def replicates_name(feature: int, condition: int) -> str:
    """Name the replicates of a kernel, given its places among the result's features and conditions."""
    return f"kernels/{condition}/{feature}"


def _estimate(result: Result, settings: Tracking, feature: str, condition: str) -> Estimate:
    details, kernel = TrackingDetails.of(result), result.labelled[kernel_label(feature, condition, settings)]
    name = replicates_name(details.features.index(feature), details.conditions.index(condition))
    replicates = stored_replicates(result, name, kernel.data)
    if replicates is None:
        return Estimate(kernel)
    n_folds = result.arrays[f"replicates/{name}/counts"].shape[0]
    return Estimate(kernel, replicates, n_folds - 1, blocks=Blocks.of_mean(np.ones(n_folds)))

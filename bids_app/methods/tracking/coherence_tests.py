"""The group's tests of phase coherence."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.group.averages import Averages
from bids_app.group.measures import Measure, Saved
from bids_app.group.number_tests import above_zero_tests, difference_test, difference_tests
from bids_app.group.stack import Stack
from bids_app.inference.group import clusters_against_null
from bids_app.methods.tracking.coherence import COHERENCE_BAND
from bids_app.methods.tracking.group_coherence import GroupCoherence
from bids_app.methods.tracking.outputs import kernel_name
from bids_app.methods.tracking.passages import also_across_passages
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult
from bids_app.results.statistics import ALPHA, Row
from bids_app.settings import Contrasts

_TOO_FEW_PASSAGES = (
    f"the participants share stimuli, and those are too few for an effect to reach p = {ALPHA}"
)


def coherence_tests(
    averages: Averages, coherence: GroupCoherence, contrasts: Contrasts, settings: Tracking
) -> list[Row]:
    """Adds the cluster tests to the averages, and returns those of the mean over channels and the band."""
    shares, against_zero, passages = coherence.shares, _against_zero(coherence), coherence.passages

    def clusters_of_passages(weights: Mapping[str, float]) -> Float | str:
        """The p (channels, frequencies, 1), or why there is none."""
        test = clusters_against_null(
            averages.cohort, Measure(""), _weighted(passages, weights), settings.clusters
        )
        return _TOO_FEW_PASSAGES if test.clusters is None or test.reason else test.clusters.p_at_points()

    def means_of_passages(test: TestResult, weights: Mapping[str, float] | None) -> TestResult:
        return (
            also_across_passages(test, difference_test(_mean_in_band(passages), weights))
            if passages
            else test
        )

    for condition, stack in against_zero.items():
        averages.add(
            [Measure(kernel_name("coherence", condition, settings), stack, tail=1, saved=Saved.NOTHING)]
        )
    for label, weights in contrasts.items():
        if weights.keys() <= shares.keys():
            name, second = kernel_name("coherence", label, settings), partial(clusters_of_passages, weights)
            contrast = Measure(name, _weighted(shares, weights), saved=Saved.NOTHING)
            averages.add([replace(contrast, second_test=second) if passages else contrast])
    tests = above_zero_tests("coherence", _mean_in_band(against_zero))
    return tests + difference_tests("coherence", _mean_in_band(shares), contrasts, second=means_of_passages)


def _against_zero(coherence: GroupCoherence) -> dict[str, Stack]:
    """The participants' shares, with the spread that they have if there is no locking at all.

    Without any, the pseudo-values of a mean over pairs overstate its variance by 2 (n - 1) / (n - 2).
    """
    if coherence.repeats == "within":
        return coherence.shares
    narrowed = {}
    for condition, stack in coherence.shares.items():
        n, mean = np.maximum(stack.counts, 3)[:, None, None], stack.mean()
        narrowed[condition] = replace(stack, data=mean + (stack.data - mean) * np.sqrt((n - 2) / (2 * n - 2)))
    return narrowed


def _weighted(stacks: Mapping[str, Stack], weights: Mapping[str, float]) -> Stack:
    data = np.sum([weight * stacks[condition].data for condition, weight in weights.items()], axis=0)
    return replace(stacks[next(iter(weights))], data=data)


def _mean_in_band(stacks: Mapping[str, Stack]) -> dict[str, Float]:
    """For each condition, the (participants or passages,) consistency over all channels."""
    means = {}
    for condition, stack in stacks.items():
        band = all_if_none(within(stack.frequencies, COHERENCE_BAND))
        means[condition] = mean_of_known(stack.data[:, :, band, 0].mean(axis=2), axis=1)
    return means

"""The measures of `tracking`, and the group's tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved, column, with_contrasts
from bids_app.group.number_tests import above_zero_tests, channel_tests, difference_tests
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.tracking.coherence import coherence_rows
from bids_app.methods.tracking.coherence_tests import coherence_tests
from bids_app.methods.tracking.decoding import decoding_tests
from bids_app.methods.tracking.group_coherence import group_coherence, stored_coherence
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import (
    KERNEL_QUANTITIES,
    TrackingDetails,
    baseline_corrected,
    kernel_name,
    root_mean_square,
    tables_of,
)
from bids_app.methods.tracking.safeguards import Safeguards
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.averages import mean_of_known
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.settings import Contrasts


def measures(cohort: Cohort, settings: Tracking) -> Iterator[Measure]:
    """Their tests against zero are in `outputs`, since those depend on who heard what."""
    features, conditions, contrasts = _names(cohort, settings)
    for variant, feature in product(KERNEL_QUANTITIES, features):
        yield from with_contrasts(conditions, contrasts, partial(_kernel, feature, variant, settings))
    for name in cohort.names(lambda result: Quantity.FORWARD_TRANSFORM.among(result.curves)):
        yield Measure(name, null=None)
    yield from with_contrasts(conditions, contrasts, partial(_held_out_r, settings))
    for condition in conditions:
        read = stored_coherence(condition, "consistency").source
        yield Measure(kernel_name("consistency", condition, settings), read, null=None, saved=Saved.NOTHING)


def outputs(averages: Averages, settings: Tracking) -> Result:
    cohort = averages.cohort
    features, conditions, contrasts = _names(cohort, settings)
    heard = Heard.of(cohort)
    safeguards = Safeguards.of(
        cohort, heard, next(iter(averages.curves.values())).times, len(contrasts), settings
    )
    averages.add(_cluster_measures(cohort, settings, safeguards))

    summary, tests, arrays = [], [], {}
    for variant in KERNEL_QUANTITIES:
        accuracy, size = {}, {}
        for condition in conditions:
            if (kernels := cohort.stack(_kernel(features[0], variant, settings, condition))) is None:
                continue
            scores = cohort.stack_of(measure := _accuracy(variant, settings, condition))
            rms = root_mean_square(kernels.data[:, :, 0], kernels.times, settings.rms_window)
            accuracy[condition], size[condition] = scores.mean_over_channels(), mean_of_known(rms, axis=1)
            places = pd.DataFrame({"channel": cohort.channels, "condition": condition, "variant": variant})
            by_channel = channel_tests(scores, measure).rename(columns={"mean": "r"})[["r", "p", "n"]]
            by_channel = places.join(by_channel).assign(rms=mean_of_known(rms))
            summary.append(
                safeguards.of_channels(by_channel, condition) if variant == CALIBRATED else by_channel
            )
        if variant == PUBLISHED:
            tests += above_zero_tests("accuracy", accuracy, variant)
            tests += difference_tests("accuracy", accuracy, contrasts, variant)
            # A kernel's size includes its noise, so less data passes for more response.
            tests += difference_tests("rms", size, contrasts, variant)
        else:
            tests += above_zero_tests("accuracy", accuracy, second=partial(safeguards.of_accuracy, 1))
            tests += difference_tests(
                "accuracy", accuracy, contrasts, second=partial(safeguards.of_accuracy, 0)
            )
            arrays["accuracy"] = np.array(list(accuracy.values()))

    keys = ["condition", "variant", "lambda"]
    rows = {suffix: cohort.pooled(suffix) for suffix in ("lambda", "backward", "decoding")}
    rows["lambda"] = rows["lambda"].groupby(keys, as_index=False, sort=False)["r"].mean()
    rows["summary"] = pd.concat(summary)
    details = replace(TrackingDetails.of(cohort.first), features=features, conditions=conditions)
    if coherence := group_coherence(cohort, heard, conditions, settings):
        tests += coherence_tests(averages, coherence, contrasts, settings)
        rows["coherence"] = coherence_rows(coherence.means, cohort.channels, coherence.frequencies)
        details = replace(details, repeats=coherence.repeats)
    averages.curves |= baseline_corrected(averages.curves, details, settings)
    details = replace(details, rate=None, lambda_=None, folds=None)
    return averages.result(tables_of(rows), details, tests + decoding_tests(cohort, heard), arrays)


def _cluster_measures(cohort: Cohort, settings: Tracking, safeguards: Safeguards) -> Iterator[Measure]:
    """Each feature's kernels and the accuracy, in each condition and contrast."""
    features, conditions, contrasts = _names(cohort, settings)
    usable = [weights for weights in contrasts.values() if weights.keys() <= set(conditions)]
    all_weights = [{condition: 1.0} for condition in conditions] + usable

    def tested(measure_of: Callable[[str], Measure], second_test: Callable) -> Iterator[Measure]:
        untested = with_contrasts(conditions, contrasts, measure_of)
        for measure, weights in zip(untested, all_weights, strict=True):
            second = partial(second_test, weights, settings.clusters.tail_or(measure.tail))
            yield replace(measure, null=0.0, saved=Saved.NOTHING, second_test=second)

    for feature in features:
        kernel = partial(_kernel, feature, CALIBRATED, settings)
        yield from tested(kernel, partial(safeguards.kernel_clusters, feature))
        if feature == features[0]:
            yield from tested(partial(_accuracy, CALIBRATED, settings), safeguards.accuracy_clusters)


def _names(cohort: Cohort, settings: Tracking) -> tuple[list[str], list[str], Contrasts]:
    """The features, the conditions, and the contrasts between those."""
    features = cohort.names(lambda result: TrackingDetails.of(result).features)
    conditions = in_order(cohort.names(lambda result: TrackingDetails.of(result).conditions))
    return features, conditions, configured_or_pairwise(settings.contrasts, conditions, cohort.notes)


def _kernel(feature: str, variant: str, settings: Tracking, condition: str) -> Measure:
    name = KERNEL_QUANTITIES[variant].of(kernel_name(feature, condition, settings))
    if variant == CALIBRATED:
        return Measure(name, null=None)
    return Measure(name, null=None, saved=Saved.MEAN, compared=False)


def _accuracy(variant: str, settings: Tracking, condition: str) -> Measure:
    read = column("summary", "r", "r", {"condition": condition, "variant": variant})
    return Measure(
        kernel_name("accuracy", condition, settings), read, tail=1, saved=Saved.NOTHING, compared=False
    )


def _held_out_r(settings: Tracking, condition: str) -> Measure:
    """The accuracy, under the name that it has in the participants' tables."""
    accuracy = _accuracy(CALIBRATED, settings, condition)
    return replace(accuracy, name=kernel_name("r", condition, settings), null=None, compared=True)

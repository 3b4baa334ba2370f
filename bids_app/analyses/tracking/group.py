"""The measures of `tracking`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bids_app.analyses.contrasts import configured_or_pairwise
from bids_app.analyses.tracking.coherence import (
    GroupCoherence,
    coherence_rows,
    group_coherence,
    stored_coherence,
)
from bids_app.analyses.tracking.outputs import (
    KERNEL_QUANTITIES,
    TrackingDetails,
    kernel_name,
    root_mean_square,
    tables_of,
)
from bids_app.analyses.tracking.settings import Tracking
from bids_app.dataset.events import in_order
from bids_app.derivatives.columns import CALIBRATED, PUBLISHED
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Result
from bids_app.derivatives.statistics import Row, test_row
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.inference import against_null, channel_tests, condition_tests, difference_tests
from bids_app.group.measures import Measure, Saved, column, with_contrasts
from bids_app.numerics.averages import mean_of_known
from bids_app.settings import Contrasts

_CHANCE = 0.5


def measures(cohort: Cohort, settings: Tracking) -> Iterator[Measure]:
    features, conditions, contrasts = _names(cohort, settings)
    for variant, feature in product(KERNEL_QUANTITIES, features):
        yield from with_contrasts(conditions, contrasts, partial(_kernel, feature, variant, settings))
        if (variant, feature) == (CALIBRATED, features[0]):
            yield from with_contrasts(conditions, contrasts, partial(_accuracy, variant, settings))
    for name in cohort.names(lambda result: Quantity.FORWARD_TRANSFORM.among(result.curves)):
        yield Measure(name, null=None)
    yield from with_contrasts(conditions, contrasts, partial(_held_out_r, settings))
    for condition in conditions:
        read = stored_coherence(condition, "consistency").source
        yield Measure(kernel_name("consistency", condition, settings), read, null=None, saved=Saved.NOTHING)


def outputs(averages: Averages, settings: Tracking) -> Result:
    cohort = averages.cohort
    features, conditions, contrasts = _names(cohort, settings)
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
            summary.append(places.join(by_channel).assign(rms=mean_of_known(rms)))
        tests += condition_tests("accuracy", accuracy, contrasts, variant)
        if variant == PUBLISHED:  # a kernel's size includes its noise, so less data passes for more response
            tests += difference_tests("rms", size, contrasts, variant)
        else:
            arrays["accuracy"] = np.array(list(accuracy.values()))

    keys = ["condition", "variant", "lambda"]
    rows = {suffix: cohort.pooled(suffix) for suffix in ("lambda", "backward", "decoding")}
    rows["lambda"] = rows["lambda"].groupby(keys, as_index=False, sort=False)["r"].mean()
    rows["summary"] = pd.concat(summary)
    details = replace(TrackingDetails.of(cohort.first), features=features, conditions=conditions)
    if coherence := group_coherence(cohort, conditions, settings):
        averages.add(with_contrasts(coherence.shares, contrasts, partial(_coherence, coherence, settings)))
        tests += condition_tests("coherence", coherence.mean_in_band(), contrasts)
        rows["coherence"] = coherence_rows(coherence.means, cohort.channels, coherence.frequencies)
        details = replace(details, repeats=coherence.repeats)
    details = replace(details, rate=None, lambda_=None, folds=None)
    return averages.result(tables_of(rows), details, tests + _decoding_tests(rows["decoding"]), arrays)


def _names(cohort: Cohort, settings: Tracking) -> tuple[list[str], list[str], Contrasts]:
    """The features, the conditions, and the contrasts between those."""
    features = cohort.names(lambda result: TrackingDetails.of(result).features)
    conditions = in_order(cohort.names(lambda result: TrackingDetails.of(result).conditions))
    return features, conditions, configured_or_pairwise(settings.contrasts, conditions, cohort.notes)


def _kernel(feature: str, variant: str, settings: Tracking, condition: str) -> Measure:
    name = KERNEL_QUANTITIES[variant].of(kernel_name(feature, condition, settings))
    return (
        Measure(name) if variant == CALIBRATED else Measure(name, null=None, saved=Saved.MEAN, compared=False)
    )


def _accuracy(variant: str, settings: Tracking, condition: str) -> Measure:
    read = column("summary", "r", "r", {"condition": condition, "variant": variant})
    return Measure(
        kernel_name("accuracy", condition, settings), read, tail=1, saved=Saved.NOTHING, compared=False
    )


def _held_out_r(settings: Tracking, condition: str) -> Measure:
    """The accuracy, under the name that it has in the participants' tables."""
    accuracy = _accuracy(CALIBRATED, settings, condition)
    return replace(accuracy, name=kernel_name("r", condition, settings), null=None, compared=True)


def _coherence(coherence: GroupCoherence, settings: Tracking, condition: str) -> Measure:
    name = kernel_name("coherence", condition, settings)
    return Measure(name, coherence.shares.get(condition), tail=1, saved=Saved.NOTHING)


def _decoding_tests(decoding: pd.DataFrame) -> list[Row]:
    tests = []
    for (condition, window), rows in decoding.groupby(["condition", "window"]) if len(decoding) else ():
        test = against_null(rows.groupby("participant")["accuracy"].mean().to_numpy(), _CHANCE, tail=1)
        tests.append(test_row("decoding", test, condition=condition, time=window))
    return tests

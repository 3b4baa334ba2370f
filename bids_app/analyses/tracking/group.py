"""The measures of `tracking`, and the group's tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.analyses.contrasts import usable_contrasts
from bids_app.analyses.tracking.coherence import COHERENCE_BAND, coherence_rows, group_coherence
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
from bids_app.group.inference import against_null, channel_tests, condition_tests
from bids_app.group.measures import Measure, Saved, column, with_contrasts
from bids_app.group.stack import NO_AXIS, Stack
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.numerics.averages import mean_of_known
from bids_app.settings import Contrasts

_MOST_PAIRED = 6
_CHANCE = 0.5


def measures(cohort: Cohort, settings: Tracking) -> Iterator[Measure]:
    conditions, contrasts = _conditions(cohort, settings)
    published = []
    for feature in _features(cohort):
        names = {label: kernel_name(feature, label, settings) for label in [*conditions, *contrasts]}
        yield from with_contrasts({c: Measure(names[c]) for c in conditions}, contrasts, names.__getitem__)
        names = {label: Quantity.PUBLISHED.of(name) for label, name in names.items()}
        kernels = {c: Measure(names[c], null=None, saved=Saved.MEAN) for c in conditions}
        published += with_contrasts(kernels, contrasts, names.__getitem__)
        if feature == _features(cohort)[0]:
            accuracies = {c: _accuracy(c, CALIBRATED, settings) for c in conditions}
            yield from with_contrasts(accuracies, contrasts, lambda c: kernel_name("accuracy", c, settings))
    yield from published
    for name in cohort.names(lambda result: Quantity.FORWARD_TRANSFORM.among(result.curves)):
        yield Measure(name, null=None)


def outputs(averages: Averages, settings: Tracking) -> Result:
    cohort = averages.cohort
    conditions, contrasts = _conditions(cohort, settings)
    summary, tests, arrays = [], [], {}
    for variant, quantity in KERNEL_QUANTITIES.items():
        accuracy, size = {}, {}
        for condition in conditions:
            kernels = cohort.stack(
                Measure(quantity.of(kernel_name(_features(cohort)[0], condition, settings)))
            )
            if kernels is None:
                continue
            measure = _accuracy(condition, variant, settings)
            scores = cohort.stack_of(measure)
            rms = root_mean_square(kernels.data[:, :, 0], kernels.times, settings.rms_window)
            accuracy[condition], size[condition] = scores.mean_over_channels(), mean_of_known(rms, axis=1)
            places = pd.DataFrame({"channel": cohort.channels, "condition": condition, "variant": variant})
            by_channel = channel_tests(scores, measure).rename(columns={"mean": "r"})[["r", "p", "n"]]
            summary.append(places.join(by_channel).assign(rms=mean_of_known(rms)))
        tests += _tests("accuracy", accuracy, contrasts, variant)
        if variant == PUBLISHED:  # a kernel's size includes its noise, so less data passes for more response
            tests += condition_tests("rms", size, contrasts, variant)
        else:
            arrays["accuracy"] = np.array(list(accuracy.values()))

    by_penalty = cohort.pooled("lambda").groupby(
        ["condition", "variant", "lambda"], as_index=False, sort=False
    )
    rows = {"summary": pd.concat(summary), "lambda": by_penalty["r"].mean()}
    rows |= {suffix: cohort.pooled(suffix) for suffix in ("backward", "decoding")}
    if coherence := group_coherence(cohort, conditions, settings):
        rows["coherence"] = coherence_rows(coherence.means, cohort.channels, coherence.frequencies)
        tests += _test_coherence(averages, coherence.shares, coherence.frequencies, contrasts, settings)
    shared = TrackingDetails.of(cohort.first)
    details = TrackingDetails(_features(cohort), conditions, repeats=coherence.repeats if coherence else None)
    details = replace(
        details, calibrated_lambda=shared.calibrated_lambda, published_lambda=shared.published_lambda
    )
    return averages.result(tables_of(rows), details, tests + _decoding_tests(rows["decoding"]), arrays)


def _features(cohort: Cohort) -> list[str]:
    return cohort.names(lambda result: TrackingDetails.of(result).features)


def _conditions(cohort: Cohort, settings: Tracking) -> tuple[list[str], Contrasts]:
    """With the contrasts between them: those that are configured, or else every pair."""
    conditions = in_order(cohort.names(lambda result: TrackingDetails.of(result).conditions))
    if settings.contrasts:
        return conditions, usable_contrasts(settings.contrasts, conditions, "condition", cohort.notes)
    pairs = combinations(conditions, 2) if len(conditions) <= _MOST_PAIRED else ()
    return conditions, {f"{second} - {first}": {second: 1.0, first: -1.0} for first, second in pairs}


def _accuracy(condition: str, variant: str, settings: Tracking) -> Measure:
    read = column("summary", "r", "r", {"condition": condition, "variant": variant})
    return Measure(kernel_name("accuracy", condition, settings), read, tail=1, saved=Saved.NOTHING)


def _tests(name: str, values: Mapping[str, Float], contrasts: Contrasts, variant: str) -> list[Row]:
    """values: for each condition, (participants,)."""
    above_zero = [test_row(name, against_null(values[c], tail=1), variant, condition=c) for c in values]
    return above_zero + condition_tests(name, values, contrasts, variant)


def _test_coherence(
    averages: Averages,
    shares: Mapping[str, Float],
    frequencies: Float,
    contrasts: Contrasts,
    settings: Tracking,
) -> list[Row]:
    """shares: for each condition, (participants, channels, frequencies). frequencies: in Hz."""
    low = all_if_none(within(frequencies, COHERENCE_BAND))
    tested, means = {}, {}
    for condition, values in shares.items():
        stack = Stack(values[..., None], frequencies, NO_AXIS, "1")
        tested[condition] = Measure(
            kernel_name("coherence", condition, settings), stack, tail=1, saved=Saved.NOTHING
        )
        means[condition] = mean_of_known(values[..., low].mean(axis=2), axis=1)
    averages.add(with_contrasts(tested, contrasts, lambda label: kernel_name("coherence", label, settings)))
    return _tests("coherence", means, contrasts, CALIBRATED)


def _decoding_tests(decoding: pd.DataFrame) -> list[Row]:
    tests = []
    for (condition, window), rows in decoding.groupby(["condition", "window"]) if len(decoding) else ():
        accuracy = rows.groupby("participant")["accuracy"].mean().to_numpy()
        tests.append(
            test_row("decoding", against_null(accuracy, _CHANCE, tail=1), condition=condition, time=window)
        )
    return tests

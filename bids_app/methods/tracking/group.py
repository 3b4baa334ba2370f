"""The group level of `tracking`: one penalty for all, the measures, and the tables."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from bids_app.dataset.events import in_order
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved, column, only_compared, with_contrasts
from bids_app.group.number_tests import above_zero_tests, against_null, difference_tests
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.methods.tracking.coherence import coherence_rows
from bids_app.methods.tracking.group_coherence import coherence_tests, group_coherence, stored_coherence
from bids_app.methods.tracking.heard import Heard
from bids_app.methods.tracking.outputs import (
    KERNEL_QUANTITIES,
    TrackingDetails,
    baseline_corrected,
    kernel_label,
    root_mean_square,
    tables_of,
)
from bids_app.methods.tracking.passages import decoding_tests
from bids_app.methods.tracking.safeguards import Safeguards
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.results import CALIBRATED, PUBLISHED, Label, Quantity, Result
from bids_app.results.statistics import if_it_could_reject
from bids_app.settings import Contrasts

_OTHER_STIMULI = (
    "the conditions may differ in their stimuli, which only the analysis's own contrasts allow for"
)


def at_shared_penalties(cohort: Cohort, settings: Tracking) -> Cohort:
    """Give everybody's kernels one penalty in each variant, so that none is shrunk more than another.

    The published accuracies go with them, but the calibrated ones stay nested. Banded kernels stay too.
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


def measures(cohort: Cohort, settings: Tracking) -> Iterator[Measure]:
    """Yield what is averaged and compared. `outputs` tests it against zero, as that takes who heard what."""
    for measure in _measures(cohort, settings):
        yield replace(measure, why_not_between_conditions=_OTHER_STIMULI)


def _measures(cohort: Cohort, settings: Tracking) -> Iterator[Measure]:
    features, conditions, contrasts = _names(cohort, settings)
    for variant, feature in product(KERNEL_QUANTITIES, features):
        yield from with_contrasts(conditions, contrasts, partial(_kernel, feature, variant, settings))
    for feature in cohort.names(lambda result: result.terms(Quantity.FORWARD_TRANSFORM)):
        yield Measure(Label(feature, Quantity.FORWARD_TRANSFORM), null=None)
    yield from with_contrasts(conditions, contrasts, partial(_accuracy, "r", CALIBRATED, settings))
    for condition in conditions:
        label = kernel_label("consistency", condition, settings)
        yield only_compared(label, stored_coherence(condition, "consistency"))


def outputs(averages: Averages, settings: Tracking) -> Result:
    """Test the kernels, the accuracy, the coherence and the decoding, and return the group's result."""
    cohort = averages.cohort
    features, conditions, contrasts = _names(cohort, settings)
    heard = Heard.of(cohort)
    times = next(iter(averages.labelled.values())).times
    safeguards = Safeguards.of(cohort, heard, times, len(contrasts), settings)
    averages.add(_cluster_measures(cohort, settings, safeguards))

    summary, accuracy, _ = _summarise(cohort, features[0], conditions, CALIBRATED, settings)
    frames = [safeguards.of_channels(rows, condition) for condition, rows in summary.items()]
    tests = above_zero_tests("accuracy", accuracy, second=partial(safeguards.of_accuracy, 1))
    tests += difference_tests("accuracy", accuracy, contrasts, second=partial(safeguards.of_accuracy, 0))
    arrays = {"accuracy": np.array(list(accuracy.values()))}

    summary, accuracy, sizes = _summarise(cohort, features[0], conditions, PUBLISHED, settings)
    tests += above_zero_tests("accuracy", accuracy, PUBLISHED)
    tests += difference_tests("accuracy", accuracy, contrasts, PUBLISHED)
    # Only the paper tests a kernel's size. It includes the noise, so less data passes for more response.
    tests += difference_tests("rms", sizes, contrasts, PUBLISHED)

    keys = ["condition", "variant", "lambda"]
    rows = {suffix: cohort.pooled(suffix) for suffix in ("lambda", "backward", "decoding")}
    rows["lambda"] = rows["lambda"].groupby(keys, as_index=False, sort=False)["r"].mean()
    rows["summary"] = pd.concat([*frames, *summary.values()])
    details = replace(TrackingDetails.of(cohort.first), features=features, conditions=conditions)
    rotated = bool(safeguards.chance and safeguards.chance.scores)
    details = replace(details, rate=None, lambda_=None, folds=None, rotated=rotated)
    coherence = group_coherence(cohort, heard, conditions, settings)
    if coherence:
        tests += coherence_tests(averages, coherence, contrasts, safeguards.order, settings)
        rows["coherence"] = coherence_rows(coherence.means, cohort.channels, coherence.frequencies)
        details = replace(details, repeats=coherence.repeats)
    averages.labelled |= baseline_corrected(averages.labelled, details, settings)
    return averages.result(tables_of(rows), details, tests + decoding_tests(cohort, heard), arrays)


def _summarise(
    cohort: Cohort, feature: str, conditions: list[str], variant: str, settings: Tracking
) -> tuple[dict, dict, dict]:
    """Return each condition's rows of the summary, and its mean accuracy and kernel size (participants,)."""
    summary, accuracy, sizes = {}, {}, {}
    for condition in conditions:
        kernels = cohort.stack(_kernel(feature, variant, settings, condition))
        if kernels is None:
            continue
        r = cohort.stack_of(_accuracy("r", variant, settings, condition)).data
        rms = root_mean_square(kernels.data, kernels.times, settings.rms_window)
        accuracy[condition], sizes[condition] = mean_of_known(r, axis=1), mean_of_known(rms, axis=1)
        p = [if_it_could_reject(against_null(values, tail=1)).p for values in r.T]
        rows = pd.DataFrame({"channel": cohort.channels, "condition": condition, "variant": variant})
        n = np.isfinite(r).sum(axis=0)
        summary[condition] = rows.assign(r=mean_of_known(r), p=p, n=n, rms=mean_of_known(rms))
    return summary, accuracy, sizes


def _cluster_measures(cohort: Cohort, settings: Tracking, safeguards: Safeguards) -> Iterator[Measure]:
    """Yield each feature's kernels and the accuracy, in each condition and contrast."""
    features, conditions, contrasts = _names(cohort, settings)
    all_weights = [{condition: 1.0} for condition in conditions] + list(contrasts.values())

    def tested(measure_of: Callable[[str], Measure], second_test: Callable) -> Iterator[Measure]:
        untested = with_contrasts(conditions, contrasts, measure_of)
        for measure, weights in zip(untested, all_weights, strict=True):
            second = partial(second_test, weights, settings.clusters.tail_or(measure.tail))
            yield replace(measure, null=0.0, saved=Saved.NOTHING, second_test=second)

    for feature in features:
        kernel = partial(_kernel, feature, CALIBRATED, settings)
        yield from tested(kernel, partial(safeguards.kernel_clusters, feature))
        if feature == features[0]:
            accuracy = partial(_accuracy, "accuracy", CALIBRATED, settings)
            yield from tested(accuracy, safeguards.accuracy_clusters)


def _names(cohort: Cohort, settings: Tracking) -> tuple[list[str], list[str], Contrasts]:
    """Return the features, the conditions, and the contrasts that those allow."""
    features = cohort.names(lambda result: TrackingDetails.of(result).features)
    conditions = in_order(cohort.names(lambda result: TrackingDetails.of(result).conditions))
    return features, conditions, configured_or_pairwise(settings.contrasts, conditions, cohort.notes)


def _kernel(feature: str, variant: str, settings: Tracking, condition: str) -> Measure:
    label = kernel_label(feature, condition, settings, KERNEL_QUANTITIES[variant])
    if variant == CALIBRATED:
        return Measure(label, null=None)
    return Measure(label, null=None, saved=Saved.MEAN, compared=False)


def _accuracy(name: str, variant: str, settings: Tracking, condition: str) -> Measure:
    read = column("summary", "r", "r", {"condition": condition, "variant": variant})
    return Measure(kernel_label(name, condition, settings), read, null=None, tail=1, saved=Saved.NOTHING)

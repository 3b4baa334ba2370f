"""The measures of `deconvolution`, and the group's tables."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Reader, Saved, Values, WindowMean, column, only_compared
from bids_app.inference.group import clusters_against_null, stack_to_test
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    decibels_name,
    design_table,
    kernels_of,
    summary_rows,
    summary_table,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.windows import covers, windows_table
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_and_error
from bids_app.results.labels import Quantity
from bids_app.results.result import Result
from bids_app.results.statistics import OUTDATED


def measures(cohort: Cohort, settings: Deconvolution) -> Iterator[Measure]:
    for name in _responses(cohort):
        in_decibels = partial(_test_in_decibels, cohort, name, settings)
        yield Measure(name, second_test=None if settings.signal == "voltage" else in_decibels)
        if settings.signal != "spectrogram":
            summary = only_compared(name, WindowMean(Measure(name), settings.summary_window))
            yield replace(summary, is_response=True, contact_p=column("summary", "p", "1", {"term": name}))
        for label, window in settings.windows.items():
            mean = column("windows", "mean", "", {"term": name, "window": label})
            kernels = (kernels_of(result) for _, result in cohort.results())
            if any(name in own and covers(own[name].times, window) for own in kernels):
                # Percent change is too skewed to be tested without its counterpart in dB.
                null = 0.0 if settings.signal == "voltage" else None
                yield Measure(f"{name}@{label}", partial(_with_trials, mean, name), null=null)
    for term in cohort.names(lambda result: result.table("design")["term"]):
        yield Measure(Quantity.PLAIN_AVERAGE.of(term), null=None, saved=Saved.MEAN, compared=False)


def outputs(averages: Averages, settings: Deconvolution) -> Result:
    cohort, names = averages.cohort, _responses(averages.cohort)
    summaries, kernels = [], {name: (averages.maps or averages.curves)[name] for name in names}
    for name in names:
        stack = cohort.stack_of(Measure(name))
        means = stack.mean_within(settings.summary_window).data
        mean, error = mean_and_error(means.reshape(len(means), -1))
        n = np.repeat(stack.counts, len(stack.frequencies))
        summaries.append(summary_rows(cohort.channels, name, kernels[name], mean, error, n - 1).assign(n=n))
        if name in averages.maps:
            errors = np.array([mean_and_error(at_channel)[1] for at_channel in stack.data.swapaxes(0, 1)])
            averages.maps[Quantity.STANDARD_ERROR.of(name)] = replace(averages.maps[name], data=errors)
    unit, design = kernels[names[0]].unit, cohort.pooled("design")
    tables = {"summary": summary_table(pd.concat(summaries), unit), "design": design_table(design)}
    if settings.windows:
        tables["windows"] = windows_table(cohort.channels, kernels, settings.windows)
    if not cohort.scalp:
        tables["contacts"] = summary_table(cohort.pooled_with_positions("summary"), unit)
    spread = design.groupby("term")[["tmin", "tmax"]].agg(np.ptp).max(axis=1)
    if uneven := listing(spread.index[spread > 0.02]):
        cohort.notes.info(f"The windows of {uneven} differ between participants; their common part is used.")
    return averages.result(tables, KernelDetails(names))


def with_the_same_reference_levels(cohort: Cohort, settings: Deconvolution) -> Cohort:
    """With another first level, a term's coefficients have the same names and another meaning."""
    for term in cohort.names(lambda result: KernelDetails.of(result).references or ()):
        cohort = _without_unusual_levels(cohort, term, settings)
    return cohort


def _without_unusual_levels(cohort: Cohort, term: str, settings: Deconvolution) -> Cohort:
    def first_levels(result: Result) -> str | None:
        levels = (KernelDetails.of(result).references or {}).get(term, {})
        return listing(f"{column} = {level}" for column, level in levels.items()) or None

    def depends_on_term(name: str) -> bool:
        parts = settings.contrasts.get(name, [name])
        return any(part == term or part.startswith(f"{term}:") for part in parts)

    def without_term(result: Result) -> Result:
        curves = {name: curve for name, curve in result.curves.items() if not depends_on_term(name)}
        maps = {name: result.maps[name] for name in result.maps if not depends_on_term(name)}
        return replace(result, curves=curves, maps=maps)

    unusual = cohort.minority(first_levels, "reference level", f" of the coefficients of '{term}'")
    return cohort.mapped(lambda result: without_term(result) if result in unusual else result)


def _test_in_decibels(cohort: Cohort, name: str, settings: Deconvolution) -> Float | str:
    """The p (channels, frequencies, lags) of a kernel of power in dB, or why there is none.

    Percent change separates overlapping responses, but is skewed for rare events. In dB it is the other way
    round. So a cluster must hold on both scales.
    """

    def read(result: Result) -> Values | None:
        if name not in kernels_of(result):
            return None
        stored = result.arrays.get(decibels_name(KernelDetails.of(result).responses.index(name)))
        return (
            None if stored is None else Values.of(replace(kernels_of(result)[name], data=np.asarray(stored)))
        )

    percent = cohort.stack_of(Measure(name))
    if (decibels := stack_to_test(cohort, Measure(name, tested_as=read), percent)) is None:
        return OUTDATED
    test = clusters_against_null(cohort, Measure(name), decibels, settings.clusters)
    if test.clusters is None or (test.reason and decibels.n < percent.n):
        return OUTDATED
    return test.clusters.p_at_points()


def _with_trials(read: Reader, name: str, result: Result) -> Values | None:
    """A window's mean, with the unit and the number of events of its kernel."""
    if name not in kernels_of(result) or (values := read(result)) is None:
        return None
    kernel = kernels_of(result)[name]
    return replace(values, unit=kernel.unit, trials=kernel.n)


def _responses(cohort: Cohort) -> list[str]:
    return cohort.names(
        lambda result: filter(kernels_of(result).__contains__, KernelDetails.of(result).responses)
    )

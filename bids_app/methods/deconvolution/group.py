"""The measures of `deconvolution`, and the group's tables."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, Saved, WindowMean, column, only_compared
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    covers,
    decibels_name,
    kernel_tables,
    summary_rows,
    summary_table,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.averages import mean_and_error
from bids_app.results import Label, LabelledArray, Quantity, Result
from bids_app.results.axes import TIME
from bids_app.results.labelled import MAP


def measures(cohort: Cohort, settings: Deconvolution) -> Iterator[Measure]:
    is_voltage = settings.signal == "voltage"
    for name in cohort.names(Result.terms):
        label = Label(name)
        in_decibels = None if is_voltage else partial(_in_decibels, label)
        yield Measure(label, second_scale=in_decibels)
        if settings.signal != "spectrogram":
            summary = only_compared(label, WindowMean(Measure(label), settings.summary_window))
            if in_decibels:
                mean = WindowMean(Measure(label, in_decibels), settings.summary_window)
                summary = replace(summary, second_scale=Measure(label, mean).read)
            yield replace(summary, is_response=True, contact_p=column("summary", "p", "1", {"term": name}))
        for part, window in settings.windows.items():
            kernels = (result.labelled.get(label) for _, result in cohort.results())
            if any(kernel and covers(kernel.times, window) for kernel in kernels):
                # Percent change is too skewed to be tested without its counterpart in dB.
                null = 0.0 if is_voltage else None
                yield Measure(Label(name, part=part), partial(_window_mean, name, part), null=null)
    for term in cohort.names(lambda result: result.table("design")["term"]):
        yield Measure(Label(term, Quantity.PLAIN_AVERAGE), null=None, saved=Saved.MEAN, compared=False)


def outputs(averages: Averages, settings: Deconvolution) -> Result:
    cohort, summaries, kernels = averages.cohort, [], {}
    for name in cohort.names(Result.terms):
        kernel = kernels[name] = averages.labelled[Label(name)]
        stack = cohort.stack_of(Measure(Label(name)))
        mean, error = mean_and_error(stack.mean_within(TIME, settings.summary_window).data)
        n = np.isfinite(stack.data).any(axis=-1).sum(axis=0).ravel()
        summaries.append(summary_rows(name, kernel, mean, error, n - 1).assign(n=n))
        if kernel.dims == MAP:
            errors = np.array([mean_and_error(at_channel)[1] for at_channel in stack.data.swapaxes(0, 1)])
            averages.labelled[Label(name).error] = replace(kernel, data=errors)
    design = cohort.pooled("design")
    tables = kernel_tables(kernels, pd.concat(summaries), design, settings)
    if not cohort.scalp:
        tables["contacts"] = summary_table(cohort.pooled_with_positions("summary"), kernel.unit)
    spread = design.groupby("term")[["tmin", "tmax"]].agg(np.ptp).max(axis=1)
    if (spread > 0.02).any():
        cohort.notes.add("deconvolution.uneven-windows", terms=spread.index[spread > 0.02])
    return averages.result(tables, KernelDetails(list(kernels)))


def with_the_same_reference_levels(cohort: Cohort, settings: Deconvolution) -> Cohort:
    """Leave out a term's coefficients where its first level is unusual, since they mean something else."""
    unusual = defaultdict(list)
    for term in cohort.names(lambda result: KernelDetails.of(result).references or ()):
        for result in cohort.minority(partial(_first_levels, term), "reference level", term):
            unusual[result].append(f"{term}:")

    def without_unusual(result: Result) -> Result:
        kept = {}
        for label in result.labelled:
            parts = settings.contrasts.get(label.term, [label.term])
            is_unusual = any(f"{part}:".startswith(tuple(unusual[result])) for part in parts)
            if not is_unusual or label.quantity == Quantity.PLAIN_AVERAGE:
                kept[label] = result.labelled[label]
        return replace(result, labelled=kept)

    return cohort.mapped(lambda result: without_unusual(result) if result in unusual else result)


def _first_levels(term: str, result: Result) -> str | None:
    levels = (KernelDetails.of(result).references or {}).get(term, {})
    return listing(f"{column} = {level}" for column, level in levels.items()) or None


def _in_decibels(label: Label, result: Result) -> LabelledArray | None:
    """Read a kernel of power that was fitted to the signal in dB."""
    if label not in result.labelled:
        return None
    stored = result.arrays.get(decibels_name(KernelDetails.of(result).responses.index(label.term)))
    return None if stored is None else replace(result.labelled[label], data=np.asarray(stored))


def _window_mean(name: str, window: str, result: Result) -> LabelledArray | None:
    """Read a window's mean, with the unit and the number of events of its kernel."""
    kernel = result.labelled.get(Label(name))
    mean = column("windows", "mean", "", {"term": name, "window": window})(result)
    return kernel and mean and replace(mean, unit=kernel.unit, n=kernel.n)

"""Turns a participant's estimates into curves or maps, their tables and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.inference.participant import BlockTests
from bids_app.methods.deconvolution.estimates import REPLICATES, Estimates, folds_of
from bids_app.methods.deconvolution.fitting import Models, Summed
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    decibels_name,
    design_table,
    summary_rows,
    summary_table,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.windows import above_baseline, crop, windows_table
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.block_flips import jackknife_parts
from bids_app.numerics.regression.deconvolution import Fit, jackknife_error
from bids_app.preprocess.timeline import Timeline
from bids_app.results.axes import TIME, Axis, channel_axis, frequency_axis, time_axis
from bids_app.results.labelled import LabelledArray
from bids_app.results.labels import Label, Quantity
from bids_app.results.result import Result


def kernel_result(
    models: Models,
    summed: Summed,
    settings: Deconvolution,
    timeline: Timeline,
    sensors: pd.DataFrame,
    unit: str,
    frequencies: Float | None = None,
) -> tuple[Result, list[Fit]]:
    """Return the result and each model's fit. frequencies: in Hz, if the signal is a spectrogram."""
    places: list[Axis] = [channel_axis(sensors)]
    if frequencies is not None:
        places.append(frequency_axis(frequencies))

    def as_kernel(values: Float, response: Response, *folds: Axis) -> LabelledArray:
        """Label a response's values, crop them to its configured window, and subtract the baseline."""
        axes = (*folds, *places, time_axis(np.array(response.lags) / timeline.rate))
        kernel = LabelledArray(values.reshape(list(map(len, axes))), axes, unit, len(response.onsets))
        term = settings.terms.get(response.name)
        shown = timeline.lags((term and term.window) or settings.window)
        kernel = crop(kernel, (shown[0] / timeline.rate, shown[-1] / timeline.rate))
        return above_baseline(kernel, settings.baseline)

    fits = models.fit(summed.linear, settings.ridge)
    scales = [models.estimates(fits, as_kernel)]
    if summed.decibels:
        scales.append(models.estimates(models.fit(summed.decibels, fits[0].ridge), as_kernel))
    kernels = {label.term: kernel for label, kernel in scales[0].items() if label.quantity != REPLICATES}

    tests = BlockTests(len(fits[0].replicates[0]), settings.flips, has_drift=True)
    labelled, summary, arrays = {}, [], {}
    for index, (name, kernel) in enumerate(kernels.items()):
        replicates = scales[0][Label(name, REPLICATES)]
        labelled[Label(name)] = kernel
        labelled[Label(name).error] = replace(kernel, data=jackknife_error(replicates.data))
        summary.append(_test_kernel(name, scales, tests, settings.summary_window).assign(r2=fits[0].r2))
        if summed.decibels:
            arrays[decibels_name(index)] = scales[1][Label(name)].data.astype(np.float32)
    for response, average in zip(models.responses, summed.averages, strict=True):
        labelled[Label(response.name, Quantity.PLAIN_AVERAGE)] = as_kernel(average, response)

    tables = {
        "sensors": sensor_table(sensors),
        "summary": summary_table(pd.concat(summary), unit),
        "design": design_table(models.design),
    }
    if settings.windows:
        tables["windows"] = windows_table(kernels, settings.windows)
    references = {r.name: r.predictors.references for r in models.terms if r.predictors.references}
    details = KernelDetails(list(kernels), fits[0].ridge, references).stored()
    return tests.table.attach(Result(tables, labelled, arrays, details)), fits


def _test_kernel(
    name: str, scales: list[Estimates], tests: BlockTests, window: tuple[float, float]
) -> pd.DataFrame:
    """Add a response's clusters to the tests, and return its rows of the summary.

    scales: the estimates and, for power, the same in dB. Percent change is skewed, so both must pass.
    """
    label, jackknife = Label(name), Label(name, REPLICATES)
    kernel, replicates = scales[0][label], scales[0][jackknife]
    folds = folds_of(replicates)
    error = jackknife_error(replicates.mean_within(TIME, window).data)
    rows = summary_rows(name, kernel, kernel.mean_within(TIME, window).data, error, folds.df)
    rests_on_one_fold = np.isnan(replicates.data[..., 0].reshape(len(folds), -1)[:, 0]).any()
    if not tests.can_test(label, kernel, 1 if rests_on_one_fold else folds.df + 1):
        return rows.assign(p_corrected=np.nan)
    parts, p = [], rows["p"].to_numpy()
    for estimates in scales:
        parts.append(jackknife_parts(estimates[label].data, estimates[jackknife].data, folds.variances))
        means = replace(replicates, data=parts[-1]).mean_within(TIME, window).data
        p = np.maximum(p, tests.corrected_p(means.reshape(len(folds), -1)))
    linear, *in_decibels = (by_fold.reshape(len(folds), -1) for by_fold in parts)
    tests.add(label, kernel, linear, second=next(iter(in_decibels), None))
    return rows.assign(p_corrected=p)

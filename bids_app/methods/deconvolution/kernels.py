"""Turns a participant's estimates into curves or maps, their tables and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.errors import Unsupported
from bids_app.inference.participant import BlockTests
from bids_app.methods.deconvolution.estimates import Jackknife
from bids_app.methods.deconvolution.fitting import Models, Summed
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    crop,
    decibels_name,
    kernel_tables,
    summary_rows,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.inference.block_flips import jackknife_parts
from bids_app.numerics.regression.deconvolution import Fit, jackknife_error
from bids_app.preprocess.signal import Signal
from bids_app.results import Axis, Label, LabelledArray, Quantity, Result
from bids_app.results.axes import TIME, channel_axis, frequency_axis, time_axis
from bids_app.settings import Window


def kernel_result(
    models: Models, summed: Summed, settings: Deconvolution, signal: Signal, frequencies: Float | None = None
) -> tuple[Result, list[Fit]]:
    """Return the result and each model's fit. frequencies: in Hz, if the signal's spectrogram was summed."""
    timeline, unit = models.timeline, signal.unit
    places: list[Axis] = [channel_axis(signal.sensors)]
    if frequencies is not None:
        places.append(frequency_axis(frequencies))
        unit = "%"

    def as_kernel(values: Float, response: Response, *folds: Axis) -> LabelledArray:
        """Label a response's values, crop them to its configured window, and subtract the baseline."""
        axes = (*folds, *places, time_axis(np.array(response.lags) / timeline.rate))
        kernel = LabelledArray(values.reshape(list(map(len, axes))), axes, unit, len(response.onsets))
        term = settings.terms.get(response.name)
        shown = timeline.lags((term and term.window) or settings.window)
        kernel = crop(kernel, (shown[0] / timeline.rate, shown[-1] / timeline.rate))
        return _above_baseline(kernel, settings.baseline)

    fits = models.fit(summed.linear, settings.ridge)
    scales = [models.estimates(fits, as_kernel)]
    if summed.decibels:
        scales.append(models.estimates(models.fit(summed.decibels, fits[0].ridge), as_kernel))
    kernels = {name: estimate.kernel for name, estimate in scales[0].items()}

    tests = BlockTests(len(fits[0].replicates[0]), settings.flips, has_drift=True)
    labelled, summary, arrays = {}, [], {}
    for index, (name, kernel) in enumerate(kernels.items()):
        estimates = [scale[name] for scale in scales]
        labelled[Label(name)] = kernel
        labelled[Label(name).error] = replace(kernel, data=jackknife_error(estimates[0].replicates.data))
        summary.append(_test_kernel(name, estimates, tests, settings.summary_window).assign(r2=fits[0].r2))
        if summed.decibels:
            arrays[decibels_name(index)] = estimates[1].kernel.data.astype(np.float32)
    for response, average in zip(models.responses, summed.averages, strict=True):
        labelled[Label(response.name, Quantity.PLAIN_AVERAGE)] = as_kernel(average, response)

    tables = {"sensors": sensor_table(signal.sensors)}
    tables |= kernel_tables(kernels, pd.concat(summary), models.design, settings)
    references = {r.name: r.predictors.references for r in models.terms if r.predictors.references}
    details = KernelDetails(list(kernels), fits[0].ridge, references).stored()
    return tests.table.attach(Result(tables, labelled, arrays, details)), fits


def _above_baseline(kernel: LabelledArray, baseline: tuple[float, float] | None) -> LabelledArray:
    """Return a kernel less its mean within the baseline in s, if there is one."""
    if baseline is None:
        return kernel
    if not within(kernel.times, baseline).any():
        raise Unsupported("The data of a term do not reach the baseline.", "Move the baseline, or remove it.")
    return replace(kernel, data=kernel.data - kernel.mean_within(TIME, baseline).data[..., None])


def _test_kernel(name: str, scales: list[Jackknife], tests: BlockTests, window: Window) -> pd.DataFrame:
    """Add a response's clusters to the tests, and return its rows of the summary.

    scales: the estimate and, for power, the same in dB. Percent change is skewed, so both must pass.
    """
    kernel, replicates = scales[0].kernel, scales[0].replicates
    n_folds, df = len(replicates.data), scales[0].df
    error = jackknife_error(replicates.mean_within(TIME, window).data)
    rows = summary_rows(name, kernel, kernel.mean_within(TIME, window).data, error, df)
    rests_on_one_fold = any(np.isnan(replicate.flat[0]) for replicate in replicates.data)
    if not tests.can_test(Label(name), kernel, 1 if rests_on_one_fold else df + 1):
        return rows.assign(p_corrected=np.nan)
    parts, p = [], rows["p"].to_numpy()
    for estimate in scales:
        by_fold = jackknife_parts(estimate.kernel.data, estimate.replicates.data, scales[0].variances)
        means = replace(replicates, data=by_fold).mean_within(TIME, window).data
        p = np.maximum(p, tests.corrected_p(means.reshape(n_folds, -1)))
        parts.append(by_fold.reshape(n_folds, -1))
    tests.add(Label(name), kernel, parts[0], second=parts[1] if len(parts) > 1 else None)
    return rows.assign(p_corrected=p)

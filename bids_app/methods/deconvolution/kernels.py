"""Turns a participant's estimates into curves or maps, their tables and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.errors import Unsupported
from bids_app.inference.participant import BlockTests
from bids_app.methods.deconvolution.baselines import above_time_before, referred_names, stimuli
from bids_app.methods.deconvolution.estimates import Jackknife
from bids_app.methods.deconvolution.fitting import Models, Summed
from bids_app.methods.deconvolution.model import Response
from bids_app.methods.deconvolution.outlasting import check_participant
from bids_app.methods.deconvolution.outputs import (
    CONFOUNDED,
    KernelDetails,
    crop,
    decibels_name,
    kernel_tables,
    mean_p,
    summary_rows,
    tested_name,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.inference.block_flips import jackknife_parts
from bids_app.numerics.regression.deconvolution import Fit, jackknife_error
from bids_app.preprocess.signal import Signal
from bids_app.results import Axis, Label, LabelledArray, Notes, Quantity, Result
from bids_app.results.axes import TIME, channel_axis, frequency_axis, time_axis
from bids_app.results.cluster_table import ClusterTest
from bids_app.settings import Window


def kernel_result(
    models: Models,
    summed: Summed,
    settings: Deconvolution,
    signal: Signal,
    notes: Notes,
    frequencies: Float | None = None,
) -> tuple[Result, list[Fit]]:
    """Return the result and each model's fit. frequencies: in Hz, if the signal's spectrogram was summed."""
    places: list[Axis] = [channel_axis(signal.sensors)]
    if frequencies is not None:
        places.append(frequency_axis(frequencies))
    labeller = _Labeller(models, settings, places, signal.unit if frequencies is None else "%")

    fits = models.fit(summed.linear, settings.ridge)
    stored = labeller.estimates(fits)
    scales = [stored]
    if fits[0].ridge or summed.local:
        scales = [labeller.estimates(models.fit_for_tests(summed.local or summed.linear))]
    if summed.decibels:
        scales.append(labeller.estimates(models.fit_for_tests(summed.decibels)))

    tests = BlockTests(len(fits[0].replicates[0]), settings.flips, has_drift=True)
    labelled, summary, arrays = {}, [], {}
    for index, (name, estimate) in enumerate(stored.items()):
        kernel, tested, window = estimate.kernel, [scale[name] for scale in scales], settings.summary_window
        labelled[Label(name)] = kernel
        labelled[Label(name).error] = replace(kernel, data=jackknife_error(estimate.replicates.data))
        if models.is_testable:
            p, corrected = _test_kernel(name, tested, tests, window)
        else:
            p = corrected = np.full(kernel.data[..., 0].size, np.nan)
            tests.table.add(Label(name), ClusterTest.not_run(kernel.axes, kernel.n, CONFOUNDED))
        rows = summary_rows(name, kernel, *_window_mean(estimate, window), p)
        summary.append(rows.assign(p_corrected=corrected, r2=fits[0].r2))
        if tested[0] is not estimate:
            arrays[tested_name(index)] = tested[0].kernel.data.astype(np.float32)
        if summed.decibels:
            arrays[decibels_name(index)] = tested[1].kernel.data.astype(np.float32)
    for response, average in zip(models.responses, summed.averages, strict=True):
        labelled[Label(response.name, Quantity.PLAIN_AVERAGE)] = labeller.referred(average, response)

    kernels = {name: estimate.kernel for name, estimate in stored.items()}
    tables = {"sensors": sensor_table(signal.sensors)}
    tables |= kernel_tables(kernels, pd.concat(summary), models.design, settings)
    details = KernelDetails(
        list(kernels),
        fits[0].ridge,
        {one.name: one.predictors.references for one in models.terms if one.predictors.references},
        local_levels=bool(summed.local) or None,
        untestable=not models.is_testable or None,
        referred=[response.name for response in labeller.stimuli] or None,
        fitted_until={one.name: one.tail[-1] / models.timeline.rate for one in models.terms if one.tail}
        or None,
    )
    result = tests.table.attach(Result(tables, labelled, arrays, details.stored()))
    if summed.remainders is not None:
        result = check_participant(result, summed.remainders, models.reach, notes)
    return result, fits


class _Labeller:
    """Labels the values of a response, crops them to its configured window, and subtracts the baseline."""

    def __init__(self, models: Models, settings: Deconvolution, places: list[Axis], unit: str) -> None:
        self._models, self._settings, self._places, self._unit = models, settings, places, unit
        self.stimuli = stimuli(models.responses, settings)

    def estimates(self, fits: list[Fit]) -> dict[str, Jackknife]:
        estimates = self._models.estimates(fits, self.plain)
        if self.stimuli:
            referred = self._models.estimates(fits, self.referred)
            estimates |= {
                name: referred[name] for name in referred_names(self.stimuli, self._models.contrasts)
            }
        return estimates

    def plain(self, values: Float, response: Response, *folds: Axis) -> LabelledArray:
        shown = self._cropped(self._whole(values, response, folds), response)
        return _above_baseline(shown, self._settings.baseline_span)

    def referred(self, values: Float, response: Response, *folds: Axis) -> LabelledArray:
        """Return the same as `plain`, but refer the map of a stimulus to the time before it."""
        if response not in self.stimuli:
            return self.plain(values, response, *folds)
        return self._cropped(
            above_time_before(self._whole(values, response, folds), self._settings), response
        )

    def _whole(self, values: Float, response: Response, folds: tuple[Axis, ...]) -> LabelledArray:
        axes = (*folds, *self._places, time_axis(np.array(response.lags) / self._models.timeline.rate))
        return LabelledArray(values.reshape(list(map(len, axes))), axes, self._unit, len(response.onsets))

    def _cropped(self, kernel: LabelledArray, response: Response) -> LabelledArray:
        timeline = self._models.timeline
        shown = timeline.lags(self._settings.window_of(response.name))
        return crop(kernel, (shown[0] / timeline.rate, shown[-1] / timeline.rate))


def _above_baseline(kernel: LabelledArray, baseline: tuple[float, float] | None) -> LabelledArray:
    """Return a kernel less its mean within the baseline in s, if there is one."""
    if baseline is None:
        return kernel
    if not within(kernel.times, baseline).any():
        raise Unsupported("The data of a term do not reach the baseline.", "Move the baseline, or remove it.")
    return replace(kernel, data=kernel.data - kernel.mean_within(TIME, baseline).data[..., None])


def _window_mean(estimate: Jackknife, window: Window) -> tuple[Float, Float]:
    """Return a kernel's mean within a window in s, and that mean's standard error."""
    error = jackknife_error(estimate.replicates.mean_within(TIME, window).data)
    return estimate.kernel.mean_within(TIME, window).data, error


def _test_kernel(
    name: str, scales: list[Jackknife], tests: BlockTests, window: Window
) -> tuple[Float, Float]:
    """Add a response's clusters to the tests, and return the p (rows,) of its mean, plain and corrected.

    scales: the estimate and, for power, the same in dB. Percent change is skewed, so both must pass.
    """
    kernel, replicates = scales[0].kernel, scales[0].replicates
    n_folds, df = len(replicates.data), scales[0].df
    p = mean_p(*_window_mean(scales[0], window), df)
    rests_on_one_fold = any(np.isnan(replicate.flat[0]) for replicate in replicates.data)
    if not tests.can_test(Label(name), kernel, 1 if rests_on_one_fold else df + 1):
        return p, np.full(len(p), np.nan)
    parts, corrected = [], p
    for estimate in scales:
        by_fold = jackknife_parts(estimate.kernel.data, estimate.replicates.data, scales[0].variances)
        means = replace(replicates, data=by_fold).mean_within(TIME, window).data
        corrected = np.maximum(corrected, tests.corrected_p(means.reshape(n_folds, -1)))
        parts.append(by_fold.reshape(n_folds, -1))
    tests.add(Label(name), kernel, parts[0], second=parts[1] if len(parts) > 1 else None)
    return p, corrected

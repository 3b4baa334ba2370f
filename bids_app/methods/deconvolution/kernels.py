"""Turns a participant's estimates into curves or maps, their tables and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.group.measures import Values
from bids_app.inference.participant import OwnTests
from bids_app.methods.deconvolution.estimates import Estimate, common_lags
from bids_app.methods.deconvolution.fitting import Models, Summed
from bids_app.methods.deconvolution.outputs import (
    KernelDetails,
    decibels_name,
    design_table,
    summary_rows,
    summary_table,
)
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.windows import above_baseline, windows_table
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.regression.deconvolution import Fit, jackknife_error
from bids_app.preprocess.timeline import Timeline
from bids_app.results.labels import Quantity
from bids_app.results.result import Curve, Map, Result


def kernel_result(
    models: Models,
    summed: Summed,
    settings: Deconvolution,
    timeline: Timeline,
    sensors: pd.DataFrame,
    unit: str,
    frequencies: Float | None = None,
) -> tuple[Result, list[Fit]]:
    """With each model's fit. frequencies: (frequencies,) in Hz, if the signal is a spectrogram."""
    shown, channels = {}, sensors["channel"].tolist()
    for response in models.responses:
        term = settings.terms.get(response.name)
        shown[response.name] = timeline.lags((term and term.window) or settings.window)

    def stored(values: Float, lags: range, n: int) -> Curve | Map:
        """values: (rows, lags)."""
        times = np.array(lags) / timeline.rate
        if frequencies is None:
            return Curve(values, times, n, unit)
        return Map(values.reshape(len(channels), len(frequencies), -1), frequencies, times, n, unit)

    fits, estimates = models.fitted(summed.linear, settings.ridge, shown)
    fit = fits[0]
    in_decibels = models.fitted(summed.decibels, fit.ridge, shown)[1] if summed.decibels else {}
    tests = OwnTests(sensors, len(fit.replicates[0]), settings.flips, has_drift=True)
    kernels, summary, arrays = {}, [], {}
    for index, (name, estimate) in enumerate(estimates.items()):
        kernel = kernels[name] = stored(estimate.kernel, estimate.lags, estimate.n)
        error = jackknife_error(estimate.replicates).reshape(kernel.data.shape)
        kernels[Quantity.STANDARD_ERROR.of(name)] = replace(kernel, data=error)
        scales = [estimate, in_decibels[name]] if in_decibels else [estimate]
        summary.append(_tested(name, kernel, scales, tests, settings.summary_window).assign(r2=fit.r2))
        if in_decibels:
            arrays[decibels_name(index)] = scales[1].kernel.astype(np.float32).reshape(kernel.data.shape)
    for response, average in zip(models.responses, summed.averages, strict=True):
        lags, kept = common_lags(response.lags, shown[response.name])
        plain = above_baseline(average[:, kept], np.array(lags) / timeline.rate, settings.baseline)
        kernels[Quantity.PLAIN_AVERAGE.of(response.name)] = stored(plain, lags, len(response.onsets))

    tables = {
        "sensors": sensor_table(sensors),
        "summary": summary_table(pd.concat(summary), unit),
        "design": design_table(models.design),
    }
    if settings.windows:
        tables["windows"] = windows_table(
            channels, {name: kernels[name] for name in estimates}, settings.windows
        )
    references = {r.name: r.predictors.references for r in models.terms if r.predictors.references}
    details = KernelDetails(list(estimates), fit.ridge, references).stored()
    curves = {name: kernel for name, kernel in kernels.items() if isinstance(kernel, Curve)}
    maps = {name: kernel for name, kernel in kernels.items() if isinstance(kernel, Map)}
    return tests.table.attach(Result(tables, curves, maps, arrays, details)), fits


def _tested(
    name: str, kernel: Curve | Map, scales: list[Estimate], tests: OwnTests, window: tuple[float, float]
) -> pd.DataFrame:
    """Adds a response's clusters to the tests, and returns its rows of the summary.

    scales: the estimate and, for power, the same in dB. Percent change is skewed, so both must pass.
    """
    estimate, inside = scales[0], within(kernel.times, window)
    weights = inside / inside.sum() if inside.any() else np.full(len(inside), np.nan)
    mean, error = estimate.kernel @ weights, jackknife_error(estimate.replicates @ weights)
    rows = summary_rows(tests.sensors["channel"].tolist(), name, kernel, mean, error, estimate.df)
    rests_on_one_fold = np.isnan(estimate.replicates[:, 0, 0]).any()
    if not tests.can_test(name, Values.of(kernel), 1 if rests_on_one_fold else estimate.df + 1):
        return rows.assign(p_corrected=np.nan)
    parts = [scale.parts() for scale in scales]
    tests.add(name, Values.of(kernel), *(own.reshape(len(own), -1) for own in parts))
    corrected = [tests.corrected_p(own @ weights) for own in parts]
    return rows.assign(p_corrected=np.max([rows["p"], *corrected], axis=0))

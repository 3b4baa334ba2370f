"""The participant step of `deconvolution`."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.estimates import Estimate, check_contrasts, contrast, estimates
from bids_app.analyses.deconvolution.model import Model, Response, build_model, observed, with_terms
from bids_app.analyses.deconvolution.outputs import (
    KernelDetails,
    decibels_name,
    design_table,
    summary_rows,
    summary_table,
)
from bids_app.analyses.deconvolution.separation import separate
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.deconvolution.trials import single_trials
from bids_app.analyses.deconvolution.windows import above_baseline, windows_table
from bids_app.analyses.job import Job, planned_timeline
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Result
from bids_app.errors import Unsupported, listing
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.pages import release
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.deconvolution import (
    Fit,
    deconvolve,
    event_average,
    jackknife_error,
    model_rows,
)
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline, marked_bad


def run(job: Job, given: Deconvolution) -> Result:
    settings = with_terms(given, job.task_data)

    def draft(timeline: Timeline) -> Model:
        return build_model(job.events, settings, timeline, np.ones(len(timeline), bool), Notes())

    draft(planned_timeline(job.task_data, settings.signal, job.preprocess))  # fails before the slow part
    signal = job.continuous(settings.signal, lambda timeline: draft(timeline).busy(timeline), Defaults())
    model = build_model(job.events, settings, signal.timeline, signal.valid, job.notes)
    valid = signal.valid & ~model.unexplained
    responses, collinearities = _estimable(model, valid, signal.timeline, settings, job.notes)
    second, second_collinearities = _second_model(job, settings, signal, valid)
    is_extra = [response.name in settings.extra for response in second]
    extra = list(compress(second, is_extra))
    collinearities = [*compress(second_collinearities, is_extra), *collinearities]
    contrasts = check_contrasts(settings, responses + extra, job.notes)

    if settings.ridge == "cv" and len(np.unique(np.concatenate([r.onsets.samples for r in responses]))) < 4:
        raise Unsupported("There are too few events to cross-validate the ridge.", "Give 'ridge' a number.")

    def fitted(data: Float, ridge: float | Literal["cv"], folds: int) -> tuple[Fit, dict[str, Estimate]]:
        solve = partial(deconvolve, data, valid=valid, runs=signal.timeline.runs, folds=folds)
        fit = solve([response.term for response in responses], ridge=ridge)
        found = estimates(responses, fit)
        if extra:
            further = estimates(second, solve([response.term for response in second], ridge=fit.ridge))
            found = {response.name: further[response.name] for response in extra} | found
        found = {name: own.above(settings.baseline, signal.rate) for name, own in found.items()}
        return fit, found | {name: contrast(name, weights, found) for name, weights in contrasts.items()}

    (fit, kernels), arrays = fitted(signal.data, settings.ridge, settings.folds), {}
    if settings.signal != "voltage":
        _, in_decibels = fitted(_in_decibels(signal.data, job.cleaner.scratch), fit.ridge, 0)
        for index, estimate in enumerate(in_decibels.values()):
            arrays[decibels_name(index)] = estimate.kernel.astype(np.float32)

    job.trials = single_trials(signal, valid, responses, model.matched, fit, settings.baseline)
    curves, summary = _curves_and_summary(kernels, signal, settings.summary_window)
    for response in extra + responses:
        curves[Quantity.PLAIN_AVERAGE.of(response.name)] = _plain_average(response, signal, settings.baseline)
    tables = {
        "sensors": sensor_table(signal.sensors),
        "summary": summary_table(pd.concat([rows.assign(r2=fit.r2) for rows in summary]), signal.unit),
        "design": design_table(_design_rows(extra + responses, collinearities, signal.rate)),
    }
    if settings.windows:
        tables["windows"] = windows_table(signal.channels, {n: curves[n] for n in kernels}, settings.windows)
    references = {r.name: r.predictors.references for r in responses if r.predictors.references}
    details = KernelDetails(list(kernels), fit.ridge, references)
    return Result(tables, curves, arrays=arrays, details=details.stored())


def preview(task_data: TaskData, given: Deconvolution, notes: Notes) -> list[str]:
    settings = with_terms(given, task_data)
    timeline = planned_timeline(task_data, settings.signal, settings.preprocess)
    valid = ~marked_bad(task_data, timeline)
    model = build_model(task_data.events, settings, timeline, valid, notes)
    valid &= ~model.unexplained
    responses, collinearities = _estimable(model, valid, timeline, settings, notes)
    if not settings.extra:
        check_contrasts(settings, responses, notes)
    lines = []
    for row in _design_rows(responses, collinearities, timeline.rate).itertuples():
        size = f"{counted(row.events, 'event')}, {row.tmin:.3g} to {row.tmax:.3g} s"
        rank = f"rank {row.rank} of {row.regressors}, variance inflation {row.vif:.2f}"
        lines.append(f"{row.term}: {size}, {rank}")
    return lines


def _second_model(
    job: Job, settings: Deconvolution, signal: Signal, valid: Bool
) -> tuple[list[Response], list[Collinearity]]:
    """As `_estimable`, for the model that has the extra responses; empty if none are asked for."""
    if not settings.extra:
        return [], []
    model = build_model(job.events, settings, signal.timeline, signal.valid, Notes(), extra=True)
    responses, collinearities = _estimable(model, valid, signal.timeline, settings, Notes())
    if lost := settings.extra.keys() - {response.name for response in responses}:
        job.notes.warn(f"These extra responses have no events of their own here: {listing(sorted(lost))}.")
    return responses, collinearities


def _in_decibels(percent: Float, scratch: Scratch) -> Float:
    """Power (channels, samples), from percent change to dB."""
    decibels = scratch.empty(*percent.shape)
    for part in chunks(decibels):
        decibels[:, part] = 10 * np.log10(np.maximum(1 + percent[:, part] / 100, 1e-6))
        release(percent)
    return decibels


def _estimable(
    model: Model, valid: Bool, timeline: Timeline, settings: Deconvolution, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    """The responses that the valid (samples,) can tell apart, and how well."""
    rows, n_runs = model_rows(valid, timeline.runs, intercept=True)
    adjust = settings.inseparable == "adjust"
    responses = observed(model.responses, rows, timeline.rate, notes)
    return separate(responses, rows, n_runs, timeline.rate, adjust, notes)


def _design_rows(responses: list[Response], collinearities: list[Collinearity], rate: float) -> pd.DataFrame:
    rows = []
    for response, overlap in zip(responses, collinearities, strict=True):
        tmin, tmax, n = response.lags[0] / rate, response.lags[-1] / rate, len(response.onsets)
        rows.append((response.name, n, tmin, tmax, overlap.regressors, overlap.rank, overlap.inflation))
    return pd.DataFrame(rows, columns=["term", "events", "tmin", "tmax", "regressors", "rank", "vif"])


def _curves_and_summary(
    kernels: dict[str, Estimate], signal: Signal, window: tuple[float, float]
) -> tuple[dict[str, Curve], list[pd.DataFrame]]:
    curves, summary = {}, []
    for name, estimate in kernels.items():
        curve = Curve(estimate.kernel, np.array(estimate.lags) / signal.rate, estimate.n, signal.unit)
        curves[name] = curve
        curves[Quantity.STANDARD_ERROR.of(name)] = replace(curve, data=jackknife_error(estimate.replicates))
        mean, error = _window_mean(estimate, curve.times, window)
        summary.append(summary_rows(signal.channels, name, curve, mean, error, estimate.df))
    return curves, summary


def _plain_average(response: Response, signal: Signal, baseline: tuple[float, float] | None) -> Curve:
    times = np.array(response.lags) / signal.rate
    average = above_baseline(event_average(signal.data, response.term, signal.valid), times, baseline)
    return Curve(average, times, len(response.onsets), signal.unit)


def _window_mean(estimate: Estimate, times: Float, window: tuple[float, float]) -> tuple[Float, Float]:
    """The kernel's mean within a window, and its standard error, each (channels,). times: (lags,), in s."""
    inside = within(times, window)
    weights = inside / inside.sum() if inside.any() else np.full(len(times), np.nan)
    return estimate.kernel @ weights, jackknife_error(estimate.replicates @ weights)

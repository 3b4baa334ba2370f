"""The participant step of `deconvolution`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.estimates import Estimate, check_contrasts, contrast, estimates
from bids_app.analyses.deconvolution.model import Model, Response, build_model, observed
from bids_app.analyses.deconvolution.outputs import (
    KernelDetails,
    decibels_name,
    design_table,
    summary_rows,
    summary_table,
)
from bids_app.analyses.deconvolution.separation import separate
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.job import Job, planned_timeline
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Result
from bids_app.errors import Unsupported
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.deconvolution import (
    Fit,
    deconvolve,
    event_average,
    jackknife_error,
    model_rows,
)
from bids_app.preprocess.scratch import Scratch, chunks, release
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline, marked_bad
from bids_app.settings import Contrasts


def run(job: Job, settings: Deconvolution) -> Result:
    def draft(timeline: Timeline) -> Model:
        return build_model(job.events, settings, timeline, np.ones(len(timeline), bool), Notes())

    draft(planned_timeline(job.task_data, settings.signal, job.preprocess))  # fails before the slow part
    signal = job.continuous(settings.signal, lambda timeline: draft(timeline).busy(timeline), Defaults())
    model = build_model(job.events, settings, signal.timeline, signal.valid, job.notes)
    valid = signal.valid & ~model.unexplained
    responses, collinearities = _estimable(model, valid, signal.timeline, settings, job.notes)
    contrasts = check_contrasts(settings, responses, job.notes)

    terms = [response.term for response in responses]
    if settings.ridge == "cv" and len(np.unique(np.concatenate([term.samples for term in terms]))) < 4:
        raise Unsupported("There are too few events to cross-validate the ridge.", "Give 'ridge' a number.")
    runs = signal.timeline.runs
    fit = deconvolve(signal.data, terms, valid=valid, runs=runs, ridge=settings.ridge, folds=settings.folds)
    kernels, arrays = _with_contrasts(responses, fit, contrasts), {}
    if settings.signal != "voltage":
        decibels = _in_decibels(signal.data, job.cleaner.scratch)
        log_fit = deconvolve(decibels, terms, valid=valid, runs=runs, ridge=fit.ridge, folds=0)
        for index, estimate in enumerate(_with_contrasts(responses, log_fit, contrasts).values()):
            arrays[decibels_name(index)] = estimate.kernel.astype(np.float32)

    curves, summary = _curves_and_summary(kernels, signal, settings.summary_window)
    curves |= {Quantity.PLAIN_AVERAGE.of(r.name): _plain_average(r, signal) for r in responses}
    tables = {
        "sensors": sensor_table(signal.sensors),
        "summary": summary_table(pd.concat([rows.assign(r2=fit.r2) for rows in summary]), signal.unit),
        "design": design_table(_design_rows(responses, collinearities, signal.rate)),
    }
    references = {r.name: r.predictors.references for r in responses if r.predictors.references}
    details = KernelDetails(list(kernels), fit.ridge, references)
    return Result(tables, curves, arrays=arrays, details=details.stored())


def preview(task_data: TaskData, settings: Deconvolution, notes: Notes) -> list[str]:
    timeline = planned_timeline(task_data, settings.signal, settings.preprocess)
    valid = ~marked_bad(task_data, timeline)
    model = build_model(task_data.events, settings, timeline, valid, notes)
    valid &= ~model.unexplained
    responses, collinearities = _estimable(model, valid, timeline, settings, notes)
    check_contrasts(settings, responses, notes)
    lines = []
    for row in _design_rows(responses, collinearities, timeline.rate).itertuples():
        size = f"{counted(row.events, 'event')}, {row.tmin:.3g} to {row.tmax:.3g} s"
        rank = f"rank {row.rank} of {row.regressors}, variance inflation {row.vif:.2f}"
        lines.append(f"{row.term}: {size}, {rank}")
    return lines


def _with_contrasts(responses: list[Response], fit: Fit, contrasts: Contrasts) -> dict[str, Estimate]:
    kernels = estimates(responses, fit)
    return kernels | {name: contrast(name, weights, kernels) for name, weights in contrasts.items()}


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
    adjust = settings.inseparable == "adjust" or (settings.inseparable == "auto" and not settings.terms)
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


def _plain_average(response: Response, signal: Signal) -> Curve:
    average = event_average(signal.data, response.term, signal.valid)
    return Curve(average, np.array(response.lags) / signal.rate, len(response.onsets), signal.unit)


def _window_mean(estimate: Estimate, times: Float, window: tuple[float, float]) -> tuple[Float, Float]:
    """The kernel's mean within a window, and its standard error, each (channels,). times: (lags,), in s."""
    inside = within(times, window)
    weights = inside / inside.sum() if inside.any() else np.full(len(times), np.nan)
    return estimate.kernel @ weights, jackknife_error(estimate.replicates @ weights)

"""The participant step of `deconvolution`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.estimates import Estimate, check_contrasts, contrast, estimates
from bids_app.analyses.deconvolution.model import Model, Response, build_model, observed
from bids_app.analyses.deconvolution.outputs import KernelDetails, design_table, summary_rows, summary_table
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
from bids_app.numerics.regression.deconvolution import deconvolve, event_average, jackknife_error, model_rows
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.timeline import Timeline, marked_bad


def run(job: Job, settings: Deconvolution) -> Result:
    def outline(timeline: Timeline) -> Model:
        return build_model(job.events, settings, timeline, np.ones(len(timeline), bool), Notes())

    outline(planned_timeline(job.task_data, settings.signal, job.preprocess))  # fails before the slow part
    signal = job.continuous(settings.signal, lambda timeline: outline(timeline).busy(timeline), Defaults())
    model = build_model(job.events, settings, signal.timeline, signal.valid, job.notes)
    valid = signal.valid & ~model.unexplained
    responses, collinearities = _estimable(model, valid, signal.timeline, settings, job.notes)
    contrasts = check_contrasts(settings, responses, job.notes)

    terms = [response.term for response in responses]
    if settings.ridge == "cv" and len(np.unique(np.concatenate([term.samples for term in terms]))) < 4:
        raise Unsupported(
            "There are too few events to choose the ridge by cross-validation.", "Give it a number."
        )
    fit = deconvolve(
        signal.data, terms, valid=valid, runs=signal.timeline.runs, ridge=settings.ridge, folds=settings.folds
    )
    found = estimates(responses, fit)
    found |= {name: contrast(name, weights, found) for name, weights in contrasts.items()}

    curves, summaries = {}, []
    for name, estimate in found.items():
        curves[name] = Curve(estimate.kernel, np.array(estimate.lags) / signal.rate, estimate.n, signal.unit)
        error = replace(curves[name], data=jackknife_error(estimate.replicates))
        curves[Quantity.STANDARD_ERROR.of(name)] = error
        mean, mean_error = _window_mean(estimate, curves[name].times, settings.summary_window)
        rows = summary_rows(signal.channels, name, curves[name], mean, mean_error, estimate.df)
        summaries.append(rows.assign(r2=fit.r2))
    for response in responses:
        average = event_average(signal.data, response.term, signal.valid)
        times = np.array(response.lags) / signal.rate
        name = Quantity.PLAIN_AVERAGE.of(response.name)
        curves[name] = Curve(average, times, len(response.onsets), signal.unit)
    tables = {
        "sensors": sensor_table(signal.sensors),
        "summary": summary_table(pd.concat(summaries), signal.unit),
        "design": design_table(_design_rows(responses, collinearities, signal.rate)),
    }
    references = {r.name: r.predictors.references for r in responses if r.predictors.references}
    return Result(tables, curves, details=KernelDetails(list(found), fit.ridge, references).stored())


def preview(task_data: TaskData, settings: Deconvolution, notes: Notes) -> list[str]:
    timeline = planned_timeline(task_data, settings.signal, settings.preprocess)
    valid = ~marked_bad(task_data, timeline)
    model = build_model(task_data.events, settings, timeline, valid, notes)
    valid &= ~model.unexplained
    responses, collinearities = _estimable(model, valid, timeline, settings, notes)
    check_contrasts(settings, responses, notes)
    return [
        f"{row.term}: {counted(row.events, 'event')}, {row.tmin:.3g} to {row.tmax:.3g} s, rank {row.rank} "
        f"of {row.regressors}, variance inflation {row.vif:.2f}"
        for row in _design_rows(responses, collinearities, timeline.rate).itertuples()
    ]


def _estimable(
    model: Model, valid: Bool, timeline: Timeline, settings: Deconvolution, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    rows, n_runs = model_rows(valid, timeline.runs, intercept=True)
    adjust = settings.inseparable == "adjust" or (settings.inseparable == "auto" and not settings.terms)
    return separate(
        observed(model.responses, rows, timeline.rate, notes), rows, n_runs, timeline.rate, adjust, notes
    )


def _design_rows(responses: list[Response], collinearities: list[Collinearity], rate: float) -> pd.DataFrame:
    rows = []
    for response, overlap in zip(responses, collinearities, strict=True):
        window = response.lags[0] / rate, response.lags[-1] / rate
        rows.append(
            (
                response.name,
                len(response.onsets),
                *window,
                overlap.regressors,
                overlap.rank,
                overlap.inflation,
            )
        )
    return pd.DataFrame(rows, columns=["term", "events", "tmin", "tmax", "regressors", "rank", "vif"])


def _window_mean(estimate: Estimate, times: Float, window: tuple[float, float]) -> tuple[Float, Float]:
    """The kernel's mean within a window, and its standard error, each (channels,). times: (lags,), in s."""
    inside = within(times, window)
    weights = inside / inside.sum() if inside.any() else np.full(len(times), np.nan)
    return estimate.kernel @ weights, jackknife_error(estimate.replicates @ weights)

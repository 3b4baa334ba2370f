"""The participant step of `deconvolution`."""

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.estimates import Estimate, check_contrasts, contrast, estimates
from bids_app.analyses.deconvolution.model import Model, Response, build_model, observed
from bids_app.analyses.deconvolution.separation import separate
from bids_app.analyses.deconvolution.settings import Deconvolution
from bids_app.analyses.deconvolution.tables import design_table, summary_rows, summary_table
from bids_app.analyses.job import Job, planned_timeline
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.result import Curve, Result
from bids_app.errors import Unsupported
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, within
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.deconvolution import deconvolve, event_average, jackknife_error, model_rows
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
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

    curves = {
        label: curve for name, estimate in found.items() for label, curve in _curves(name, estimate, signal)
    }
    for response in responses:
        average = event_average(signal.data, response.term, signal.valid)
        times = np.array(response.lags) / signal.rate
        curves[f"{response.name} (average)"] = Curve(average, times, len(response.onsets), signal.unit)
    summary = pd.concat(
        [_summary(name, estimate, signal, settings).assign(r2=fit.r2) for name, estimate in found.items()]
    )
    return Result(
        tables={
            "sensors": sensor_table(signal.sensors),
            "summary": summary_table(summary, signal.unit),
            "design": design_table(responses, collinearities, signal.rate),
        },
        curves=curves,
        details={
            "responses": list(found),
            "ridge": fit.ridge,
            "references": {r.name: r.predictors.references for r in responses if r.predictors.references},
        },
    )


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
        for row in design_table(responses, collinearities, timeline.rate).rows.itertuples()
    ]


def _estimable(
    model: Model, valid: Bool, timeline: Timeline, settings: Deconvolution, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    rows, n_runs = model_rows(valid, timeline.runs, intercept=True)
    adjust = settings.inseparable == "adjust" or (settings.inseparable == "auto" and not settings.terms)
    return separate(
        observed(model.responses, rows, timeline.rate, notes), rows, n_runs, timeline.rate, adjust, notes
    )


def _curves(name: str, estimate: Estimate, signal: Signal) -> list[tuple[str, Curve]]:
    times = np.array(estimate.lags) / signal.rate
    parts = {name: estimate.kernel, f"{name} (se)": jackknife_error(estimate.replicates)}
    return [(label, Curve(data, times, estimate.n, signal.unit)) for label, data in parts.items()]


def _summary(name: str, estimate: Estimate, signal: Signal, settings: Deconvolution) -> pd.DataFrame:
    times = np.array(estimate.lags) / signal.rate
    inside = within(times, settings.summary_window)
    weights = inside / inside.sum() if inside.any() else np.full(len(times), np.nan)
    error = jackknife_error(estimate.replicates @ weights)
    return summary_rows(
        signal.channels,
        name,
        estimate.kernel,
        times,
        estimate.kernel @ weights,
        error,
        estimate.df,
        estimate.n,
    )

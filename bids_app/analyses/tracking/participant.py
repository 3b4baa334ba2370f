"""The participant step of `tracking`."""

import numpy as np
import pandas as pd

from bids_app.analyses.job import Job
from bids_app.analyses.tracking.backward import backward_model
from bids_app.analyses.tracking.coherence import coherence_rows, trial_phases, within_participant
from bids_app.analyses.tracking.features import Features
from bids_app.analyses.tracking.folds import RecordedTrial, assign_folds, record
from bids_app.analyses.tracking.forward import ForwardModel
from bids_app.analyses.tracking.kernels import Kernels
from bids_app.analyses.tracking.outputs import TrackingDetails, tables_of
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.trials import Stimuli, gather_trials
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.events import in_order
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Result
from bids_app.errors import Unsupported, UsageError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.numerics.regression.ridge import penalty_matrix
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.power import BROADBAND_RATE, POWER_RATE, holds_broadband
from bids_app.preprocess.settings import Defaults, analysis_rate
from bids_app.preprocess.timeline import Timeline

_RATE = 64.0
_NARROW = Defaults(highpass=2.0, scalp_lowpass=8.0, rate=_RATE)
_WIDE = Defaults(highpass=0.5, scalp_lowpass=None, rate=_RATE)
_MOST_WEIGHTS = 5000


def run(job: Job, settings: Tracking) -> Result:
    powered = holds_broadband(job.task_data)
    kind = ("broadband" if powered else "voltage") if settings.signal == "auto" else settings.signal
    if settings.signal == "auto" and job.task_data.intracranial and not powered:
        job.notes.info(
            f"The recording is sampled under {BROADBAND_RATE:g} Hz, so voltage stands in for broadband power."
        )
    rate = min(
        analysis_rate(job.task_data.rate, job.preprocess, _NARROW),
        np.inf if kind == "voltage" else POWER_RATE,
    )
    stimuli = gather_trials(job.task_data, settings, rate, job.notes)
    signal = job.continuous(kind, lambda timeline: _busy(stimuli, timeline, rate), _NARROW)
    signal = filtered(signal, Filter(), rate, job.cleaner.scratch)
    lags = signal.timeline.lags(settings.window)
    trials = record(stimuli.trials, signal, job.notes)
    backward = settings.backward or bool(settings.competitor)
    if (
        len(lags) * max(len(stimuli.names), min(settings.components, len(signal.data)) * backward)
        > _MOST_WEIGHTS
    ):
        raise UsageError(
            f"The model has over {_MOST_WEIGHTS:,} weights.",
            "Shorten 'window', or use fewer features or 'components'.",
        )

    models = _models(trials, stimuli, lags, settings, rate, job.notes)
    trials = [own for own in trials if own.trial.condition in models]
    conditions = list(models)
    found = Kernels(signal, stimuli, lags, settings)
    found.calibrated(models, job.notes)
    found.published(models)
    rows = {
        "summary": pd.concat(found.summary),
        "lambda": pd.concat(found.curve),
        "trials": _listing(trials, rate),
    }
    if backward:
        model = backward_model(trials, assign_folds(trials, settings.folds, lags, rate), lags, settings, rate)
        found.curves[Quantity.DECODER.of(stimuli.names[0])] = Curve(
            model.decoder, found.times, len(trials), f"1/{signal.unit}"
        )
        found.curves[Quantity.FORWARD_TRANSFORM.of(stimuli.names[0])] = Curve(
            model.pattern, found.times, len(trials), signal.unit
        )
        rows |= {"backward": model.accuracy, "decoding": model.decoding}

    wide = job.voltage(_WIDE, highpass="auto", lowpass="auto") if kind == "voltage" else signal
    phases = trial_phases(trials, wide, conditions, settings, job.notes)
    if coherence := within_participant(phases, conditions):
        rows["coherence"] = coherence_rows(coherence, signal.channels, phases["phases/frequencies"])
    folds = "time" if any(model.folds.by_time for model in models.values()) else "stimulus"
    details = TrackingDetails(stimuli.names, conditions, rate, found.penalties, folds)
    tables = {"sensors": sensor_table(signal.sensors)} | tables_of(rows)
    return Result(tables, found.curves, arrays=found.arrays | phases, details=details.stored())


def preview(task_data: TaskData, settings: Tracking, notes: Notes) -> list[str]:
    features = Features(task_data, settings, _RATE, notes)
    trials = (
        []
        if settings.events is None
        else [counted(task_data.events.matching(settings.events).sum(), "trial")]
    )
    return [*trials, f"features: {', '.join(features.names)}"]


def _busy(stimuli: Stimuli, timeline: Timeline, rate: float) -> Bool:
    runs, starts, lengths = np.array([(t.run, t.onset, len(t.known) / rate) for t in stimuli.trials]).T
    return np.any(
        [
            timeline.during(int(run), starts[runs == run], (starts + lengths)[runs == run])
            for run in set(runs)
        ],
        axis=0,
    )


def _models(
    trials: list[RecordedTrial], stimuli: Stimuli, lags: range, settings: Tracking, rate: float, notes: Notes
) -> dict[str, ForwardModel]:
    groups = stimuli.bands if settings.banded else np.zeros(len(stimuli.bands))
    bands = [
        penalty_matrix(groups == band, len(lags), settings.penalty == "smooth") for band in np.unique(groups)
    ]
    models = {}
    refusal = Unsupported("No trial has usable samples.", "Check the onsets and the bad spans.")
    for condition in in_order(own.trial.condition for own in trials):
        own = [own for own in trials if own.trial.condition == condition]
        try:
            folds = assign_folds(own, settings.folds, lags, rate)
        except Unsupported as error:
            refusal = error
            notes.warn(f"The condition '{condition}' was left out. {error}", len(own))
            continue
        models[condition] = ForwardModel(own, folds, lags, bands, PenaltyGrid(np.array(settings.lambdas)))
        if (n := len(folds.of_stimulus)) < len(own):
            heard = "one stimulus" if n == 1 else f"{n} stimuli"
            notes.info(
                f"{len(own)} trials repeat {heard}, so the folds divide "
                f"{'time' if folds.by_time else 'stimuli'}, not trials."
            )
    if not models:
        raise refusal
    return models


def _listing(trials: list[RecordedTrial], rate: float) -> pd.DataFrame:
    rows = [
        (
            r.trial.run + 1,
            r.trial.onset,
            len(r.valid) / rate,
            r.valid.sum() / rate,
            r.trial.condition,
            r.trial.stimulus + 1,
        )
        for r in trials
    ]
    return pd.DataFrame(rows, columns=["run", "onset", "duration", "usable", "condition", "stimulus"])

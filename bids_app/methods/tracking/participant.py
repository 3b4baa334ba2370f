"""The participant step of `tracking`."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels, sensor_table
from bids_app.dataset.events import in_order
from bids_app.errors import Unsupported, UsageError
from bids_app.methods.job import Job
from bids_app.methods.settings import SignalKind
from bids_app.methods.single_trials import retention_table
from bids_app.methods.tracking.backward import backward_model
from bids_app.methods.tracking.coherence import coherence_rows, trial_phases, within_participant
from bids_app.methods.tracking.confounds import warn_of_periodic_stimuli
from bids_app.methods.tracking.features import Features
from bids_app.methods.tracking.folds import RecordedTrial, assign_folds, with_responses, without_masked
from bids_app.methods.tracking.forward import ForwardModel, margin_of
from bids_app.methods.tracking.heard import signatures
from bids_app.methods.tracking.kernels import Kernels
from bids_app.methods.tracking.outputs import TrackingDetails, baseline_corrected, tables_of
from bids_app.methods.tracking.settings import Tracking
from bids_app.methods.tracking.trials import Stimuli, gather_trials
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.penalties import PenaltyGrid
from bids_app.numerics.signal.filters import Filter
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.power import BROADBAND_RATE, POWER_RATE, holds_broadband, note_filtered_broadband
from bids_app.preprocess.settings import Defaults, analysis_rate
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes, Result, Table, counted

_RATE = 64.0
_NARROW = Defaults(highpass=2.0, scalp_lowpass=8.0, rate=_RATE)
_WIDE = Defaults(highpass=0.5, scalp_lowpass=None, rate=_RATE)
_MOST_WEIGHTS = 5000


def run(job: Job, settings: Tracking) -> Result:
    """Fit temporal response functions, reconstruct the stimulus, and measure phase coherence over repeats."""
    kind = _signal_kind(job.task_data, settings, job.notes)
    rate = analysis_rate(job.task_data.rate, job.preprocess, _NARROW)
    if kind != "voltage":
        rate = min(rate, POWER_RATE)
    stimuli = gather_trials(job.task_data, settings, rate, job.notes)
    signal = job.continuous(kind, lambda timeline: _mask_trials(stimuli, timeline, rate), _NARROW)
    signal = filtered(signal, Filter(), rate, job.cleaner.scratch)
    lags = signal.timeline.lags(settings.window)
    trials = with_responses(stimuli.trials, signal, job.notes)
    if settings.reject_trials:
        trials = without_masked(trials, job.notes)
    backward = settings.backward or bool(settings.competitor)
    n_components = min(settings.components, len(signal.data)) if backward else 0
    if len(lags) * max(len(stimuli.names), n_components) > _MOST_WEIGHTS:
        remedy = "Shorten 'window', or use fewer features or 'components'."
        raise UsageError(f"The model has over {_MOST_WEIGHTS:,} weights.", remedy)

    models = _forward_models(trials, stimuli, lags, settings, rate, job.notes)
    trials = [recorded for recorded in trials if recorded.trial.condition in models]
    conditions = list(models)
    warn_of_periodic_stimuli([recorded.trial for recorded in trials], len(lags), job.notes)
    kernels = Kernels(signal, stimuli, lags, settings)
    kernels.add_calibrated(models, job.notes)
    kernels.add_published(models)
    rows = {"summary": pd.concat(kernels.summary), "lambda": pd.concat(kernels.penalty_search)}
    rows["trials"] = _trial_rows(trials, rate)

    if backward:
        model = backward_model(trials, assign_folds(trials, settings.folds, lags, rate), lags, settings, rate)
        kernels.add_backward(model, conditions, len(trials))
        by_window = model.decisions.groupby(["condition", "window"], sort=False)["correct"]
        rows["backward"] = model.accuracy
        rows["decoding"] = by_window.agg(accuracy="mean", n="size").reset_index()

    wide = signal
    if kind == "voltage":
        wide = job.voltage(_WIDE, highpass="auto", lowpass="auto")
    phases = trial_phases(trials, wide, conditions, settings, job.notes, job.band)
    coherence = within_participant(phases, conditions) if phases else {}
    if coherence:
        rows["coherence"] = coherence_rows(coherence, signal.channels, phases["phases/frequencies"])

    unknown = []
    for name in settings.channels or ():
        if not matching_channels(signal.sensors, [name]).any():
            unknown.append(name)
    if unknown:
        job.notes.add("tracking.unknown-channels", len(unknown), names=unknown)
    folds = "time" if any(model.folds.by_time for model in models.values()) else "stimulus"
    details = TrackingDetails(stimuli.names, conditions, rate, kernels.penalties, folds)
    details = replace(details, margin=margin_of(lags, rate) / rate)
    tables = {"sensors": sensor_table(signal.sensors)} | tables_of(rows)
    if settings.reject_trials:
        tables["retention"] = _retention(stimuli, trials)
    labelled = kernels.labelled | baseline_corrected(kernels.labelled, details, settings)
    arrays = kernels.arrays | phases | signatures([recorded.trial for recorded in trials])
    return Result(tables, labelled, arrays, details.stored())


def preview(task_data: TaskData, settings: Tracking, notes: Notes) -> list[str]:
    lines = [f"features: {', '.join(Features(task_data, settings, _RATE, notes).names)}"]
    if settings.events is not None:
        lines.insert(0, counted(task_data.events.matching(settings.events).sum(), "trial"))
    return lines


def _signal_kind(task_data: TaskData, settings: Tracking, notes: Notes) -> SignalKind:
    if settings.signal != "auto":
        return settings.signal
    if holds_broadband(task_data):
        return "broadband"
    note_filtered_broadband(task_data, notes)
    if task_data.intracranial and task_data.rate < BROADBAND_RATE:
        notes.add("tracking.voltage-instead", rate=BROADBAND_RATE)
    return "voltage"


def _mask_trials(stimuli: Stimuli, timeline: Timeline, rate: float) -> Bool:
    """Mark the (samples,) that lie in a trial. rate: of the features, in Hz."""
    runs, starts, lengths = np.array([(t.run, t.onset, len(t.known) / rate) for t in stimuli.trials]).T
    mask = np.zeros(len(timeline), bool)
    for run in set(runs):
        mask |= timeline.during(int(run), starts[runs == run], (starts + lengths)[runs == run])
    return mask


def _forward_models(
    trials: list[RecordedTrial], stimuli: Stimuli, lags: range, settings: Tracking, rate: float, notes: Notes
) -> dict[str, ForwardModel]:
    groups = stimuli.bands if settings.banded else np.zeros(len(stimuli.bands))
    bands = [groups == band for band in np.unique(groups)]
    grid, is_smooth = PenaltyGrid(np.array(settings.lambdas)), settings.penalty == "smooth"
    models = {}
    refusal = Unsupported("No trial has usable samples.", "Check the onsets and the bad spans.")
    for condition in in_order(recorded.trial.condition for recorded in trials):
        members = [recorded for recorded in trials if recorded.trial.condition == condition]
        try:
            folds = assign_folds(members, settings.folds, lags, rate)
        except Unsupported as error:
            refusal = error
            notes.add("tracking.condition-left-out", len(members), condition=condition, error=error)
            continue
        models[condition] = ForwardModel(members, folds, lags, bands, grid, is_smooth, margin_of(lags, rate))
        n_stimuli = len(folds.of_stimulus)
        if n_stimuli == 1 < len(members):
            notes.add("tracking.one-stimulus", trials=len(members))
        elif n_stimuli < len(members):
            divided = "time" if folds.by_time else "stimuli"
            notes.add("tracking.repeated-stimuli", trials=len(members), stimuli=n_stimuli, divided=divided)
    if not models:
        raise refusal
    return models


def _retention(stimuli: Stimuli, kept: list[RecordedTrial]) -> Table:
    found = Counter(trial.condition for trial in stimuli.trials)
    conditions = np.array([recorded.trial.condition for recorded in kept], object)
    return retention_table(found, conditions, np.array([np.mean(~recorded.valid) for recorded in kept]))


def _trial_rows(trials: list[RecordedTrial], rate: float) -> pd.DataFrame:
    rows = []
    for recorded in trials:
        trial, duration, usable = recorded.trial, len(recorded.valid) / rate, recorded.valid.sum() / rate
        rows.append((trial.run + 1, trial.onset, duration, usable, trial.condition, trial.stimulus + 1))
    return pd.DataFrame(rows, columns=["run", "onset", "duration", "usable", "condition", "stimulus"])

"""The trials of `phase-opposition`: their two outcomes, which are usable, and their broadband power."""

import numpy as np

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut, listing
from bids_app.methods.job import Job
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results import Notes

Outcomes = dict[str, Bool]
"""Marks the (trials,) of each of the two outcomes."""
_BASELINE = (-0.25, 0.0)  # s from the baseline event


def answered(events: Events, settings: PhaseOpposition, notes: Notes) -> tuple[Events, Outcomes]:
    """Return the events that have one of the two outcomes, and which of them have each."""
    split = events.split(settings.events, settings.outcome, notes)
    if len(split) != 2:
        values = f"{len(split)}: {listing(split, 6)}" if split else "0"
        cause = f"'{settings.outcome}' must have two values, but has {values}."
        remedy = "To choose two of several, list them under 'events'." if len(split) > 2 else ""
        raise LeftOut(cause, remedy, events.source)
    first, second = split.values()
    return _keep(events, split, first | second, settings.min_trials)


def usable_trials(
    job: Job, signal: Signal, events: Events, outcomes: Outcomes, settings: PhaseOpposition
) -> tuple[Events, Outcomes]:
    """Drop the trials that touch unusable data and, at the scalp, those with an odd channel covariance."""
    onsets = signal.timeline.locate(events.run, events.onset)
    kept = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    if settings.covariance_z and job.preprocess.reject and not job.task_data.intracranial and kept.sum() > 2:
        kept[kept] = typical_covariance(signal, onsets[kept], settings, job.notes)
    job.trials = SingleTrials.whole(signal, events, outcomes, kept, settings.window)
    return _keep(events, outcomes, kept, settings.min_trials)


def typical_covariance(signal: Signal, onsets: Onsets, settings: PhaseOpposition, notes: Notes) -> Bool:
    """Mark the (trials,) whose channel covariance lies near the mean of all."""
    index = onsets.index(signal.timeline.lags(settings.window))

    def covariance(samples: Int) -> Float:
        return np.atleast_2d(np.cov(signal.data[:, samples]))

    mean = sum(map(covariance, index)) / len(index)
    distance = np.array([np.linalg.norm(covariance(samples) - mean) for samples in index])
    typical = distance - distance.mean() <= settings.covariance_z * distance.std()
    if not typical.all():
        notes.add("phase_opposition.odd-covariance", np.sum(~typical))
    return typical


def _keep(events: Events, outcomes: Outcomes, kept: Bool, least: int) -> tuple[Events, Outcomes]:
    """Narrow the events to some (events,), of which each outcome must have enough."""
    remaining = {outcome: trials[kept] for outcome, trials in outcomes.items()}
    for outcome, trials in remaining.items():
        if trials.sum() < least:
            cause = f"there are too few usable trials of the outcome '{outcome}': {trials.sum()}"
            raise LeftOut(f"{cause}, where min_trials is {least}.", file=events.source)
    return events[kept], remaining


def broadband_trials(
    job: Job, settings: PhaseOpposition, events: Events, channels: list[str], times: Float
) -> Float:
    """Return power (channels, trials, times) in percent of the run's mean, at times in s from each event."""
    power = job.power("broadband", broadband_method="hilbert")
    signal = power.percent_change(np.zeros(len(power.valid), bool), job.cleaner.scratch, job.notes)
    onsets = signal.timeline.locate(events.run, events.onset)
    first, last = onsets.limits[:, :1], onsets.limits[:, 1:] - 1
    positions = np.clip(onsets.positions[:, None] + times * signal.rate, first, last)
    baseline = None
    if settings.baseline_event is not None:
        baseline = _baseline_samples(signal, onsets, job.events.select(settings.baseline_event), job.notes)
    values = np.zeros((len(channels), *positions.shape), np.float32)
    for channel, row in zip(signal.channels, signal.data, strict=True):
        if channel in channels:
            level = 0 if baseline is None else row[baseline].mean(axis=1, keepdims=True)
            values[channels.index(channel)] = np.interp(positions, np.arange(len(row)), row) - level
    return values


def _baseline_samples(signal: Signal, onsets: Onsets, markers: Events, notes: Notes) -> Int:
    """Return the samples (trials, lags) before the latest marker that precedes each onset."""
    starts = np.sort(np.append(signal.timeline.locate(markers.run, markers.onset).positions, -np.inf))
    latest = starts[np.searchsorted(starts, onsets.positions + 0.5) - 1]
    marked = Onsets(np.maximum(latest, -1), onsets.limits)
    lacking = ~whole_trials(signal.timeline, signal.valid, marked, _BASELINE, Notes())
    if lacking.any():
        notes.add("phase_opposition.no-baseline-event", trials=lacking.sum())
    ends = Onsets(np.where(lacking, onsets.positions, latest), onsets.limits)
    return ends.index(signal.timeline.lags(_BASELINE))

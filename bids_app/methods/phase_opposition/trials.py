"""The trials of `phase-opposition`, and their two outcomes."""

import numpy as np

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut, listing
from bids_app.methods.job import Job
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results.notes import Notes

Outcomes = dict[str, Bool]
"""Marks the (trials,) of each of the two outcomes."""


def answered(events: Events, settings: PhaseOpposition, notes: Notes) -> tuple[Events, Outcomes]:
    """Return the events that have one of the two outcomes, and which of them have each."""
    split = events.split(settings.events, settings.outcome, notes)
    if len(split) != 2:
        values = f"{len(split)}: {listing(split, 6)}" if split else "0"
        cause = f"'{settings.outcome}' must have two values, but has {values}."
        remedy = "To choose two of several, list them under 'events'." if len(split) > 2 else ""
        raise LeftOut(cause, remedy, events.source)
    first, second = split.values()
    return _keep(events, split, first | second, settings)


def usable_trials(
    job: Job, signal: Signal, events: Events, outcomes: Outcomes, settings: PhaseOpposition
) -> tuple[Events, Outcomes]:
    """Drop the trials that touch unusable data and, at the scalp, those with an odd channel covariance."""
    onsets = signal.timeline.locate(events.run, events.onset)
    kept = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    if settings.covariance_z and job.preprocess.reject and not job.task_data.intracranial and kept.sum() > 2:
        kept[kept] = typical_covariance(signal, onsets[kept], settings, job.notes)
    job.trials = SingleTrials.whole(signal, events, outcomes, kept, settings.window)
    return _keep(events, outcomes, kept, settings)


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


def _keep(
    events: Events, outcomes: Outcomes, kept: Bool, settings: PhaseOpposition
) -> tuple[Events, Outcomes]:
    """Narrow the events to some (events,), of which each outcome must have enough."""
    remaining = {outcome: trials[kept] for outcome, trials in outcomes.items()}
    for outcome, trials in remaining.items():
        if trials.sum() < settings.min_trials:
            cause = f"there are too few usable trials of the outcome '{outcome}': {trials.sum()}"
            raise LeftOut(f"{cause}, where min_trials is {settings.min_trials}.", file=events.source)
    return events[kept], remaining

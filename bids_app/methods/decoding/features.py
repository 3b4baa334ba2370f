"""Cuts the trials that are decoded, and corrects them in each fold by its training trials alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_app.methods.decoding.overlap import Overlap, other_events
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline, whole_trials

LOWPASS = 0.4
"""Is the edge of the smoothing as a share of the decoded times' rate, so that little is aliased."""


@dataclass(frozen=True)
class Features:
    """Holds the trials of one signal. Nothing here depends on their labels."""

    trials: SingleTrials
    columns: slice
    """Picks the decoded times among the trials' lags."""
    overlap: Overlap | None = None
    held_out_apart: bool = False
    """Says that the held-out trials are corrected by kernels of their own time, and not the training's."""

    @property
    def removed(self) -> list[str]:
        """Name the terms whose responses are taken out."""
        return list(self.overlap.others.removed) if self.overlap else []

    @property
    def times(self) -> Float:
        """Return the decoded times in s, (times,)."""
        return np.array(self.trials.lags[self.columns]) / self.trials.signal.rate

    def of_fold(self, is_training: Bool) -> Float:
        """Return all trials (trials, channels, times), corrected by what the training (trials,) show."""
        samples = self._samples
        if self.overlap:
            kernels = self.overlap.kernels(is_training)
            samples = samples - self.overlap.responses(kernels, np.arange(len(samples)), self.columns)
            if self.held_out_apart:
                held_out = np.flatnonzero(~is_training)
                responses = self.overlap.responses(self.overlap.kernels(~is_training), held_out, self.columns)
                samples[held_out] = self._samples[held_out] - responses
        return _with_gaps_filled(samples, is_training)

    @cached_property
    def _samples(self) -> Float:
        return np.stack([trial[:, self.columns].copy() for trial in self.trials.samples()])


def read_features(job: Job, settings: Decoding, conditions: Mapping[str, Bool]) -> Features:
    """Cut the usable trials of voltage or broadband power, and count them in `job.trials`.

    conditions: marks the events (events,) of each class, or those that have a number.
    """
    events = job.events.select(settings.events)

    def responses(timeline: Timeline) -> Bool:
        """Mark the (samples,) from each event to the end of its window."""
        window = min(0.0, settings.window[1]), settings.window[1]
        return timeline.covering(timeline.locate(events.run, events.onset), timeline.lags(window))

    job.honours_gaps = not settings.reject_trials
    signal = _smoothed(job, job.continuous(settings.signal, responses, Defaults()), settings.rate)
    trials = usable_trials(job, signal, settings, conditions)
    overlap = None
    if len(trials.onsets):
        others = other_events(job.task_data, settings, trials, job.notes)
        overlap = Overlap.of(job.task_data, settings, trials, others)
    return Features(trials, decoded_columns(trials, settings), overlap)


def usable_trials(
    job: Job, signal: Signal, settings: Decoding, conditions: Mapping[str, Bool]
) -> SingleTrials:
    """Return the trials whose whole window is usable, and count them in `job.trials`."""
    wanted = np.any(list(conditions.values()), axis=0)
    onsets = signal.timeline.locate(job.events.run[wanted], job.events.onset[wanted])
    kept = wanted.copy()
    kept[wanted] = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    job.trials = SingleTrials.whole(signal, job.events, conditions, kept, settings.window)
    return job.trials


def decoded_columns(trials: SingleTrials, settings: Decoding) -> slice:
    """Pick the lags that are whole steps from the event, or the first if the window holds none."""
    step = max(round(trials.signal.rate / settings.decoded_rate), 1)
    first = -trials.lags.start % step
    return slice(first if first < len(trials.lags) else 0, None, step)


def save_held_out(job: Job, features: Features, folds: Int) -> None:
    """Let `job.trials` give each trial less the overlap that the other folds (trials,) predict.

    Unlike the decoding, this fit also uses the time of trials that overlap the fold, outside its windows.
    """
    overlap = features.overlap
    if overlap is None:
        return

    def corrected() -> Iterator[Float]:
        kernels = {fold: overlap.kernels(folds != fold) for fold in np.unique(folds)}
        for number, samples in enumerate(features.trials.samples()):
            yield samples - overlap.responses(kernels[folds[number]], np.array([number]))[0]

    job.trials = replace(features.trials, corrected=corrected)


def _smoothed(job: Job, signal: Signal, rate: float) -> Signal:
    """Smooth a signal for decoding at `rate` Hz. It keeps twice that if it can, since onsets are rounded."""
    if rate >= signal.rate:
        return signal
    kept_rate = 2 * rate if 2 * rate <= signal.rate else rate
    return filtered(signal, Filter(lowpass=LOWPASS * rate), kept_rate, job.cleaner.scratch)


def _with_gaps_filled(samples: Float, is_training: Bool) -> Float:
    """Put the training trials' mean where (trials, channels, times) are NaN, which speaks for no class."""
    is_missing = np.isnan(samples)
    if not is_missing.any():
        return samples
    counts = np.sum(~is_missing[is_training], axis=0)
    means = np.nansum(samples[is_training], axis=0) / np.maximum(counts, 1)
    return np.where(is_missing, means.astype(samples.dtype), samples)

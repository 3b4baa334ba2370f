"""What is decoded: the usable trials, and their samples as one fold's training data would correct them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import whole_trials

_LOWPASS = 0.4  # of the rate of the times, so that little is aliased


@dataclass(frozen=True)
class Features:
    """Holds the trials of one signal. Nothing here depends on their labels."""

    trials: SingleTrials
    step: int = 1
    """Counts the signal's samples from one decoded time to the next."""

    @property
    def removed(self) -> list[str]:
        """Name the terms whose responses are taken out."""
        return []

    @property
    def lags(self) -> range:
        """Return the samples, counted from an event, that are decoded."""
        lags = self.trials.lags
        return range(lags.start + -lags.start % self.step, lags.stop, self.step)

    @property
    def times(self) -> Float:
        """Return the decoded times in s, (times,)."""
        return np.array(self.lags) / self.trials.signal.rate

    @property
    def is_same_in_all_folds(self) -> bool:
        return not self.removed and not self.trials.signal.gaps

    def of_fold(self, is_training: Bool) -> Float:
        """Return all trials (trials, channels, times), corrected by what the training (trials,) show."""
        return _with_gaps_filled(self._samples, is_training)

    @cached_property
    def _samples(self) -> Float:
        first = self.lags.start - self.trials.lags.start
        return np.stack([trial[:, first :: self.step] for trial in self.trials.samples()])


def read_features(job: Job, settings: Decoding, conditions: Mapping[str, Bool]) -> Features:
    """Cut the usable trials of voltage or broadband power, and count them in `job.trials`.

    conditions: marks the events (events,) of each class, or those that have a number.
    """
    job.honours_gaps = True
    signal, step = at_decoding_rate(job, job.voltage(Defaults()), settings.rate)
    wanted = np.any(list(conditions.values()), axis=0)
    onsets = signal.timeline.locate(job.events.run[wanted], job.events.onset[wanted])
    kept = wanted.copy()
    kept[wanted] = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    job.trials = SingleTrials.whole(signal, job.events, conditions, kept, settings.window)
    return Features(job.trials, step)


def at_decoding_rate(job: Job, signal: Signal, rate: float) -> tuple[Signal, int]:
    """Smooth a signal for decoding at `rate` Hz, and return it with the samples from one time to the next.

    It keeps twice that rate if it can, since each onset is rounded to a sample.
    """
    if rate >= signal.rate:
        return signal, 1
    step = 2 if 2 * rate <= signal.rate else 1
    smooth = filtered(signal, Filter(lowpass=_LOWPASS * rate), step * rate, job.cleaner.scratch)
    return smooth, step


def _with_gaps_filled(samples: Float, is_training: Bool) -> Float:
    """Put the training trials' mean where (trials, channels, times) are NaN, which speaks for no class."""
    is_missing = np.isnan(samples)
    if not is_missing.any():
        return samples
    counts = np.sum(~is_missing[is_training], axis=0)
    means = np.nansum(samples[is_training], axis=0) / np.maximum(counts, 1)
    return np.where(is_missing, means.astype(samples.dtype), samples)

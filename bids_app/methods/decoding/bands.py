"""Decodes a band by the log-variance behind spatial filters, which are refitted for every set of labels.

No overlap is removed. The filters are chosen by power, and subtracting a mean wave would leave an event's
change of power, such as the desynchronization around a key press, as it was.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from bids_app.errors import Unsupported
from bids_app.methods.decoding.features import decoded_columns, usable_trials
from bids_app.methods.decoding.overlap import other_events
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.filters import PASSBAND, Filter
from bids_app.numerics.signal.spatial_patterns import Whitened, trial_covariances
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.settings import Defaults

_CYCLES, _LEAST_SECONDS = 4, 0.25  # a sliding window holds so many of the slowest cycles, and lasts so long
_TRANSITION = 1.25  # the band-pass lets frequencies through up to this multiple of its upper edge
_LEAST_VARIANCE = 1e-12  # of the training trials' mean; it keeps a flat trial's logarithm finite


@dataclass(frozen=True)
class BandTrials:
    """Holds the band-passed trials."""

    trials: SingleTrials
    columns: slice
    """Picks the centres of the sliding windows among the trials' lags."""
    width: float
    """Is the length of a sliding window in s. Those at the ends of a trial are cut short."""

    @property
    def removed(self) -> list[str]:
        """Name no terms, since nothing is removed from a band."""
        return []

    @property
    def times(self) -> Float:
        """Return the centres of the sliding windows in s, (times,)."""
        return np.array(self.trials.lags[self.columns]) / self.trials.signal.rate

    @cached_property
    def samples(self) -> Float:
        """Return the trials, (trials, channels, lags)."""
        return np.stack(list(self.trials.samples()))

    @cached_property
    def windows(self) -> Float:
        """Return the weights (lags, times) that average each sliding window."""
        lags = np.array(self.trials.lags)
        is_inside = np.abs(lags[:, None] - lags[self.columns]) <= self.width * self.trials.signal.rate / 2
        return (is_inside / is_inside.sum(axis=0)).astype(np.float32)

    def of_fold(self, is_training: Bool) -> "BandFold":
        """Whiten all trials' covariances by those of the training (trials,)."""
        return BandFold(self, Whitened.of(self._covariances, is_training))

    def patterns(self, targets: Float) -> Float:
        """Return each channel's change of power in % (columns, channels), for targets (trials, columns)."""
        whitened = Whitened.of(self._covariances, np.ones(len(targets), bool))
        return 100 * np.array([whitened.power_pattern(column) for column in targets.T])

    @cached_property
    def _covariances(self) -> Float:
        return trial_covariances(self.samples)


@dataclass(frozen=True)
class BandFold:
    """Holds what one fold's spatial filters need, whatever the labels."""

    band: BandTrials
    whitened: Whitened

    def log_variances(self, targets: Float, sliding: bool = True) -> tuple[Float, Float | None]:
        """Fit filters to the training rows of targets (trials, columns), and apply them to all trials.

        Returns the log-variance in the whole window, (trials, filters), and if `sliding` that behind the
        same filters in each sliding window, (trials, filters, times).
        """
        filters = self.whitened.filters(targets)
        whole = np.log(np.maximum(self.whitened.variances(filters), _LEAST_VARIANCE))
        if not sliding:
            return whole, None
        sources = (filters @ self.whitened.whitener).astype(np.float32) @ self.band.samples
        return whole, np.log(np.maximum(sources**2 @ self.band.windows, _LEAST_VARIANCE))


def read_band(job: Job, settings: Decoding, conditions: Mapping[str, Bool]) -> BandTrials:
    """Cut the usable trials of band-passed voltage, and count them in `job.trials`.

    A covariance needs all channels at once, so one channel's gap costs the trial.
    """
    assert isinstance(settings.signal, tuple)
    low, high = settings.signal
    job.band.require(settings.signal)
    voltage = job.wide_voltage(Defaults(highpass=None, scalp_lowpass=None, highest=high))
    if high > PASSBAND * voltage.rate:
        cause = f"A recording at {voltage.rate:g} Hz holds no power up to {high:g} Hz."
        raise Unsupported(cause, f"End the band at {PASSBAND * voltage.rate:.0f} Hz or below.")
    least_rate = min(max(_TRANSITION * high, high + 2) / PASSBAND, voltage.rate)
    rate = settings.decoded_rate * ceil(least_rate / settings.decoded_rate)
    signal = filtered(voltage, Filter(low, high), rate, job.cleaner.scratch)
    trials = usable_trials(job, signal, settings, conditions)
    if len(trials.onsets):
        overlapping = list(other_events(job.task_data, settings, trials, job.notes).removed)
        if overlapping:
            job.notes.add("decoded.band-keeps-overlap", terms=overlapping)
    return BandTrials(trials, decoded_columns(trials, settings), max(_CYCLES / low, _LEAST_SECONDS))

"""The broadband power of single trials, against the moment before each one's baseline event."""

import numpy as np

from bids_app.dataset.events import Events
from bids_app.methods.job import Job
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Float, Int
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results.notes import Notes

_BASELINE = (-0.25, 0.0)  # s from the baseline event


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
    rows = dict(zip(signal.channels, signal.data, strict=True))
    values = np.zeros((len(channels), *positions.shape), np.float32)
    for index, channel in enumerate(channels):
        if channel in rows:
            row = rows[channel]
            level = 0 if baseline is None else row[baseline].mean(axis=1, keepdims=True)
            values[index] = np.interp(positions, np.arange(len(row)), row) - level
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

"""Reads one pulse's trial straight from the recording, so that no filter ever meets its artefact."""

from functools import cached_property

import numpy as np

from bids_app.methods.stimulation.settings import Stimulation
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.loading import stuck_spans

_USUAL_MAINS = (50.0, 60.0)  # Hz
_HARMONICS = 6
_FAST_WAVES_END = 0.25  # s; until then a response could pass for mains
_LEAST_FOR_DRIFT = 0.5  # s, from which a drift of the mains' phase can be fitted
_LEAST_EQUAL = 4  # samples at one extreme value across the artefact's end, which mean that it still clips
_ABSURD_VOLTS = 1e12


class TrialReader:
    """Gives trials of some channels at the recorded rate, or at the lowest if the runs differ."""

    def __init__(self, task_data: TaskData, names: list[str], settings: Stimulation) -> None:
        self.task_data, self.names, self.settings = task_data, names, settings
        self.rate = task_data.rate
        self.times = self._lags(self.rate) / self.rate
        self._channels = []
        for recording in task_data.recordings:
            by_name = {channel.name: channel for channel in recording.channels}
            self._channels.append([by_name[name] for name in names])

    def read(self, row: int) -> Float:
        """Return an event's trial (channels, times) in V: bridged, without mains, and less its baseline.

        A channel is NaN if it is clipped, flat, not finite or marked bad anywhere outside the artefact.
        """
        run, onset = self.task_data.events.run[row], self.task_data.events.onset[row]
        recording = self.task_data.recordings[run]
        lags = self._lags(recording.rate)
        for stretch in recording.samples.stretches:
            samples = stretch.start + round((onset - stretch.onset) * recording.rate) + lags
            if stretch.start <= samples[0] and samples[-1] < stretch.stop:
                break
        else:
            return np.full((len(self.names), len(self.times)), np.nan, np.float32)
        trial = recording.read(self._channels[run], int(samples[0]), int(samples[-1]) + 1)
        times = lags / recording.rate
        artefact = self._artefact(times)
        is_faulty = self._are_faulty(trial, artefact, recording.rate) | self._are_marked(run, onset)
        trial[is_faulty] = 0
        trial -= trial[:, :1].copy()  # an offset would cost the sums their precision
        bridge(trial, artefact)
        if recording.rate != self.rate:
            trial = np.array([np.interp(self.times, times, course) for course in trial], np.float32)
        waves, fit = self._mains
        trial -= (trial @ fit) @ waves
        bridge(trial, self._artefact(self.times))
        is_baseline = within(self.times, self.settings.baseline)
        is_baseline[np.abs(self.times - self.settings.baseline[0]).argmin()] = True
        trial -= trial[:, is_baseline].mean(axis=1, keepdims=True)
        trial[is_faulty] = np.nan
        return trial

    @property
    def artefact(self) -> slice:
        """Return the samples of a trial that are bridged."""
        return self._artefact(self.times)

    def _lags(self, rate: float) -> np.ndarray:
        first = min(round(self.settings.span[0] * rate), int(self.settings.artefact[0] * rate) - 2)
        return np.arange(first, round(self.settings.span[1] * rate) + 1)

    def _artefact(self, times: Float) -> slice:
        start, stop = np.searchsorted(times, np.array(self.settings.artefact) - 1e-9)
        return slice(int(start), int(stop))

    def _are_faulty(self, trial: Float, artefact: slice, rate: float) -> Bool:
        """Mark the channels (channels,) of a trial as it was recorded that hold no usable signal."""
        outside = np.delete(trial, artefact, axis=1)
        is_faulty = ~(np.abs(outside).max(axis=1) < _ABSURD_VOLTS)  # also true of NaN
        if not self.settings.preprocess.reject:
            return is_faulty
        edge = trial[:, max(artefact.stop + 2 - _LEAST_EQUAL, 0) : artefact.stop + 2]
        is_extreme = (edge[:, 0] == trial.max(axis=1)) | (edge[:, 0] == trial.min(axis=1))
        is_faulty |= is_extreme & (edge == edge[:, :1]).all(axis=1)
        n_repeats = np.sum(outside[:, 1:] == outside[:, :-1], axis=1)
        for channel in np.flatnonzero((n_repeats >= _LEAST_EQUAL) & ~is_faulty):
            is_faulty[channel] = len(stuck_spans(outside[channel], rate)) > 0
        return is_faulty

    def _are_marked(self, run: int, onset: float) -> Bool:
        """Mark the channels (channels,) with a bad span in a trial, unless that is just the artefact."""
        is_marked = np.zeros(len(self.names), bool)
        first, last = self.settings.artefact
        for span in self.task_data.bad_spans[run]:
            start, end = span.onset - onset, span.onset + span.duration - onset
            is_artefact = first - 1e-6 <= start and end <= last + 1e-6
            if start <= self.times[-1] and end >= self.times[0] and not is_artefact:
                is_marked |= np.isin(self.names, list(span.channels)) if span.channels else True
        return is_marked

    @cached_property
    def _mains(self) -> tuple[Float, Float]:
        """Return the waves of the mains (waves, times), and the matrix (times, waves) that fits them.

        A notch would ring with the response. These are fitted before the pulse and after the fast waves, to
        the changes from sample to sample, which slow waves hardly affect. Their phase may drift.
        """
        setting = self.settings.preprocess.line_noise
        lines = _USUAL_MAINS if setting == "auto" else [setting] if setting else []
        frequencies = np.unique(np.outer(lines, np.arange(1, _HARMONICS + 1)))
        phases = 2 * np.pi * np.outer(frequencies[frequencies < self.rate / 2], self.times)
        waves = np.vstack([np.cos(phases), np.sin(phases)])
        is_late = self.times[:-1] > min(_FAST_WAVES_END, self.times[-1] / 2)
        fitted = np.flatnonzero(is_late | (np.arange(1, len(self.times)) < self.artefact.start))
        if len(fitted) >= _LEAST_FOR_DRIFT * self.rate:
            waves = np.vstack([waves, waves * self.times])
        design = np.vstack([np.diff(waves)[:, fitted], np.ones(len(fitted))])
        inverse = np.linalg.pinv(design, rtol=1e-4)[:, :-1]
        fit = np.zeros((len(self.times), len(waves)))
        fit[fitted + 1] += inverse
        fit[fitted] -= inverse
        return waves.astype(np.float32), fit.astype(np.float32)


def bridge(trial: Float, artefact: slice) -> None:
    """Draw a straight line, in place, over some samples of each channel of a trial (channels, times)."""
    before, after = trial[:, artefact.start - 1], trial[:, artefact.stop]
    trial[:, artefact] = np.linspace(before, after, artefact.stop - artefact.start + 2, axis=1)[:, 1:-1]

"""What describes each outcome without a test: power against a baseline, and band-passed traces."""

from dataclasses import replace

import numpy as np

from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.maps import of_outcome
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.phase_opposition.trials import Outcomes
from bids_app.numerics.arrays import Float, within
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets
from bids_app.results import Label, LabelledArray, Notes, at_channels

COEFFICIENTS, TRACES, TIMES = "course/coefficients", "course/traces", "course/times"


def power_changes(
    powers: Float, outcomes: Outcomes, grid: LabelledArray, settings: PhaseOpposition, notes: Notes
) -> dict[Label, LabelledArray]:
    """Return each outcome's power in percent change from the baseline of all trials.

    powers: (channels, outcomes, frequencies × times), each outcome's mean.
    """
    inside = within(grid.times, settings.baseline)
    if not inside.any():
        notes.add("phase_opposition.baseline-outside-window")
        return {}
    means = powers.swapaxes(0, 1).reshape(len(outcomes), *grid.data.shape)
    counts = [int(trials.sum()) for trials in outcomes.values()]
    level = np.average(means[..., inside].mean(axis=-1, keepdims=True), axis=0, weights=counts)
    changes = 100 * (means / np.where(level > 0, level, np.nan) - 1)
    maps = {}
    for outcome, change, n in zip(outcomes, changes, counts, strict=True):
        maps[of_outcome("power", outcome)] = replace(grid, data=change, unit="%", n=n)
    return maps


def mean_trace(signal: Signal, onsets: Onsets, band: tuple[float, float], times: Float) -> LabelledArray:
    """Return the mean over trials at some times (times,) in s, filtered to a band in Hz."""
    design = Filter(*band)
    lags = signal.timeline.lags((times[0] - design.reach, times[-1] + design.reach))
    index = onsets.index(lags)
    mean = filter_array(np.array([row[index].mean(axis=0) for row in signal.data]), signal.rate, design)
    at_times = np.array([np.interp(times, np.array(lags) / signal.rate, row) for row in mean])
    return at_channels(at_times, signal.sensors, signal.unit, len(onsets), times=times)


def course_at_peak(
    signal: Signal, onsets: Onsets, outcomes: Outcomes, z: LabelledArray, settings: PhaseOpposition
) -> dict[str, Float]:
    """Return the single trials at the channel and the frequency of the largest z, by their stored names.

    `COEFFICIENTS` are (trials, the steps of the rise), and `TRACES` (outcomes, mean and SEM, `TIMES`).
    """
    channel, frequency, _ = np.unravel_index(z.data.argmax(), z.data.shape)
    row = signal.data[channel]
    wavelets = EpochWavelets(signal.rate, z.frequencies[[frequency]], settings.cycles, rise.TIMES)
    (coefficients,) = wavelets(row[onsets.index(wavelets.lags)], onsets.late)
    design, span = Filter(*settings.trace_band), (rise.TIMES[0] - 0.125, max(z.times[-1], 0.125))
    lags = signal.timeline.lags((span[0] - design.reach, span[1] + design.reach))
    times = np.array(lags) / signal.rate
    shown = within(times, span)
    trials = filter_array(row[onsets.index(lags)], signal.rate, design)[:, shown]
    traces = np.array([mean_and_error(trials[chosen]) for chosen in outcomes.values()], np.float32)
    return {COEFFICIENTS: coefficients, TRACES: traces, TIMES: times[shown]}

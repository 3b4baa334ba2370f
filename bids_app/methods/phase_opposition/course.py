"""Descriptions of what goes on before the event: power against a baseline, and single trials at the peak."""

import numpy as np

from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets
from bids_app.results.notes import Notes
from bids_app.results.result import Map

COEFFICIENTS, TRACES, TIMES = "course/coefficients", "course/traces", "course/times"


def power_changes(
    powers: Float, trials_of: dict[str, Bool], grid: Map, settings: PhaseOpposition, notes: Notes
) -> dict[str, Map]:
    """Each outcome's power, in percent change from the baseline of all trials.

    powers: (channels, outcomes, frequencies × times), each outcome's mean. trials_of: each one's (trials,).
    """
    if not (inside := within(grid.times, settings.baseline)).any():
        notes.info("Power is not given against a baseline, since 'baseline' lies outside 'window'.")
        return {}
    means = powers.swapaxes(0, 1).reshape(len(trials_of), *grid.data.shape)
    counts = [int(trials.sum()) for trials in trials_of.values()]
    level = np.average(means[..., inside].mean(axis=-1, keepdims=True), axis=0, weights=counts)
    changes = 100 * (means / np.where(level > 0, level, np.nan) - 1)
    return {
        f"power:{outcome}": Map(change, grid.frequencies, grid.times, n, "%")
        for outcome, change, n in zip(trials_of, changes, counts, strict=True)
    }


def course_at_peak(
    signal: Signal, onsets: Onsets, first: Bool, z: Map, settings: PhaseOpposition
) -> dict[str, Float]:
    """At the channel and frequency of the largest z. first: (trials,), which have the first outcome.

    `COEFFICIENTS` are (trials, the steps of the rise), and `TRACES` (outcomes, mean and SEM, `TIMES`).
    """
    channel, frequency, _ = np.unravel_index(z.data.argmax(), z.data.shape)
    row = signal.data[channel]
    wavelets = EpochWavelets(signal.rate, z.frequencies[[frequency]], settings.cycles, rise.TIMES)
    (coefficients,) = wavelets(row[onsets.index(wavelets.lags)], onsets.late)
    design, span = Filter(*settings.trace_band), (rise.TIMES[0] - 0.125, max(z.times[-1], 0.125))
    lags = signal.timeline.lags((span[0] - design.reach, span[1] + design.reach))
    shown = within(times := np.array(lags) / signal.rate, span)
    trials = filter_array(row[onsets.index(lags)], signal.rate, design)[:, shown]
    traces = np.array([mean_and_error(trials[own]) for own in (first, ~first)], np.float32)
    return {COEFFICIENTS: coefficients, TRACES: traces, TIMES: times[shown]}

"""The check for a phasic rise in power before the event, which would mimic an ongoing oscillation."""

import numpy as np

from bids_app.analyses.phase_opposition.settings import PhaseOpposition
from bids_app.derivatives.statistics import Row, bonferroni, test_row
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.signal.wavelets import EpochWavelets, morlet_reach
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials

TIMES = np.linspace(-1, 0, 5)


def pre_event_power(
    signal: Signal, onsets: Onsets, channels: Bool, settings: PhaseOpposition, notes: Notes
) -> Float:
    """In dB (trials, times), averaged over some (channels,). NaN if the last second is not wholly usable."""
    reach = morlet_reach(np.array(settings.rise_band), settings.cycles, 2)
    whole = whole_trials(signal.timeline, signal.valid, onsets, (TIMES[0], TIMES[-1]), Notes(), reach)
    if lost := np.sum(~whole):
        text = f"The check for a rise in power leaves out {counted(lost, 'further trial')}."
        notes.drop(text, lost, len(whole))
    wavelets = EpochWavelets(signal.rate, np.linspace(*settings.rise_band, 4), settings.cycles, TIMES)
    index, powers = onsets.index(wavelets.lags), []
    for row in np.flatnonzero(channels):
        by_frequency = wavelets(signal.data[row][index])
        powers.append(np.mean([np.abs(values).astype(float) ** 2 for values in by_frequency], axis=0))
    return np.where(whole[:, None], 10 * np.log10(np.maximum(powers, 1e-40)).mean(axis=0), np.nan)


def rise_tests(powers: dict[str, Float]) -> list[Row]:
    """powers: for each outcome, (trials or participants, times), in dB."""
    rows, n_tests = [], len(powers) * (len(TIMES) - 1)
    for outcome, power in powers.items():
        for time, step in zip(TIMES[1:], np.diff(power).T, strict=True):
            test = bonferroni(one_sample(step, tail=1), n_tests)
            rows.append(test_row("power_rise", test, condition=outcome, time=time))
    return rows

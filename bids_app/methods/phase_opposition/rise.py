"""The check for a phasic rise in power before the event, which would mimic an ongoing oscillation."""

from collections.abc import Mapping

import numpy as np

from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.classical import TestResult, one_sample
from bids_app.numerics.signal.prestimulus import WINDOW, WindowedPower
from bids_app.numerics.signal.wavelets import EpochWavelets, morlet_reach
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results import CALIBRATED, PUBLISHED, Notes, Row
from bids_app.results.statistics import OUTDATED, bonferroni, test_row

TIMES = np.linspace(-1, 0, 5)
ARRAYS = {CALIBRATED: "rise_before", PUBLISHED: "rise"}
"""Gives the name under which each variant's mean power is stored."""


def power_before(
    signal: Signal, onsets: Onsets, channels: Bool, settings: PhaseOpposition, notes: Notes
) -> Float:
    """Return the mean power of some (channels,) in dB, (trials, times), in windows that end at each time.

    The signal must have no high-pass, which would spread a response to the event backward in time.
    """
    n_samples = round((WINDOW - TIMES[0]) * signal.rate)
    span = -n_samples / signal.rate, -1 / signal.rate
    whole = whole_trials(signal.timeline, signal.valid, onsets, span, Notes())
    if not whole.all():
        notes.add_loss("phase_opposition.rise-without-trials", np.sum(~whole), len(whole))
    windowed = WindowedPower(n_samples, signal.rate, np.linspace(*settings.rise_band, 4), TIMES - WINDOW / 2)
    index = onsets.index(range(-n_samples, 0))
    decibels = [windowed(signal.data[row][index]).mean(axis=0) for row in np.flatnonzero(channels)]
    return np.where(whole[:, None], np.mean(decibels, axis=0, dtype=float).T, np.nan)


def power_as_published(
    signal: Signal, onsets: Onsets, channels: Bool, settings: PhaseOpposition, notes: Notes
) -> Float:
    """Return power in dB (trials, times) from wavelets centred on each time, which reach past the event."""
    reach = morlet_reach(np.array(settings.rise_band), settings.cycles, 2)
    whole = whole_trials(signal.timeline, signal.valid, onsets, (TIMES[0], TIMES[-1]), Notes(), reach)
    if not whole.all():
        notes.add_loss("phase_opposition.published-rise-without-trials", np.sum(~whole), len(whole))
    wavelets = EpochWavelets(signal.rate, np.linspace(*settings.rise_band, 4), settings.cycles, TIMES)
    index, powers = onsets.index(wavelets.lags), []
    for row in np.flatnonzero(channels):
        by_frequency = wavelets(signal.data[row][index])
        powers.append(np.mean([np.abs(values).astype(float) ** 2 for values in by_frequency], axis=0))
    return np.where(whole[:, None], 10 * np.log10(np.maximum(powers, 1e-40)).mean(axis=0), np.nan)


def rise_tests(powers: Mapping[str, Float | None], variant: str) -> list[Row]:
    """Test each step of each outcome's power (observations, times) in dB. None means it is not stored."""
    rows, n_tests = [], len(powers) * (len(TIMES) - 1)
    for outcome, power in powers.items():
        for step, time in enumerate(TIMES[1:]):
            test = TestResult(note=OUTDATED)
            if power is not None:
                test = bonferroni(one_sample(np.diff(power)[:, step], tail=1), n_tests)
            rows.append(test_row("power_rise", test, variant, condition=outcome, time=time))
    return rows

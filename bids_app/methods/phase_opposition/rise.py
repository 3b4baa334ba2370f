"""The check for a phasic rise in power before the event, which would mimic an ongoing oscillation."""

from collections.abc import Mapping

import numpy as np

from bids_app.dataset.events import Events
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.phase_opposition.trials import Outcomes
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
STEPS = "rise_steps"
"""Names the stored mean steps (outcomes, steps) in dB that the calibrated test takes."""
_CLEARANCE = 1.0
"""The previous trial must begin so many seconds before a step's time, of which the two windows take 0.75."""
_NO_TRIALS = "too few trials have usable data there that are clear of the response to the previous trial"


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
    decibels = [windowed(signal.for_power[row][..., index]).mean(axis=0) for row in np.flatnonzero(channels)]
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
        by_component = []
        for component in np.atleast_2d(signal.for_power[row]):
            by_frequency = wavelets(component[index])
            by_component.append(
                np.mean([np.abs(values).astype(float) ** 2 for values in by_frequency], axis=0)
            )
        powers.append(np.sum(by_component, axis=0))
    return np.where(whole[:, None], 10 * np.log10(np.maximum(powers, 1e-40)).mean(axis=0), np.nan)


def seconds_since_previous(trials: Events, candidates: Events) -> Float:
    """Return the time (trials,) since the latest candidate in each trial's run, or infinity without one."""
    gaps = np.empty(len(trials))
    for run in np.unique(trials.run):
        earlier = np.sort(np.append(candidates.onset[candidates.run == run], -np.inf))
        onsets = trials.onset[trials.run == run]
        gaps[trials.run == run] = onsets - earlier[np.searchsorted(earlier, onsets) - 1]
    return gaps


def clear_of_previous_trial(
    steps: Mapping[str, Float], gaps: Float, outcomes: Outcomes, least: int, notes: Notes
) -> dict[str, Float]:
    """Put NaN for those of each outcome's steps (trials, steps) that hold the previous trial's response.

    gaps: (all trials,), in s since the previous one. A step that keeps fewer than `least` trials keeps none.
    """
    too_close = gaps[:, None] + TIMES[1:] < _CLEARANCE - 1e-6
    cleared, has_lost_a_step = {}, False
    for outcome, trials in outcomes.items():
        is_lost = np.sum(~too_close[trials], axis=0) < least
        cleared[outcome] = np.where(too_close[trials] | is_lost, np.nan, steps[outcome])
        has_lost_a_step |= bool(is_lost.any())
    if has_lost_a_step:
        notes.add("phase_opposition.rise-not-tested", seconds=_CLEARANCE - TIMES[1])
    elif too_close.any():
        notes.add("phase_opposition.rise-after-previous-trial", too_close.any(axis=1).sum())
    return cleared


def rise_tests(steps: Mapping[str, Float | None], variant: str) -> list[Row]:
    """Test each outcome's steps in power (observations, steps) in dB. None means that they are not stored."""
    rows, n_tests = [], len(steps) * (len(TIMES) - 1)
    for outcome, changes in steps.items():
        for step, time in enumerate(TIMES[1:]):
            test = TestResult(note=OUTDATED)
            if changes is not None:
                test = bonferroni(one_sample(changes[:, step], tail=1), n_tests)
                if variant == CALIBRATED and not test.n:
                    test = TestResult(note=_NO_TRIALS)
            rows.append(test_row("power_rise", test, variant, condition=outcome, time=time))
    return rows

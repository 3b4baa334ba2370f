"""The check for a phasic rise in power before the event, which would mimic an ongoing oscillation."""

from typing import Any

import numpy as np

from bids_app.derivatives.statistics import bonferroni, test_row
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.signal.wavelets import EpochWavelets, morlet_reach
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials

TIMES = np.linspace(-1, 0, 5)


def pre_event_power(
    signal: Signal, onsets: Onsets, channels: Bool, band: tuple[float, float], cycles: float, notes: Notes
) -> Float:
    """In dB (trials, times), averaged over channels. NaN where the last second is not wholly usable."""
    reach = morlet_reach(np.array(band), cycles, 2)
    whole = whole_trials(signal.timeline, signal.valid, onsets, (TIMES[0], TIMES[-1]), Notes(), reach)
    if lost := np.sum(~whole):
        notes.drop(
            f"The check for a rise in power leaves out {counted(lost, 'further trial')}.", lost, len(whole)
        )
    wavelets = EpochWavelets(signal.rate, np.linspace(*band, 4), cycles, TIMES)
    index = onsets.index(wavelets.lags)
    powers = [
        np.mean([np.abs(own).astype(float) ** 2 for own in wavelets(signal.data[row][index])], axis=0)
        for row in np.flatnonzero(channels)
    ]
    return np.where(whole[:, None], 10 * np.log10(np.maximum(powers, 1e-40)).mean(axis=0), np.nan)


def rise_tests(powers: dict[str, Float]) -> list[dict[str, Any]]:
    """powers: for each outcome, (trials or participants, times)."""
    return [
        test_row(
            "power_rise",
            bonferroni(one_sample(step, tail=1), len(powers) * (len(TIMES) - 1)),
            condition=outcome,
            time=time,
        )
        for outcome, power in powers.items()
        for time, step in zip(TIMES[1:], np.diff(power).T, strict=True)
    ]

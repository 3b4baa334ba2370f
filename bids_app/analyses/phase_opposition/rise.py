"""The check for a phasic rise in power before the event, which would mimic an ongoing oscillation."""

from typing import Any

import numpy as np

from bids_app.analyses.inference import bonferroni, test_row
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.classical import one_sample
from bids_app.numerics.wavelets import EpochWavelets
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets

TIMES = np.linspace(-1, 0, 5)


def pre_event_power(
    signal: Signal, onsets: Onsets, channels: Bool, band: tuple[float, float], cycles: float
) -> Float:
    """In dB (trials, times), averaged over channels."""
    wavelets = EpochWavelets(signal.rate, np.linspace(*band, 4), cycles, TIMES)
    index = onsets.index(wavelets.lags)
    powers = [
        np.mean([np.abs(own).astype(float) ** 2 for own in wavelets(signal.data[row][index])], axis=0)
        for row in np.flatnonzero(channels)
    ]
    return 10 * np.log10(np.maximum(powers, 1e-40)).mean(axis=0)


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

"""The jackknife correlations of pre-event power and frequency with the JND."""

import numpy as np

from bids_app.numerics.arrays import Float, Int, within
from bids_app.numerics.inference.jackknife import (
    AdjustedCorrelation,
    jackknife_correlation,
    jackknife_ranks,
    partial_correlations,
)
from bids_app.numerics.signal.prestimulus import InstantaneousFrequency, WindowedPower
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.signal import Signal

TIMES = np.round(np.arange(-0.75, -0.24, 0.02), 2)
FLANK = 2
"""The follow-up looks this many Hz to either side of the alpha peak."""


def fine_frequencies(band: tuple[int, int]) -> Float:
    """Return each whole Hz of the band and its flanks."""
    return np.arange(band[0] - FLANK, band[1] + FLANK + 1.0)


def correlate(
    signal: Signal, index: Int, jnds: Float, confounds: Float, frequencies: Float, band: tuple[int, int]
) -> tuple[dict[str, Float], Float]:
    """Return the arrays (channels, ...) by their stored names, and the frequency's times (bins,) in s.

    index: (trials, samples), of epochs in their order that end at the event. jnds: without each of the
    (trials,). confounds: (trials, regressors), for which the adjusted arrays are partial. frequencies, band:
    in Hz. The follow-up's arrays are means over the times of power.
    """
    power_of = WindowedPower(index.shape[1], signal.rate, frequencies, TIMES)
    frequency_of = InstantaneousFrequency(index.shape[1], signal.rate, band)
    early = within(frequency_of.times, (TIMES[0], TIMES[-1]))
    fine_of = WindowedPower(index.shape[1], signal.rate, fine_frequencies(band), frequency_of.times[early])
    adjusted = AdjustedCorrelation(jnds, confounds)

    def plain_and_adjusted(measure: Float) -> Float:
        """Return both correlations (2, ...) of a measure (..., trials)."""
        ranks = jackknife_ranks(measure.reshape(-1, len(jnds)))
        return np.reshape([partial_correlations(ranks, jnds), adjusted(ranks)], (2, *measure.shape[:-1]))

    def at_channel(row: Float) -> dict[str, Float]:
        epochs = np.atleast_2d(row)[:, index]
        frequency, fine = frequency_of(epochs[0]), fine_of(epochs)
        effect, adjusted_effect = plain_and_adjusted(frequency)
        power_effect, adjusted_power_effect = plain_and_adjusted(power_of(epochs))
        ranks = jackknife_ranks(frequency[early])
        controls = list(map(jackknife_ranks, fine))
        return {
            "power": power_effect,  # (frequencies, times)
            "power_adjusted": adjusted_power_effect,
            "frequency": effect,  # (bins,)
            "frequency_adjusted": adjusted_effect,
            "spectrum": fine.mean(axis=(1, 2)),  # in dB, at each of the fine frequencies
            "fine_power": np.array([partial_correlations(power, jnds).mean() for power in controls]),
            "fine_power_adjusted": np.array([adjusted(power).mean() for power in controls]),
            "uncontrolled": effect[early].mean(),
            "uncontrolled_adjusted": adjusted_effect[early].mean(),
            "controlled": np.array([partial_correlations(ranks, jnds, power).mean() for power in controls]),
            "fine_power_halves": _in_halves(fine, jnds),
            "uncontrolled_halves": _in_halves(frequency[early], jnds),
        }

    channels, arrays = thread_map(at_channel, signal.for_power), {}
    for name in channels[0]:
        arrays[name] = np.array([channel[name] for channel in channels])
    return arrays, frequency_of.times


def _in_halves(measure: Float, jnds: Float) -> Float:
    """Return the correlation (2, ...) of a measure (..., times, trials) in each half, averaged over time."""
    halves = slice(len(jnds) // 2), slice(len(jnds) // 2, None)
    return np.array([jackknife_correlation(measure[..., half], jnds[half]).mean(axis=-1) for half in halves])

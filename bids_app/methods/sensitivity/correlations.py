"""The jackknife correlations of one channel's pre-event power and frequency with the JND."""

from dataclasses import dataclass

import numpy as np

from bids_app.numerics.arrays import Float, within
from bids_app.numerics.inference.jackknife import jackknife_correlation, jackknife_ranks, partial_correlations
from bids_app.numerics.signal.prestimulus import InstantaneousFrequency, WindowedPower

TIMES = np.round(np.arange(-0.75, -0.24, 0.02), 2)
FOLLOW_UP_ARRAYS = ("spectrum", "fine_power", "uncontrolled", "controlled")
HALF_ARRAYS = ("fine_power_halves", "uncontrolled_halves")
FLANK = 2
"""The follow-up looks this many Hz to either side of the alpha peak."""


@dataclass(frozen=True)
class Correlations:
    power: Float
    """Has the shape (frequencies, times)."""
    frequency: Float
    """Has the shape (bins,)."""
    spectrum: Float
    """Is the power in dB at each whole Hz around the band. The rest are means over the times of power."""
    fine_power: Float
    uncontrolled: float
    controlled: Float
    """Is the frequency effect, controlled for power at each whole Hz."""
    fine_power_halves: Float
    uncontrolled_halves: Float
    """These two are (2, frequencies) and (2,), from the first and the second half of the trials."""


def fine_frequencies(band: tuple[int, int]) -> Float:
    """Return each whole Hz of the band and its flanks."""
    return np.arange(band[0] - FLANK, band[1] + FLANK + 1.0)


class Estimators:
    def __init__(self, n_samples: int, rate: float, frequencies: Float, band: tuple[int, int]) -> None:
        """Prepare for epochs of n_samples that end at the event. rate, frequencies and band: in Hz."""
        self._power = WindowedPower(n_samples, rate, frequencies, TIMES)
        self._frequency = InstantaneousFrequency(n_samples, rate, band)
        self.bins = self._frequency.times
        self._early = within(self.bins, (TIMES[0], TIMES[-1]))
        self._fine = WindowedPower(n_samples, rate, fine_frequencies(band), self.bins[self._early])

    def __call__(self, epochs: Float, jnds: Float) -> Correlations:
        """Correlate epochs (trials, samples), in their order, with the JND without each of the (trials,)."""
        frequency, fine = self._frequency(epochs), self._fine(epochs)
        effect = jackknife_correlation(frequency, jnds)
        ranks = jackknife_ranks(frequency[self._early])
        controls = list(map(jackknife_ranks, fine))
        return Correlations(
            power=jackknife_correlation(self._power(epochs), jnds),
            frequency=effect,
            spectrum=fine.mean(axis=(1, 2)),
            fine_power=np.array([partial_correlations(power, jnds).mean() for power in controls]),
            uncontrolled=effect[self._early].mean(),
            controlled=np.array([partial_correlations(ranks, jnds, power).mean() for power in controls]),
            fine_power_halves=_in_halves(fine, jnds),
            uncontrolled_halves=_in_halves(frequency[self._early], jnds),
        )


def _in_halves(measure: Float, jnds: Float) -> Float:
    """Return the correlation (2, ...) of a measure (..., times, trials) in each half, averaged over time."""
    halves = slice(len(jnds) // 2), slice(len(jnds) // 2, None)
    return np.array([jackknife_correlation(measure[..., half], jnds[half]).mean(axis=-1) for half in halves])

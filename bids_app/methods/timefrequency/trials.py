"""Gives planned measures the power of each single trial."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.timefrequency.averaging import induced_gain
from bids_app.numerics.arrays import Complex, Float, Int
from bids_app.numerics.pages import release
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.planned.estimates import Estimate, Scale
from bids_app.results import Axis, LabelledArray


@dataclass(frozen=True)
class TrialPower:
    trials: SingleTrials
    wavelets: EpochWavelets
    axes: tuple[Axis, ...]
    """Are those of the maps."""
    baseline: Float
    """Is the pooled baseline's spectral density, (channels, frequencies)."""
    counts: dict[str, int]
    """Counts the trials of each condition that has a map."""
    channel_counts: Int
    """Counts those that each channel has, (conditions, channels)."""
    margin: int
    """Is how many samples past its lags a trial must be free of gaps."""
    evoked: Callable[[int], Complex] | None
    """Gives a row's coefficients (components, conditions, frequencies, times), if they are subtracted."""

    def estimates(self, rows: Int) -> Iterator[list[Estimate]]:
        """Yield each trial's power at some channels, against the pooled baseline."""
        signal, names = self.trials.signal, list(self.counts)
        axes, unit = (self.axes[0].select(rows), *self.axes[1:]), f"({signal.unit})²/Hz"
        baseline = LabelledArray(self.baseline[rows], axes[:2], unit, sum(self.counts.values()))
        evoked = np.stack([self.evoked(row) for row in rows]) if self.evoked else None
        kept = signal.gaps.of_rows(rows).spare(self.trials.onsets, self.trials.lags, len(rows), self.margin)
        counts = self.channel_counts[:, rows, None, None, None]
        gains = induced_gain(np.where(counts > 1, counts, np.nan))
        components = signal.for_power
        if components.ndim == 2:
            components = components[:, None]
        for trial, name in enumerate(self.trials.conditions):
            onset = self.trials.onsets[trial : trial + 1]
            epochs = components[rows[:, None], :, onset.index(self.wavelets.lags)].swapaxes(1, 2)
            release(components)
            coefficients = np.stack(list(self.wavelets(np.vstack(list(epochs)), onset.late)), axis=1)
            coefficients = coefficients.reshape(*epochs.shape[:2], *coefficients.shape[1:])
            if evoked is not None and name in names:
                coefficients = gains[names.index(name)] * (coefficients - evoked[:, :, names.index(name)])
            elif evoked is not None:
                coefficients *= np.nan
            coefficients[~kept[:, trial]] = np.nan
            summed = np.sum(np.abs(coefficients[..., : len(axes[2])]) ** 2, axis=1)
            power = LabelledArray(summed, axes, unit, 1)
            yield [
                Estimate(power, scale=Scale.POWER_OF_TRIALS),
                Estimate(baseline, scale=Scale.POWER_OF_TRIALS, weight=-1.0),
            ]

"""One measure of every participant, on common channels, frequencies and times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int, within
from bids_app.numerics.averages import mean_and_error, mean_of_known
from bids_app.results.result import Curve, Map

NO_AXIS = np.array([np.nan])
"""Stands for the frequencies of a time course, the times of a spectrum, and both of a single number."""


@dataclass(frozen=True)
class Stack:
    data: Float
    """(participants, channels, frequencies, times), with NaN for what somebody lacks."""
    frequencies: Float
    times: Float
    unit: str
    by_channel: bool = True
    """False for a value of the whole participant, which has one row in place of the channels."""
    trials: Float | None = None
    """(participants,): how many trials each one's values rest on, or NaN."""

    @property
    def has_frequencies(self) -> bool:
        return bool(np.isfinite(self.frequencies[0]))

    @property
    def has_times(self) -> bool:
        return bool(np.isfinite(self.times[0]))

    @cached_property
    def present(self) -> Bool:
        """(participants, channels): who has any value at each channel."""
        return np.array([np.isfinite(values).any(axis=(1, 2)) for values in self.data])

    @property
    def n(self) -> int:
        """How many participants have the measure."""
        return int(self.present.any(axis=1).sum())

    @property
    def counts(self) -> Int:
        """(channels,): how many participants have each."""
        return self.present.sum(axis=0)

    def mean(self) -> Float:
        """(channels, frequencies, times), over the participants."""
        return np.array([mean_of_known(values) for values in self.data.swapaxes(0, 1)])

    def mean_over_channels(self) -> Float:
        """(participants,), of a measure that is one number for each channel."""
        return mean_of_known(self.data[:, :, 0, 0], axis=1)

    def mean_within(self, window: tuple[float, float]) -> "Stack":
        """Each participant's mean over a span of time, in s; NaN if no time lies in it."""
        inside = within(self.times, window)
        means = self.data[..., inside].mean(axis=3) if inside.any() else self.data[..., 0] * np.nan
        return replace(self, data=means[..., None], times=NO_AXIS)

    def curves(self) -> tuple[Curve, Curve]:
        """The mean time course, and its standard error."""
        mean, error = mean_and_error(self.data[:, :, 0])
        return Curve(mean, self.times, self.n, self.unit), Curve(error, self.times, self.n, self.unit)

    def map(self) -> Map:
        return Map(self.mean(), self.frequencies, self.times, self.n, self.unit)

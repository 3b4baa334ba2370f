"""A cleaned continuous signal."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from bids_app.numerics.arrays import Bool, Float
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.timeline import Timeline


@dataclass(frozen=True)
class Signal:
    data: Float
    """(channels, samples) in `unit`, as float32. Analyses may share it, so it is never changed."""
    timeline: Timeline
    valid: Bool
    """(samples,): which may be used. The others hold a straight line that no filter rings with."""
    sensors: pd.DataFrame
    unit: str
    gaps: Gaps = field(default_factory=Gaps)
    """The stretches that are masked in single channels, beyond what `valid` masks. They hold no signal."""
    components: Callable[[], Float] | None = None
    """Gives each region's (regions, components, samples), if the channels are sources. See `for_power`."""

    @property
    def for_power(self) -> Float:
        """Return what power is taken of: the data, or for sources (regions, components, samples).

        A region's power is the sum over its components. The first is its signed signal, which `data` holds,
        and in which the two banks of a sulcus may cancel.
        """
        return self.components() if self.components else self.data

    @property
    def rate(self) -> float:
        return self.timeline.rate

    @property
    def channels(self) -> list[str]:
        return self.sensors["channel"].tolist()

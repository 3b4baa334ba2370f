"""A cleaned continuous signal."""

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

    @property
    def rate(self) -> float:
        return self.timeline.rate

    @property
    def channels(self) -> list[str]:
        return self.sensors["channel"].tolist()

"""The keys of a `timefrequency` analysis."""

from typing import Literal

import numpy as np

from bids_app.analyses.settings import Analysis
from bids_app.analyses.wavelet_settings import Cycles, Frequencies, Step
from bids_app.settings import Contrasts, Selector, Window


class TimeFrequency(Analysis):
    events: Selector | None = None
    """The events; without this and `condition`, each frequent kind of event is a condition."""
    condition: str | None = None
    """The column whose values are the conditions."""
    frequencies: Frequencies = tuple(np.geomspace(3, 40, 20).round(2).tolist())
    """By default 20 in logarithmic steps from 3 to 40 Hz."""
    cycles: Literal["auto"] | Cycles = "auto"
    """Of each wavelet. "auto" is a power law from 3 at 2 Hz to 20 at 200 Hz."""
    window: Window = (-0.5, 1.0)
    """The span of the maps."""
    step: Step = 0.02
    """The seconds between their times."""
    baseline: Window = (-0.5, -0.2)
    """The span whose power, pooled over all trials, counts as 0 %."""
    contrasts: Contrasts = {}
    """Named sums of conditions, such as `{ target = 1, standard = -1 }`."""

    def selectors(self) -> dict[str, Selector]:
        return {} if self.events is None else {"events": self.events}

    def columns(self) -> list[str]:
        return [self.condition] if self.condition else []

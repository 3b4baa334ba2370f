"""The keys of a `phase-opposition` analysis."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from bids_app.inference.settings import Permutations, Probability
from bids_app.methods.settings import Analysis
from bids_app.methods.wavelet_settings import Cycles, Frequencies, Step
from bids_app.settings import Band, Positive, Selector, Texts, Window


class PhaseOpposition(Analysis):
    events: Selector
    """The events at time zero."""
    outcome: str
    """The column with the two outcomes."""
    strata: Texts | None = None
    """Columns within whose values the labels are shuffled."""
    channels: Texts | None = None
    """A region to combine: channel names or atlas labels."""
    factors: Texts | None = None
    """Columns by which to tabulate and test the outcome rates."""
    baseline_event: Selector | None = None
    """The event before which broadband power takes its baseline of 0.25 s."""
    frequencies: Frequencies = tuple(map(float, range(1, 14)))
    """By default 1 to 13 Hz in steps of 1."""
    cycles: Cycles = 3.0
    """Of each wavelet."""
    window: Window = (-0.5, 0.5)
    """The span of the maps."""
    step: Step = 0.01
    """The seconds between their times."""
    shuffles: Permutations = 1000
    """Of the labels, the same at every point."""
    threshold: Probability = 0.05
    """The p-value at which a point of a shuffled map joins a cluster."""
    min_trials: Annotated[int, Field(strict=True, ge=2)] = 10
    """Of each outcome."""
    covariance_z: Positive | Literal[False] = 2.3
    """Scalp trials whose channel covariance lies further from the mean are dropped."""
    rise_band: Band = (4.0, 7.0)
    """Where to check for a rise in power before the event."""
    trace_band: Band = (2.0, 8.0)
    """The pass band of the mean traces."""
    baseline: Window = (-0.25, -0.05)
    """The span against which each outcome's power is shown. The tests do not depend on it."""

    later_keys = ("baseline",)
    shuffles_trials: ClassVar[bool] = True

    def selectors(self) -> dict[str, Selector]:
        if self.baseline_event is None:
            return {"events": self.events}
        return {"events": self.events, "baseline_event": self.baseline_event}

    def columns(self) -> list[str]:
        return [self.outcome, *(self.strata or ()), *(self.factors or ())]

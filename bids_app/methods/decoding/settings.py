"""The keys of a `decoding` analysis."""

from typing import Annotated, ClassVar

from pydantic import Field, StrictBool

from bids_app.methods.settings import Analysis, SignalKind
from bids_app.settings import Number, Selector, Window


class Decoding(Analysis):
    events: Selector
    """The events whose trials are decoded."""
    outcome: str
    """The column to predict, which holds two or more classes, or a number."""
    signal: SignalKind = "voltage"
    """ "voltage", "broadband" power, or a band such as [8, 30], which is decoded by spatial patterns."""
    window: Window = (-0.2, 0.8)
    """The span of time around each event."""
    remove: dict[str, Selector] | None = None
    """The events whose overlapping responses are taken out first; by default the plan's other terms."""
    remove_window: Window = (-1.0, 1.0)
    """The span of each removed response around its own event."""
    rate: Annotated[Number, Field(ge=5, le=1000)] = 50.0
    """How many times in each second are decoded. The signal is smoothed to match."""
    generalize: StrictBool = False
    """Also train at each time, and test at all others."""
    permutations: Annotated[int, Field(strict=True, ge=0, le=100_000)] = 1000
    """How many relabellings test one participant, at most; 0 for no such test."""

    shuffles_trials: ClassVar[bool] = True

    def columns(self) -> list[str]:
        return [self.outcome]

"""The keys of a `decoding` analysis."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictBool, model_validator

from bids_app.methods.settings import Analysis, SignalKind
from bids_app.settings import Number, Selector, Window

_BAND_RATE = 10.0  # Hz; a band's sliding windows are too long to need more

MOST_CODES = 8
"""A column with up to so many distinct numbers is taken to hold the codes of classes."""


class Decoding(Analysis):
    events: Selector
    """The events whose trials are decoded."""
    outcome: str
    """The column to predict, which holds two or more classes, or a number."""
    outcome_type: Literal["auto", "classes", "number"] = "auto"
    """What the outcome is. By default, text or up to eight distinct numbers are classes."""
    signal: SignalKind = "voltage"
    """ "voltage", "broadband" power, or a band such as [8, 30], which is decoded by spatial patterns."""
    window: Window = (-0.2, 0.8)
    """The span of time around each event."""
    remove: dict[str, Selector] | None = None
    """The events whose overlapping responses are taken out first; by default the plan's other terms."""
    remove_window: Window = (-1.0, 1.0)
    """The span of each removed response around its own event."""
    rate: Annotated[Number, Field(ge=5, le=1000)] = 50.0
    """How many times in each second are decoded. The signal is smoothed to match. A band has 10 at most."""
    generalize: StrictBool = False
    """Also train at each time, and test at all others."""
    permutations: Annotated[int, Field(strict=True, ge=0, le=100_000)] = 1000
    """How many relabellings test one participant, at most; 0 for no such test."""

    shuffles_trials: ClassVar[bool] = True

    @model_validator(mode="after")
    def _no_removal_from_a_band(self) -> Self:
        if self.remove and isinstance(self.signal, tuple):
            raise ValueError("'remove' subtracts waves, which leaves a band's power as it was. Leave it out.")
        return self

    @property
    def decoded_rate(self) -> float:
        """Return how many times in each second are decoded, at most."""
        return min(self.rate, _BAND_RATE) if isinstance(self.signal, tuple) else self.rate

    @property
    def reads_proposal(self) -> bool:
        return self.remove is None

    @model_validator(mode="after")
    def _has_no_planned_measures(self) -> Self:
        if self.measures:
            raise ValueError(
                "decoding takes no measures, since a score belongs to no region. To test one span of time, "
                "set window to it: the whole window's score is tested and compared."
            )
        return self

    def selectors(self) -> dict[str, Selector]:
        selectors = super().selectors()
        for name, selector in (self.remove or {}).items():
            selectors[f"remove.{name}"] = selector
        return selectors

    def columns(self) -> list[str]:
        return [self.outcome]

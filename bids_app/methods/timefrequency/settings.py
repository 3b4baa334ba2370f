"""The keys of a `timefrequency` analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from bids_app.inference.settings import Flips
from bids_app.methods.settings import ContrastAnalysis
from bids_app.methods.wavelet_settings import DEFAULT_FREQUENCIES, Cycles, Frequencies, Step
from bids_app.settings import Contrasts, Selector, Window


class TimeFrequency(ContrastAnalysis):
    events: Selector | None = None
    """The events; without this and the next two, the conditions are the [automatic plan's](plan.md)."""
    condition: str | None = None
    """The column whose values are the conditions."""
    conditions: dict[str, Selector] = {}
    """The conditions by name, in place of `events` and `condition`. They may overlap."""
    frequencies: Frequencies = DEFAULT_FREQUENCIES
    """By default 20 in logarithmic steps from 3 to 40 Hz."""
    cycles: Literal["auto"] | Cycles = "auto"
    """Of each wavelet. "auto" is a power law from 3 at 2 Hz to 20 at 200 Hz."""
    window: Window = (-0.5, 1.0)
    """The span of the maps."""
    step: Step = 0.02
    """The seconds between their times."""
    baseline: Window = (-0.5, -0.2)
    """The span whose power, pooled over all trials, counts as 0 %."""
    baseline_conditions: tuple[str, ...] = ()
    """The conditions whose trials give that power, such as those that follow a rest; by default all."""
    subtract_evoked: Annotated[bool, Field(strict=True)] = False
    """Whether to give induced power, of each trial less its condition's evoked response."""
    contrasts: Contrasts = {}
    """Named sums of conditions, such as `{ target = 1, standard = -1 }`."""
    flips: Flips = 1000
    """How many sign flips test one participant's maps; 0 for no such tests."""
    save_phases: StrictBool = False
    """Store each block's phases, which doubles the files. A measure of "ppc" or "itc" turns it on."""

    later_keys = ("save_phases", "conditions", "flips", "subtract_evoked", "baseline_conditions")

    @model_validator(mode="after")
    def _phases_for_their_measures(self) -> Self:
        if any(measure.quantity in ("ppc", "itc") for measure in self.measures.values()):
            object.__setattr__(self, "save_phases", True)  # the model is frozen
        return self

    @model_validator(mode="after")
    def _one_way_to_name_conditions(self) -> Self:
        if self.conditions and (self.events is not None or self.condition):
            raise ValueError("conditions takes the place of events and condition. Remove one or the other.")
        return self

    @property
    def follows_proposal(self) -> bool:
        return self.events is None and not self.condition and not self.conditions

    def selectors(self) -> dict[str, Selector]:
        named = {f"conditions.{name}": selector for name, selector in self.conditions.items()}
        return named if self.events is None else {"events": self.events}

    def columns(self) -> list[str]:
        return [self.condition] if self.condition else []

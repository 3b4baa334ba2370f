"""What the automatic plan makes of one task's events."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from bids_app.dataset.events import columns_of
from bids_app.plan.pulses import Pulses
from bids_app.results import Notes
from bids_app.settings import Selector


@dataclass(frozen=True)
class Question:
    """A guess that the user should confirm."""

    text: str
    """Asks it in one short sentence, such as "Is 'face_type' the design?"."""
    otherwise: str
    """Says in one sentence what to change in the configuration if the answer is no."""


@dataclass
class Proposal:
    """The terms, states, windows and contrasts that the plan chooses for one task, with its reasons."""

    terms: dict[str, Selector] = field(default_factory=dict)
    """Selects the events of each term. No event is in two terms."""
    rests: set[str] = field(default_factory=set)
    """Names the nuisance terms, which gather the remaining events only to absorb their overlap."""
    extra: dict[str, Selector] = field(default_factory=dict)
    """Selects the pooled responses, such as `stimulus`, that are given beside their conditions."""
    may_last: dict[str, float] = field(default_factory=dict)
    """The seconds until which to fit the terms whose slow waves would fall into the windows of others."""
    states: dict[str, Any] | None = None
    """The keys of a spectrum by state."""
    remarks: Notes = field(default_factory=Notes)
    alternatives: dict[str, dict[str, Selector]] = field(default_factory=dict)
    """Terms that the user may want instead, by what they are for."""
    pulses: Pulses | None = None
    """How the events mark electrical stimulation through an implant. Those rows are in no term."""
    has_pulse_terms: bool = False
    """Whether pulses that name no site are in the terms instead, since they have conditions."""
    contrasts: dict[str, dict[str, float]] = field(default_factory=dict)
    """The weights of the conditions in each contrast that the design implies."""
    factors: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    """For a crossed design, the conditions at each level of each factor."""
    names: dict[str, str] = field(default_factory=dict)
    """What the dataset's tables call the terms and states that are codes. Stored names do not change."""
    join: dict[str, Any] | None = None
    """The value of an `[events] join` that fits the dataset. It is only offered, and never applied."""
    analysis_keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The windows, rates and baselines that suit the task, by automatic analysis. Its settings hold them."""
    questions: list[Question] = field(default_factory=list)

    @property
    def conditions(self) -> dict[str, Selector]:
        return self.extra | {name: terms for name, terms in self.terms.items() if name not in self.rests}

    @property
    def columns(self) -> list[str]:
        selectors = [*self.terms.values(), *self.extra.values(), (self.states or {}).get("events", {})]
        return list(dict.fromkeys(chain.from_iterable(map(columns_of, selectors))))

    def decisions(self) -> tuple[Any, ...]:
        """Return the parts of the proposal that a result depends on."""
        tests = [(self.contrasts, sorted(self.rests))] if self.contrasts or self.rests else []
        return self.terms, self.extra, self.states, *self.may_last.items(), *tests

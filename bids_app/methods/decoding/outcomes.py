"""Reads the classes or the number to predict from a column, and checks that there are enough trials."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut, listing
from bids_app.methods.decoding.settings import MOST_CODES, Decoding
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.decoding.scores import class_targets
from bids_app.results import Notes

LEAST_OF_A_CLASS, LEAST_TRIALS = 10, 20
_UNBALANCED = 2


@dataclass(frozen=True)
class Outcomes:
    """Holds the outcome of each usable trial."""

    classes: list[str]
    """Names the classes. A number has none."""
    values: Int | Float
    """Holds each trial's number, or the index of its class, (trials,)."""

    @property
    def has_classes(self) -> bool:
        return bool(self.classes)

    @property
    def chance(self) -> float:
        return 0.5 if self.classes else 0.0

    @property
    def counts(self) -> list[int]:
        return [int(np.sum(self.values == index)) for index in range(len(self.classes))]

    @property
    def targets(self) -> Float:
        """Return what the model is fitted to, (trials, columns)."""
        if self.classes:
            return class_targets(self.values.astype(int), len(self.classes))
        return self.values[:, None].astype(float)


def find_conditions(events: Events, settings: Decoding, notes: Notes) -> dict[str, Bool]:
    """Mark the (events,) of each class or, under the column's name, all those that have a number."""
    by_value = events.split(settings.events, settings.outcome, notes)
    if len(by_value) < 2:
        held = f"only the value '{next(iter(by_value))}'" if by_value else "no value"
        cause = f"the selected events have {held} in '{settings.outcome}', so there is nothing to decode."
        raise LeftOut(cause, "Select events of at least two kinds, or name another outcome.", events.source)
    are_numbers = pd.to_numeric(pd.Series(list(by_value)), errors="coerce").notna().all()
    is_number = settings.outcome_type == "number"
    if settings.outcome_type == "auto" and are_numbers:
        is_number = len(by_value) > MOST_CODES
        if 2 < len(by_value) <= MOST_CODES:
            notes.add("decoding.numbers-as-classes", outcome=settings.outcome, values=list(by_value))
    conditions = by_value
    if is_number:
        conditions = {settings.outcome: np.any(list(by_value.values()), axis=0)}
        events[conditions[settings.outcome]].numbers(settings.outcome)  # refuses text
    _require_trials({name: int(chosen.sum()) for name, chosen in conditions.items()}, "", events)
    return conditions


def read_outcomes(
    trials: SingleTrials, conditions: Mapping[str, Bool], settings: Decoding, notes: Notes
) -> Outcomes:
    """Return the outcomes of the trials that cleaning has left, if those are enough."""
    counts = {name: int(np.sum(trials.conditions == name)) for name in conditions}
    _require_trials(counts, "usable ", trials.events)
    if len(conditions) == 1:
        return Outcomes([], trials.events.numbers(settings.outcome))
    if max(counts.values()) > _UNBALANCED * min(counts.values()):
        notes.add("decoding.unbalanced", counts=[f"{name} {count}" for name, count in counts.items()])
    return Outcomes(list(conditions), pd.Index(list(conditions)).get_indexer(pd.Index(trials.conditions)))


def _require_trials(counts: Mapping[str, int], adjective: str, events: Events) -> None:
    """Leave out a participant who has too few trials of any class, or of a number."""
    if len(counts) == 1:
        least, what, remedy = LEAST_TRIALS, "a number", "Select more events."
    else:
        least, what = LEAST_OF_A_CLASS, "each class"
        remedy = "List only the commoner classes under 'events', or join classes in [events.columns]."
    rare = [f"'{name}' has {count}" for name, count in counts.items() if count < least]
    if rare:
        cause = f"decoding needs {least} {adjective}trials of {what}, but {listing(rare, 6)}."
        raise LeftOut(cause, remedy, events.source)

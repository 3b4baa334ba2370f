"""Reads the classes or the number to predict from a column, and checks that there are enough trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.tables import NotANumber, to_numbers
from bids_app.errors import DataError, LeftOut, listing
from bids_app.methods.decoding.settings import MOST_CODES, Decoding
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.decoding.scores import class_targets
from bids_app.results import Notes
from bids_app.settings import toml_key

LEAST_OF_A_CLASS, LEAST_TRIALS = 5, 10
_ENOUGH_OF_A_CLASS, _ENOUGH_TRIALS = 10, 20
_UNBALANCED = 2
_LIKE_MILLISECONDS = 50  # s; a window this long was probably meant in ms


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
    texts = {label: chosen for label, chosen in by_value.items() if not _is_number(label)}
    is_number = settings.outcome_type == "number"
    if texts and (is_number or _are_stray(texts, by_value, settings)):
        _refuse_text(events, texts, settings)
    if settings.outcome_type == "auto" and not texts:
        is_number = len(by_value) > MOST_CODES
        if 2 < len(by_value) <= MOST_CODES:
            notes.add("decoding.numbers-as-classes", outcome=settings.outcome, values=list(by_value))
    conditions = by_value
    if is_number:
        conditions = {settings.outcome: np.any(list(by_value.values()), axis=0)}
        events[conditions[settings.outcome]].numbers(settings.outcome)  # refuses a doubtful comma
    counts = {name: int(chosen.sum()) for name, chosen in conditions.items()}
    _require_trials(counts, "", _remedy_for_few(counts), events)
    return conditions


def read_outcomes(
    trials: SingleTrials, conditions: Mapping[str, Bool], settings: Decoding, notes: Notes
) -> Outcomes:
    """Return the outcomes of the trials that cleaning has left, if those are enough."""
    counts = {name: int(np.sum(trials.conditions == name)) for name in conditions}
    _require_trials(counts, "usable ", _remedy_for_lost(trials, settings), trials.events)
    few = _few(counts)
    if few:
        notes.add("decoding.few-trials", counts=few)
    if len(counts) > 1 and max(counts.values()) > _UNBALANCED * min(counts.values()):
        notes.add("decoding.unbalanced", counts=[f"{name} {count}" for name, count in counts.items()])
    return outcomes_of(trials.events, list(conditions), settings)


def outcomes_of(events: Events, names: list[str], settings: Decoding) -> Outcomes:
    """Return the outcomes of some selected events. names: the classes, or the column of a number."""
    if len(names) == 1:
        return Outcomes([], events.numbers(settings.outcome))
    return Outcomes(names, pd.Index(names).get_indexer(pd.Index(events.labels(settings.outcome))))


def refuse_if_few(outcomes: Outcomes, settings: Decoding, events: Events) -> None:
    """Leave out a participant whose folds cannot be made, if few trials are the reason."""
    counts = dict(zip(outcomes.classes, outcomes.counts, strict=True))
    counts = counts or {settings.outcome: len(outcomes.values)}
    few = _few(counts)
    if few:
        cause = f"there are too few trials to train on some and test on others: {listing(few, 6)}."
        raise LeftOut(cause, _remedy_for_few(counts), events.source)


def _few(counts: Mapping[str, int]) -> list[str]:
    """Name each class, or the number, whose trials are too few for a dependable score, with their count."""
    enough = _ENOUGH_TRIALS if len(counts) == 1 else _ENOUGH_OF_A_CLASS
    return [f"'{name}' has {count}" for name, count in counts.items() if count < enough]


def _are_stray(texts: Mapping[str, Bool], by_value: Mapping[str, Bool], settings: Decoding) -> bool:
    """Return whether the cells with text are slips in a column of numbers, and no classes beside codes."""
    n_numbers = len(by_value) - len(texts)
    if settings.outcome_type != "auto" or n_numbers < max(len(texts), 3):
        return False
    judged = by_value if n_numbers > MOST_CODES else texts
    return bool(np.median([chosen.sum() for chosen in judged.values()]) < _ENOUGH_OF_A_CLASS)


def _refuse_text(events: Events, texts: Mapping[str, Bool], settings: Decoding) -> NoReturn:
    """Name the first cell of a numeric outcome that holds text. texts: marks the (events,) of each text."""
    text, chosen = next(iter(texts.items()))
    n_cells, column = np.sum(list(texts.values())), settings.outcome
    cause = f"'{column}' should hold numbers, but at {events.onset[chosen][0]:g} s it holds '{text[:60]}'"
    if n_cells > 1:
        cause += f", and {n_cells} cells in all hold text"
    test = f'{toml_key(column)} = {{ not = "{text[:60]}" }}'
    raise DataError(f"{cause}.", f"Correct it, write n/a there, or add {test} to 'events'.", events.source)


def _is_number(label: str) -> bool:
    """Return whether a cell holds a finite number, with a decimal point or comma."""
    try:
        return bool(np.isfinite(to_numbers([label.replace(",", "")])[0]))
    except NotANumber:
        return False


def _remedy_for_few(counts: Mapping[str, int]) -> str:
    """Advise on too few events of some classes, or of a number."""
    if len(counts) <= 2:
        return "Select more events, or name another outcome."
    remedy = "Join classes in [events.columns]."
    if sum(count >= LEAST_OF_A_CLASS for count in counts.values()) >= 2:
        remedy = "List only the commoner classes under 'events', or join classes in [events.columns]."
    if all(map(_is_number, counts)):
        return f'To predict it as a number, such as a rating, set outcome_type = "number". {remedy}'
    return remedy


def _remedy_for_lost(trials: SingleTrials, settings: Decoding) -> str:
    """Advise on events that were enough until their trials were cut."""
    start, end = settings.window
    if end - start >= _LIKE_MILLISECONDS:
        in_seconds = f"[{start / 1000:g}, {end / 1000:g}]"
        return f"The window is in seconds. If you meant milliseconds, write window = {in_seconds}."
    n_found = sum(trials.found.values())
    lost = f"{n_found - len(trials.conditions)} of {n_found} trials"
    return f"Artefacts, gaps or the ends of runs cost {lost}. Shorten the window, or check the cleaning."


def _require_trials(counts: Mapping[str, int], adjective: str, remedy: str, events: Events) -> None:
    """Leave out a participant who has too few trials of any class, or of a number."""
    least, what = LEAST_OF_A_CLASS, "each class"
    if len(counts) == 1:
        least, what = LEAST_TRIALS, "a number"
    rare = [f"'{name}' has {count}" for name, count in counts.items() if count < least]
    if rare:
        cause = f"decoding needs {least} {adjective}trials of {what}, but {listing(rare, 6)}."
        raise LeftOut(cause, remedy, events.source)

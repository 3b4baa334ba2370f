"""The keys of a comparison and of its factors."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bids_app.settings import Number, Settings, Texts, toml_value

Named = str | dict[str, Texts]
"""A factor's name, or a table that gives the levels of one factor or more."""


class Range(Settings):
    min: Number | None = None
    """The smallest value that counts."""
    max: Number | None = None
    """The largest."""

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max.")
        return self

    def holds(self, number: float) -> bool:
        return (self.min is None or number >= self.min) and (self.max is None or number <= self.max)

    @property
    def in_words(self) -> str:
        if self.min is None:
            return f"{self.max:g} or less"
        return f"{self.min:g} or more" if self.max is None else f"{self.min:g} to {self.max:g}"


class FactorSettings(Settings):
    of: Literal["condition", "region", "task", "session", "acquisition"]
    """What its levels are made of."""
    levels: dict[str, Texts] = {}
    """The members of each level, which are averaged. An effect is the first level minus the second."""
    columns: dict[str, str] | Texts | None = None
    """For each session, the column of participants.tsv that gives its level, as in a crossover study."""

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if self.columns and self.of != "session":
            raise ValueError('columns needs of = "session".')
        if len(self.levels) < 2 and (self.levels or not self.columns):
            raise ValueError("levels needs two levels or more.")
        return self

    @model_validator(mode="after")
    def _levels_are_apart(self) -> Self:
        level_of: dict[str, str] = {}
        for level, members in self.levels.items():
            if not level.strip():
                raise ValueError("a level needs a name.")
            for member in members:
                if level_of.setdefault(member, level) != level:
                    raise ValueError(f"'{member}' is in two levels, '{level_of[member]}' and '{level}'.")
        return self


class Comparison(Settings):
    between: Named | tuple[Named, ...] | None = None
    """A column of participants.tsv, a table that gives its levels (the first minus the second), or a list."""
    within: Named | tuple[Named, ...] | None = None
    """Likewise a `[factor]`, a column of sessions.tsv, or any kind that a factor can be `of`."""
    covariates: Texts | None = None
    """Columns to adjust for. These keys also look in sessions.tsv, phenotype/, scans.tsv and the events."""
    participants: dict[str, Range | Texts] = {}
    """Only those who have these values in participants.tsv, or values in a range such as `{ min = 25 }`."""
    analysis: Texts | None = None
    """The analyses to compare; by default all."""
    items: str | None = None
    """A column of the events that names the stimuli, over which a planned measure's effect must hold too."""
    contacts: Annotated[str, Field(min_length=1)] | None = None
    """x, y, z or a column of _sensors.tsv, over which a planned measure gets a slope within each patient."""

    later_keys = ("items", "contacts")

    @model_validator(mode="after")
    def _asks_a_question(self) -> Self:
        if not factors_of(self.between) and not factors_of(self.within) and not self.contacts:
            raise ValueError(
                "give 'between' (a column of participants.tsv) or 'within' (such as \"session\"). "
                "For iEEG, 'contacts' (such as \"y\") is a question too."
            )
        names = [self.contacts]
        for key, given in (("between", self.between), ("within", self.within)):
            for name, levels in factors_of(given):
                if len(levels) == 1:
                    raise ValueError(f'\'{key}\' needs two levels or more, such as ["patient", "control"].')
                if name in names:
                    raise ValueError(f"the factor '{name}' is named twice.")
                names.append(name)
        return self


def factors_of(given: Named | Sequence[Named] | None) -> list[tuple[str, tuple[str, ...]]]:
    """Return the name and the levels of each factor of `between` or `within`. No levels means all."""
    if isinstance(given, str):
        return [(given, ())]
    if isinstance(given, dict):
        return list(given.items())
    return list(chain.from_iterable(map(factors_of, given or ())))


def factor_setting(key: str, name: str, levels: Sequence[str] = ()) -> str:
    """Return the line of TOML that sets `between` or `within`."""
    if not levels:
        return f"{key} = {toml_value(name)}"
    column = name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)
    return f"{key} = {{ {column} = {toml_value(list(levels))} }}"

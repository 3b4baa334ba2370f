"""The keys that steer the group level."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bids_app.settings import Settings, Texts, toml_value

Permutations = Annotated[int, Field(strict=True, ge=19, le=1_000_000)]
Probability = Annotated[float, Field(strict=True, gt=0, lt=0.5)]


class ClusterSettings(Settings):
    permutations: Permutations = 1000
    """How many sign flips to draw at the group level."""
    threshold: Probability = 0.05
    """The p-value at which a point joins a cluster."""
    min_neighbours: Annotated[int, Field(strict=True, ge=0, le=20)] | None = None
    """How many neighbouring scalp channels must pass too; by default 1 for `sensitivity`, else 0."""
    tail: Literal["auto", "both", "positive", "negative"] = "auto"
    """Which sign counts as an effect. "auto" is what each method's page says. Comparisons take both."""
    method: Literal["mass", "tfce"] = "mass"
    """Cluster mass, or threshold-free cluster enhancement, which needs no `threshold` or `min_neighbours`."""
    surface_radius: Annotated[float, Field(strict=True, ge=2, le=50)] = 10.0
    """How far a contact's value spreads over the template's surface, in the group's maps."""

    later_keys = ("surface_radius",)

    def tail_or(self, default: int) -> int:
        return {"both": 0, "positive": 1, "negative": -1}.get(self.tail, default)

    def min_neighbours_or(self, default: int) -> int:
        return default if self.min_neighbours is None else self.min_neighbours


class Comparison(Settings):
    between: str | dict[str, Texts] | None = None
    """A column of participants.tsv, or a table that gives its levels: the first minus the second."""
    within: str | dict[str, Texts] | None = None
    """Likewise "session", "task", "acquisition", or a column of sessions.tsv."""
    covariates: Texts | None = None
    """Columns of participants.tsv to adjust for."""
    participants: dict[str, Texts] = {}
    """Only those who have these values in participants.tsv."""
    analysis: Texts | None = None
    """The analyses to compare; by default all."""

    @model_validator(mode="after")
    def _asks_one_question(self) -> Self:
        if self.between is None and self.within is None:
            raise ValueError(
                "give 'between' (a column of participants.tsv) or 'within' (such as \"session\")."
            )
        for key, factor in (("between", self.between), ("within", self.within)):
            if isinstance(factor, dict) and len(factor) != 1:
                raise ValueError(f"'{key}' must name one column. For another, write another comparison.")
            if factor is not None and len(name_and_levels(factor)[1]) == 1:
                raise ValueError(f'\'{key}\' needs two levels or more, such as ["patient", "control"].')
        return self


def name_and_levels(factor: str | dict[str, Texts]) -> tuple[str, tuple[str, ...]]:
    """Of `between` or `within`. Without levels, all that the data have are meant."""
    return (factor, ()) if isinstance(factor, str) else next(iter(factor.items()))


def factor_setting(key: str, name: str, levels: Sequence[str] = ()) -> str:
    """The line of TOML that sets `between` or `within`."""
    if not levels:
        return f"{key} = {toml_value(name)}"
    column = name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)
    return f"{key} = {{ {column} = {toml_value(list(levels))} }}"

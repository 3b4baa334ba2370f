"""The keys of a comparison."""

import re
from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from bids_app.settings import Settings, Texts, toml_value


class Comparison(Settings):
    between: str | dict[str, Texts] | None = None
    """A column of participants.tsv, or a table that gives its levels: the first minus the second."""
    within: str | dict[str, Texts] | None = None
    """Likewise "session", "task", "acquisition", or a column of sessions.tsv."""
    covariates: Texts | None = None
    """Columns to adjust for. These keys also look in sessions.tsv, phenotype/ and scans.tsv."""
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
    """Return the column and the levels of `between` or `within`. No levels means all that occur."""
    return (factor, ()) if isinstance(factor, str) else next(iter(factor.items()))


def factor_setting(key: str, name: str, levels: Sequence[str] = ()) -> str:
    """Return the line of TOML that sets `between` or `within`."""
    if not levels:
        return f"{key} = {toml_value(name)}"
    column = name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)
    return f"{key} = {{ {column} = {toml_value(list(levels))} }}"

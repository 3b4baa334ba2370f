"""Reads the column of `_sensors.tsv` that a comparison's `contacts` names."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from bids_app.dataset.contact_marks import NO, YES
from bids_app.dataset.events import in_order
from bids_app.dataset.tables import MISSING, is_number
from bids_app.errors import LeftOut, listing, suggest
from bids_app.numerics.arrays import Float
from bids_app.settings import toml_value

COORDINATES = ("x", "y", "z")
_ANSWERS = dict.fromkeys(YES, "yes") | dict.fromkeys(NO, "no")


@dataclass(frozen=True)
class Predictor:
    """A variable of the contacts: a number, or two levels."""

    name: str
    levels: tuple[str, ...] = ()
    """The two levels, whose effect is the first less the second. A number has no levels."""

    @property
    def is_coordinate(self) -> bool:
        return self.name in COORDINATES

    def values(self, sensors: pd.DataFrame) -> Float:
        """Return each channel's number or NaN, (channels,). The first level is 1, and the second 0."""
        texts = _texts(sensors, self.name)
        if not self.levels:
            return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
        codes = {_meaning(self.levels[0]): 1.0, _meaning(self.levels[1]): 0.0}
        return np.array([codes.get(_meaning(text), np.nan) for text in texts])


def read_predictor(name: str, sensors: Sequence[pd.DataFrame]) -> Predictor:
    """Return the predictor of this name in the patients' sensors. Raises `LeftOut` if it cannot be one."""
    columns = list(dict.fromkeys(chain.from_iterable(sensors)))
    if name.casefold() not in map(str.casefold, columns):
        cause = f"'contacts' names '{name}', which is no column of the patients' _sensors.tsv."
        raise LeftOut(cause, suggest(name, columns))
    if name.casefold() in COORDINATES:
        return Predictor(name.casefold())
    spellings: dict[str, str] = {}
    for text in chain.from_iterable(_texts(table, name) for table in sensors):
        if text != MISSING:
            spellings.setdefault(_meaning(text), text)
    if set(spellings) == {"yes", "no"}:
        return Predictor(name, ("yes", "no"))
    levels = in_order(spellings.values())
    if len(levels) > 1 and all(map(is_number, levels)):
        return Predictor(name)
    need = "'contacts' needs a column of numbers or of two levels"
    if not levels:
        raise LeftOut(f"{need}, and '{name}' is n/a at every contact.", "Fill it in, in electrodes.tsv.")
    if len(levels) == 1:
        cause = f"{need}, but every analysed contact with a value has {name} = '{levels[0]}'."
        remedy = (
            "If [contacts] exclude leaves out the others, drop that rule and run the participant level again."
        )
        raise LeftOut(cause, remedy)
    if len(levels) > 2:
        cause = f"{need}, and '{name}' has {len(levels)} levels: {listing(levels, 6)}."
        example = toml_value({"where": {name: levels[0]}})
        raise LeftOut(
            cause, f"Give each level a region, such as {example}, and compare the regions by a factor."
        )
    return Predictor(name, tuple(levels))


def _texts(sensors: pd.DataFrame, name: str) -> list[str]:
    """Return a column's cells as texts, whatever the case of its name. Without it, all are n/a."""
    alike = [column for column in sensors if column.casefold() == name.casefold()]
    if not alike:
        return [MISSING] * len(sensors)
    cells = sensors[name if name in alike else alike[0]]
    return [MISSING if pd.isna(cell) else str(cell) for cell in cells]


def _meaning(text: str) -> str:
    """Return one spelling for all that mean the same, since patients' tables differ in that."""
    return _ANSWERS.get(text.casefold(), text.casefold())

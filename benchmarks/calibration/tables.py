"""Describes a table of docs/calibration.md: its kind of study, and the case that each column tries."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import Design
from benchmarks.calibration.noise import Noise, Recorded, Simulated

BATCH = 100
"""So many studies run together, and may draw on one pool of people."""


class Effect(Enum):
    NONE = "none"
    NEIGHBOURING = "neighbouring"
    """A real effect of another kind, which some tests must not take for their own."""
    PLANTED = "planted"


@dataclass(frozen=True)
class Case:
    """What the studies of one column are made of."""

    noise: Noise | None
    """Is None if the studies make their own numbers."""
    effect: Effect = Effect.NONE
    design: Design = Design.RANDOM
    equal: bool = False
    """Says whether the conditions have equally many trials."""
    variety: str = ""
    """Names anything else that one table varies, such as a setting."""
    guarded: bool = False
    """Says whether CI runs a batch of it."""

    @property
    def is_null(self) -> bool:
        return self.effect is not Effect.PLANTED

    @property
    def batches(self) -> int:
        return 4 if self.is_null else 2


Studies = Callable[[Case, int, np.random.Generator], Iterable[pd.DataFrame]]
"""Makes and analyses so many studies of a case, and gives the `p_values.rejections` of each.

In a null case it gives only the rows whose null holds, and with a planted effect those that should find it.
"""


@dataclass(frozen=True)
class Table:
    title: str
    about: str
    """Tells the page's reader, in a paragraph, what the studies hold and what is planted."""
    studies: Studies
    columns: dict[str, Case]
    remarks: str = ""
    """Follows the table on the page, and explains rows that are conservative, decline or fail."""
    limits: tuple[tuple[str, str], ...] = ()
    """Lists the cells, by row and column, that are known to exceed 7 %. The page's opening names them."""


def one_by_one(study: Callable[[Case, np.random.Generator], pd.DataFrame]) -> Studies:
    """Repeat a study that shares nothing with the others."""

    def studies(case: Case, n: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        for _ in range(n):
            yield study(case, rng)

    return studies


def usual_columns(simulated: Simulated, recorded: Recorded, other_effect: bool = True) -> dict[str, Case]:
    """Return the columns of the easy design, in which jittered events come in random order."""
    columns = {"Simulated": Case(simulated)}
    if other_effect:
        columns["Other effect"] = Case(simulated, Effect.NEIGHBOURING)
    return columns | {"Real": Case(recorded, guarded=True), "Power": Case(simulated, Effect.PLANTED)}


def design_columns(
    recorded: Recorded, designs: Iterable[Design], guarded: Iterable[Design] = ()
) -> dict[str, Case]:
    """Return a column on real noise for each design. Its conditions have equally many trials."""
    columns, recorded = {}, replace(recorded, anywhere=True)
    for design in designs:
        columns[design.value] = Case(recorded, design=design, equal=True, guarded=design in guarded)
    return columns

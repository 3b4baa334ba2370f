"""The keys `[events] join` and `[events.columns]`, which add variables from other tables and rows."""

import re
from graphlib import CycleError, TopologicalSorter
from pathlib import PureWindowsPath
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, StrictBool, StrictStr, model_validator

from bids_app.dataset.events import columns_of
from bids_app.errors import suggest
from bids_app.settings import Selector, Settings, Texts, toml_value

LAG = "lag"
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_ENTITIES = ("sub", "ses", "task", "acq", "run")


def _checked_selector(given: object) -> object:
    if not isinstance(given, dict):
        value = toml_value(given[:40] if isinstance(given, str) else "stimulus")
        raise ValueError(f"expected a column with its value, in braces, such as {{ trial_type = {value} }}.")
    return given


_Selector = Annotated[Selector, BeforeValidator(_checked_selector)]


def _checked_table(table: str) -> str:
    suffix = table.removeprefix("_").removesuffix(".tsv")
    if suffix.isalnum():
        return suffix
    if "." not in table:
        raise ValueError('expected a suffix such as "beh", or a path such as "sourcedata/{sub}_{run}.csv".')
    path = PureWindowsPath(table)  # which takes either kind of slash
    if path.anchor or ".." in path.parts or not path.name or "**" in table:
        raise ValueError("the path must lead from the dataset's folder to a file in it, without .. or **.")
    for name in PLACEHOLDER.findall(table):
        if name not in _ENTITIES:
            raise ValueError(f"'{name}' in braces is no entity. {suggest(name, _ENTITIES)}")
    return table


class Join(Settings):
    table: Annotated[StrictStr, AfterValidator(_checked_table)] = "beh"
    """The table's suffix, or its path in the dataset with `{sub}`, `{ses}`, `{task}`, `{acq}`, `{run}`."""
    rows: _Selector = {}
    """The events that get the table's columns."""
    on: Texts | dict[str, StrictStr] | None = None
    """The columns of the key, or the table's name for each of the events'. Without it, row for row."""
    where: _Selector = {}
    """The rows of the table that count, such as all but the practice."""
    partial: StrictBool = False
    """With `on`, accept keys that only one side has, and count them."""
    task: Texts | None = None
    """The tasks that the join is about. Without it, every task."""

    @property
    def keys(self) -> dict[str, str]:
        """The table's name for each column of the key."""
        if isinstance(self.on, dict):
            return self.on
        return {column: column for column in self.on or ()}

    @property
    def is_path(self) -> bool:
        return not self.table.isalnum()

    @model_validator(mode="after")
    def _partial_needs_key(self) -> Self:
        if self.partial and not self.on:
            raise ValueError("partial needs on, since without a key nothing says which rows are missing.")
        return self


class NeighbourColumn(Settings):
    next: _Selector | None = None
    """Take the value from the nearest following event that matches."""
    previous: _Selector | None = None
    """Take the value from the nearest preceding event that matches."""
    column: StrictStr
    """The column to take, or "lag" for the seconds between the two events."""
    before: _Selector | None = None
    """The search stops at an event that matches."""
    after: _Selector | None = None
    """The same as `before`, and only with `previous`."""
    rows: _Selector = {}
    """The events that get a value."""

    @property
    def source(self) -> Selector:
        return self.next or self.previous or {}

    @property
    def stops(self) -> list[Selector]:
        return [selector for selector in (self.before, self.after) if selector is not None]

    @property
    def needed_columns(self) -> list[str]:
        """Every column that this one is made from."""
        columns = [] if self.column == LAG else [self.column]
        for selector in (self.source, self.rows, *self.stops):
            columns += columns_of(selector)
        return columns

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if (self.next is None) == (self.previous is None):
            raise ValueError("give either next or previous, as a selector of the event that has the value.")
        if self.next is not None and self.after is not None:
            raise ValueError("after goes with previous. A search for the next event stops at before.")
        return self


def in_order_of_need(columns: dict[str, NeighbourColumn]) -> list[str]:
    """Name the columns so that each comes after those that it is made from. A circle is a ValueError."""
    names = {name.casefold(): name for name in columns}
    sorter = TopologicalSorter[str]()
    for name, column in columns.items():
        needed = [other.casefold() for other in column.needed_columns]
        sorter.add(name, *(names[other] for other in needed if other in names))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = " needs ".join(f"'{name}'" for name in reversed(error.args[1]))
        remedy = "Give a new column a name that the events do not have, and make it from other columns."
        raise ValueError(f"the columns go in a circle: {circle}. {remedy}") from None


def checked_columns(columns: dict[str, NeighbourColumn]) -> dict[str, NeighbourColumn]:
    """Refuse names that cannot be told from others, and columns that are made from each other."""
    taken = {"onset", "duration", "sample"}
    for name, column in columns.items():
        if not name.strip() or name.casefold() in taken:
            raise ValueError(f"'{name}' cannot name a new column, as it is blank or taken. Choose another.")
        if name.casefold() in map(str.casefold, column.needed_columns):
            side = "previous" if column.next is None else "next"
            remedy = f"Give the new column another name, such as '{side}_{name}'."
            raise ValueError(f"the name '{name}' is taken by a column that it is made from. {remedy}")
        taken.add(name.casefold())
    in_order_of_need(columns)
    return columns

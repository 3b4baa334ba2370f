"""What an analysis produces, in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.entities import Key
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.results.notes import Note
from bids_app.version import REVISION

SELECTION = "selection"
"""The key of a group result's settings that says in words whom its filters selected, if it had any."""


@dataclass(frozen=True)
class Curve:
    """Time courses, stored as one Evoked."""

    data: Float
    """(channels, times)."""
    times: Float
    n: int
    """The events behind it, or at the group level the participants."""
    unit: str


@dataclass(frozen=True)
class Map:
    """Time-frequency maps, stored as one AverageTFR."""

    data: Float
    """(channels, frequencies, times)."""
    frequencies: Float
    times: Float
    n: int
    unit: str

    def peaks(self, signed: bool = False) -> tuple[Int, Int, Int]:
        """Three (channels,) indices into `data`: of each channel's largest magnitude or, if signed, value."""
        flat = np.nan_to_num(self.data).reshape(len(self.data), -1)
        frequency, time = np.unravel_index(
            (flat if signed else np.abs(flat)).argmax(axis=1), self.data.shape[1:]
        )
        return np.arange(len(flat)), frequency, time


@dataclass(frozen=True)
class Table:
    rows: pd.DataFrame
    about: str
    columns: Mapping[str, str]
    """A description of each column; it may describe more than the rows have."""


@dataclass(frozen=True, eq=False)  # compared by identity, so that it can be a key
class Result:
    """Curves and maps have one row for each row of the table `sensors`."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    """By file suffix."""
    curves: Mapping[str, Curve] = field(default_factory=dict)
    maps: Mapping[str, Map] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    """What the group level and the figures need besides. Those of a loaded result are read on slicing."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Small values as they are stored in JSON. They are written and read through a `Details` class."""
    provenance: "Provenance | None" = None

    def table(self, suffix: str) -> pd.DataFrame:
        """The rows of a table; none if the result does not have it."""
        return self.tables[suffix].rows if suffix in self.tables else pd.DataFrame()

    @property
    def sensors(self) -> pd.DataFrame:
        return self.tables["sensors"].rows

    @property
    def channels(self) -> list[str]:
        """Of the curves and maps; none in a result that has only tables, such as a localization."""
        return self.sensors["channel"].tolist() if "sensors" in self.tables else []

    def at_channels(self, chosen: Bool) -> "Result":
        """With only the (channels,) chosen in its curves, its maps and the table `sensors`."""
        sensors = replace(self.tables["sensors"], rows=self.sensors[chosen])
        curves = {name: replace(curve, data=curve.data[chosen]) for name, curve in self.curves.items()}
        maps = {name: replace(item, data=item.data[chosen]) for name, item in self.maps.items()}
        return replace(self, tables={**self.tables, "sensors": sensors}, curves=curves, maps=maps)


@dataclass(frozen=True)
class Stamp:
    """An input file as it was when it was read."""

    uri: str
    size: int
    modified: int
    digest: str


@dataclass(frozen=True)
class Provenance:
    """How a result came about, or why there is none."""

    key: Key
    name: str
    method: str
    settings: dict[str, Any]
    recipe: str = ""
    """A digest of the settings and the app version."""
    fingerprint: str = ""
    """A digest of the recipe and the inputs."""
    inputs: tuple[Stamp, ...] = ()
    notes: tuple[Note, ...] = ()
    status: str = "complete"
    """Or `skipped`, or `failed`."""
    reason: str = ""
    version: str = ""
    created: str = ""
    files: dict[str, int] = field(default_factory=dict)
    """The size of each file of the result, by name."""
    revision: int = REVISION
    exports: dict[str, list[str]] = field(default_factory=dict)
    """The names of the files of each kind of export. The result is whole without them."""

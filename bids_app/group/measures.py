"""What a method offers to the group level: named values of each participant, and how to test them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from bids_app.group.stack import NO_AXIS, Stack
from bids_app.numerics.arrays import Float
from bids_app.results.result import Curve, Map, Result
from bids_app.settings import Contrasts


@dataclass(frozen=True)
class Values:
    """A measure as one participant has it in one session."""

    data: Float
    """(channels, frequencies, times). An axis that the measure lacks has length one."""
    unit: str
    trials: float
    """How many trials, events or windows the values rest on."""
    frequencies: Float = field(default_factory=NO_AXIS.copy)
    """In Hz."""
    times: Float = field(default_factory=NO_AXIS.copy)
    """In s."""
    by_channel: bool = True
    """False for a value of the whole participant, such as a JND."""

    @classmethod
    def of(cls, stored: Curve | Map) -> Self:
        if isinstance(stored, Map):
            return cls(stored.data, stored.unit, stored.n, stored.frequencies, stored.times)
        return cls(stored.data[:, None], stored.unit, stored.n, times=stored.times)


Reader = Callable[[Result], Values | None]
"""Takes a measure from a participant's result, or gives None if they lack it."""


class Scale(Enum):
    """On which a measure is averaged and tested."""

    LINEAR = auto()
    DECIBELS = auto()
    """For a spectral density, which is too skewed for the tests."""

    def of(self, data: Float) -> Float:
        """Values of any shape, from the measure's own unit."""
        return 10 * np.log10(np.where(data > 0, data, np.nan)) if self is Scale.DECIBELS else data


class Saved(Enum):
    """What the group's result holds of a measure."""

    MEAN_AND_ERROR = auto()
    """A map has no standard error."""
    MEAN = auto()
    NOTHING = auto()


@dataclass(frozen=True)
class Measure:
    name: str
    source: "Reader | Contrast | WindowMean | Stack | None" = None
    """By default, the stored curve or map of that name. A stack serves where it takes the whole group to
    work out each participant's values."""
    scale: Scale = Scale.LINEAR
    null: float | None = 0.0
    """Its value without any effect. None if there is no such value to test against, as for a spectrum."""
    tail: int = 0
    """1 if only values above the null count as an effect, -1 if only those below, and 0 if both."""
    min_neighbours: int = 0
    """How many neighbouring channels must pass with a point for it to join a cluster."""
    saved: Saved = Saved.MEAN_AND_ERROR
    compared: bool = True
    """Whether comparisons take it. Their null is that the levels do not differ, and either sign counts."""
    is_z: bool = False
    """Whether its values are standard normal without any effect, so that no variance need be estimated."""
    tested_as: "Reader | Contrast | None" = None
    """Values on the same axes for the cluster tests to take in its place. Flipping signs presumes a symmetric
    null, which the mean of a few trials' power or phase does not have."""
    second_test: Callable[[], Float | str | None] | None = None
    """Gives the corrected p (channels, frequencies, times) of a test that a cluster must pass too; or
    the reason why that cannot be run; or None if there is no need for it."""
    is_response: bool = False
    """Whether a single number without a `null` is still zero without a response, as its surface map tests."""
    contact_p: Reader | None = None
    """Of a single number: each contact's own p, by which the responsive ones are counted."""


@dataclass(frozen=True)
class WindowMean:
    """A time course's mean over a span of time, in s."""

    measure: Measure
    window: tuple[float, float]


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of measures."""

    weights: Sequence[float]
    parts: Sequence[Measure]


def only_compared(
    name: str, source: Reader | WindowMean | None = None, scale: Scale = Scale.LINEAR
) -> Measure:
    """A measure that the plain group result neither saves nor tests."""
    return Measure(name, source, scale, null=None, saved=Saved.NOTHING)


def with_contrasts(
    conditions: Collection[str], contrasts: Contrasts, measure_of: Callable[[str], Measure]
) -> list[Measure]:
    """A measure for each condition, and then for each contrast between them, of which either sign counts."""
    measures = list(map(measure_of, conditions))
    for label, weights in contrasts.items():
        if weights.keys() <= set(conditions):
            contrast = Contrast(list(weights.values()), list(map(measure_of, weights)))
            measures.append(replace(measure_of(label), source=contrast, tail=0))
    return measures


def stored(name: str) -> Reader:
    """Reads a curve or a map."""

    def read(result: Result) -> Values | None:
        if name in result.maps:
            return Values.of(result.maps[name])
        return Values.of(result.curves[name]) if name in result.curves else None

    return read


def array(name: str) -> Callable[[Result], Float]:
    """Reads one of a result's further arrays, whatever its shape."""
    return lambda result: np.asarray(result.arrays[name])


def column(suffix: str, name: str, unit: str, where: Mapping[str, str] | None = None) -> Reader:
    """Reads a number for each channel from a table, or a spectrum if the table has the column `frequency`.

    where: the value that other columns must have.
    """

    def read(result: Result) -> Values | None:
        rows = result.table(suffix)
        if name not in rows:
            return None
        for key, wanted in (where or {}).items():
            rows = rows[rows[key] == wanted]
        if rows.empty:
            return None
        trials = rows["n"].max() if "n" in rows else np.nan
        if "frequency" not in rows:
            numbers = rows.set_index("channel")[name].reindex(result.channels)
            return Values(numbers.to_numpy(float)[:, None, None], unit, trials)
        spectra = rows[name].to_numpy(float).reshape(len(result.channels), -1, 1)
        return Values(spectra, unit, trials, rows["frequency"].to_numpy()[: spectra.shape[1]])

    return read


def single_value(suffix: str, name: str, unit: str) -> Reader:
    """Reads a value of the whole participant from a table of one row."""

    def read(result: Result) -> Values | None:
        rows = result.table(suffix)
        if name not in rows:
            return None
        trials = rows["n"].item() if "n" in rows else np.nan
        return Values(rows[name].to_numpy(float).reshape(1, 1, 1), unit, trials, by_channel=False)

    return read

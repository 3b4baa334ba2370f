"""The one container of the program: an array whose axes have names."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float, Int, within
from bids_app.results.axes import (
    AMPLITUDE_FREQUENCY,
    BAND,
    CHANNEL,
    FREQUENCY,
    PAIR,
    PHASE_FREQUENCY,
    TIME,
    Axis,
    channel_axis,
    frequency_axis,
    lattice_shape,
    time_axis,
)
from bids_app.results.pairs import Pairs

NUMBERS, SPECTRUM = (CHANNEL,), (CHANNEL, FREQUENCY)
CURVE, MAP = (CHANNEL, TIME), (CHANNEL, FREQUENCY, TIME)
LINKS, COMODULOGRAM = (PAIR, BAND), (CHANNEL, PHASE_FREQUENCY, AMPLITUDE_FREQUENCY)


@dataclass(frozen=True, eq=False)
class LabelledArray:
    """Values with named axes: a time course, a spectrum, a map, a number, or any of these for each person.

    Parameters
    ----------
    data : ndarray
        Has one dimension for each axis. NaN marks what is unknown.
    axes : tuple of Axis
        An axis of channels comes first, if there is one.
    unit : str
        The unit of the data, such as ``"V"`` or ``"%"``, or ``"1"`` for a pure number.
    n : int
        How many trials the values rest on or, at the group level, how many participants. Zero is unknown.

    Examples
    --------
    >>> LabelledArray(np.zeros(3), (Axis("lag", [0.01, 0.02, 0.04], "s"),), "1", n=40)
    <LabelledArray (lag: 3 from 0.01 to 0.04 s), in 1, n = 40>
    """

    data: Float
    axes: tuple[Axis, ...]
    unit: str
    n: int = 0
    name: str = ""
    """The name under which it is stored. A result fills it in."""

    def __post_init__(self) -> None:
        if not all(isinstance(axis, Axis) for axis in self.axes):
            raise TypeError(f"Each of the axes {self.axes} must be an Axis.")
        if np.shape(self.data) != tuple(map(len, self.axes)):
            raise ValueError(f"Data of the shape {np.shape(self.data)} do not fit the axes {self.axes}.")
        if len(set(self.dims)) < len(self.dims):
            raise ValueError(f"Each of the axes {self.dims} needs a name of its own.")

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        axes = ", ".join(repr(axis).strip() for axis in self.axes)
        return f"<LabelledArray{name} ({axes}), in {self.unit}, n = {self.n}>"

    @property
    def dims(self) -> tuple[str, ...]:
        """Return the names of the axes."""
        return tuple(axis.name for axis in self.axes)

    def axis(self, name: str) -> Axis:
        """Return the axis of this name."""
        if name not in self.dims:
            raise AttributeError(f"This array has no axis '{name}', only {self.dims}.")
        return self.axes[self.dims.index(name)]

    @property
    def times(self) -> Float:
        """Return the times in s."""
        return self.axis(TIME).points

    @property
    def frequencies(self) -> Float:
        """Return the frequencies in Hz."""
        return self.axis(FREQUENCY).points

    @property
    def on_lattice(self) -> Float:
        """Return the data as cluster tests and their masks have them, (channels, frequencies, times)."""
        return self.data.reshape(lattice_shape(self.axes))

    def select(self, name: str, chosen: Any) -> Self:
        """Return what a mask, a slice or indices choose of an axis. One index or name removes the axis."""
        axes = list(self.axes)
        dimension = axes.index(self.axis(name))
        if isinstance(chosen, str):
            chosen = axes[dimension].points.tolist().index(chosen)
        if isinstance(chosen, int | np.integer):
            del axes[dimension]
        else:
            axes[dimension] = axes[dimension].select(chosen)
        return replace(self, data=self.data[(slice(None),) * dimension + (chosen,)], axes=tuple(axes))

    def mean_within(self, name: str, span: tuple[float, float]) -> Self:
        """Return the mean over a span of an ordered axis, which is NaN if no point lies in the span."""
        inside = within(self.axis(name).points, span)
        first = self.select(name, 0)
        if not inside.any():
            return replace(first, data=first.data * np.nan)
        return replace(first, data=self.select(name, inside).data.mean(axis=self.dims.index(name)))

    def peaks(self, signed: bool = False) -> tuple[Int, ...]:
        """Return the indices into `data` of each channel's largest magnitude or, if signed, largest value."""
        flat = np.nan_to_num(self.data).reshape(len(self.data), -1)
        largest = (flat if signed else np.abs(flat)).argmax(axis=1)
        return np.arange(len(flat)), *np.unravel_index(largest, self.data.shape[1:])

    def to_xarray(self) -> Any:
        """Return an `xarray.DataArray` with the same axes. Its attributes hold the unit and n."""
        import xarray

        coordinates = {}
        for axis in self.axes:
            coordinates[axis.name] = (axis.name, axis.points, {"units": axis.unit} if axis.unit else {})
            if isinstance(axis, Pairs):
                first, second = axis.sensors["channel"].to_numpy(object)[axis.ends.T]
                coordinates |= {"first": (axis.name, first, {}), "second": (axis.name, second, {})}
        attributes = {"units": self.unit, "n": self.n}
        return xarray.DataArray(self.data, coordinates, self.dims, self.name or None, attributes)

    def to_mne(self) -> Any:
        """Return a curve as MNE's `Evoked`, a map as an `AverageTFR`, or a spectrum as a `Spectrum`."""
        from bids_app.results.mne_objects import to_mne

        return to_mne(self)


def at_channels(
    data: Float,
    sensors: pd.DataFrame,
    unit: str,
    n: int = 0,
    *,
    frequencies: Float | None = None,
    times: Float | None = None,
) -> LabelledArray:
    """Label data (channels, frequencies, times), which lack each axis that is not given."""
    axes: list[Axis] = [channel_axis(sensors)]
    if frequencies is not None:
        axes.append(frequency_axis(frequencies))
    if times is not None:
        axes.append(time_axis(times))
    return LabelledArray(data, tuple(axes), unit, n)

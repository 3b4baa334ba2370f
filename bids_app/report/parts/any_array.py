"""Draws any labelled array by its axes: a line along one of them, or an image over two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool, Float
from bids_app.report.plotting.comodulograms import comodulogram
from bids_app.report.plotting.style import colour, short
from bids_app.report.plotting.traces import image, log_axis, outline, time_axes, trace, underline
from bids_app.results import Axis, LabelledArray
from bids_app.results.axes import AMPLITUDE_FREQUENCY, CHANNEL, FREQUENCY, PHASE_FREQUENCY, TIME

_MOST_TICKS, _MOST_NAMES = 5, 12


@dataclass(frozen=True)
class View:
    """The part of some arrays that a panel can show: one channel, and at most the last two axes."""

    fixed: tuple[int, ...]
    """Holds the index along each of the leading axes."""
    place: str
    """Words those indices, such as ` at Cz`."""
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, values: LabelledArray, mask: Bool | None, channel: int) -> "View":
        """Choose the view through the largest value at a channel, within the mask if that marks any there."""
        fixed: tuple[int, ...] = (channel,) if CHANNEL in values.dims else ()
        sizes = np.abs(np.nan_to_num(values.data[fixed]))
        if mask is not None and mask[fixed].any():
            sizes = sizes * mask[fixed]
        fixed += tuple(map(int, np.unravel_index(sizes.argmax(), sizes.shape)[:-2]))
        names = []
        for axis, index in zip(values.axes, fixed, strict=False):
            point = short(_tick(axis, index), 20)
            names.append(point if axis.name == CHANNEL else f"{axis.name} {point}")
        return cls(fixed, f" at {', '.join(names)}" if names else "", values.axes[len(fixed) :])

    @property
    def is_image(self) -> bool:
        return len(self.axes) == 2

    def draw_line(
        self, axes: Any, data: Float, error: Float | None, legend: str = "", index: int = 0
    ) -> None:
        """Draw data of the arrays' whole shape as a line within its error, or as points along names."""
        band = None if error is None else error[self.fixed]
        if self.axes[0].is_ordered:
            trace(axes, self._x, data[self.fixed], band, legend, index)
        else:
            x = self._x + 0.06 * (index % 6)
            axes.errorbar(x, data[self.fixed], band, fmt="o", color=colour(index), ms=4, label=short(legend))

    def label_line(self, axes: Any, title: str, unit: str, mask: Bool | None = None) -> None:
        """Label a panel of lines, and draw bars where a mask of the arrays' shape marks points."""
        (axis,) = self.axes
        if mask is not None and axis.is_ordered:
            underline(axes, self._x, mask[self.fixed])
        elif mask is not None:
            for x in self._x[mask[self.fixed]]:
                underline(axes, np.array([x - 0.2, x + 0.2]), np.ones(2, bool))
        if axis.name == TIME:
            time_axes(axes, title, unit)
            return
        if axis.name == FREQUENCY:
            log_axis(axes)
        elif not axis.is_ordered:
            axes.set_xticks(*_ticks(axis))
        axes.set(title=short(title, 48), xlabel=_title(axis), ylabel=unit)

    def draw_image(self, axes: Any, data: Float, scale: dict[str, Any], mask: Bool | None = None) -> Any:
        """Draw data of the arrays' whole shape with a mask outlined, and return the image."""
        rows, columns = self.axes
        outlined = None if mask is None else mask[self.fixed]
        if (rows.name, columns.name) == (FREQUENCY, TIME):
            return image(axes, columns.points, rows.points, data[self.fixed], scale, outlined)
        if (rows.name, columns.name) == (PHASE_FREQUENCY, AMPLITUDE_FREQUENCY):
            return comodulogram(axes, rows.points, columns.points, data[self.fixed], scale, outlined)
        drawn = axes.imshow(data[self.fixed], origin="lower", aspect="auto", interpolation="nearest", **scale)
        if outlined is not None:
            outline(axes, np.arange(len(columns), dtype=float), outlined, colors="black", linewidths=1)
        axes.set_xticks(*_ticks(columns))
        axes.set_yticks(*_ticks(rows))
        axes.set(xlabel=_title(columns), ylabel=_title(rows))
        return drawn

    @property
    def _x(self) -> Float:
        axis = self.axes[0]
        return axis.points if axis.is_ordered else np.arange(len(axis), dtype=float)


def _title(axis: Axis) -> str:
    name = axis.name[:1].upper() + axis.name[1:].replace("_", " ")
    return f"{name} ({axis.unit})" if axis.unit else name


def _tick(axis: Axis, index: int) -> str:
    return f"{axis.points[index]:.3g}" if axis.is_ordered else str(axis.points[index])


def _ticks(axis: Axis) -> tuple[list[int], list[str]]:
    count = min(len(axis), _MOST_TICKS if axis.is_ordered else _MOST_NAMES)
    indices = np.linspace(0, len(axis) - 1, count).round().astype(int).tolist()
    return indices, [short(_tick(axis, index), 12) for index in indices]

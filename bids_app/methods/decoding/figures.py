"""The figures of `decoding`: the score over time, across times, the patterns and the confusions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool, Float
from bids_app.report.plotting.style import GREY, SIGNED, colour, panels, short
from bids_app.report.plotting.traces import dots, join_dots, legend_above, name_columns, underline
from bids_app.results import LabelledArray

_MOST_WRITTEN_CLASSES = 8


@dataclass(frozen=True)
class Course:
    """A score over time. All arrays are (times,)."""

    times: Float
    score: Float
    low: Float
    high: Float
    significant: Bool
    eyes: Float | None
    """Holds what the eyes alone decode, if they were measured."""


def score_over_time(course: Course, chance: float, unit: str, title: str, legend: str) -> Any:
    """Draw the score within its interval, beside the eyes' score and chance, with bars where significant."""
    figure, (axes,) = panels(1, width=5.6, height=2.9)
    axes.fill_between(course.times, course.low, course.high, color=colour(0), alpha=0.2, linewidth=0)
    axes.plot(course.times, course.score, color=colour(0), label=legend, zorder=3)
    if course.eyes is not None:
        axes.plot(course.times, course.eyes, color=colour(1), linewidth=0.9, label="Eyes alone")
    axes.axhline(chance, color="black", linewidth=0.7, linestyle="--", label="Chance")
    if course.times[0] <= 0 <= course.times[-1]:
        axes.axvline(0, color="black", linewidth=0.5)
    axes.set(title=short(title, 70), xlabel="Time (s)", ylabel=unit)
    # Each time stands for a whole step, so that a lone significant one still has a bar.
    half_step = course.times[0] - _edges(course.times)[0]
    sides = np.ravel(course.times[:, None] + [-half_step, half_step])
    underline(axes, sides, np.repeat(course.significant, 2))
    axes.autoscale_view()
    legend_above(axes, 3)
    _drop_impossible_ticks(axes)
    return figure


def _drop_impossible_ticks(axes: Any) -> None:
    """Keep the room for a legend from showing a score above one."""
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= min(high, 1.0001)])


def generalization(scores: LabelledArray, chance: float, unit: str, outlined: Bool | None) -> Any:
    """Draw scores (training times, testing times) in colours that are white at chance."""
    figure, (axes,) = panels(1, width=3.7, height=3.6)
    trained, tested = (axis.points for axis in scores.axes)
    reach = float(np.abs(np.nan_to_num(scores.data - chance)).max()) or 0.1
    extent = (*_edges(tested), *_edges(trained))
    scale = {"cmap": SIGNED, "vmin": chance - reach, "vmax": chance + reach}
    picture = axes.imshow(scores.data, origin="lower", extent=extent, interpolation="nearest", **scale)
    if outlined is not None and outlined.any():
        fine = np.pad(np.kron(outlined, np.ones((4, 4))), 1)
        x = np.linspace(*_edges(tested, 1.25), fine.shape[1])
        y = np.linspace(*_edges(trained, 1.25), fine.shape[0])
        axes.contour(x, y, fine, [0.5], colors="black", linewidths=0.9)
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.6, linestyle=":")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(0, color="black", linewidth=0.5)
    axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="Testing time (s)", ylabel="Training time (s)")
    axes.set_title("Temporal generalization")
    figure.colorbar(picture, ax=axes, label=unit, shrink=0.85)
    return figure


def _edges(times: Float, half_steps: float = 1.0) -> tuple[float, float]:
    """Return the times that lie so many half steps outside the first and the last of (times,)."""
    margin = half_steps * (np.ptp(times) / max(len(times) - 1, 1) / 2 or 0.01)
    return times[0] - margin, times[-1] + margin


def confusions(shares: pd.DataFrame) -> Any:
    """Draw the share of each actual class (rows) that was given each class (columns)."""
    size = min(1.9 + 0.35 * len(shares), 6.5)
    room = 0.05 * min(max(map(len, shares.index)), 16)  # inches for the classes' names
    figure, (axes,) = panels(1, width=size + room, height=size - 0.3 + room / 2)
    percent = 100 * shares.to_numpy(float)
    picture = axes.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto", interpolation="nearest")
    if len(shares) <= _MOST_WRITTEN_CLASSES:
        for (row, column), value in np.ndenumerate(percent):
            ink = "white" if value > 60 else "black"
            axes.text(column, row, f"{value:.0f}", color=ink, ha="center", va="center")
    name_columns(axes, list(shares.columns), 16)
    if sum(map(len, shares.columns)) > 14:
        axes.set_xticks(axes.get_xticks(), axes.get_xticklabels(), rotation=45, ha="right")
    axes.set_yticks(range(len(shares)), [short(name, 16) for name in shares.index])
    axes.set(xlabel="Predicted", ylabel="Actual")
    figure.colorbar(picture, ax=axes, label="% of the actual class", shrink=0.7)
    return figure


def participants(scores: Mapping[str, Float], chance: float, unit: str) -> Any:
    """Draw each participant's scores (participants,) of the whole window as dots, joined by a line."""
    figure, (axes,) = panels(1, width=1.2 + 0.8 * len(scores), height=2.6)
    join_dots(axes, list(scores.values()), len(scores))
    dots(axes, dict(scores), unit)
    axes.axhline(chance, color="black", linewidth=0.7, linestyle="--")
    axes.set_title("The whole window")
    return figure

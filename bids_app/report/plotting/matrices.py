"""Draws values of pairs of channels as matrices that are ordered by region."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill
from typing import Any, Self

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.report.plotting.regions import region_order
from bids_app.report.plotting.style import WIDTH, panels, short
from bids_app.results.pairs import Pairs

FEW_PAIRS = 15
"""Up to so many pairs are listed by name, since a matrix of them would be mostly empty."""
_MOST_SEEDS, _LONGEST_NAME, _LONGEST_PAIR = 8, 24, 48
_MOST_NAMES_DOWN, _MOST_NAMES_ACROSS = 21, 72
_BLANK = "#cfcfcf"
_SHADES = 41  # More colours than these look no different, and double the size of the file.
_TICK_SIZE = 6.5


@dataclass(frozen=True)
class Grid:
    """Says which channels are the rows and the columns of a matrix of some pairs."""

    pairs: Pairs
    rows: Int
    columns: Int
    regions: list[str]
    """Names the region of each column."""

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        """Lay out the channels that have a pair. If all pairs meet in a few seeds, those are the rows."""
        order, regions = region_order(pairs.sensors)
        is_used = np.isin(order, pairs.ends)
        columns = order[is_used]
        degrees = np.bincount(pairs.ends.ravel(), minlength=len(order))
        seeds = columns[degrees[columns] > len(columns) / 2]
        has_seeds = len(seeds) <= min(_MOST_SEEDS, len(columns) / 2)
        has_seeds = has_seeds and bool(np.isin(pairs.ends, seeds).any(axis=1).all())
        return cls(pairs, seeds if has_seeds else columns, columns, np.array(regions)[is_used].tolist())

    @property
    def is_list(self) -> bool:
        return len(self.pairs) <= FEW_PAIRS

    @property
    def is_square(self) -> bool:
        return not self.is_list and len(self.rows) == len(self.columns)

    def cells(self, values: Float | Bool) -> Float:
        """Lay values (pairs,) out as (rows, columns), with NaN where there is no pair."""
        return self.pairs.matrix(np.asarray(values, float))[np.ix_(self.rows, self.columns)]

    def panels(self, count: int) -> tuple[Any, list[Any]]:
        """Return a figure with room for so many matrices."""
        room = 0.06 * max(map(len, self._ticks[1]))  # inches
        if self.is_square:
            columns = min(count, 2 if count == 4 else 3)
            side = min((WIDTH - 1.2 - room) / columns - 0.2, 2.8)
            figure, axes = panels(count, columns, side + 0.4 + room)
            figure.set_figwidth(columns * (side + 0.2) + 1.2 + room)
            return figure, axes
        height = 0.45 + 0.15 * len(self.rows)
        figure, axes = panels(count, 1, height, width=2.5 + 0.12 * len(self.columns), sharex=True)
        figure.set_figheight(count * height + 0.3 + room)
        return figure, axes

    def draw(self, axes: Any, values: Float, scale: dict[str, Any], marked: Bool | None = None) -> Any:
        """Draw values (pairs,), and return the image.

        Below its diagonal a square matrix keeps only the marked (pairs,). Those on the diagonal, which lie
        within one region, get a dot, as do all in a matrix of seeds.
        """
        cells = self.cells(values)
        if marked is not None and self.is_square:
            cells[np.tri(len(cells), k=-1, dtype=bool) & (self.cells(marked) != 1)] = np.nan
        picture = _cells(
            axes,
            cells,
            scale,
        )
        if marked is not None:
            dotted = self.cells(marked) == 1
            if self.is_square:
                dotted &= np.eye(len(cells), dtype=bool)
            _dots(axes, dotted, float(np.clip(250 / len(self.columns), 1.6, 3)))
        self._label(axes)
        return picture

    @cached_property
    def _starts(self) -> Int:
        """Return the first column of each region."""
        regions = np.array(self.regions)
        return np.flatnonzero(np.append(True, regions[1:] != regions[:-1]))

    @cached_property
    def _ticks(self) -> tuple[Float, list[str]]:
        """Return the places and names of the channels or, if they are too many, of the largest regions."""
        most = _MOST_NAMES_DOWN if self.is_square else _MOST_NAMES_ACROSS
        ticks = np.arange(len(self.columns), dtype=float)
        labels = self.pairs.sensors["channel"].to_numpy(object)[self.columns]
        if len(ticks) > most and len(self._starts) > 1:
            sizes = np.diff(self._starts, append=len(ticks))
            by_size = np.argsort(-sizes, kind="stable")
            ticks = (self._starts + (sizes - 1) / 2)[by_size]
            labels = np.array(self.regions)[self._starts[by_size]]
        kept = _spaced(ticks, len(self.columns) / most)
        return ticks[kept], [short(label, _LONGEST_NAME) for label in labels[kept]]

    def _label(self, axes: Any) -> None:
        """Name the rows and the columns, and draw lines between the regions."""
        names = self.pairs.sensors["channel"].to_numpy(object)
        axes.set_xticks(*self._ticks, rotation=90)
        if self.is_square:
            axes.set_yticks(*self._ticks)
            axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())
        else:
            axes.set_yticks(range(len(self.rows)), [short(name, _LONGEST_NAME) for name in names[self.rows]])
        borders = self._starts[1:] - 0.5
        if len(borders) < len(self.columns) / 2:
            axes.vlines(borders, -0.5, len(self.rows) - 0.5, color="white", linewidth=0.5)
        if len(borders) < len(self.columns) / 2 and self.is_square:
            axes.hlines(borders, -0.5, len(self.columns) - 0.5, color="white", linewidth=0.5)


def pair_matrices(
    grid: Grid, values: Mapping[str, Float], marked: Mapping[str, Bool], unit: str, scale: dict[str, Any]
) -> Any:
    """Draw a figure with a matrix for each title's values (pairs,), or with a row for each of a few pairs.

    marked: (pairs,) for the titles that were tested. scale: as from `colour_range`.
    """
    if grid.is_list:
        figure, all_axes = list_panels(grid.pairs, [len(values)])
        picture = pair_list(all_axes[0], grid.pairs, values, marked, scale)
    else:
        figure, all_axes = grid.panels(len(values))
        for axes, (title, row) in zip(all_axes, values.items(), strict=True):
            picture = grid.draw(axes, row, scale, marked.get(title))
            axes.set_title(short(title, 30))
    figure.colorbar(picture, ax=all_axes, label=unit, shrink=min(1, 2.2 / figure.get_figheight()))
    return figure


def list_panels(pairs: Pairs, columns: list[int]) -> tuple[Any, list[Any]]:
    """Return a figure with a panel for each `pair_list`, given how many columns each has."""
    names = 0.065 * min(max(map(len, pairs.points)), _LONGEST_PAIR)
    width = (names + 0.85 * sum(columns)) / len(columns) + 0.7
    figure, all_axes = panels(
        len(columns), height=max(0.9 + 0.22 * len(pairs), 1.9), width=width, sharey=True
    )
    all_axes[0].get_gridspec().set_width_ratios(columns)
    return figure, all_axes


def pair_list(
    axes: Any, pairs: Pairs, values: Mapping[str, Float], marked: Mapping[str, Bool], scale: dict[str, Any]
) -> Any:
    """Draw a row for each pair and a column for each title's values (pairs,), and return the image."""
    picture = _cells(axes, np.column_stack(list(values.values())), scale)
    unmarked = np.zeros(len(pairs), bool)
    _dots(axes, np.column_stack([marked.get(title, unmarked) for title in values]), 4)
    axes.set_yticks(range(len(pairs)), [short(name, _LONGEST_PAIR) for name in pairs.points])
    titles = ["\n".join(fill(line, 14) for line in re.split(r" (?=\()", short(title))) for title in values]
    axes.set_xticks(range(len(titles)), titles)
    axes.tick_params(labelsize=7.5)
    return picture


def _cells(axes: Any, cells: Float, scale: dict[str, Any]) -> Any:
    """Draw (rows, columns) with one pixel to a cell, which keeps the file small."""
    from matplotlib import colormaps

    scale = scale | {"cmap": colormaps[scale["cmap"]].resampled(_SHADES)}
    axes.set_facecolor(_BLANK)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, pad=2, labelsize=_TICK_SIZE)
    return axes.imshow(cells, interpolation="none", aspect="auto", **scale)


def _dots(axes: Any, marked: Bool, size: float) -> None:
    """Put a dot of a size in points on the marked (rows, columns). One path is smaller than many markers."""
    rows, columns = np.nonzero(marked)
    x = (columns[:, None] + [0, 0.001, np.nan]).ravel()
    for colour, width in (("black", 1.4 * size), ("white", size)):
        axes.plot(x, rows.repeat(3), color=colour, linewidth=width, solid_capstyle="round", snap=False)


def _spaced(ticks: Float, least: float) -> list[int]:
    """Return the indices of the ticks that lie at least so far from every earlier one that is kept."""
    kept: list[int] = []
    for index, tick in enumerate(ticks):
        if all(abs(tick - ticks[other]) >= least for other in kept):
            kept.append(index)
    return kept

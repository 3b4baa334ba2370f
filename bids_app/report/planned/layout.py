"""Shares the rows of a planned measure among a figure's panels, and labels them."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bids_app.report.parts.names import level_called
from bids_app.report.planned import words
from bids_app.report.planned.stored import Planned
from bids_app.report.plotting.style import short

MOST_PANELS, MOST_LINES = 9, 8
_MOST_CELLS_TOGETHER = 4

Panel = tuple[str, pd.DataFrame]
"""Holds a title and the rows to draw."""


def value_label(planned: Planned, name: str) -> tuple[float, str]:
    """Return the factor by which a measure's values are drawn, and the label of their axis."""
    factor, unit = words.shown_unit(planned.unit(name))
    noun = words.capitalised(words.noun(planned, name).removeprefix("the ").removeprefix("mean "))
    if planned.network_axes and not planned.is_of_links:
        noun = "Coupling index"  # its full name is too long for a colour bar
    return factor, noun if unit in ("", "1") else f"{noun} ({unit})"


def split_into_panels(planned: Planned, rows: pd.DataFrame) -> list[Panel]:
    """Return each panel's title and rows, in which the column `line` names a condition or a cell.

    Contrasts have another size than conditions, and get panels of their own.
    """
    is_contrast = rows["condition"].isin(planned.contrasts)
    conditions = [planned.title_of(condition) for condition in rows["condition"]]
    if (rows["cell"] != "").any():
        cells = list(_cells(planned, rows["measure"].iloc[0]))
        only_factor = ", ".join(planned.factors_in(rows["measure"].iloc[0]))
        lines = [level_called(planned.result, only_factor, cell) for cell in rows["cell"]]
        rows = rows.assign(line=lines, panel=conditions)
        rows = rows.sort_values("cell", key=lambda names: pd.Index(cells).get_indexer(names), kind="stable")
    else:
        rows = rows.assign(line=conditions, panel=np.where(is_contrast, "contrasts", ""))
    found = []
    for _, of_kind in rows.groupby(is_contrast):
        for place, part in of_kind.groupby(["panel", "region"], sort=False):
            found.append((", ".join(filter(None, place[::-1])), part))
    return found


def _cells(planned: Planned, name: str) -> dict[str, tuple[str, ...]]:
    """Return the levels of each of a measure's cells, by its name and in the order of the design."""
    every = product(*filter(None, planned.factors_in(name).values()))
    return {", ".join(levels): levels for levels in every}


def by_first_factor(planned: Planned, name: str, parts: list[Panel]) -> list[Panel]:
    """Give each level of the first factor its own panels, if the cells are too many for one."""
    cells = _cells(planned, name)
    if len(cells) <= _MOST_CELLS_TOGETHER or len(next(iter(cells.values()))) < 2:
        return parts
    split = []
    for title, part in parts:
        part = part.assign(line=[", ".join(cells[cell][1:]) for cell in part["cell"]])
        for level, rows in part.groupby(part["cell"].map(lambda cell: cells[cell][0]), sort=False):
            split.append((", ".join(filter(None, [title, level])), rows))
    return split


def lines_of(parts: list[Panel]) -> list[str]:
    """Return the lines of all panels, in the order of their colours."""
    return list(pd.concat([part["line"] for _, part in parts]).unique())


def legend_below(figure: Any, handles: dict[str, Any]) -> None:
    """Add a legend of some artists by their names, for which the figure grows."""
    if any(handles):
        letters = min(max(map(len, handles)), 36)
        columns = int(np.clip(figure.get_figwidth() // (0.5 + 0.065 * letters), 1, 5))
        figure.set_figheight(figure.get_figheight() + 0.18 * -(-len(handles) // columns))
        figure.legend(handles.values(), map(short, handles), loc="outside lower center", ncols=columns)


def share_scales(all_axes: list[Any], parts: list[Panel]) -> None:
    """Give the panels of one condition and region, which differ only in their cells, the same y axis."""
    first: dict[tuple[str, str], Any] = {}
    for axes, (_, rows) in zip(all_axes, parts, strict=False):
        place = rows["condition"].iloc[0], rows["region"].iloc[0]
        if first.setdefault(place, axes) is not axes:
            axes.sharey(first[place])


def columns_for(count: int) -> int:
    return 2 if count in (2, 4) else 3


def omitted(count: int, most: int = MOST_PANELS) -> str:
    return f" These are the first {most} of {count} panels." if count > most else ""

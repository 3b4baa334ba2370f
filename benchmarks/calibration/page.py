"""Writes docs/calibration.md from the stored rates."""

import pandas as pd

from benchmarks.calibration.measuring import rates
from benchmarks.calibration.storage import Measured


def table_lines(columns: dict[str, Measured]) -> list[str]:
    """Return the lines of a Markdown table of rates."""
    cells = pd.DataFrame({name: _cells(measured) for name, measured in columns.items()}).fillna("")
    lines = [f"| Test | {' | '.join(cells.columns)} |", f"|---{'|---' * len(cells.columns)}|"]
    for name, row in cells.sort_index(key=_reading_order).iterrows():
        lines.append(f"| {name} | {' | '.join(row)} |")
    return lines


def _cells(measured: Measured) -> pd.Series:
    cells = {}
    for row, rate in rates(measured.counts).items():
        tested = measured.counts.loc[row, "tested"]
        cells[row] = f"{100 * rate:.1f}" if tested else "no p"
        if 0 < tested < 0.95 * measured.studies:
            cells[row] += f" ({tested})"
    return pd.Series(cells)


def _reading_order(rows: pd.Index) -> pd.Index:
    """Sort one person before the group, and each published variant after its calibrated one."""
    return rows.str.replace("One person", "A").str.replace("`", " ")

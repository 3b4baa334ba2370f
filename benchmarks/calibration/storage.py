"""Stores the measured rates as data, with the commit that they come from."""

import csv
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

FOLDER = Path(__file__).with_name("rates")
_ROOT = Path(__file__).parents[2]
_MEASURED_CODE = ("bids_app", "benchmarks/calibration/*.py")


@dataclass(frozen=True)
class Measured:
    """The outcome of one column of a table."""

    counts: pd.DataFrame
    """Is what `measuring.count` gives."""
    studies: int
    seconds: float
    """Is the processor time that the studies took, summed over the processes."""
    commit: str
    probe: str
    """Is what `measuring.probe` gave at that commit."""


Section = dict[str, dict[str, Measured]]
"""Holds each column of each table, by their titles."""


def current_commit() -> str | None:
    """Return the commit that is checked out, or None if the measured code differs from it."""
    if _git("status", "--porcelain", "--", *_MEASURED_CODE):
        return None
    return _git("rev-parse", "--short", "HEAD")


def load(section: str) -> Section:
    file = FOLDER / f"{section}.tsv"
    if not file.exists():
        return {}
    cells = pd.read_csv(file, sep="\t", index_col="row", dtype={"column": str}, quoting=csv.QUOTE_NONE)
    tables: Section = {}
    for title, columns in json.loads(file.with_suffix(".json").read_text()).items():
        for column, facts in columns.items():
            is_here = (cells["table"] == title) & (cells["column"] == column)
            counts = cells.loc[is_here, ["rejected", "tested"]]
            tables.setdefault(title, {})[column] = Measured(counts, **facts)
    return tables


def save(section: str, tables: Section) -> None:
    """Write the counts to a table, and what is known of each column to its sidecar."""
    cells, sidecar = {}, {}
    for title, columns in tables.items():
        for column, measured in columns.items():
            facts = dict(vars(measured))
            cells[title, column] = facts.pop("counts")
            sidecar.setdefault(title, {})[column] = facts
    FOLDER.mkdir(exist_ok=True)
    rows = pd.concat(cells, names=["table", "column", "row"])
    rows.to_csv(FOLDER / f"{section}.tsv", sep="\t", float_format="%.6g", quoting=csv.QUOTE_NONE)
    (FOLDER / f"{section}.json").write_text(json.dumps(sidecar, indent=1, ensure_ascii=False) + "\n")


def _git(*arguments: str) -> str:
    done = subprocess.run(["git", *arguments], cwd=_ROOT, capture_output=True, text=True, check=True)
    return done.stdout.strip()

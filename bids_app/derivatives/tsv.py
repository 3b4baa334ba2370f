"""Stores tables, with sidecars that describe and type their columns."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.results import Table

# A spreadsheet would run such a cell as a formula. A leading apostrophe makes it text, and is itself
# escaped, so that reading undoes this exactly.
_FORMULA = re.compile(r"'*(?![+-]?[0-9.]+$)[=+\-@].")
_FORMATS = {"b": "boolean", "i": "integer", "u": "integer", "f": "number"}


def write_table(table: Table, path: Path) -> dict[str, Any]:
    """Write the rows, with numbers to 8 significant digits. Returns the column entries of the sidecar."""
    rows, sidecar = table.rows.copy(), {}
    for column in rows.columns:
        form = _FORMATS.get(rows[column].dtype.kind, "string")
        sidecar[column] = {"Description": table.columns[column], "Format": form}
        if form == "string":
            rows[column] = _map_texts(rows[column], _escape)
        elif form == "boolean":
            rows[column] = np.where(rows[column], "true", "false")
        elif form == "number":
            rows[column] = rows[column].replace([np.inf, -np.inf], np.nan)
    rows.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n")
    return sidecar


def read_table(path: Path, sidecar: dict[str, Any]) -> Table:
    """Read a table with the types that its sidecar gives. Only in a column of numbers is n/a missing."""
    content = path.read_bytes()
    names = next(csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), delimiter="\t"))
    types = {"string": object, "number": float, "integer": int, "boolean": bool}
    rows = pd.read_csv(
        io.BytesIO(content),
        sep="\t",
        dtype={name: types[sidecar[name]["Format"]] for name in names},
        keep_default_na=False,
        na_values={name: ["n/a"] for name in names if sidecar[name]["Format"] == "number"},
    )
    if b"'" in content:  # few tables have anything to unescape, and a group level reads thousands
        for name in names:
            if sidecar[name]["Format"] == "string":
                rows[name] = _map_texts(rows[name], _unescape)
    return Table(rows, sidecar["Description"], {name: sidecar[name]["Description"] for name in names})


def _escape(text: str) -> str:
    text = re.sub(r"[\t\r\n]", " ", text) or "n/a"
    return f"'{text}" if _FORMULA.match(text) else text


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _map_texts(column: pd.Series, function: Callable[[str], str]) -> pd.Series:
    """Apply a function to a column of texts, once for each distinct text. Missing cells count as n/a."""
    codes, texts = pd.factorize(column.astype(object).where(column.notna(), "n/a"))
    return pd.Series(np.array([function(str(text)) for text in texts], object)[codes], column.index, object)

"""Selects contacts by the columns of `_sensors.tsv`, for a region's `where`."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events, columns_of, in_order
from bids_app.dataset.tables import MISSING
from bids_app.errors import UsageError, listing, suggest
from bids_app.numerics.arrays import Bool
from bids_app.settings import Selector


def selected_contacts(where: Selector, sensors: pd.DataFrame) -> tuple[Bool, str]:
    """Mark the (channels,) that pass a selector. The text explains why none might."""
    texts = {column: [_text(cell) for cell in sensors[column]] for column in sensors}
    rows = Events(pd.DataFrame(texts, dtype=object), np.zeros(len(sensors)), np.zeros(len(sensors), int))
    nothing, held = np.zeros(len(sensors), bool), []
    for column in columns_of(where):
        if not rows.has(column):
            return nothing, f"_sensors.tsv has no column '{column}'. {suggest(column, texts)}".rstrip(".")
        held.append(f"'{column}' has the values {listing(in_order(set(rows.texts(column))), 6)}")
    try:
        return rows.matching(where), "; ".join(held)
    except UsageError as error:
        return nothing, error.cause.rstrip(".")


def _text(cell: Any) -> str:
    """Return a cell as a table would spell it, with whole numbers plain."""
    if pd.isna(cell):
        return MISSING
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)

"""Every row that a run lists, in order of time, before reading drops any.

Variables are worked out on these rows, so that an event past the end of the recording, or one without an
onset, keeps its place among the trials and can still give its value to another.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events, columns_of
from bids_app.dataset.repeats import without_repeats
from bids_app.numerics.arrays import Bool
from bids_app.results import Notes
from bids_app.settings import NEIGHBOURS, Selector


@dataclass(frozen=True)
class Listing:
    rows: Events
    """Each row once. The index of the cells holds the rows' places in the table."""
    is_mark: Bool
    """(rows,): which rows mark a break or a bad span."""
    described: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """What the sidecars say of each column, by its name in lower case."""

    def matching(self, selector: Selector) -> Bool:
        """Return a mask (rows,) of the events that pass. A column that the run lacks counts as n/a."""
        chosen = np.zeros(len(self.rows), bool)
        events = self.rows[~self.is_mark].with_columns(columns_of(selector))
        chosen[~self.is_mark] = events.matching(selector)
        return chosen

    def trials(self, selector: Selector) -> Bool:
        """Return a mask (rows,) of the events that pass, and of the marks that the selector names.

        A trial that is marked as bad is no event, but it still has its row in a table of trials.
        """
        chosen = self.matching(selector)
        tests = [test for column, test in selector.items() if column not in NEIGHBOURS]
        if any(not isinstance(test, dict) or "like" in test for test in tests):
            chosen |= self.rows.with_columns(columns_of(selector)).matching(selector, self.is_mark)
        return chosen


def list_rows(rows: Events, is_mark: Bool) -> Listing:
    """Sort a table's rows by time, and drop their copies. A row without an onset follows the one above it.

    `is_mark` (rows,) says which rows mark a break or a bad span.
    """
    times = pd.Series(rows.onset).ffill().fillna(-np.inf).to_numpy()
    order = np.argsort(times, kind="stable")
    rows, is_mark = rows[order], is_mark[order]
    is_event = np.isfinite(rows.onset) & ~is_mark
    distinct = without_repeats(rows[is_event], Notes()).cells
    is_distinct = rows.cells.index.isin(distinct.index)
    cells = rows.cells.to_numpy(object, copy=True)
    cells[is_distinct] = distinct.to_numpy(object)
    filled = pd.DataFrame(cells, rows.cells.index, rows.cells.columns, dtype=object)
    is_kept = is_distinct | ~is_event
    return Listing(replace(rows, cells=filled)[is_kept], is_mark[is_kept])

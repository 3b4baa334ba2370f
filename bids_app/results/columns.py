"""The columns that many tables share, and the two variants of a result."""

from collections.abc import Mapping

import pandas as pd

from bids_app.results.result import Table

CALIBRATED, PUBLISHED = "calibrated", "published"

SHARED_COLUMNS = {
    "participant": "Whose row it is.",
    "session": "The session.",
    "channel": "The channel; at the group level of iEEG, an atlas region.",
    "condition": "The condition.",
    "variant": "calibrated holds its error rate; published follows the paper.",
    "n": "How many trials count or, at the group level, participants.",
}


def described(
    rows: Mapping[str, pd.DataFrame], about: Mapping[str, str], columns: Mapping[str, str]
) -> dict[str, Table]:
    """Make tables that share their column descriptions. `rows` and `about` go by file suffix."""
    descriptions = {**SHARED_COLUMNS, **columns}
    return {
        suffix: Table(rows[suffix].reset_index(drop=True), about[suffix], descriptions) for suffix in rows
    }

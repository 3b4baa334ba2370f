"""Says how much of each channel an analysis used, where single channels have gaps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool, Float
from bids_app.results import Notes, Result, Table

_NOTABLE_USE = 0.5


def usage_tables(channels: Sequence[str], used: Float, of: str, notes: Notes) -> dict[str, Table]:
    """Return `_usage.tsv`, and note the loss, if gaps cost any channel something.

    `used` is the share (channels,) that each kept, and `of` is "time", "trials" or "windows".
    """
    if np.all(used == 1):
        return {}
    notes.add("methods.gaps-left-out", of=of, channels=np.sum(used < 1), least=used.min())
    if np.any(used < _NOTABLE_USE):
        notes.add("methods.little-left", of=of, channels=np.array(channels)[used < _NOTABLE_USE])
    columns = {
        "channel": "The channel.",
        "used": f"The share of the analysed {of} that the spans masked in this channel alone left to it.",
    }
    rows = pd.DataFrame({"channel": channels, "used": used})
    return {"usage": Table(rows, "How much of each channel the analysis used.", columns)}


def note_unestimated(channels: Sequence[str], is_unknown: Bool, name: str, notes: Notes) -> None:
    """Name the (channels,) whose gaps leave too little to estimate a response or a condition."""
    if is_unknown.any():
        notes.add("methods.lost-to-gaps", name=name, channels=np.array(channels)[is_unknown])


def channel_df_name(name: str) -> str:
    """Name the array that holds the degrees of freedom (channels,) of some replicates, where they differ."""
    return f"replicates/{name}/channel_df"


def stored_channel_df(result: Result, name: str) -> Float | None:
    """Read the degrees of freedom (channels,) of some replicates, or None from a result without gaps."""
    stored = result.arrays.get(channel_df_name(name))
    return None if stored is None else np.asarray(stored)

"""Checks what a participant step returns, so that an author's mistake is named before anything is stored."""

from dataclasses import replace

import numpy as np

from bids_app.anatomy.sensors import sensor_table
from bids_app.errors import UnbraidError
from bids_app.results import Label, LabelledArray, Result, Table
from bids_app.results.axes import CHANNEL, Channels
from bids_app.results.pairs import Pairs

_RESERVED = (
    "arrays",
    "ave",
    "cleaning",
    "components",
    "labelled",
    "provenance",
    "retention",
    "spans",
    "gaps",
    "spikes",
    "tfr",
)


def check_result(result: object) -> Result:
    """Return a result with its table of sensors, unless it could not be stored or would be misread."""
    if not isinstance(result, Result):
        raise UnbraidError(f"The participant step must return a Result, not {type(result).__name__}.")
    for suffix, table in result.tables.items():
        if not isinstance(table, Table):
            raise UnbraidError(f"The table '{suffix}' must be a Table. Arrays go into Result(labelled=...).")
        is_reserved = suffix in _RESERVED or (suffix == "clusters" and "tested" not in result.details)
        if is_reserved or not suffix.isalnum():
            raise UnbraidError(f"The table '{suffix}' needs a suffix of letters and digits that is not ours.")
        for column in table.rows.columns.difference(list(table.columns)):
            raise UnbraidError(f"The table '{suffix}' needs a description of its column '{column}'.")
    for label, array in result.labelled.items():
        if not (isinstance(label, Label) and isinstance(array, LabelledArray)):
            raise UnbraidError(f"'{label}' must be a Label, and its value a LabelledArray.")
        if np.iscomplexobj(array.data):
            raise UnbraidError(f"'{label}' is complex. Store its real and imaginary parts as two arrays.")
        channels = array.axis(CHANNEL) if CHANNEL in array.dims else None
        for axis in array.axes:
            if isinstance(axis, Channels | Pairs) and "sensors" not in result.tables:
                result = replace(result, tables={"sensors": sensor_table(axis.sensors), **result.tables})
            if not isinstance(axis, Pairs):
                continue
            if axis is not array.axes[0] or axis.sensors["channel"].tolist() != result.channels:
                raise UnbraidError(f"The pairs of '{label}' must come first, and join the result's channels.")
        if channels and (channels is not array.axes[0] or channels.points.tolist() != result.channels):
            raise UnbraidError(f"The first axis of '{label}' must be the channels, as in every other array.")
        for axis in array.axes:
            if axis.is_ordered and np.any(np.diff(axis.points) <= 0):
                raise UnbraidError(f"The numbers of the axis '{axis.name}' of '{label}' must increase.")
    return result

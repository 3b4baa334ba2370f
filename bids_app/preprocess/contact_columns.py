"""The dataset's own columns for each intracranial channel, and the tissue that it lies in."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest

import numpy as np
import pandas as pd

from bids_app.anatomy.labels import is_grey
from bids_app.anatomy.sensors import SENSOR_COLUMNS, best_labels, contact_rows
from bids_app.dataset import contact_marks
from bids_app.dataset.channels import Channel, Row
from bids_app.dataset.events import LIKE_MISSING
from bids_app.dataset.index import Unit
from bids_app.dataset.tables import MISSING, NotANumber, read_table, to_numbers
from bids_app.errors import UnbraidError

GREY, WHITE, OUTSIDE = "grey", "white", "outside"
LABELS = ("hemisphere", "desikan", "destrieux", "region", "authors_label")

_NOT_CARRIED = {"name", "type", "x", "y", "z", "tissue", *LABELS}
_NOT_CARRIED |= {"units", "low_cutoff", "high_cutoff", "sampling_frequency", "notch", "reference", "status"}
_RESERVED = {*SENSOR_COLUMNS, "participant", "session"} - {"size", "group", "soz", "resected"}
_RESERVED |= {"Description", "Sources", "Parameters", "FormatVersion", "Fingerprint"}
_FLUID = re.compile(r"(?i)ventricle|-vent$|csf")


def contact_cells(
    unit: Unit, channels: Sequence[Channel], contacts: pd.DataFrame, rows: Sequence[tuple[int, ...]]
) -> pd.DataFrame:
    """Return as text all that the tables and the localization say of each contact, indexed by its channel.

    A channel that was recorded as a pair has two rows. `rows` are each channel's among the contacts.
    """
    electrodes = _electrode_cells(unit)
    names = [channel.name for channel in channels]
    electrode_rows = contact_rows(names, [channel.derivation for channel in channels], electrodes)
    stated, located = electrodes.to_dict("records"), _located(contacts).to_dict("records")
    index, records = [], []
    for channel, stated_rows, located_rows in zip(channels, electrode_rows, rows, strict=True):
        for stated_row, located_row in zip_longest(stated_rows or [None], located_rows):
            record = {"name": channel.name} | _known(channel.columns)
            if stated_row is not None:
                record |= _known(stated[stated_row])
            if "tissue" in record:  # the dataset's column makes way for ours
                record["tissue_"] = record.pop("tissue")
            if located_row is not None:
                record |= _known(located[located_row])
            index.append(channel.name)
            records.append(record)
    cells = pd.DataFrame(records, index, dtype=object).fillna(MISSING)
    cells["tissue"] = _tissue(cells)
    return cells


def channel_columns(cells: pd.DataFrame, members: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Return the further columns of `_sensors.tsv`, for channels that each join some recorded ones."""
    rows = [np.flatnonzero(cells.index.isin(names)) for names in members]
    tissues = cells["tissue"].to_numpy(object)
    # A pair's signal arises in its grey contact, as its label assumes.
    precedence = [GREY, WHITE, OUTSIDE, MISSING]
    columns = {"tissue": [min(tissues[among], key=precedence.index) for among in rows]}
    carried = cells.drop(columns=_NOT_CARRIED, errors="ignore")
    for name, mark in contact_marks.CLINICAL.items():
        if name not in carried and mark.is_stated(cells):
            carried[name] = np.where(mark.rows(cells), "yes", "no")
    for name in carried:
        columns[f"{name}_" if name in _RESERVED else name] = _joined(carried[name].to_numpy(object), rows)
    return pd.DataFrame(columns)


def _electrode_cells(unit: Unit) -> pd.DataFrame:
    """Return one row for each contact of the electrodes tables, with the first value that any gives."""
    tables = []
    for file in unit.electrodes:
        with suppress(UnbraidError):  # the localization says what is wrong with a table
            tables.append(read_table(file.path, ["name"]).cells)
    if not tables:
        return pd.DataFrame()
    cells = pd.concat(tables).replace(MISSING, None)
    return cells.groupby("name", sort=False).first().reset_index().fillna(MISSING)


def _located(contacts: pd.DataFrame) -> pd.DataFrame:
    """Return each localized contact's labels, and the tissue that they imply."""
    if not len(contacts):
        return pd.DataFrame()
    tissues = []
    nearby = contacts.reindex(columns=["nearby"], fill_value=MISSING)["nearby"]
    for label, shares in zip(best_labels(contacts), nearby, strict=True):
        if label == MISSING:
            tissues.append(OUTSIDE if shares.startswith("Unknown") else MISSING)
        elif _FLUID.search(label):
            tissues.append(OUTSIDE)
        elif re.search("(?i)unknown|no.?label", label):
            tissues.append(MISSING)
        else:
            tissues.append(GREY if is_grey(label) else WHITE)
    return contacts.reindex(columns=LABELS, fill_value=MISSING).assign(tissue=tissues)


def _tissue(cells: pd.DataFrame) -> np.ndarray:
    """Return each contact's tissue. What the dataset states goes before what its position implies."""
    tissues = np.array(cells.reindex(columns=["tissue"], fill_value=MISSING)["tissue"], object)
    stated = cells.drop(columns=["tissue", *LABELS], errors="ignore")
    if "tissue_" in stated:  # there, "white" alone says enough
        stated["tissue_"] = stated["tissue_"].str.replace(r"(?i)^(white|gr[ae]y)$", r"\1 matter", regex=True)
        tissues[stated["tissue_"].str.fullmatch("(?i)out(side)?")] = OUTSIDE
    tissues[contact_marks.GREY.rows(stated)] = GREY
    tissues[contact_marks.WHITE.rows(stated)] = WHITE
    tissues[contact_marks.OUTSIDE.rows(stated)] = OUTSIDE
    return tissues


def _known(row: Row) -> Row:
    return {column: text for column, text in row.items() if text not in (MISSING, "", *LIKE_MISSING)}


def _joined(texts: np.ndarray, rows: Sequence[np.ndarray]) -> list:
    """Return a column's value at each channel. A pair has a mark if either contact has it."""
    is_flag = {text.casefold() for text in texts} <= {*contact_marks.YES, *contact_marks.NO, MISSING}
    with suppress(NotANumber):
        numbers = to_numbers(texts)
        known = [numbers[among][np.isfinite(numbers[among])] for among in rows]
        return [(values.max() if is_flag else values.mean()) if len(values) else np.nan for values in known]
    joined = []
    for among in rows:
        values = [text for text in dict.fromkeys(texts[among]) if text != MISSING] or [MISSING]
        if is_flag:
            values = [max(values, key=lambda text: text.casefold() in contact_marks.YES)]
        joined.append(", ".join(values))
    return joined

"""Where each analysed channel lies: the table that goes with every result."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from bids_app.anatomy import contacts as contact_table
from bids_app.anatomy.labels import is_grey, region_of
from bids_app.dataset.derivations import Derivation
from bids_app.dataset.names import canonical, match_names
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool
from bids_app.results import Table

_LABELS = ["hemisphere", "desikan", "destrieux", "region", "authors_label"]
SENSOR_COLUMNS = contact_table.COLUMNS | {
    "channel": "The channel; at the group level of iEEG, an atlas region.",
    "type": "eeg, ecog, seeg or dbs; or source, for a region that was estimated from the scalp.",
    "participants": "How many participants contribute.",
    "contacts": "How many contacts contribute.",
    "spikes": "How many interictal spikes were found in the channel.",
    "spikes_per_minute": "Their rate in the time that was searched.",
    "tissue": "grey, white or outside, as the dataset states it or else by the label.",
    "soz": "Whether the dataset puts a contact of the channel in the seizure onset zone.",
    "resected": "Whether the dataset says that a contact of the channel lay in resected tissue.",
    **{axis: f"Position along {axis} on fsaverage, in mm; a pair lies at its midpoint." for axis in "xyz"},
}


def sensor_table(rows: pd.DataFrame) -> Table:
    carried = dict.fromkeys(rows.columns, "As the dataset's electrodes.tsv or channels.tsv gives it.")
    about = "The channels of this result, in the order of its time courses and maps."
    return Table(rows, about, carried | SENSOR_COLUMNS)


def contact_rows(
    names: Sequence[str], derivations: Sequence[Derivation], contacts: pd.DataFrame
) -> list[tuple[int, ...]]:
    """Return for each channel its row among the contacts, the two rows of a bipolar pair, or none."""
    known = contacts["name"].tolist() if len(contacts) else []
    sites = list(dict.fromkeys(chain.from_iterable(derivation.sites for derivation in derivations)))
    row_of_site = dict(zip(sites, match_names(sites, known), strict=True))
    rows: list[tuple[int, ...]] = []
    for name, row, derivation in zip(names, match_names(names, known), derivations, strict=True):
        matched = [row_of_site[site] for site in derivation.sites]
        site_rows = tuple(place for place in matched if place is not None)
        # The channel A1 with the reference A2 lies between the two, although a contact has its name.
        if len(site_rows) == len(derivation.sites) and (row is None or name in derivation.sites):
            rows.append(site_rows)
        else:
            rows.append(() if row is None else (row,))
    return rows


def describe_sensors(
    names: Sequence[str], kinds: Sequence[str], rows: Sequence[tuple[int, ...]], contacts: pd.DataFrame
) -> pd.DataFrame:
    """Tabulate each channel's type, position in mm on fsaverage, and labels, given its `contact_rows`."""
    positions = contact_table.coordinates(contacts, "fsaverage") if len(contacts) else np.empty((0, 3))
    labels = contacts.reindex(columns=_LABELS, fill_value=MISSING).to_numpy(object)
    table = pd.DataFrame({"channel": list(names), "type": list(kinds)})
    channel_positions = np.full((len(rows), 3), np.nan)
    channel_labels = [[MISSING] * len(_LABELS)] * len(rows)
    for channel, members in enumerate(rows):
        if members:
            channel_positions[channel] = positions[list(members)].mean(axis=0)
            # A pair takes the labels of its first contact in grey matter, which is where its signal arises.
            channel_labels[channel] = min(labels[list(members)], key=_grey_first)
    table[["x", "y", "z"]] = channel_positions
    table[_LABELS] = channel_labels
    table["region"] = region_of(table["desikan"].to_numpy(object), table["y"].to_numpy())
    return table if (table["authors_label"] != MISSING).any() else table.drop(columns="authors_label")


def best_labels(rows: pd.DataFrame) -> np.ndarray:
    """Return the label that gives each contact its region, which is Desikan-Killiany's if it has one."""
    columns = rows.reindex(columns=["desikan", "destrieux", "authors_label"])
    labels = columns.to_numpy(object, na_value=MISSING)
    return labels[np.arange(len(labels)), (labels != MISSING).argmax(axis=1)]


def matching_channels(sensors: pd.DataFrame, names: Sequence[str]) -> Bool:
    """Mark the channels (channels,) that have one of these names, or lie in an atlas region that has."""
    wanted = {canonical(name) for name in names}
    columns = [column for column in ("channel", *_LABELS[1:]) if column in sensors]
    matches = np.zeros(len(sensors), bool)
    for row, labels in enumerate(sensors[columns].to_numpy()):
        matches[row] = any(canonical(str(label)) in wanted for label in labels)
    return matches


def _grey_first(labels: np.ndarray) -> tuple[bool, bool]:
    """Rank a row of _LABELS: grey matter comes first, and within it a Desikan-Killiany label."""
    best = next((label for label in labels[1:] if label != MISSING), MISSING)
    return not is_grey(best), is_grey(best) and labels[1] == MISSING

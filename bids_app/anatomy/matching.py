"""Finds each channel's row in an electrodes table, which may call the electrodes by other names."""

from collections.abc import Sequence
from dataclasses import replace

from bids_app.anatomy.settings import Localize
from bids_app.dataset.derivations import find_derivations
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.names import match_names
from bids_app.results import Notes

_LANDMARKS = ("LPA", "RPA", "NZ", "NAS", "NASION", "INION", "FIDNZ", "FIDT9", "FIDT10")


def electrode_rows(electrodes: Electrodes) -> list[int]:
    """Return the rows of a table that are no landmarks of the head."""
    return [row for row, name in enumerate(electrodes.names) if name.upper() not in _LANDMARKS]


def lists_most(listed: Sequence[str], channels: Sequence[str]) -> bool:
    """Return whether over half of the channels are among the listed names."""
    return match_names(channels, listed).count(None) < len(channels) / 2


def rows_by_name(electrodes: Electrodes, channels: Sequence[str], notes: Notes) -> list[int | None]:
    """Return each channel's row, by the column `name` or, if that lacks most, by another that has them."""
    if not lists_most(electrodes.names, channels):
        for column in electrodes.further:
            aliases = electrodes.further[column].tolist()
            rows = match_names(channels, aliases)
            # An impedance or a size may equal some numbered channels' names, but hardly all, and each once.
            found = [aliases[row] for row in rows if row is not None]
            if len(found) >= 0.9 * len(channels) and all(aliases.count(alias) == 1 for alias in found):
                notes.add("files.matched-by-column", file=electrodes.path.name, column=column)
                return rows
    return match_names(channels, electrodes.names)


def rows_in_order(electrodes: Electrodes, rows: Sequence[int | None]) -> list[int] | None:
    """Return a row for each channel in turn, or None if the `rows` found by name suffice or forbid that."""
    in_order = electrode_rows(electrodes)
    if None not in rows or len(in_order) != len(rows):
        return None
    return in_order if all(row in (None, place) for row, place in zip(rows, in_order, strict=True)) else None


def named_as_channels(
    electrodes: Electrodes, channels: Sequence[str], settings: Localize, notes: Notes
) -> Electrodes:
    """Give intracranial contacts their channels' names, where another column or the settings pair them."""
    sites: dict[str, None] = {}
    for name, derivation in zip(channels, find_derivations(channels, scalp=False), strict=True):
        sites |= dict.fromkeys([name] if name in electrodes.names else derivation.sites)
    if not sites:
        return electrodes
    by_name = match_names(list(sites), electrodes.names)
    rows = rows_by_name(electrodes, list(sites), notes)
    in_order = rows_in_order(electrodes, rows)
    if in_order and settings.match_by == "order":
        notes.add("files.matched-by-order", file=electrodes.path.name)
        rows = list(in_order)
    names = list(electrodes.names)
    for site, row, named_row in zip(sites, rows, by_name, strict=True):
        if row is not None and row != named_row:
            names[row] = site
    return replace(electrodes, names=names)

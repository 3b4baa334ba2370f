"""Finds where the stimulated sites lie, and how far each is from each channel."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.sensors import contact_rows, describe_sensors
from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.index import Unit
from bids_app.dataset.names import match_names
from bids_app.errors import UnbraidError
from bids_app.methods.stimulation.reference import TrialReference
from bids_app.methods.stimulation.sites import Site
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_SPACES = ("scanner", "template", "mni152", "mni305", "fsaverage")  # the least distorted first
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


def site_places(sites: list[Site], contacts: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each site's position on fsaverage and its labels."""
    rows = [_contact_rows(site, contacts) for site in sites]
    places = describe_sensors([site.term for site in sites], [""] * len(sites), rows, contacts)
    return places.drop(columns=["channel", "type"])


def distances(sites: list[Site], reference: TrialReference, unit: Unit) -> Float:
    """Return the distances (sites, channels) in mm, in the patient's space if that is known, or else NaN."""
    inventory = reference.inventory
    channels = [inventory.channels[name] for name in inventory.usable]
    found = np.full((len(sites), len(reference.members)), np.nan)
    for contacts, positions in _position_tables(inventory.contacts, unit):
        rows = contact_rows(inventory.usable, [channel.derivation for channel in channels], contacts)
        channel_rows = []
        for members in reference.members:
            parts = [rows[member] for member in members]
            channel_rows.append(sum(parts, ()) if all(parts) else ())
        site_rows = [_contact_rows(site, contacts) for site in sites]
        offsets = _middles(site_rows, positions)[:, None] - _middles(channel_rows, positions)
        found = np.where(np.isnan(found), np.linalg.norm(offsets, axis=2), found)
    return found.round(2)


def _position_tables(contacts: pd.DataFrame, unit: Unit) -> Iterator[tuple[pd.DataFrame, Float]]:
    """Yield tables of names with their positions (contacts, 3) in mm.

    The dataset's come last. A distance needs only their unit, so they serve where their frame is unknown.
    """
    for space in _SPACES if len(contacts) else ():
        yield contacts, coordinates(contacts, space)
    with suppress(UnbraidError):  # the localization says what is wrong with a table
        for electrodes in read_electrodes(unit.electrodes, unit.key.datatype, Notes()):
            scale = _MILLIMETRES.get(electrodes.unit.casefold())
            if scale and electrodes.system.casefold() != "pixels":
                yield pd.DataFrame({"name": electrodes.names}), scale * electrodes.positions


def _contact_rows(site: Site, contacts: pd.DataFrame) -> tuple[int, ...]:
    """Return the rows of a site's contacts, or none unless the table has them all."""
    rows = match_names(site.contacts, contacts["name"].tolist() if len(contacts) else [])
    known = tuple(row for row in rows if row is not None)
    return known if len(known) == len(rows) else ()


def _middles(groups: list[tuple[int, ...]], positions: Float) -> Float:
    """Return the mean (groups, 3) of each group of rows of positions (contacts, 3)."""
    middles = np.full((len(groups), 3), np.nan)
    for index, rows in enumerate(groups):
        if rows:
            middles[index] = positions[list(rows)].mean(axis=0)
    return middles

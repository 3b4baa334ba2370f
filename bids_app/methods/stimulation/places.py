"""Finds where the stimulated sites lie, and how far each is from each channel."""

import numpy as np
import pandas as pd

from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.sensors import describe_sensors
from bids_app.dataset.names import match_names
from bids_app.methods.stimulation.reference import TrialReference
from bids_app.methods.stimulation.sites import Site
from bids_app.numerics.arrays import Float

_SPACES = ("scanner", "template", "mni152", "mni305", "fsaverage")  # the least distorted first


def site_places(sites: list[Site], contacts: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each site's position on fsaverage and its labels."""
    rows = [_contact_rows(site, contacts) for site in sites]
    places = describe_sensors([site.term for site in sites], [""] * len(sites), rows, contacts)
    return places.drop(columns=["channel", "type"])


def distances(sites: list[Site], reference: TrialReference) -> Float:
    """Return the distances (sites, channels) in mm, in the patient's space if that is known, or else NaN."""
    inventory = reference.inventory
    contacts, usable = inventory.contacts, inventory.usable
    site_rows = [_contact_rows(site, contacts) for site in sites]
    channel_rows = []
    for members in reference.members:
        rows = [inventory.contact_rows[usable[member]] for member in members]
        channel_rows.append(sum(rows, ()) if all(rows) else ())
    found = np.full((len(sites), len(channel_rows)), np.nan)
    for space in _SPACES if len(contacts) else ():
        positions = coordinates(contacts, space)
        offsets = _middles(site_rows, positions)[:, None] - _middles(channel_rows, positions)
        found = np.where(np.isnan(found), np.linalg.norm(offsets, axis=2), found)
    return found.round(2)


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

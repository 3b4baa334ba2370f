"""Chooses the montage for a unit's good channels, and describes the channels that it makes."""

import pandas as pd

from bids_app.anatomy.sensors import describe_sensors
from bids_app.dataset.names import shafts_and_numbers
from bids_app.preprocess.inventory import Inventory
from bids_app.preprocess.reference import (
    Montage,
    contact_montage,
    listed_montage,
    scalp_montage,
    without_input,
)
from bids_app.preprocess.settings import Reference
from bids_app.results.notes import Notes


def new_reference(
    inventory: Inventory,
    good: list[str],
    contacts: pd.DataFrame,
    reference: Reference | tuple[str, ...],
    intracranial: bool,
    notes: Notes,
) -> tuple[Montage, pd.DataFrame]:
    """Return the montage, whose matrix takes the good channels, and a row for each channel that it gives."""
    silent = inventory.online_reference
    present = {*good, silent}
    names = [name for name in inventory.channels if name in present]
    sensors = inventory.sensors_named(names)
    montage = _montage(inventory, sensors, reference, intracranial, notes)
    if silent:
        montage = without_input(montage, names.index(silent))
        if any(names.index(silent) in rows for rows in montage.members):
            notes.add("preprocess.online-reference-restored", channel=silent)
        else:
            notes.add("preprocess.online-reference-left-out", channel=silent)
    rows_of = dict(zip(inventory.channels, inventory.contacts, strict=True))
    new_names, contact_rows = [], []
    for rows in montage.members:
        members = [inventory.channels[names[row]] for row in rows]
        sites = [channel.derivation.sites[0] for channel in members]
        new_names.append("-".join(sites) if len(members) > 1 else members[0].name)
        member_rows = [rows_of[channel.name] for channel in members]
        contact_rows.append(sum(member_rows, ()) if all(member_rows) else ())
    kinds = sensors["type"].iloc[[rows[0] for rows in montage.members]].tolist()
    return montage, describe_sensors(new_names, kinds, contact_rows, contacts)


def _montage(
    inventory: Inventory,
    sensors: pd.DataFrame,
    reference: Reference | tuple[str, ...],
    intracranial: bool,
    notes: Notes,
) -> Montage:
    channels = [inventory.channels[name] for name in sensors["channel"]]
    paired = [channel.derivation.bipolar for channel in channels]
    if isinstance(reference, tuple):
        return listed_montage(sensors, [channel.derivation.sites[0] for channel in channels], reference)
    if not intracranial:
        return scalp_montage(sensors, paired, reference, notes)
    # Among all contacts, because whether `A` and `a` are two leads may show only in the bad ones.
    everyone = inventory.channels.values()
    places = shafts_and_numbers([c.derivation.sites[0] for c in everyone], [c.group for c in everyone])
    place_of = dict(zip(inventory.channels, places, strict=True))
    return contact_montage(sensors, paired, [place_of[c.name] for c in channels], reference, notes)

"""The channels that a unit's runs have in common, with their types and places."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.montages import onto_scalp, standard_positions
from bids_app.anatomy.sensors import contact_rows, describe_sensors
from bids_app.dataset.channels import ARTEFACT_CHANNELS, Channel
from bids_app.dataset.derivations import Derivation
from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.leads import is_named_like_dc_input
from bids_app.dataset.names import match_names, shaft_and_number, shafts_and_numbers
from bids_app.dataset.recording import Recording
from bids_app.dataset.references import electrode_name
from bids_app.errors import UnbraidError, Unsupported
from bids_app.numerics.arrays import Float
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.contact_columns import channel_columns, contact_cells
from bids_app.preprocess.exclusion import excluded_channels
from bids_app.preprocess.online import zero_channels
from bids_app.results import Notes

ABSENT = "absent from some runs"
_MARKED = "marked bad in channels.tsv"


@dataclass(frozen=True)
class Inventory:
    sensors: pd.DataFrame
    """Every brain channel of any run."""
    channels: dict[str, Channel]
    """Those channels, by name."""
    intracranial: bool
    contacts: pd.DataFrame
    contact_rows: dict[str, tuple[int, ...]]
    """The rows of each channel in that table of contacts."""
    unusable: dict[str, str]
    """The reason for each channel that is not read."""
    artefact_channels: dict[str, str]
    """The kind of each eye or heart channel."""
    online_reference: str | None
    """The channel that all were recorded against, if it holds no signal. It is zero, and so is not read."""
    is_reference_added: bool
    """Whether that channel is in no file, and is there only because the dataset states it."""
    zeros: list[str | None]
    """For each run, its reference, if that is zero there and holds a signal in other runs."""
    cells: pd.DataFrame | None = None
    """The `contact_cells` of an implant."""
    excluded: frozenset[str] = field(default_factory=frozenset)
    """The unusable channels that have no fault but that `[contacts] exclude` names them."""

    @property
    def usable(self) -> list[str]:
        return [name for name in self.channels if name not in self.unusable and name != self.online_reference]

    def sensors_named(self, names: list[str]) -> pd.DataFrame:
        return self.sensors.set_index("channel").loc[names].reset_index()

    def with_columns(self, sensors: pd.DataFrame, members: Sequence[Sequence[str]]) -> pd.DataFrame:
        """Add the dataset's columns to an implant's sensors, given the recorded channels that each joins."""
        return sensors if self.cells is None else sensors.join(channel_columns(self.cells, members))

    def positions(self, names: list[str]) -> Float:
        """Return (channels, 3) in mm on fsaverage, or NaN if unknown and for pairs, which fit no spline."""
        positions = self.sensors_named(names)[["x", "y", "z"]].to_numpy(float)
        is_pair = np.array([self.channels[name].derivation.bipolar for name in names], bool)
        return np.where(is_pair[:, None], np.nan, positions)

    def shafts(self, names: list[str]) -> list[tuple[str, int | None]]:
        """Return each contact's shaft, and its number on it."""
        # Among all contacts, because whether `A` and `a` are two leads may show only in the bad ones.
        everyone = self.channels.values()
        places = shafts_and_numbers([c.derivation.sites[0] for c in everyone], [c.group for c in everyone])
        place_of = dict(zip(self.channels, places, strict=True))
        return [place_of[name] for name in names]


def take_inventory(
    task_data: TaskData,
    contacts: pd.DataFrame,
    wanted: Sequence[str] = (),
    restore: bool = False,
    left_out: Container[int] = (),
) -> Inventory:
    """List the channels of all runs. One that is bad in a run, or absent from it, counts as bad in all.

    The channels `wanted` will be the new reference. With `restore`, a stated reference that is not stored
    is listed too. The runs `left_out`, by their index, have no say.
    """
    kept = {run: recording for run, recording in enumerate(task_data.recordings) if run not in left_out}
    recordings = list(kept.values())
    channels: dict[str, Channel] = {}
    for recording in recordings:
        earlier = set(channels)
        for channel in with_reference_leads(recording, wanted):
            if channel.name not in earlier:
                channels[channel.name] = channel
    if not channels:
        cause = f"the recording has no {'intracranial' if task_data.intracranial else 'EEG'} channel."
        raise Unsupported(cause, "Check the column 'type' of channels.tsv.", task_data.unit.runs[0].path)
    unusable: dict[str, str] = {}
    first_channels = recordings[0].channels
    artefact_channels = {c.name: c.kind for c in first_channels if c.kind in ARTEFACT_CHANNELS}
    found = zero_channels(recordings, list(channels), wanted, restore)
    silent = found[0] if len(set(found)) == 1 else None
    zeros: list[str | None] = [None] * len(task_data.recordings)
    for (run, recording), zero in zip(kept.items(), found, strict=True):
        if zero in channels and not silent and restore:
            zeros[run] = zero
        present = {channel.name: channel for channel in recording.channels}
        good = {name for name, channel in present.items() if not channel.bad}
        unusable |= {name: ABSENT for name in channels if name not in present and name != zeros[run]}
        unusable |= {name: _MARKED for name in channels if name in present and name not in good}
        artefact_channels = {name: kind for name, kind in artefact_channels.items() if name in good}
    is_added = silent is not None and silent not in channels and silent not in wanted
    if silent and silent not in channels:
        lead = shaft_and_number(silent)[0]
        alike = min(channels.values(), key=lambda channel: shaft_and_number(channel.name)[0] != lead)
        channels[silent] = replace(alike, name=silent, derivation=Derivation((silent,)))
    unusable.pop(silent or "", None)
    if silent and not task_data.intracranial:
        contacts = _with_position(contacts, silent, list(channels))
    rows = contact_rows(list(channels), [channel.derivation for channel in channels.values()], contacts)
    kinds = [_resolve_kind(contacts, *pair) for pair in zip(channels.values(), rows, strict=True)]
    sensors = describe_sensors(list(channels), kinds, rows, contacts)
    rows_of = dict(zip(channels, rows, strict=True))
    inventory = Inventory(
        sensors,
        channels,
        task_data.intracranial,
        contacts,
        rows_of,
        unusable,
        artefact_channels,
        silent,
        is_added,
        zeros,
    )
    return _with_exclusions(inventory, task_data) if task_data.intracranial else inventory


def _with_exclusions(inventory: Inventory, task_data: TaskData) -> Inventory:
    """Describe an implant's channels by the dataset's columns, and mark those that are excluded."""
    channels, rows = list(inventory.channels.values()), list(inventory.contact_rows.values())
    cells = contact_cells(task_data.unit, channels, inventory.contacts, rows)
    reasons = excluded_channels(cells, task_data.contact_settings)
    excluded = {name: reasons[name] for name in inventory.usable if name in reasons}
    if excluded and len(excluded) == len(inventory.usable):
        cause = "[contacts] exclude leaves out every usable contact of this recording."
        raise Unsupported(cause, "Exclude fewer, or do without this patient.", task_data.unit.runs[0].path)
    inventory = replace(inventory, cells=cells, unusable=inventory.unusable | excluded)
    sensors = inventory.with_columns(inventory.sensors, [[name] for name in inventory.channels])
    return replace(inventory, sensors=sensors, excluded=frozenset(excluded))


def possible_dc_inputs(task_data: TaskData, names: list[str]) -> list[str]:
    """Return the contacts that are named like an amplifier's DC inputs, unless one has a stated position."""
    named = list(filter(is_named_like_dc_input, names))
    if not named:
        return []
    with suppress(UnbraidError):  # the localization says what is wrong with a table
        for electrodes in read_electrodes(task_data.unit.electrodes, "ieeg", Notes()):
            rows = [row for row in match_names(named, electrodes.names) if row is not None]
            if np.isfinite(electrodes.positions[rows]).any():
                return []
    return named


def _with_position(contacts: pd.DataFrame, name: str, sites: list[str]) -> pd.DataFrame:
    """Give a scalp electrode the standard position of its name, if it has none and the others are placed."""
    columns = [f"fsaverage_{axis}" for axis in "xyz"]
    position = standard_positions([electrode_name(name, sites) or name])
    if not len(contacts) or not np.isfinite(position).all():
        return contacts
    placed = contacts.loc[np.isfinite(coordinates(contacts, "fsaverage")[:, 0]), "name"].tolist()
    if not placed or match_names([name], placed) != [None]:
        return contacts
    row = contacts.iloc[:1].copy()
    row["name"], row[columns] = name, onto_scalp(position)
    return pd.concat([contacts[contacts["name"] != name], row], ignore_index=True)


def with_reference_leads(recording: Recording, wanted: Sequence[str]) -> list[Channel]:
    """Return the brain channels, and any loose lead that is wanted as the reference, such as a mastoid's."""
    brain = recording.neural
    places = match_names(wanted, [channel.name for channel in recording.channels])
    chosen = []
    for place, channel in enumerate(recording.channels if brain else ()):
        if channel in brain:
            chosen.append(channel)
        elif place in places and channel.kind == "other" and not channel.trigger:
            chosen.append(replace(channel, kind=brain[0].kind))
    return chosen


def _resolve_kind(contacts: pd.DataFrame, channel: Channel, rows: tuple[int, ...]) -> str:
    """Return the channel's kind. A contact of unknown type is `seeg` on a depth lead, and else `ecog`."""
    if channel.kind != "ieeg":
        return channel.kind
    return "seeg" if rows and contacts["type"].iloc[rows[0]] == "depth" else "ecog"

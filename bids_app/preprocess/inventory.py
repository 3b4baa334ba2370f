"""The channels that a unit's runs have in common, with their types and places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import contact_rows, describe_sensors
from bids_app.dataset.channels import ARTEFACT_CHANNELS, Channel
from bids_app.dataset.names import match_names
from bids_app.dataset.recording import Recording
from bids_app.dataset.scale import spread_windows
from bids_app.dataset.wiring import Wiring, online_reference
from bids_app.errors import Unsupported
from bids_app.numerics.arrays import Float
from bids_app.plan.task_data import TaskData

ABSENT = "absent from some runs"


@dataclass(frozen=True)
class Inventory:
    sensors: pd.DataFrame
    """Every brain channel of any run."""
    contacts: list[tuple[int, ...]]
    """The rows of each channel in the table of contacts."""
    channels: dict[str, Channel]
    """Those channels, by name."""
    unusable: dict[str, str]
    """The reason for each channel that is not read."""
    artefact_channels: dict[str, str]
    """The kind of each eye or heart channel."""
    online_reference: str | None
    """The channel that all were recorded against, if it holds no signal. It is zero, and so is not read."""

    @property
    def usable(self) -> list[str]:
        return [name for name in self.channels if name not in self.unusable and name != self.online_reference]

    @property
    def paired(self) -> set[str]:
        """The channels that were recorded as bipolar pairs."""
        return {name for name, channel in self.channels.items() if channel.wiring.bipolar}

    def sensors_named(self, names: list[str]) -> pd.DataFrame:
        return self.sensors.set_index("channel").loc[names].reset_index()

    def positions(self, names: list[str]) -> Float:
        """(channels, 3) in mm on fsaverage; NaN where unknown, and for pairs, which splines do not fit."""
        positions = self.sensors_named(names)[["x", "y", "z"]].to_numpy(float)
        return np.where(np.isin(names, list(self.paired))[:, None], np.nan, positions)


def take_inventory(task_data: TaskData, contacts: pd.DataFrame, wanted: Sequence[str] = ()) -> Inventory:
    """List the channels of all runs. One that is bad in a run, or absent from it, counts as bad in all.

    wanted: the channels that will be the new reference.
    """
    channels: dict[str, Channel] = {}
    for recording in task_data.recordings:
        earlier = set(channels)
        for channel in with_reference_leads(recording, wanted):
            if channel.name not in earlier:
                channels[channel.name] = channel
    if not channels:
        cause = f"the recording has no {'intracranial' if task_data.intracranial else 'EEG'} channel."
        raise Unsupported(cause, "Check the column 'type' of channels.tsv.", task_data.unit.runs[0].path)
    unusable: dict[str, str] = {}
    artefact_channels = {
        c.name: c.kind for c in task_data.recordings[0].channels if c.kind in ARTEFACT_CHANNELS
    }
    for recording in task_data.recordings:
        in_run = {channel.name: channel for channel in recording.channels}
        for name in channels:
            if name not in in_run:
                unusable[name] = ABSENT
        for name in channels:
            if name in in_run and in_run[name].bad:
                unusable[name] = "marked bad in channels.tsv"
        artefact_channels = {
            name: kind for name, kind in artefact_channels.items() if name in in_run and not in_run[name].bad
        }
    silent = _online_reference(task_data, channels, wanted)
    if silent and silent not in channels:
        channels[silent] = replace(next(iter(channels.values())), name=silent, wiring=Wiring((silent,)))
    unusable.pop(silent or "", None)
    rows = contact_rows(list(channels), [channel.wiring for channel in channels.values()], contacts)
    kinds = []
    for channel, channel_rows in zip(channels.values(), rows, strict=True):
        kinds.append(_kind(channel, channel_rows, contacts))
    sensors = describe_sensors(list(channels), kinds, rows, contacts)
    return Inventory(sensors, rows, channels, unusable, artefact_channels, silent)


def with_reference_leads(recording: Recording, wanted: Sequence[str]) -> list[Channel]:
    """The brain channels, and any loose lead that is wanted as the reference, as EXG1 on a mastoid may be."""
    brain = recording.neural
    places = match_names(wanted, [channel.name for channel in recording.channels])
    chosen = []
    for place, channel in enumerate(recording.channels if brain else ()):
        if channel in brain:
            chosen.append(channel)
        elif place in places and channel.kind == "other" and not channel.trigger:
            chosen.append(replace(channel, kind=brain[0].kind))
    return chosen


def _online_reference(task_data: TaskData, channels: dict[str, Channel], wanted: Sequence[str]) -> str | None:
    """The reference that the dataset names, if it is stored as zeros, or is wanted and not stored at all."""
    places = match_names(wanted, list(channels))
    absent = [name for name, place in zip(wanted, places, strict=True) if place is None]
    stated = {channel.reference for recording in task_data.recordings for channel in recording.neural}
    named = {online_reference(text, [*channels, *absent]) for text in stated}
    if len(named) != 1 or (name := named.pop()) is None or list(channels) == [name]:
        return None
    is_wanted = name in absent or list(channels).index(name) in places
    for recording in task_data.recordings:
        for channel in recording.channels:
            if channel.name == name and (
                (channel.bad and not is_wanted) or np.ptp(spread_windows(recording.samples, [channel])) != 0
            ):
                return None
    return name


def _kind(channel: Channel, rows: tuple[int, ...], contacts: pd.DataFrame) -> str:
    """The channel's kind. A contact of unknown type is `seeg` on a depth lead, and `ecog` otherwise."""
    if channel.kind != "ieeg":
        return channel.kind
    return "seeg" if rows and contacts["type"].iloc[rows[0]] == "depth" else "ecog"

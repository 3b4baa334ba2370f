"""The channels that a unit's runs have in common, with their types and places."""

from dataclasses import dataclass

import pandas as pd

from bids_app.anatomy.sensors import contact_rows, describe_sensors
from bids_app.dataset.channels import ARTEFACT_CHANNELS, Channel
from bids_app.dataset.task_data import TaskData
from bids_app.errors import Unsupported


@dataclass(frozen=True)
class Inventory:
    sensors: pd.DataFrame
    """Every brain channel of any run."""
    contacts: list[tuple[int, ...]]
    """The rows of each channel in the table of contacts."""
    paired: list[bool]
    """Whether each channel was recorded as a bipolar pair."""
    unusable: dict[str, str]
    """The reason for each channel that is not read."""
    artefact_channels: dict[str, str]
    """The kind of each eye or heart channel."""

    @property
    def usable(self) -> list[str]:
        return [name for name in self.sensors["channel"] if name not in self.unusable]


def take_inventory(task_data: TaskData, contacts: pd.DataFrame) -> Inventory:
    """List the channels of all runs. One that is bad in a run, or absent from it, counts as bad in all."""
    channels: dict[str, Channel] = {}
    for recording in task_data.recordings:
        earlier = set(channels)
        for channel in recording.neural:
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
                unusable[name] = "absent from some runs"
        for name in channels:
            if name in in_run and in_run[name].bad:
                unusable[name] = "marked bad in channels.tsv"
        artefact_channels = {
            name: kind for name, kind in artefact_channels.items() if name in in_run and not in_run[name].bad
        }
    rows = contact_rows(list(channels), contacts)
    kinds = []
    for channel, channel_rows in zip(channels.values(), rows, strict=True):
        kinds.append(_kind(channel, channel_rows, contacts))
    sensors = describe_sensors(list(channels), kinds, rows, contacts)
    return Inventory(
        sensors, rows, [channel.bipolar for channel in channels.values()], unusable, artefact_channels
    )


def _kind(channel: Channel, rows: tuple[int, ...], contacts: pd.DataFrame) -> str:
    """The channel's kind. A contact of unknown type is `seeg` on a depth lead, and `ecog` otherwise."""
    if channel.kind != "ieeg":
        return channel.kind
    return "seeg" if rows and contacts["type"].iloc[rows[0]] == "depth" else "ecog"

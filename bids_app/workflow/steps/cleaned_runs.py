"""Writes the cleaned runs as a BIDS dataset that mne-bids reads with its events, filters and positions."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.documents import lookup
from bids_app.dataset.passband import Passband, narrowest
from bids_app.dataset.recording import Recording
from bids_app.dataset.tables import MISSING
from bids_app.derivatives import paths
from bids_app.derivatives.atomic import write_json
from bids_app.derivatives.brainvision import Mark, brainvision_channels, write_brainvision
from bids_app.derivatives.record import common_sidecar
from bids_app.derivatives.tsv import plain_cell, write_plain_table
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.quality import CleaningSteps, Quality
from bids_app.preprocess.reference import AS_RECORDED
from bids_app.preprocess.scratch import chunks
from bids_app.preprocess.signal import Signal
from bids_app.results import Provenance
from bids_app.results.fif_names import renamed
from bids_app.results.mne_objects import measurement_info
from bids_app.workflow.steps.cleaned_events import BREAK, MASKED, MASKED_CHANNEL, as_bids, events_of_run

_MODALITY = {"eeg": "EEG", "ieeg": "iEEG"}
_TEXT_FIELDS = ("Name", "Versions", "SerialNumber")  # the endings of fields that people fill with numbers
_FRAMES = {
    "CapTrak": "On the scalp of fsaverage, in the head frame of its fiducials.",
    "fsaverage": "On fsaverage. A bipolar channel lies midway between its contacts.",
}


def write_runs(
    task_data: TaskData, signal: Signal, quality: Quality, provenance: Provenance, folder: Path
) -> None:
    """Write each run with its tables and sidecars into a staging folder."""
    datatype, rate = provenance.key.datatype, signal.rate
    names = brainvision_channels(signal.channels)
    for run, recording in enumerate(task_data.recordings):
        places = [segment.place for segment in signal.timeline.segments if segment.run == run]
        data = signal.data[:, places[0].start : places[-1].stop]
        prefix = f"{folder / paths.export_stem(provenance.key, recording.run.path, provenance.name)}_"
        events = events_of_run(task_data.events, signal, run)
        passband = _passband(recording.passband, quality.steps, rate)

        blocks = (data[:, chunk] for chunk in chunks(data))
        header = Path(f"{prefix}{datatype}.vhdr")
        write_brainvision(header, blocks, names, rate, signal.unit, _marks(events, rate, names), passband)
        write_plain_table(_channels(signal, names, quality, passband), Path(f"{prefix}channels.tsv"))
        if len(events):
            table, described = as_bids(events, recording.run, task_data.events.added)
            write_plain_table(table, Path(f"{prefix}events.tsv"))
            write_json(Path(f"{prefix}events.json"), described)

        sidecar = _recording_sidecar(recording, signal, quality.steps, provenance)
        sidecar["RecordingDuration"] = data.shape[1] / rate
        sidecar["RecordingType"] = "continuous" if len(places) == 1 else "discontinuous"
        write_json(header.with_suffix(".json"), sidecar | renamed("ChannelNames", signal.channels, names))
    _write_positions(signal, names, provenance, folder)


def _passband(stated: Passband, steps: CleaningSteps, rate: float) -> Passband:
    """Return the band that the dataset's filters and ours have both let through."""
    highpass, lowpass = narrowest([stated, Passband(steps.highpass, steps.lowpass)])
    return Passband(highpass, lowpass and min(lowpass, rate / 2))


def _marks(events: pd.DataFrame, rate: float, channels: list[str]) -> list[Mark]:
    kinds = {MASKED: "Bad Interval", MASKED_CHANNEL: "Bad Interval", BREAK: "New Segment"}
    numbers, marks = {name: number for number, name in enumerate(channels, 1)}, []
    for row in events.reindex(columns=["onset", "duration", "trial_type", "channel"]).itertuples():
        kind = kinds.get(row.trial_type, "Comment")
        number = numbers.get(row.channel, 0) if row.trial_type == MASKED_CHANNEL else 0
        text = "" if row.trial_type == BREAK else row.trial_type
        length = round(np.nan_to_num(row.duration) * rate)
        marks.append(Mark(kind, text, round(row.onset * rate), length, number))
    return marks


def _channels(signal: Signal, names: list[str], quality: Quality, passband: Passband) -> pd.DataFrame:
    channels = pd.DataFrame({"name": names, "type": signal.sensors["type"].str.upper().to_numpy()})
    channels["units"] = "µV" if signal.unit == "V" else signal.unit
    channels["low_cutoff"], channels["high_cutoff"] = passband
    channels["status"] = "good"
    repairs = {name: f"{action}: {why}" for what, name, why, action in quality.removed if what == "channel"}
    channels["status_description"] = [plain_cell(repairs.get(name, "")) for name in signal.channels]
    return channels


def _recording_sidecar(
    recording: Recording, signal: Signal, steps: CleaningSteps, provenance: Provenance
) -> dict[str, Any]:
    """Return the raw sidecar's fields, with ours in the place of those that cleaning has changed."""
    raw, reference = recording.sidecar, f"{_MODALITY[recording.datatype]}Reference"
    ours: dict[str, Any] = {
        "Description": f"The recording as it was cleaned for '{provenance.name}'. Leave out {MASKED} spans.",
        "TaskName": str(lookup(raw, "TaskName") or provenance.key.task or MISSING),
        "SamplingFrequency": signal.rate,
        "PowerLineFrequency": recording.line_frequency or MISSING,
        reference: steps.reference,
        "SoftwareFilters": _software_filters(lookup(raw, "SoftwareFilters"), steps) or MISSING,
    }
    if lookup(raw, reference):
        ours["RawReference"] = str(lookup(raw, reference))
        if steps.reference == AS_RECORDED:
            ours[reference] = ours["RawReference"]
    if lookup(raw, "HardwareFilters"):
        ours["HardwareFilters"] = _as_filters(lookup(raw, "HardwareFilters"))
    for kind, count in signal.sensors["type"].value_counts().items():
        if kind != "dbs":  # BIDS has no count of them
            ours[f"{str(kind).upper()}ChannelCount"] = count
    ours |= common_sidecar(provenance)
    return _unchanged_fields(raw, ours) | ours


def _unchanged_fields(raw: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    changed = {key.casefold() for key in (*ours, "RecordingDuration", "RecordingType", "EpochLength")}
    fields = {}
    for key, value in raw.items():
        if key.strip().casefold() in changed or key.endswith("ChannelCount") or lookup(raw, key) is None:
            continue
        is_mistyped = key.endswith(_TEXT_FIELDS) and isinstance(value, int | float)
        fields[key] = str(value) if is_mistyped else value
    return fields


def _software_filters(stated: Any, steps: CleaningSteps) -> dict[str, Any]:
    """Return the dataset's filters, and then ours. One of theirs that has the name of ours is renamed."""
    cutoffs = {"Notch": list(steps.line), "High-pass": steps.highpass, "Low-pass": steps.lowpass}
    ours = {name: {"Frequency (Hz)": hertz, "Phase": "zero"} for name, hertz in cutoffs.items() if hertz}
    earlier = _as_filters(stated) if stated else {}
    return {f"{name} (raw)" if name in ours else name: entry for name, entry in earlier.items()} | ours


def _as_filters(stated: Any) -> dict[str, dict[str, Any]]:
    """Return filters as BIDS wants them, with an object for each, however the dataset has written them."""
    filters = stated if isinstance(stated, dict) else {"Filter": stated}
    return {name: entry if isinstance(entry, dict) else {"Value": entry} for name, entry in filters.items()}


def _write_positions(signal: Signal, names: list[str], provenance: Provenance, folder: Path) -> None:
    """Write the positions of the cleaned channels, if any is known.

    The localization's tables do not serve mne-bids: it takes none of several spaces, and finds no bipolar
    channel in them. It prefers this one, whose name has more in common with the run's.
    """
    key, space = provenance.key, "fsaverage"
    millimetres = signal.sensors[["x", "y", "z"]].to_numpy(float)
    if not np.isfinite(millimetres).any():
        return
    if key.datatype == "eeg":  # MNE draws a scalp in the head frame
        info = measurement_info(signal.sensors, signal.rate)
        space, millimetres = "CapTrak", 1000 * np.array([channel["loc"][:3] for channel in info["chs"]])
    table = pd.DataFrame(millimetres.round(4), columns=list("xyz"))
    table.insert(0, "name", names)
    if key.datatype == "ieeg":
        table["size"] = MISSING
    prefix, modality = f"{key.stem}_space-{space}_desc-{provenance.name}", _MODALITY[key.datatype]
    frame = {
        f"{modality}CoordinateSystem": space,
        f"{modality}CoordinateUnits": "mm",
        f"{modality}CoordinateSystemDescription": _FRAMES[space],
    }
    write_plain_table(table, folder / f"{prefix}_electrodes.tsv")
    write_json(folder / f"{prefix}_electrodes.json", {"Description": "Where the cleaned channels lie."})
    write_json(folder / f"{prefix}_coordsystem.json", frame)

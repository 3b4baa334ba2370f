"""Writes one recording in each format, with other people's writers where there are any."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import edfio
import numpy as np
from scipy.io import savemat

from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.task_data import open_unit
from bids_app.results.notes import Notes
from tests.datasets import write_table

RATE = 100


@dataclass
class Scene:
    microvolts: np.ndarray
    names: list = field(default_factory=lambda: ["A1", "A2", "A3"])
    marks: list = field(default_factory=list)
    """(sample, length in samples, text) for each."""
    breaks: list = field(default_factory=list)
    unit: str = "uV"
    """What the header says, whatever the numbers are."""

    def seconds(self, break_text=None):
        breaks = [(sample, 0, break_text) for sample in self.breaks if break_text]
        return [(sample / RATE, length / RATE, text) for sample, length, text in sorted(self.marks + breaks)]


def noise(rng, n_channels=3, seconds=20):
    return np.round(10 * rng.standard_normal((n_channels, seconds * RATE)), 1)


def write_brainvision(stem, scene, dtype="<f4", vectorized=False, extension=".eeg", more=""):
    """dtype: of numpy, or "text"."""
    data, step = Path(f"{stem}{extension}"), 0.1 if "i" in dtype else 1
    values = scene.microvolts / step if vectorized else scene.microvolts.T / step
    if dtype == "text":
        np.savetxt(data, values, "%.3f")
        form = "DataFormat=ASCII\n[ASCII Infos]\nDecimalSymbol=.\nSkipLines=0\n"
    else:
        (values.round() if "i" in dtype else values).astype(dtype).tofile(data)
        name = {"f4": "IEEE_FLOAT_32", "i2": "INT_16", "i4": "INT_32"}[dtype[1:]]
        order = "YES" if dtype[0] == ">" else "NO"
        form = f"DataFormat=BINARY\n[Binary Infos]\nBinaryFormat={name}\nUseBigEndianOrder={order}\n"
    channels = "".join(f"Ch{i + 1}={name},,{step},{scene.unit}\n" for i, name in enumerate(scene.names))
    (header := Path(f"{stem}.vhdr")).write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={data.name}\n"
        f"DataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}\n"
        f"NumberOfChannels={len(scene.names)}\n"
        f"SamplingInterval={1e6 / RATE}\n{more}\n{form}[Channel Infos]\n{channels}"
    )
    entries = [f"New Segment,,{sample + 1},1,0" for sample in (0, *scene.breaks)]
    entries += [f"Comment,{text},{sample + 1},{length},0" for sample, length, text in scene.marks]
    lines = "".join(f"Mk{i + 1}={entry}\n" for i, entry in enumerate(entries))
    Path(f"{stem}.vmrk").write_text(f"Brain Vision Data Exchange Marker File\n[Marker Infos]\n{lines}")
    return header


def write_edf(stem, scene, more=()):
    signals = [
        edfio.EdfSignal(row, RATE, label=name[:16], physical_dimension=scene.unit)
        for name, row in zip(scene.names, scene.microvolts, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(*mark) for mark in scene.seconds("BAD boundary")]
    edfio.Edf([*signals, *more], annotations=annotations).write(path := Path(f"{stem}.edf"))
    return path


def write_bdf(stem, scene, triggers=0):
    """As BioSemi does, with the breaks and the amplifier's state in the high bits of Status."""
    status = np.full(scene.microvolts.shape[1], 1 << 20) + triggers
    status[[0, *scene.breaks]] += 1 << 16
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(row, RATE, label=name[:16], physical_dimension=scene.unit)
        for name, row in zip(scene.names, scene.microvolts, strict=True)
    ]
    signals.append(edfio.BdfSignal(status.astype(float), RATE, label="Status", physical_range=full))
    annotations = [edfio.EdfAnnotation(*mark) for mark in scene.seconds()]
    edfio.Bdf(signals, annotations=annotations).write(path := Path(f"{stem}.bdf"))
    return path


def write_eeglab(stem, scene, separate=False, **changes):
    rows = [(text, sample + 1.0, float(length)) for sample, length, text in scene.marks]
    rows += [("boundary", sample + 0.5, 77.0) for sample in scene.breaks]
    n_channels, n_samples = scene.microvolts.shape
    fields = {"srate": float(RATE), "nbchan": n_channels, "pnts": n_samples, "trials": 1}
    fields["event"] = eeglab_events(rows)
    fields["chanlocs"] = np.array([(name,) for name in scene.names], [("labels", object)])
    fields["data"] = "renamed.fdt" if separate else scene.microvolts.astype(np.float32)
    if separate:
        scene.microvolts.T.astype("<f4").tofile(f"{stem}.fdt")
    fields |= changes
    savemat(path := Path(f"{stem}.set"), {"EEG": fields} if separate else fields, appendmat=False)
    return path


def eeglab_events(rows):
    return np.array(rows, [(name, object) for name in ("type", "latency", "duration")]) if rows else []


def write_mef(stem, scene, factor=0.001, pause=None):
    """pause: the sample after which the clock jumps, and by how many seconds."""
    from pymef.mef_session import MefSession

    session = MefSession(f"{stem}.mefd", "", new_session=True)
    n_samples, start, tick = scene.microvolts.shape[1], 10**15, 10**6 // RATE
    parts = [(0, n_samples, 0)] if pause is None else [(0, pause[0], 0), (pause[0], n_samples, pause[1])]
    about = {"sampling_frequency": RATE, "units_conversion_factor": factor}
    about["units_description"] = scene.unit.encode()
    for number, (name, row) in enumerate(zip(scene.names, scene.microvolts, strict=True)):
        for segment, (first, last, delay) in enumerate(parts):
            times = [start + round(delay * 1e6) + sample * tick for sample in (first, last)]
            own = about | {"acquisition_channel_number": number + 1, "start_sample": first}
            session.write_mef_ts_segment_metadata(
                name, segment, None, None, *times, own, {"recording_time_offset": 0}
            )
            digits = np.round(row[first:last] / factor).astype(np.int32)
            session.write_mef_ts_segment_data(name, segment, None, None, RATE, digits)
    records = [
        {"type": "EDFA", "time": start + round(onset * 1e6), "duration": round(duration * 1e6), "text": text}
        for onset, duration, text in scene.seconds("BAD boundary")
    ]
    if records:
        session.write_mef_records(None, None, start, start + n_samples * tick, 0, records)
    return Path(f"{stem}.mefd")


def write_nwb(stem, scene, series=(slice(None),), named=True):
    """series: the channels that each ElectricalSeries holds. The recording begins 7 s into the session."""
    import pynwb

    file = pynwb.NWBFile(
        session_description="test", identifier="test", session_start_time=datetime(2020, 1, 1, tzinfo=UTC)
    )
    group = file.create_electrode_group("shaft", "", "brain", file.create_device("amplifier"))
    if named:
        file.add_electrode_column("label", "name")
    for name in scene.names:
        file.add_electrode(group=group, location="brain", **({"label": name} if named else {}))
    for number, rows in enumerate(series):
        region = file.create_electrode_table_region(list(range(len(scene.names)))[rows], "some")
        scale = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}[scene.unit]
        timing = {"conversion": scale, "rate": float(RATE), "starting_time": 7.0}
        data = scene.microvolts[rows].T
        file.add_acquisition(
            pynwb.ecephys.ElectricalSeries(name=f"s{number}", data=data, electrodes=region, **timing)
        )
    for onset, duration, text in scene.seconds("BAD boundary"):
        times = {"start_time": 7 + onset, "stop_time": 7 + onset + duration}
        if text.startswith("BAD_"):
            file.add_invalid_time_interval(**times)
        else:
            if file.trials is None:
                file.add_trial_column("trial_type", "what happened")
            file.add_trial(**times, trial_type=text)
    with pynwb.NWBHDF5IO(path := Path(f"{stem}.nwb"), "w") as io:
        io.write(file)
    return path


WRITERS = {
    "BrainVision": write_brainvision,
    "EDF": write_edf,
    "BDF": write_bdf,
    "EEGLAB": write_eeglab,
    "EEGLAB with .fdt": lambda stem, scene: write_eeglab(stem, scene, separate=True),
    "MEF3": write_mef,
    "NWB": write_nwb,
}


def start_run(root, channels=None, events=None, datatype="ieeg", entities="", **sidecar):
    """Write a run's tables and sidecar, and return its signal file's path without the extension."""
    (folder := Path(root) / "sub-01" / datatype).mkdir(parents=True, exist_ok=True)
    (Path(root) / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.10.1"}')
    stem = folder / f"sub-01_task-t{entities}"
    default = {"name": ["A1", "A2", "A3"], "type": "SEEG" if datatype == "ieeg" else "EEG", "units": "uV"}
    write_table(f"{stem}_channels.tsv", default | (channels or {}))
    if events is not None:
        write_table(f"{stem}_events.tsv", events)
    Path(f"{stem}_{datatype}.json").write_text(json.dumps({"PowerLineFrequency": 50} | sidecar))
    return f"{stem}_{datatype}"


class Opened:
    """The only run of a dataset, in the terms in which a scene is written."""

    def __init__(self, root, **settings):
        unit = Dataset(Path(root)).units("01")[0]
        task_data = open_unit(unit, EventSettings(), RecordingSettings(**settings), notes := Notes())
        [self.recording], self.events, [spans] = task_data.recordings, task_data.events, task_data.bad_spans
        self.breaks = [stretch.start for stretch in self.recording.samples.stretches[1:]]
        self.spans = [(round(s.onset * RATE), round(s.duration * RATE), *s.channels) for s in spans]
        self.names = [channel.name for channel in self.recording.neural]
        self.notes = " ".join(note.text for note in notes)
        self.warnings = " ".join(note.text for note in notes if note.level == "warning")

    @property
    def microvolts(self):
        return 1e6 * self.recording.read(self.recording.neural, 0, self.recording.samples.n_samples)

    @property
    def kinds(self):
        """(sample, trial_type) for each event."""
        samples = np.round(self.events.onset * RATE).astype(int).tolist()
        return list(zip(samples, self.events.texts("trial_type"), strict=True))

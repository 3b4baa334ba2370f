"""Writes an analysis's cleaned recordings and single trials, for people who go on in other programs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.events import LIKE_MISSING, Events
from bids_app.dataset.tables import MISSING
from bids_app.derivatives import paths
from bids_app.derivatives.atomic import to_json
from bids_app.derivatives.brainvision import write_brainvision
from bids_app.derivatives.epochs import write_epochs
from bids_app.derivatives.record import common_sidecar
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import nearest_sample
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.quality import Quality
from bids_app.preprocess.scratch import chunks
from bids_app.preprocess.signal import Signal
from bids_app.results import Provenance

MASKED, BREAK = "BAD_masked", "BAD boundary"
"""MNE leaves out what is annotated so. EEGLAB and FieldTrip find breaks as the markers `New Segment`."""


def exporters(kinds: set[str], job: Job, provenance: Provenance) -> dict[str, Callable[[Path], None]]:
    """Return a writer for each kind of export. One that the analysis cannot give writes nothing."""
    writers: dict[str, Callable[[Path], None]] = dict.fromkeys(sorted(kinds), lambda folder: None)
    if "cleaned" in kinds and job.cleaned and job.quality:
        n_in_gaps = _in_gaps(job.events, job.cleaned).sum()
        if n_in_gaps:
            job.notes.add("workflow.events-in-gaps", n_in_gaps)
        writers["cleaned"] = partial(_write_runs, job.task_data, job.cleaned, job.quality, provenance)
    elif "cleaned" in kinds:
        job.notes.add("workflow.no-cleaned-recording")
    if "trials" in kinds and job.trials and len(job.trials.onsets):
        writers["trials"] = partial(_write_trials, job.task_data, job.trials, provenance)
    elif "trials" in kinds:
        job.notes.add("workflow.no-trials-saved")
    return writers


def _write_runs(
    task_data: TaskData, signal: Signal, quality: Quality, provenance: Provenance, folder: Path
) -> None:
    datatype, rate = provenance.key.datatype, signal.rate
    channels = pd.DataFrame({"name": signal.channels, "type": signal.sensors["type"].str.upper().to_numpy()})
    channels["units"] = "µV" if signal.unit == "V" else signal.unit
    channels["low_cutoff"], channels["high_cutoff"] = quality.steps.highpass, quality.steps.lowpass
    channels["status"] = "good"
    repairs = {name: f"{action}: {why}" for what, name, why, action in quality.removed if what == "channel"}
    channels["status_description"] = channels["name"].map(repairs)
    for run, recording in enumerate(task_data.recordings):
        places = [segment.place for segment in signal.timeline.segments if segment.run == run]
        data = signal.data[:, places[0].start : places[-1].stop]
        prefix = f"{folder / paths.export_stem(provenance.key, recording.run.path, provenance.name)}_"
        events = _events_of_run(task_data.events, signal, run)
        marks = []
        for row in events[["onset", "duration", "trial_type"]].itertuples():
            kind = {MASKED: "Bad Interval", BREAK: "New Segment"}.get(row.trial_type, "Comment")
            text = "" if row.trial_type == BREAK else row.trial_type
            marks.append((kind, text, round(row.onset * rate), round(np.nan_to_num(row.duration) * rate)))
        blocks = (data[:, chunk] for chunk in chunks(data))
        write_brainvision(Path(f"{prefix}{datatype}.vhdr"), blocks, signal.channels, rate, signal.unit, marks)
        for suffix, table in {"channels": channels, "events": events}.items():
            if len(table):
                file = f"{prefix}{suffix}.tsv"
                table.to_csv(file, sep="\t", index=False, na_rep=MISSING, lineterminator="\n")
        sidecar = _recording_sidecar(provenance, quality, rate, recording.line_frequency)
        sidecar["RecordingDuration"] = data.shape[1] / rate
        Path(f"{prefix}{datatype}.json").write_text(to_json(sidecar), encoding="utf-8")


def _recording_sidecar(
    provenance: Provenance, quality: Quality, rate: float, line: float | None
) -> dict[str, Any]:
    steps = quality.steps
    cutoffs = {"Notch": list(steps.line), "High-pass": steps.highpass, "Low-pass": steps.lowpass}
    filters = {name: {"Frequency (Hz)": hertz, "Phase": "zero"} for name, hertz in cutoffs.items() if hertz}
    return {
        "Description": f"The recording as it was cleaned for '{provenance.name}'. Leave out {MASKED} spans.",
        "TaskName": provenance.key.task or MISSING,
        "SamplingFrequency": rate,
        "PowerLineFrequency": line or MISSING,
        "EEGReference" if provenance.key.datatype == "eeg" else "iEEGReference": steps.reference,
        "SoftwareFilters": filters or MISSING,
        **common_sidecar(provenance),
    }


def _events_of_run(events: Events, signal: Signal, run: int) -> pd.DataFrame:
    """Return a run's events, masked spans and breaks, timed on its segments laid end to end."""
    timeline = signal.timeline
    places = [segment.place for segment in timeline.segments if segment.run == run]
    first = places[0].start
    events = events[(events.run == run) & ~_in_gaps(events, signal)]
    rows = events.cells.drop(columns=["onset", "duration", "sample"], errors="ignore").reset_index(drop=True)
    rows = rows.rename(columns={"stim_file": "raw_stim_file"})  # BIDS would look for them in this folder
    rows.insert(0, "onset", (timeline.locate(events.run, events.onset).positions - first) / signal.rate)
    durations = events.texts("duration") if events.has("duration") else np.zeros(len(events))
    rows.insert(1, "duration", pd.to_numeric(durations, errors="coerce"))
    if "trial_type" not in rows:
        rows["trial_type"] = events.texts("value") if events.has("value") else "event"
    spans = timeline.spans(~signal.valid)
    spans = spans[(spans[:, 0] >= first) & (spans[:, 0] < places[-1].stop)]
    marks = [((start - first) / signal.rate, (stop - start) / signal.rate, MASKED) for start, stop in spans]
    marks += [((place.start - first) / signal.rate, 0.0, BREAK) for place in places[1:]]
    parts = [rows, pd.DataFrame(marks, columns=["onset", "duration", "trial_type"])]
    rows = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_values("onset", kind="stable")
    return rows.assign(sample=nearest_sample(rows["onset"].to_numpy(float) * signal.rate)).round({"onset": 9})


def _in_gaps(events: Events, signal: Signal) -> np.ndarray:
    """Mark the events that happened while nothing was recorded."""
    onsets = signal.timeline.locate(events.run, events.onset)
    return (onsets.samples < onsets.limits[:, 0]) | (onsets.samples > onsets.limits[:, 1])


def _write_trials(task_data: TaskData, trials: SingleTrials, provenance: Provenance, folder: Path) -> None:
    events, signal = trials.events, trials.signal
    metadata = events.cells.reset_index(drop=True).apply(_as_numbers)
    metadata["onset"] = events.onset
    ours = {"term": trials.conditions, "run": np.array(task_data.unit.run_numbers)[events.run]}
    for name, values in (ours | {"masked": trials.masked}).items():
        metadata[f"{name}_" if name in metadata else name] = values
    file = folder / paths.result_file(folder, provenance.key, provenance.name, "epo.fif").name
    write_epochs(
        file,
        trials.samples(),
        signal.sensors,
        signal.rate,
        signal.unit,
        trials.lags,
        trials.onsets.samples,
        trials.conditions,
        metadata,
    )
    about = "Single trials"
    if trials.corrected:
        about += ", each less the fitted responses to all other events"
    sidecar = {"Description": f"{about}; read them with mne.read_epochs.", "Units": signal.unit}
    file.with_suffix(".json").write_text(to_json(sidecar | common_sidecar(provenance)), encoding="utf-8")


def _as_numbers(cells: pd.Series) -> pd.Series:
    """Return a column as numbers if it holds nothing else."""
    numbers = pd.to_numeric(cells, errors="coerce")
    is_number = numbers.notna() | cells.isin([MISSING, *LIKE_MISSING])
    return numbers if is_number.all() else cells.mask(cells == MISSING)

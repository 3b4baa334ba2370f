"""Writes an analysis's cleaned recordings and single trials, for people who go on in other programs."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.events import LIKE_MISSING
from bids_app.dataset.tables import MISSING
from bids_app.derivatives import paths
from bids_app.derivatives.atomic import to_json
from bids_app.derivatives.epochs import write_epochs
from bids_app.derivatives.record import common_sidecar
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.plan.task_data import TaskData
from bids_app.results import Provenance
from bids_app.workflow.steps.cleaned_events import in_gaps
from bids_app.workflow.steps.cleaned_runs import write_runs


def exporters(kinds: set[str], job: Job, provenance: Provenance) -> dict[str, Callable[[Path], None]]:
    """Return a writer for each kind of export. One that the analysis cannot give writes nothing."""
    writers: dict[str, Callable[[Path], None]] = dict.fromkeys(sorted(kinds), lambda folder: None)
    if "cleaned" in kinds and job.cleaned and job.quality:
        n_in_gaps = in_gaps(job.events, job.cleaned).sum()
        if n_in_gaps:
            job.notes.add("workflow.events-in-gaps", n_in_gaps)
        writers["cleaned"] = partial(write_runs, job.task_data, job.cleaned, job.quality, provenance)
    elif "cleaned" in kinds:
        job.notes.add("workflow.no-cleaned-recording")
    if "trials" in kinds and job.trials and job.trials.can_be_saved and len(job.trials.onsets):
        writers["trials"] = partial(_write_trials, job.task_data, job.trials, provenance)
    elif "trials" in kinds:
        job.notes.add("workflow.no-trials-saved")
    return writers


def _write_trials(task_data: TaskData, trials: SingleTrials, provenance: Provenance, folder: Path) -> None:
    events, signal = trials.events, trials.signal
    metadata = events.cells.reset_index(drop=True).apply(_as_numbers)
    metadata["onset"] = events.onset
    ours = {"term": trials.conditions, "run": np.array(task_data.unit.run_numbers)[events.run]}
    ours["masked"] = trials.masked
    if signal.gaps:
        ours["masked_channels"] = np.array([",".join(names) for names in trials.masked_channels()], object)
    for name, values in ours.items():
        metadata[f"{name}_" if name in metadata else name] = values
    file = folder / paths.result_file(folder, provenance.key, provenance.name, "epo.fif").name
    true_names = write_epochs(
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
    file.with_suffix(".json").write_text(
        to_json(sidecar | true_names | common_sidecar(provenance)), encoding="utf-8"
    )


def _as_numbers(cells: pd.Series) -> pd.Series:
    """Return a column as numbers if it holds nothing else."""
    numbers = pd.to_numeric(cells, errors="coerce")
    is_number = numbers.notna() | cells.isin([MISSING, *LIKE_MISSING])
    return numbers if is_number.all() else cells.mask(cells == MISSING)

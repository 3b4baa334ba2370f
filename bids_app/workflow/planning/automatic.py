"""Decides what to run when the configuration names no analysis."""

from typing import Any

import numpy as np

from bids_app.dataset.stimuli import has_sound
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis, ImpliedContrasts
from bids_app.methods.spectrum.seizures import marks_seizure_onset
from bids_app.methods.wavelet_settings import DEFAULT_FREQUENCIES
from bids_app.plan.task_data import TaskData
from bids_app.plan.windows import fitted_preprocess
from bids_app.preprocess.power import holds_broadband, note_filtered_broadband
from bids_app.preprocess.settings import Preprocess
from bids_app.results import Notes, Provenance
from bids_app.workflow.configuration import Configuration

TABLES: dict[str, dict[str, Any]] = {
    "spectrum": {"method": "spectrum"},
    "states": {"method": "spectrum"},
    # A seizure is large enough to be taken for a gross artefact.
    "seizure": {"method": "spectrum", "around": "seizure", "preprocess": {"reject": False}},
    "erp": {"method": "deconvolution"},
    "tf": {"method": "timefrequency"},
    "broadband": {"method": "deconvolution", "signal": "broadband"},
    "tracking": {"method": "tracking"},
    "ccep": {"method": "stimulation"},
}
# The default frequencies, continued in the same logarithmic steps to the top of the broadband range.
_INTRACRANIAL_FREQUENCIES = [*DEFAULT_FREQUENCIES, *np.geomspace(40, 150, 11)[1:].round(2).tolist()]


def automatic_table(
    name: str, task_data: TaskData | None, shared: Preprocess | None = None
) -> dict[str, Any]:
    """Return the keys of an automatic analysis, whose terms or conditions the task's proposal gives.

    shared: the configuration's `[preprocess]`, whose rate and filters win over those that suit the task.
    """
    if task_data and name == "states":
        return TABLES[name] | (task_data.proposal.states or {})
    if task_data and name == "tf" and task_data.intracranial:
        return (
            TABLES[name] | {"frequencies": _INTRACRANIAL_FREQUENCIES} | _fitted_keys(name, task_data, shared)
        )
    return TABLES[name] | _fitted_keys(name, task_data, shared)


def _fitted_keys(name: str, task_data: TaskData | None, shared: Preprocess | None) -> dict[str, Any]:
    """Return the keys that the proposal fits to the task, less those of `[preprocess]` that the user set."""
    keys = dict(task_data.proposal.analysis_keys.get(name, {})) if task_data else {}
    for key, value in keys.pop("preprocess", {}).items():
        if shared is None or getattr(shared, key) == "auto":
            keys.setdefault("preprocess", {})[key] = value
    return keys


def automatic_analysis(name: str, configuration: Configuration, task_data: TaskData | None) -> Analysis:
    table = automatic_table(name, task_data, configuration.preprocess)
    planned = Preprocess.model_validate(table.get("preprocess", {}))
    table = table | {"optional": True, "preprocess": planned.over(configuration.preprocess)}
    analysis = method_named(TABLES[name]["method"]).settings.model_validate(table)
    if task_data and analysis.follows_proposal and task_data.proposal.contrasts:
        return analysis.model_copy(update={"contrasts": ImpliedContrasts(task_data.proposal.contrasts)})
    return analysis


def automatic_names(task_data: TaskData) -> list[str]:
    """Name the analyses that apply. If onsets are in doubt, those of events stay, to say why they stop."""
    has_events = len(task_data.events) > 0 or task_data.onset_error is not None
    has_terms = has_events and bool(task_data.proposal.terms)
    wanted = {
        "spectrum": True,
        "states": has_events and task_data.proposal.states is not None,
        "seizure": has_events and marks_seizure_onset(task_data),
        "erp": has_terms,
        "tf": has_terms,
        "broadband": has_terms and holds_broadband(task_data),
        "tracking": any(run.stims for run in task_data.unit.runs) or bool(has_sound(task_data.events).any()),
        "ccep": task_data.n_pulses > 0 and not task_data.proposal.has_pulse_terms,
    }
    return [name for name in TABLES if wanted[name]]


def is_automatic(record: Provenance) -> bool:
    """Return whether the automatic plan made this result."""
    analysis = record.settings.get("analysis", {})
    return record.name in TABLES and analysis["optional"] and not analysis["task"]


def preprocess_for(name: str, saved: Analysis, shared: Preprocess) -> Preprocess:
    """Return the `[preprocess]` that an automatic result would get now, without opening its recordings."""
    planned = dict(TABLES[name].get("preprocess", {}))
    if name == "erp" and isinstance(saved, Deconvolution):
        fitted = fitted_preprocess(saved.window[1], saved.preprocess.resample)
        planned |= {key: value for key, value in fitted.items() if getattr(shared, key) == "auto"}
    return Preprocess.model_validate(planned).over(shared)


def explain_plan(task_data: TaskData, notes: Notes) -> None:
    """Note what the plan made of the events."""
    error = task_data.onset_error
    if error:
        notes.add("workflow.onsets-in-doubt", reason=error.cause, remedy=error.remedy)
    elif len(task_data.events):
        notes.extend(task_data.proposal.remarks)
        if task_data.proposal.terms:
            note_filtered_broadband(task_data, notes)

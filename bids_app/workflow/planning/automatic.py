"""The automatic plan: what to run when the configuration names no analysis."""

from typing import Any

from bids_app.analyses.registry import method_named
from bids_app.analyses.settings import Analysis
from bids_app.dataset.stimuli import has_sound
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.result import Provenance
from bids_app.preprocess.power import holds_broadband
from bids_app.workflow.configuration import Configuration

TABLES: dict[str, dict[str, Any]] = {
    "spectrum": {"method": "spectrum"},
    "erp": {"method": "deconvolution"},
    "tf": {"method": "timefrequency"},
    "broadband": {"method": "deconvolution", "signal": "broadband"},
    "tracking": {"method": "tracking"},
}


def automatic_analysis(name: str, configuration: Configuration) -> Analysis:
    table = TABLES[name] | {"optional": True, "preprocess": configuration.preprocess}
    return method_named(TABLES[name]["method"]).settings.model_validate(table)


def automatic_names(task_data: TaskData) -> list[str]:
    events = len(task_data.events) > 0
    wanted = {
        "spectrum": True,
        "erp": events,
        "tf": events,
        "broadband": events and holds_broadband(task_data),
        "tracking": any(run.stims for run in task_data.unit.runs) or bool(has_sound(task_data.events).any()),
    }
    return [name for name in TABLES if wanted[name]]


def is_automatic(record: Provenance) -> bool:
    """Whether the automatic plan made this result."""
    analysis = record.settings.get("analysis", {})
    return record.name in TABLES and analysis["optional"] and not analysis["task"]

"""What the workflow and the reports need to know of a method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.content import Item
from bids_app.analyses.job import Job
from bids_app.analyses.settings import Analysis
from bids_app.dataset.index import Unit
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.result import Result
from bids_app.notes import Notes, counted


def count_events(task_data: TaskData, settings: Analysis, notes: Notes) -> list[str]:
    chosen = settings.selectors().items()
    return [
        f"{key}: {counted(int(task_data.events.matching(selector).sum()), 'event')}"
        for key, selector in chosen
    ]


@dataclass(frozen=True)
class Method:
    """Each function's second argument is an instance of `settings`."""

    title: str
    settings: type[Analysis]
    participant: Callable[[Job, Any], Result]
    group: Callable[[Cohort, Any], Result]
    report: Callable[[Result, Any], Iterator[Item]]
    """The findings, figures and tables of a saved result of either level."""
    describe: Callable[[Result, Any], str]
    """Its part of the methods paragraph. `[@key]` cites a reference, and `[+key]` names it."""
    preview: Callable[[TaskData, Any, Notes], list[str]] = count_events
    """What --dry-run prints. It reads no samples."""
    inputs: Callable[[Unit, Any], list[Path]] = lambda unit, settings: []
    """The files that it reads besides the recordings and their tables."""

"""What the workflow and the reports need to know of a method."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_app.dataset.index import Unit
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.comparison import compare
from bids_app.group.design import Design, make_design, plain_design
from bids_app.group.measures import Measure
from bids_app.group.question import Question
from bids_app.group.sessions import note_averaged_sessions
from bids_app.group.surface import with_surface_maps
from bids_app.methods.job import Job
from bids_app.methods.settings import Analysis
from bids_app.plan.task_data import TaskData
from bids_app.report.parts import default_section
from bids_app.report.parts.content import Item
from bids_app.results.notes import Notes, counted
from bids_app.results.result import Result


def count_events(task_data: TaskData, settings: Analysis, notes: Notes) -> list[str]:
    lines = []
    for key, selector in settings.selectors().items():
        lines.append(f"{key}: {counted(int(task_data.events.matching(selector).sum()), 'event')}")
    return lines


@dataclass(frozen=True)
class Method:
    """Each function's second argument is an instance of `settings`. Only the first four parts are needed."""

    title: str
    settings: type[Analysis]
    participant: Callable[[Job, Any], Result]
    measures: Callable[[Cohort, Any], Iterable[Measure]]
    """What the participants' results offer to the group level."""
    report: Callable[[Result, Any], Iterator[Item]] = default_section.items
    """The findings, figures and tables of a saved result of either level."""
    describe: Callable[[Result, Any], str] = default_section.describe
    """Its part of the methods paragraph. `[@key]` cites a reference, and `[+key]` names it."""
    group_outputs: Callable[[Averages, Any], Result] = lambda averages, settings: averages.result()
    """Adds the method's own tables, and whatever is peculiar to its paper, to the group's result."""
    make_comparable: Callable[[Cohort, Any], Cohort] = lambda cohort, settings: cohort
    """Leaves out, or adjusts, the results whose measures would not mean the same as the others'."""
    preview: Callable[[TaskData, Any, Notes], list[str]] = count_events
    """What --dry-run prints. It reads no samples."""
    inputs: Callable[[Unit, Any], list[Path]] = lambda unit, settings: []
    """The files that it reads besides the recordings and their tables."""
    check_design: Callable[[Design, Any], None] = lambda design, settings: None
    """Warns of what is peculiar to the method, and could pass for an effect in a comparison."""
    selects_contacts: bool = False
    """Whether `make_comparable` keeps only those that respond. A map of the response must not."""

    def group(self, everyone: Cohort, settings: Analysis) -> Result:
        """The plain group result."""
        cohort = self.make_comparable(everyone, settings)
        note_averaged_sessions(cohort.members.values(), cohort.notes)
        averages = Averages(everyone, cohort, settings.clusters)
        measures = list(self.measures(cohort, settings))
        averages.add(measures)
        result, mapped = self.group_outputs(averages, settings), everyone if self.selects_contacts else cohort
        return with_surface_maps(result, plain_design(mapped), measures, settings.clusters)

    def compare(
        self, everyone: Cohort, settings: Analysis, question: Question, labels: list[str]
    ) -> tuple[Result, Cohort]:
        """The result of a comparison, and who is in it. labels: all who were asked for."""
        design = make_design(question, self.make_comparable(everyone, settings), labels)
        self.check_design(design, settings)
        measures = list(self.measures(design.cohort, settings))
        result = compare(design, measures, settings.clusters)
        return with_surface_maps(result, design, measures, settings.clusters), design.cohort

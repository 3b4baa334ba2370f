"""Tries each analysis on each unit without reading samples, and keeps the facts that --dry-run tells."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bids_app.dataset.events import columns_of
from bids_app.entities import Key
from bids_app.errors import UnbraidError
from bids_app.methods.deconvolution.model import with_terms
from bids_app.methods.deconvolution.screening import Screening, is_strict, screen
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.outline import Outline
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.methods.space import check_space
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.numerics.arrays import Bool
from bids_app.plan.proposal import Proposal
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes
from bids_app.settings import Selector
from bids_app.workflow.planning.automatic import explain_plan
from bids_app.workflow.planning.requirements import check_unit, skipped_or_failed
from bids_app.workflow.running.outcome import Outcome

Detail = Literal["none", "quick", "all"]

_SMALL_DESIGN = 500  # regressors, which are diagnosed in every unit
_MODERATE_DESIGN = 1500  # regressors, which are diagnosed in one unit of a task
_LARGE_DESIGN = 2500  # regressors, which are diagnosed if one participant is selected


@dataclass
class Attempt:
    """What one analysis would do with one unit."""

    settings: Analysis
    """Holds what the plan adds to the keys that were given."""
    counts: dict[str, int] = field(default_factory=dict)
    """Counts the events of each term or condition, where the configuration names them."""
    lines: list[str] = field(default_factory=list)
    """Holds the method's preview."""
    design: Screening | None = None
    """Describes a deconvolution's design, in the place of its preview."""
    stop: Outcome | None = None
    """Says why the analysis would be skipped or would fail."""
    cause: str = ""
    """Gives that reason without the file's name."""
    remedy: str = ""


@dataclass
class Rehearsal:
    """What one unit holds, and what its analyses would do."""

    key: Key
    runs: int
    channels: int
    rate: float
    seconds: float
    events: int
    notes: Notes
    attempts: dict[str, Attempt] = field(default_factory=dict)
    proposal: Proposal | None = None
    """Is the automatic plan's, if an analysis follows it and the unit has usable events."""
    remarks: Notes = field(default_factory=Notes)
    counts: dict[str, int] = field(default_factory=dict)
    """Counts the events of each of the proposal's terms and extra responses."""
    unused: int = 0
    """Counts the events that are in none of the proposal's terms and states."""
    onset_error: UnbraidError | None = None
    """Says why the onsets are in doubt."""

    def awaits_onsets(self, attempt: Attempt) -> bool:
        """Return whether an analysis is skipped because the onsets are in doubt."""
        is_skipped = attempt.stop is not None and attempt.stop.status == "skipped"
        return is_skipped and self.onset_error is not None and attempt.cause == self.onset_error.cause


class Rehearser:
    """Rehearses units in turn.

    `detail` says which deconvolutions get a preview, with the rank and inflation of every term: none, those
    that take a few seconds at most, or all. The others are only screened.
    """

    def __init__(self, is_automatic: bool, detail: Detail) -> None:
        self.is_automatic, self.detail = is_automatic, detail
        self._diagnosed: set[tuple[str, str]] = set()

    def rehearse(self, outline: Outline, analyses: dict[str, Analysis], notes: Notes) -> Rehearsal:
        """Try these analyses on a unit. `notes` holds those of its opening, and gets the others."""
        task_data = outline.task_data
        recordings = task_data.recordings
        rehearsal = Rehearsal(
            key=task_data.unit.key,
            runs=len(recordings),
            channels=len(recordings[0].neural),
            rate=task_data.rate,
            seconds=sum(recording.duration for recording in recordings),
            events=len(task_data.events),
            notes=notes,
            onset_error=task_data.onset_error,
        )
        if self.is_automatic or any(analysis.follows_proposal for analysis in analyses.values()):
            _count_proposed(task_data, rehearsal)
        for name, analysis in analyses.items():
            attempt = rehearsal.attempts[name] = Attempt(analysis)
            try:
                check_unit(analysis, task_data, notes)
                check_space(outline, analysis, notes)
                method_named(analysis.method).check(replace(outline, space=analysis.space), analysis)
                self._try(name, attempt, task_data, notes)
            except UnbraidError as error:
                attempt.stop = skipped_or_failed(rehearsal.key, name, analysis, error)
                attempt.cause, attempt.remedy = error.cause, error.remedy
        return rehearsal

    def _try(self, name: str, attempt: Attempt, task_data: TaskData, notes: Notes) -> None:
        analysis = attempt.settings
        if isinstance(analysis, Deconvolution) and not self._gets_preview(analysis, task_data):
            example = (task_data.unit.key.task, name)
            most_regressors = _SMALL_DESIGN if example in self._diagnosed else _MODERATE_DESIGN
            attempt.design = screen(task_data, analysis, most_regressors, notes)
            if attempt.design.worst:
                self._diagnosed.add(example)
        else:
            attempt.lines = method_named(analysis.method).preview(task_data, analysis, notes)
        if isinstance(analysis, Deconvolution):
            attempt.settings = with_terms(analysis, task_data)
        if not (analysis.follows_proposal and task_data.proposal.terms):
            attempt.counts = _count_named(attempt.settings, task_data)

    def _gets_preview(self, analysis: Deconvolution, task_data: TaskData) -> bool:
        if self.detail != "quick":
            return self.detail == "all"
        may_fail = is_strict(with_terms(analysis, task_data))
        return may_fail or screen(task_data, analysis, 0, Notes()).regressors <= _LARGE_DESIGN


def _count_proposed(task_data: TaskData, rehearsal: Rehearsal) -> None:
    """Add the proposal to a rehearsal, with the unit's events in and outside its terms."""
    remarks = Notes()
    explain_plan(task_data, remarks)
    if task_data.onset_error or not len(task_data.events):
        rehearsal.notes.extend(remarks)
        return
    proposal = rehearsal.proposal = task_data.proposal
    rehearsal.remarks = remarks
    is_used = np.zeros(len(task_data.events), bool)
    for name, selector in (proposal.terms | proposal.extra).items():
        rows = _rows(selector, task_data)
        rehearsal.counts[name] = int(rows.sum())
        is_used |= rows
    if proposal.states and "events" in proposal.states:
        is_used |= _rows(proposal.states["events"], task_data)
    if proposal.pulses and task_data.n_pulses:
        is_used |= proposal.pulses.rows(task_data.events)
    rehearsal.unused = int(np.sum(~is_used))


def _count_named(analysis: Analysis, task_data: TaskData) -> dict[str, int]:
    """Count the events of each term of a deconvolution, or of each condition of a map."""
    selectors: dict[str, Selector] = {}
    if isinstance(analysis, Deconvolution):
        selectors = {name: term.events for name, term in analysis.terms.items()} | analysis.extra
    elif isinstance(analysis, TimeFrequency) and analysis.condition:
        members = task_data.events.split(analysis.events or {}, analysis.condition, Notes())
        return {name: int(rows.sum()) for name, rows in members.items()}
    elif isinstance(analysis, TimeFrequency):
        selectors = analysis.conditions
    return {name: int(_rows(selector, task_data).sum()) for name, selector in selectors.items()}


def _rows(selector: Selector, task_data: TaskData) -> Bool:
    """Mark the (events,) that a selector picks, also in a unit that lacks some of its columns."""
    return task_data.events.with_columns(columns_of(selector)).matching(selector)

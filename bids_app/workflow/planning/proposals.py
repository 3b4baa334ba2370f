"""Decides what each task's events are, once for all participants, from a fixed sample of them."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from bids_app.dataset.events import LEAST_REPEATS, Events, concatenate
from bids_app.dataset.index import Dataset, Unit
from bids_app.dataset.marks import evident_marks
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.selection import with_one_version
from bids_app.dataset.tables import lenient_numbers
from bids_app.derivatives.fingerprint import digest
from bids_app.errors import UnbraidError
from bids_app.plan.joins import offer_join
from bids_app.plan.planner import propose
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes, Provenance
from bids_app.workflow.configuration import Configuration

_MOST_PARTICIPANTS, _MOST_UNITS_OF_EACH, _MOST_RUNS = 8, 3, 16
_MOST_OPENED = 3  # units whose events are known only by opening their recordings, which is slower
_ENOUGH_ROWS = 50_000


def proposals_for(tasks: set[str], dataset: Dataset, configuration: Configuration) -> dict[str, Proposal]:
    """Make a proposal for each task of which any events can be read. The selection has no say in it."""
    # In an order that mixes the groups of a study, and that a further participant hardly changes.
    labels = sorted(dataset.participants, key=digest)

    @cache
    def units_of(label: str) -> list[Unit]:
        with suppress(UnbraidError):  # that participant's own job says what is wrong
            return [with_one_version(unit, configuration.recording.version) for unit in dataset.units(label)]
        return []

    def sample(task: str) -> Iterator[Unit]:
        n_participants = 0
        for label in labels:
            units = [unit for unit in units_of(label) if unit.key.task == task]
            for unit in units[:_MOST_UNITS_OF_EACH]:
                yield replace(unit, runs=unit.runs[:_MOST_RUNS])
            n_participants += bool(units)
            if n_participants == _MOST_PARTICIPANTS:
                return

    surveyed = {task: _with_events(sample(task), configuration) for task in sorted(tasks)}
    proposals = {}
    for task, found in surveyed.items():
        if found:
            proposals[task] = propose(Survey(found))
            offer_join(found, configuration.events, configuration.recording, proposals[task])
    return proposals


def stored_plan(proposal: Proposal) -> dict[str, Any]:
    """Return the selector of each of a proposal's terms, as a result's record holds it."""
    return json.loads(json.dumps(proposal.terms | proposal.extra))


def with_outdated_plan(
    records: Iterable[Provenance], dataset: Dataset, configuration: Configuration
) -> list[Provenance]:
    """Return the results whose terms the automatic plan would now choose otherwise.

    A result can be judged only if the configuration reads events as its own did.
    """
    reading = configuration.reading_parameters()
    planned = []
    for record in records:
        is_read_alike = all(record.settings.get(key) == reading.get(key) for key in ("events", "recording"))
        if record.plan and is_read_alike:
            planned.append(record)
    proposals = proposals_for({record.key.task for record in planned}, dataset, configuration)
    plans = {task: stored_plan(proposal) for task, proposal in proposals.items()}
    return [record for record in planned if plans.get(record.key.task, record.plan) != record.plan]


def _with_events(units: Iterator[Unit], configuration: Configuration) -> list[tuple[Unit, Events]]:
    found, n_opened = [], 0
    for unit in units:
        with suppress(UnbraidError):
            events = _from_tables(unit, configuration)
            if events is None and n_opened < _MOST_OPENED:
                n_opened += 1
                events = open_unit(unit, configuration.events, configuration.recording, Notes()).events
            if events is not None and len(events):
                found.append((unit, events))
        if len(found) > 1 and sum(len(events) for _, events in found) > _ENOUGH_ROWS:
            break
    return found


def _from_tables(unit: Unit, configuration: Configuration) -> Events | None:
    """Return a unit's events, or None if it takes the recordings to know them."""
    settings, runs = configuration.events, []
    if settings.onset_column != "onset" or settings.onset_unit not in ("auto", "seconds"):
        return None
    for index, run in enumerate(unit.runs):
        events = listed_events(run, settings, configuration.recording)
        if events is None:
            continue
        duration = lenient_numbers(events.with_columns(["duration"]).texts("duration"))
        written = events.cells.drop(columns=list(events.added))
        is_mark, may_be_cut = evident_marks(
            written, events.onset, duration, configuration.recording, run.events_sidecars
        )
        if may_be_cut.sum() >= LEAST_REPEATS:
            return None
        runs.append(replace(events, run=np.full(len(events), index))[~is_mark & ~may_be_cut])
    return concatenate(runs) if any(map(len, runs)) else None

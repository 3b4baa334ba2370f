"""Checks that the data have what an analysis names, and decides whether an error skips it or fails it."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import chain

import numpy as np

from bids_app.dataset.derivations import online_reference
from bids_app.dataset.events import LEAST_REPEATS, LIKE_MISSING, Events, columns_of, in_order, plain_values
from bids_app.dataset.index import Unit
from bids_app.dataset.names import match_names
from bids_app.dataset.onsets import WrongUnit, listed_events
from bids_app.dataset.references import reference_electrode
from bids_app.dataset.tables import MISSING
from bids_app.entities import Key
from bids_app.errors import LeftOut, StimulusMissing, UnbraidError, Unsupported, UsageError, listing, suggest
from bids_app.methods.settings import Analysis
from bids_app.plan.task_data import TaskData, open_unit
from bids_app.plan.terms import MOST_TERMS
from bids_app.plan.words import is_wordy
from bids_app.preprocess.inventory import with_reference_leads
from bids_app.results import Notes
from bids_app.settings import NEIGHBOURS, Selector
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.planning.missing_codes import note_missing_codes
from bids_app.workflow.running.outcome import Outcome, failure

_TABLES_KEPT = 50  # to suggest names from
_PUNCTUATION = re.compile(r"[\s.,;:!'\"_]|(?<=[^\W\d])-(?=[^\W\d])")


def applies_to(analysis: Analysis, key: Key) -> bool:
    tasks = [task.removeprefix("task-") for task in analysis.task or [key.task]]
    return key.task in tasks and analysis.datatype in (None, key.datatype)


def check_analysis(
    name: str, analysis: Analysis, units: Iterable[Unit], configuration: Configuration
) -> None:
    """Check that every task, column and value that an analysis names exists somewhere."""
    columns = {*analysis.columns(), *chain.from_iterable(map(columns_of, analysis.selectors().values()))}
    # Only listed values can be mistyped. A range, or all but some values, may rightly pick nothing here.
    selectors = {key: _listed_part(selector) for key, selector in analysis.selectors().items()}
    tasks, tables, has_recording = set(), list[Events](), False
    for unit in units:
        tasks.add(unit.key.task)
        if not applies_to(analysis, unit.key):
            continue
        has_recording = True
        if not selectors and not columns:
            return
        for run in unit.runs:
            try:
                events = listed_events(run, configuration.events, configuration.recording)
                if events is None:  # without a table, the events are the recording's annotations
                    alone = replace(unit, runs=(run,))
                    events = open_unit(alone, configuration.events, configuration.recording, Notes()).events
            except UnbraidError:
                return  # its unit will say why
            tables = [*tables[-_TABLES_KEPT:], events]
            columns = {column for column in columns if not events.has(column)}
            selectors = {key: selectors[key] for key in selectors if not _picks_any(selectors[key], events)}
        if not selectors and not columns:
            return
    where, file = f"analysis.{name}", configuration.source
    if not has_recording:
        wanted = listing(analysis.task or ()) or "any"
        cause = f"{where}: there is no {analysis.datatype or 'EEG or iEEG'} recording of the task '{wanted}'."
        raise UsageError(cause, suggest(wanted, tasks), file)
    if columns:
        column = min(columns)
        known = set(chain.from_iterable(events.cells for events in tables))
        raise UsageError(f"{where}: the events have no column '{column}'.", suggest(column, known), file)
    key, selector = next(iter(selectors.items()))
    for column, values in selector.items():
        if not any(_picks_any({column: values}, events) for events in tables):
            texts = [events.texts(column) for events in tables if events.has(column)]
            relation = "like" if isinstance(values, dict) else "="
            value = values["like"][0] if isinstance(values, dict) else values[0]
            hint = suggest(value, in_order(chain.from_iterable(texts)))
            raise UsageError(f"{where}.{key}: no event has {column} {relation} '{value}'.", hint, file)
    raise UsageError(f"{where}.{key}: no event meets all of its conditions.", "Remove one of them.", file)


def _listed_part(selector: Selector) -> Selector:
    """Return a selector's tests for values and for patterns."""
    listed: Selector = dict(plain_values(selector))
    for column, test in selector.items():
        if column not in NEIGHBOURS and isinstance(test, dict) and "like" in test:
            listed[column] = {"like": test["like"]}
    return listed


def check_unit(analysis: Analysis, task_data: TaskData, notes: Notes) -> None:
    """Check that a unit has some of the events that an analysis names, and the channels of its reference."""
    events, onset_error, first_run = task_data.events, task_data.onset_error, task_data.unit.runs[0].path
    if onset_error and analysis.needs_events:
        if analysis.optional:
            raise Unsupported(onset_error.cause, onset_error.remedy, onset_error.file)
        if isinstance(onset_error, WrongUnit):
            raise onset_error
    if analysis.method != "stimulation" and task_data.n_pulses:
        notes.add("stimulation.artefact-included", pulses=task_data.n_pulses, method=analysis.method)
    selectors = analysis.selectors().values()
    if selectors and not any(_picks_any(selector, events) for selector in selectors):
        raise LeftOut("no event matches the analysis.", file=events.source or first_run)
    for selector in selectors:
        if _is_plans_choice(analysis, selector, task_data):
            _note_absent_states(selector, task_data, notes)
        else:
            _note_absent_values(selector, events, notes)
    columns = dict.fromkeys([*chain.from_iterable(map(columns_of, selectors)), *analysis.columns()])
    for column in filter(events.has, columns):
        _note_doubtful_cells(column, task_data, notes)
    note_missing_codes(analysis, events, notes)
    if not selectors:
        proposed = task_data.proposal.columns if analysis.follows_proposal else []
        for column in filter(events.has, dict.fromkeys(["trial_type", *proposed])):
            _note_spellings(column, events.labels(column), notes)
    reference = analysis.preprocess.reference
    if isinstance(reference, tuple):
        channels = with_reference_leads(task_data.recordings[0], reference)
        names = [channel.name for channel in channels]
        sites = [channel.derivation.sites[0] for channel in channels]
        sites += filter(None, [reference_electrode(task_data.recordings[0])])
        for name in reference:
            is_stored = any(match_names([name], known) != [None] for known in (names, sites))
            if channels and not is_stored and online_reference(channels[0].reference, [*names, name]) != name:
                cause = f"there is no brain channel '{name}' to reference to."
                raise UsageError(cause, suggest(name, names), first_run)


def _is_plans_choice(analysis: Analysis, selector: Selector, task_data: TaskData) -> bool:
    """Return whether a selector holds the states that the plan found among all participants."""
    proposal = task_data.shared_proposal if analysis.optional else None
    return bool(proposal and proposal.states and selector == proposal.states["events"])


def _note_absent_states(selector: Selector, task_data: TaskData, notes: Notes) -> None:
    column = (task_data.proposal.states or {})["condition"]
    for label in plain_values(selector)[column]:
        if not _picks_any({column: (label,)}, task_data.events):
            notes.add("plan.state-absent", label=label)


def _note_absent_values(selector: Selector, events: Events, notes: Notes) -> None:
    """Warn of a mistyped value in a list, which would go unnoticed since the others still match."""
    for column, values in plain_values(selector).items():
        for value in values:
            if len(values) > 1 and not _picks_any({column: (value,)}, events):
                present = in_order(events.texts(column)) if events.has(column) else []
                hint = suggest(value, present)
                notes.add("workflow.absent-value", column=column, value=value, suggestion=hint)


def _note_doubtful_cells(column: str, task_data: TaskData, notes: Notes) -> None:
    """Warn of cells that would silently cost a run its events, or split one condition in two."""
    events = task_data.events
    labels = events.labels(column)
    runs_with_values = set(events.run[labels != MISSING])
    runs_without = sorted(set(events.run) - runs_with_values)
    if runs_with_values and runs_without:
        files = [task_data.unit.runs[run].path.name for run in runs_without]
        notes.add("workflow.runs-without-column", len(files), files=files, column=column)
    _note_spellings(column, labels, notes)
    words = set(labels).intersection(LIKE_MISSING)
    if words and column != "trial_type":
        notes.add("workflow.missing-as-value", column=column, values=sorted(words))


def _note_spellings(column: str, labels: np.ndarray, notes: Notes) -> None:
    """Point out labels (events,) that are probably one and the same."""
    counts = Counter(labels)
    spellings = Counter(label.casefold() for label in counts)
    variants = sorted(label for label in counts if spellings[label.casefold()] > 1)
    if variants:
        notes.add("workflow.values-differ-in-case", column=column, values=variants)
    common = [label for label, count in counts.most_common(MOST_TERMS) if count >= LEAST_REPEATS]
    slips = []
    for label, count in counts.items():
        if label in variants or len(label) >= 100:
            continue
        for other in common:
            if count <= counts[other] / 5 and _nearly_matches(label, other):
                slips.append(f"'{label}' ({count}) beside '{other}' ({counts[other]})")
    if slips:
        notes.add("workflow.values-may-be-slips", column=column, pairs=slips)


def _nearly_matches(label: str, other: str) -> bool:
    """Return whether only punctuation or one letter of a long word differs. A number or sign is no slip."""
    first, second = _PUNCTUATION.sub("", label.casefold()), _PUNCTUATION.sub("", other.casefold())
    if not is_wordy(other) or re.findall(r"[0-9+-]+", first) != re.findall(r"[0-9+-]+", second):
        return False
    if first == second:
        return re.findall(r"[0-9]+", label) == re.findall(r"[0-9]+", other)
    one_apart = abs(len(first) - len(second)) == 1 or sorted(first) == sorted(second)
    if len(second) < 6 or not one_apart:
        return False
    return SequenceMatcher(None, first, second).ratio() >= 1 - 1.5 / len(second)


def _picks_any(selector: Selector, events: Events) -> bool:
    return all(map(events.has, columns_of(selector))) and bool(events.matching(selector).any())


def skipped_or_failed(key: Key, name: str, analysis: Analysis, error: Exception) -> Outcome:
    """Decide whether an error means that the analysis does not apply here, or that it failed."""
    does_not_apply = (
        isinstance(error, LeftOut)
        or (isinstance(error, Unsupported) and (analysis.optional or not analysis.task))
        or (isinstance(error, StimulusMissing) and analysis.optional)
    )
    return Outcome(key, name, "skipped", str(error)) if does_not_apply else failure(key, name, error)

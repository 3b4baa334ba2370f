"""Warns when a report will show an earlier result that this run neither made nor found current."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from bids_app.dataset.index import Dataset, Unit
from bids_app.derivatives import paths
from bids_app.derivatives.logs import load_warnings, save_warnings
from bids_app.derivatives.record import read_provenance
from bids_app.errors import UnbraidError
from bids_app.results import Note, Notes, Provenance
from bids_app.results.notes import make_note
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan
from bids_app.workflow.planning.proposals import with_outdated_plan
from bids_app.workflow.resuming.staleness import outdated_group_results, why_stale
from bids_app.workflow.running.outcome import Outcome


def warn_participants(
    plan: Plan, outcomes: list[Outcome], options: Options, configuration: Configuration
) -> list[Note]:
    """Save each participant's warnings for their report, and return those not yet in the log."""
    root, new_warnings = options.output_dir, []
    checked = checked_records(root, outcomes)
    failures = {(o.key, o.name): o.reason for o in outcomes if o.status == "failed"}
    unchecked = {label: list(_unchecked_results(root, label, checked)) for label in plan.participants}
    earlier = chain.from_iterable(unchecked.values())
    outdated = with_outdated_plan(earlier, Dataset(options.bids_dir), configuration)
    replanned = {(record.key, record.name) for record in outdated}
    for label in plan.participants:
        notes = Notes([*configuration.notes, *plan.spellings])
        if plan.unread_files[label]:
            notes.add("workflow.unread-files", files=plan.unread_files[label])
        for record in unchecked[label]:
            key, name = record.key, record.name
            if (key, name) in failures:
                notes.add("workflow.latest-run-failed", analysis=name, unit=key, reason=failures[key, name])
                continue
            reason = why_stale(record, plan.all_units[label], options, configuration)
            reason = reason or _why_incomplete(record, plan.all_units[label])
            if not reason and (key, name) in replanned:
                reason = "the automatic plan now chooses other terms"
            if reason:
                note = make_note("workflow.stale-result", analysis=name, unit=key, reason=reason)
                notes.extend([note])
                new_warnings.append(note)
        _save(root, label, notes)
    return [*new_warnings, *warn_of_outdated_group(root, plan.participants)]


def warn_of_outdated_group(root: Path, labels: list[str]) -> list[Note]:
    """Save and return a warning if the group joined results of these participants that have changed since."""
    outdated = outdated_group_results(root, labels)
    if not outdated:
        return []
    note = make_note("workflow.group-outdated", results=outdated)
    others = [earlier for earlier in load_warnings(root, "") if earlier.code != note.code]
    _save(root, "", Notes([*others, note]))
    return [note]


def warn_group(planning: Notes, outcomes: list[Outcome], root: Path) -> None:
    """Save the group's warnings for its report: those of planning, and the results that it did not join."""
    notes = Notes(note for note in planning if note.level == "warning")
    for outcome in outcomes:
        if outcome.key.comparison and not outcome.key.datatype:
            notes.add("workflow.comparison-failed", comparison=outcome.key.comparison, reason=outcome.reason)
    unchecked = _unchecked_results(root, "", checked_records(root, outcomes))
    earlier = [f"{record.name} of {record.key}" for record in unchecked]
    if earlier:
        notes.add("workflow.unchecked-group-results", results=earlier)
    _save(root, "", notes)


def checked_records(root: Path, outcomes: list[Outcome]) -> set[Path]:
    return {paths.record_file(root, o.key, o.name) for o in outcomes if o.status in ("complete", "current")}


def _why_incomplete(record: Provenance, units: list[Unit]) -> str:
    """Name a run of its unit that a result lacks, which is new or was filtered out, or return ""."""
    used = {stamp.uri.rpartition("/")[2] for stamp in record.inputs}
    for unit in units:
        if unit.key != record.key or record.name == paths.ANATOMY:
            continue
        for run in unit.runs:
            if run.path.name not in used:
                return f"it lacks {run.path.name}"
    return ""


def _unchecked_results(root: Path, owner: str, checked: set[Path]) -> Iterator[Provenance]:
    for file in paths.records(root, owner):
        if file in checked:
            continue
        with suppress(UnbraidError, OSError):  # the report says what is damaged
            record = read_provenance(file)
            if record.status == "complete":
                yield record


def _save(root: Path, owner: str, notes: Notes) -> None:
    with suppress(UnbraidError, OSError):  # on a full disk, the first error is the one to report
        save_warnings(root, owner, list(notes))

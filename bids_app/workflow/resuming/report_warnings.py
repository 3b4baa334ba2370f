"""Warns when a report will show an earlier result that this run neither made nor found current."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_app.derivatives import paths
from bids_app.derivatives.logs import save_warnings
from bids_app.derivatives.record import read_provenance
from bids_app.errors import UnbraidError
from bids_app.results import Note, Notes, Provenance
from bids_app.results.notes import make_note
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan
from bids_app.workflow.resuming.staleness import why_stale
from bids_app.workflow.running.outcome import Outcome


def warn_participants(
    plan: Plan, outcomes: list[Outcome], options: Options, configuration: Configuration
) -> list[Note]:
    """Save each participant's warnings for their report, and return those not yet in the log."""
    root, new_warnings = options.output_dir, []
    checked = checked_records(root, outcomes)
    failures = {(o.key, o.name): o.reason for o in outcomes if o.status == "failed"}
    for label in plan.participants:
        notes = Notes()
        if plan.unread_files[label]:
            notes.add("workflow.unread-files", files=plan.unread_files[label])
        for record in _unchecked_results(root, label, checked):
            key, name = record.key, record.name
            if (key, name) in failures:
                notes.add("workflow.latest-run-failed", analysis=name, unit=key, reason=failures[key, name])
                continue
            reason = why_stale(record, plan.all_units[label], options, configuration)
            if reason:
                note = make_note("workflow.stale-result", analysis=name, unit=key, reason=reason)
                notes.extend([note])
                new_warnings.append(note)
        _save(root, label, notes)
    return new_warnings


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

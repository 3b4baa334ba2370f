"""Warnings about what a report will show although this run did not vouch for it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_app.dataset.index import describe_unread
from bids_app.derivatives import paths
from bids_app.derivatives.logs import save_warnings
from bids_app.derivatives.record import read_provenance
from bids_app.derivatives.result import Provenance
from bids_app.errors import UnbraidError, listing
from bids_app.notes import Notes
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan
from bids_app.workflow.resuming.staleness import why_stale
from bids_app.workflow.running.outcome import Outcome


def warn_participants(
    plan: Plan, outcomes: list[Outcome], options: Options, configuration: Configuration
) -> Notes:
    """Save each participant's warnings for their report. Returns those that have not been told yet."""
    root, untold = options.output_dir, Notes()
    checked = _checked(root, outcomes)
    failures = {(o.key, o.name): o.reason for o in outcomes if o.status == "failed"}
    for label in plan.participants:
        texts = [describe_unread(plan.unread_files[label])] if plan.unread_files[label] else []
        for record in _unchecked(root, label, checked):
            what = f"{record.name} of {record.key}"
            if reason := failures.get((record.key, record.name)):
                texts.append(f"The result {what} is from an earlier run, since the latest failed. {reason}")
            elif cause := why_stale(record, plan.everything[label], options, configuration):
                texts.append(f"The result {what} is stale, since {cause}.")
                untold.warn(texts[-1])
        _save(root, label, texts)
    return untold


def warn_group(planning: Notes, outcomes: list[Outcome], root: Path) -> None:
    """Save the group's warnings for its report: those of planning, and what it did not join."""
    texts = [note.text for note in planning if note.level == "warning"]
    if earlier := [f"{r.name} of {r.key}" for r in _unchecked(root, "", _checked(root, outcomes))]:
        texts.append(f"From an earlier group run, and not checked again: {listing(earlier)}.")
    _save(root, "", texts)


def _checked(root: Path, outcomes: list[Outcome]) -> set[Path]:
    return {paths.record_file(root, o.key, o.name) for o in outcomes if o.status in ("complete", "current")}


def _unchecked(root: Path, owner: str, checked: set[Path]) -> Iterator[Provenance]:
    for file in paths.records(root, owner):
        with suppress(UnbraidError, OSError):  # the report says what is damaged
            if file not in checked and (record := read_provenance(file)).status == "complete":
                yield record


def _save(root: Path, owner: str, texts: list[str]) -> None:
    with suppress(UnbraidError, OSError):  # on a full disk, the first error is the one to tell
        save_warnings(root, owner, texts)

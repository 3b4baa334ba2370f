"""Warns when a report will show an earlier result that this run neither made nor found current."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_app.dataset.index import describe_unread
from bids_app.derivatives import paths
from bids_app.derivatives.logs import save_warnings
from bids_app.derivatives.record import read_provenance
from bids_app.errors import UnbraidError, listing
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.participant_level import Plan
from bids_app.workflow.resuming.staleness import why_stale
from bids_app.workflow.running.outcome import Outcome


def warn_participants(
    plan: Plan, outcomes: list[Outcome], options: Options, configuration: Configuration
) -> Notes:
    """Save each participant's warnings for their report. Returns those that are not yet in the log."""
    root, new_warnings = options.output_dir, Notes()
    checked = checked_records(root, outcomes)
    failures = {(o.key, o.name): o.reason for o in outcomes if o.status == "failed"}
    for label in plan.participants:
        texts = [describe_unread(plan.unread_files[label])] if plan.unread_files[label] else []
        for record in _unchecked_results(root, label, checked):
            result_name = f"{record.name} of {record.key}"
            if reason := failures.get((record.key, record.name)):
                texts.append(
                    f"The result {result_name} is from an earlier run, since the latest failed. {reason}"
                )
            elif cause := why_stale(record, plan.all_units[label], options, configuration):
                texts.append(f"The result {result_name} is stale, since {cause}.")
                new_warnings.warn(texts[-1])
        _save(root, label, texts)
    return new_warnings


def warn_group(planning: Notes, outcomes: list[Outcome], root: Path) -> None:
    """Save the group's warnings for its report: those of planning, and the results that it did not join."""
    texts = [note.text for note in planning if note.level == "warning"]
    for outcome in outcomes:
        if outcome.key.comparison and not outcome.key.datatype:
            texts.append(f"The comparison '{outcome.key.comparison}' failed. {outcome.reason}")
    unchecked = _unchecked_results(root, "", checked_records(root, outcomes))
    if earlier := [f"{record.name} of {record.key}" for record in unchecked]:
        texts.append(
            f"These results are from an earlier group run and were not checked again: {listing(earlier)}."
        )
    _save(root, "", texts)


def checked_records(root: Path, outcomes: list[Outcome]) -> set[Path]:
    return {paths.record_file(root, o.key, o.name) for o in outcomes if o.status in ("complete", "current")}


def _unchecked_results(root: Path, owner: str, checked: set[Path]) -> Iterator[Provenance]:
    for file in paths.records(root, owner):
        with suppress(UnbraidError, OSError):  # the report says what is damaged
            if file not in checked and (record := read_provenance(file)).status == "complete":
                yield record


def _save(root: Path, owner: str, texts: list[str]) -> None:
    with suppress(UnbraidError, OSError):  # on a full disk, the first error is the one to report
        save_warnings(root, owner, texts)

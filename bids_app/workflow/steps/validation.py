"""Runs the BIDS validator on the selected participants, and saves its issues for their reports."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

from bids_app.dataset.validation import validate
from bids_app.derivatives.logs import save_validator_issues
from bids_app.entities import Key
from bids_app.errors import UnbraidError, ValidationFailed, listing
from bids_app.results import Notes, counted
from bids_app.workflow.options import Options
from bids_app.workflow.running.outcome import failure


def check_dataset(options: Options, participants: Sequence[str]) -> Notes:
    """Save each participant's issues, with those on the dataset as a whole, for the reports."""
    notes = Notes()
    try:
        issues = validate(options.bids_dir, participants)
    except (UnbraidError, OSError) as error:
        if options.strict_bids:
            raise
        notes.add("workflow.validator-failed", error=failure(Key(), "validation", error).reason)
        return notes
    by_folder = defaultdict(list)
    for issue in issues:
        folder = issue.file.partition("/")[0] if issue.file.startswith("sub-") else ""
        by_folder[folder].append(asdict(issue))
    for label in participants:
        save_validator_issues(options.output_dir, label, by_folder[""] + by_folder[f"sub-{label}"])
    errors = [issue for issue in issues if issue.severity == "error"]
    if errors:
        names = [f"{error.code} ({error.file})" if error.file else error.code for error in errors]
        examples = list(dict.fromkeys(names))
        if options.strict_bids:
            cause = f"The BIDS validator found {counted(len(errors), 'error')}: {listing(examples, 3)}."
            raise ValidationFailed(cause, "Correct them, or run without --strict-bids.", options.bids_dir)
        notes.add("workflow.validator-errors", errors=len(errors), examples=examples)
    return notes

"""Runs the official validator on the selected participants, beside the analyses unless it is to be strict."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

from bids_app.dataset.validation import validate
from bids_app.derivatives.logs import save_findings
from bids_app.errors import UnbraidError, ValidationFailed, listing
from bids_app.notes import Notes, counted
from bids_app.workflow.options import Options


def check_dataset(options: Options, participants: Sequence[str]) -> Notes:
    """Save each participant's findings, with those on the dataset as a whole, for the reports."""
    notes = Notes()
    try:
        findings = validate(options.bids_dir, participants)
    except UnbraidError as error:
        if options.strict_bids:
            raise
        notes.warn(str(error))
        return notes
    owned = defaultdict(list)
    for finding in findings:
        owned[finding.file.partition("/")[0] if finding.file.startswith("sub-") else ""].append(
            asdict(finding)
        )
    for label in participants:
        save_findings(options.output_dir, label, owned[""] + owned[f"sub-{label}"])
    if errors := [finding for finding in findings if finding.severity == "error"]:
        told = listing(dict.fromkeys(f"{e.code} ({e.file})" if e.file else e.code for e in errors), 3)
        text = f"The BIDS validator found {counted(len(errors), 'error')}: {told}."
        if options.strict_bids:
            raise ValidationFailed(text, "Correct them, or run without --strict-bids.", options.bids_dir)
        notes.warn(f"{text} The reports list them.")
    return notes

"""Keeps an earlier result while it is current, and removes it once the data no longer support it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_app.derivatives import store
from bids_app.errors import DataError, UnbraidError
from bids_app.results.result import Provenance
from bids_app.workflow.options import Options
from bids_app.workflow.running.outcome import Outcome


def is_up_to_date(earlier: Provenance | None, wanted: Provenance, options: Options) -> bool:
    if earlier is None or options.overwrite:
        return False
    if earlier.fingerprint != wanted.fingerprint or earlier.revision < wanted.revision:
        return False
    if earlier.inputs != wanted.inputs:
        store.restamp(options.output_dir, wanted)
    return True


def record_unfinished(root: Path, provenance: Provenance, outcome: Outcome) -> Outcome:
    """Record why an analysis ended. Only the data withdraw an earlier result, never a typo or a full disk."""
    unsupported = outcome.status == "skipped" or outcome.exit_code == DataError.exit_code
    with suppress(UnbraidError, OSError):  # on a full disk, the first error is the one to report
        if unsupported or store.previous(root, provenance.key, provenance.name) is None:
            store.save_unfinished(root, replace(provenance, status=outcome.status, reason=outcome.reason))
    return replace(outcome, notes=provenance.notes)

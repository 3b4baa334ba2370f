"""Gives a unit's analyses the positions that this run has localized, and never those of an earlier one."""

import time
from pathlib import Path

import pandas as pd

from bids_app.derivatives import paths, store
from bids_app.entities import Key
from bids_app.errors import UnbraidError, UsageError
from bids_app.results import Provenance
from bids_app.workflow.running.outcome import Outcome

_WAITS = (0.1, 0.5, 2, 5)  # seconds


def current_contacts(
    root: Path, implant: Key, localization: Outcome | None
) -> tuple[Provenance | None, pd.DataFrame]:
    """Return the provenance and the contacts of this run's localization, or nothing if it failed.

    A failure such as a typo keeps the earlier localization. The analyses then stop, and keep their earlier
    results too, which would otherwise give way to ones without any position.
    """
    if localization and localization.status in ("complete", "current"):
        for seconds in _WAITS:  # a job for another task may be saving the same localization
            try:
                return _load(root, implant)
            except (UnbraidError, OSError):
                time.sleep(seconds)
        return _load(root, implant)
    if store.previous(root, implant, paths.ANATOMY) is None:
        return None, pd.DataFrame()
    cause = "The localization failed, and the earlier positions may no longer hold."
    raise UsageError(cause, "Correct the cause that the localization's own error gives, and run again.")


def _load(root: Path, implant: Key) -> tuple[Provenance | None, pd.DataFrame]:
    result = store.load(paths.record_file(root, implant, paths.ANATOMY))
    return result.provenance, result.table("contacts")

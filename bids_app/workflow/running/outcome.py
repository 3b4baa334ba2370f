"""Records how a step ended: complete, current, skipped or failed, and why."""

import traceback
from dataclasses import dataclass
from typing import Literal

from bids_app.entities import Key
from bids_app.errors import OutOfMemory, UnbraidError, lacks_memory, system_error
from bids_app.methods.registry import method_entry_points
from bids_app.results import Note


@dataclass(frozen=True)
class Outcome:
    key: Key
    name: str
    """It is the analysis, `anatomy` or `report`; or `index` or `recording` if that could not be opened."""
    status: Literal["complete", "current", "skipped", "failed"]
    """`current` means that an earlier run's result still holds."""
    reason: str = ""
    exit_code: int = 0
    notes: tuple[Note, ...] = ()
    traceback: str = ""
    cause: str = ""
    """Of a failure that a user can act on, it is the reason without the file and the remedy."""
    remedy: str = ""


def failure(key: Key, name: str, error: BaseException) -> Outcome:
    if lacks_memory(error):  # whichever file or library has been blamed for it on the way
        error = OutOfMemory()
    if isinstance(error, OSError):
        error = system_error(error)
    if isinstance(error, UnbraidError):
        return Outcome(
            key, name, "failed", str(error), error.exit_code, cause=error.cause, remedy=error.remedy
        )
    cause = f"{type(error).__name__}: {str(error)[:300]}"
    reason = f"Internal error ({cause}). Please report it, with the log."
    other_packages = {entry.module.partition(".")[0] for entry in method_entry_points()} - {"bids_app"}
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__", "").partition(".")[0] in other_packages:
            reason = f"The method failed in {frame.f_code.co_filename}, line {line} ({cause})."
    return Outcome(key, name, "failed", reason, 1, traceback="".join(traceback.format_exception(error)))

"""Opens a signal file of any format that BIDS allows, or of MNE's, without reading its samples."""

import warnings
from itertools import pairwise
from pathlib import Path

from bids_app.dataset.formats.base import RESTORE, Samples, damaged
from bids_app.dataset.formats.brainvision import open_brainvision
from bids_app.dataset.formats.edf import open_edf
from bids_app.dataset.formats.eeglab import open_eeglab
from bids_app.dataset.formats.fif import open_fif
from bids_app.dataset.formats.mef import open_mef
from bids_app.dataset.formats.nwb import open_nwb
from bids_app.dataset.text import require_content
from bids_app.errors import DataError, InputMissing, UnbraidError
from bids_app.results import Notes

_OPENERS = {
    ".vhdr": open_brainvision,
    ".edf": open_edf,
    ".bdf": open_edf,
    ".set": open_eeglab,
    ".mefd": open_mef,
    ".nwb": open_nwb,
    ".fif": open_fif,
}


def open_samples(path: Path, notes: Notes) -> list[Samples]:
    """Open a file's channels, in one set for each clock. Most files have one."""
    require_content(path)
    if path.is_file() and path.stat().st_size == 0:
        raise DataError("the file is empty.", RESTORE, path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _open_checked(path, notes)
    except (UnbraidError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputMissing(f"a part of the recording is missing ({error}).", RESTORE, path) from None
    except Exception as error:  # each library fails in its own ways, and does not say whose fault it is
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        remedy = "If the program that wrote it can open it, export it anew. If not, restore it."
        raise DataError(f"the recording could not be read ({cause}).", remedy, path) from error


def _open_checked(path: Path, notes: Notes) -> list[Samples]:
    opened = _OPENERS[path.suffix.lower()](path, notes)
    sets = [samples for samples in opened if samples.traces and samples.n_samples > 1]
    if not sets:
        raise DataError("the file holds no samples; it may be truncated.", RESTORE, path)
    for samples in sets:
        if not 1e-4 < samples.rate < 1e7:
            raise damaged(f"its sampling rate is {samples.rate:g} Hz", path)
        if not all(a.onset < b.onset < 1e9 for a, b in pairwise(samples.stretches)):
            raise damaged("the times of its segments are out of order", path)
        samples.stored([0], samples.n_samples - 1, samples.n_samples)
    return sets

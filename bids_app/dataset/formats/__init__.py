"""Opens a signal file of any format that BIDS allows, without reading its samples."""

import warnings
from pathlib import Path

from bids_app.dataset.formats.base import Samples
from bids_app.dataset.formats.edf import open_edf
from bids_app.dataset.formats.nwb import open_nwb
from bids_app.dataset.formats.vendors import open_brainvision, open_eeglab, open_mef
from bids_app.dataset.text import require_content
from bids_app.errors import DataError, InputMissing, UnbraidError
from bids_app.notes import Notes

_OPENERS = {
    ".vhdr": open_brainvision,
    ".edf": open_edf,
    ".bdf": open_edf,
    ".set": open_eeglab,
    ".mefd": open_mef,
    ".nwb": open_nwb,
}
_RESTORE = "Restore it from the original recording."


def open_samples(path: Path, notes: Notes) -> Samples:
    require_content(path)
    if path.is_file() and path.stat().st_size == 0:
        raise DataError("the file is empty.", _RESTORE, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            samples = _OPENERS[path.suffix.lower()](path, notes)
            if samples.n_samples < 2 or not 0 < samples.rate < 1e7:
                raise DataError("the file holds no samples.", _RESTORE, path)
            samples.read([0], samples.n_samples - 1, samples.n_samples)
    except (UnbraidError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputMissing(f"a part of the recording is missing ({error}).", _RESTORE, path) from None
    except Exception as error:  # each library has its own ways of failing on a damaged file
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise DataError(f"the recording is damaged or truncated ({cause}).", _RESTORE, path) from error
    return samples

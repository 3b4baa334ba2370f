"""Records, options and datasets of empty files, for whatever reads no recording."""

from bids_app.dataset.index import Dataset
from bids_app.derivatives import store
from bids_app.entities import Key
from bids_app.results.result import Provenance, Result
from bids_app.workflow.options import Options


def key_of(subject="01", session="", task="t", datatype="eeg"):
    return Key(subject, session, task, datatype=datatype)


def record_of(subject="01", session="", task="t", name="erp", settings=None, **fields):
    return Provenance(key_of(subject, session, task), name, "deconvolution", settings or {}, **fields)


def saved(root, record):
    """Save a record without any data, finished or not."""
    root.mkdir(parents=True, exist_ok=True)
    if record.status == "complete":
        store.save(root, Result(), record)
    else:
        store.save_unfinished(root, record)
    return record


def options_in(folder, level="participant", **given):
    return Options(folder / "bids", folder / "out", level, **given)


def touch(root, *names):
    """Make empty files in the folders that their names call for, and return their paths."""
    files = []
    for name in names:
        owners = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        files.append(root.joinpath(*owners, "ieeg" if "_ieeg." in name else "eeg", name))
        files[-1].parent.mkdir(parents=True, exist_ok=True)
        files[-1].touch()
    return files


def units_in(root):
    dataset = Dataset(root)
    return {label: dataset.units(label) for label in dataset.participants}


def texts(notes):
    return [note.text for note in notes]

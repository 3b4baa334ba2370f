"""Finds the data files that other packages ship."""

from importlib.util import find_spec
from pathlib import Path

from bids_app.errors import InputMissing


def package_folder(name: str) -> Path:
    """Return the folder of a package, without the cost of importing it."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise InputMissing(f"The package {name} is not installed.", "Install unbraid again.")
    return Path(spec.origin).parent


def fsaverage_fif(name: str) -> Path:
    """Return MNE's file of fsaverage's `head`, `fiducials` or `trans`."""
    return package_folder("mne") / "data" / "fsaverage" / f"fsaverage-{name}.fif"

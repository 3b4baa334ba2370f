"""Relates the scan that positions were taken from to the one that was reconstructed."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.anatomy.brain import Brain
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.registration import register_rigidly
from bids_app.results.notes import Notes

_LEAST_LIKENESS = 0.5
_SAME_PLACE = 1.0  # mm; a smaller shift is within the error of the registration


def onto_reconstruction(scan: Path, brain: Brain, notes: Notes) -> Float:
    """Return the affine (4, 4) from the scan's scanner RAS to the reconstruction's, or else the identity."""
    folder = brain.files.folder
    if brain.from_scanner is None or scan.resolve().is_relative_to(folder.resolve()):
        return np.eye(4)
    names: dict[str, Any] = {"scan": scan.name, "reconstruction": folder.name}
    sessions = set(re.findall(r"ses-([A-Za-z0-9+]+)", f"{scan.name} {folder.name}"))
    if "T1" not in scan.name:
        notes.add("anatomy.scan-is-no-t1", is_routine=len(sessions) < 2, **names)
        return np.eye(4)
    moving, fixed = brain.files.scan(scan), brain.files.t1()
    if moving is None or fixed is None or min(*moving.values.shape, *fixed.values.shape) < 8:
        notes.add("anatomy.scan-not-compared", is_routine=len(sessions) < 2, **names)
        return np.eye(4)
    to_scanner = np.linalg.inv(brain.from_scanner) @ fixed.affine
    found = register_rigidly(fixed.values, to_scanner, moving.values, moving.affine)
    if found.likeness < _LEAST_LIKENESS:
        notes.add("anatomy.scan-not-registered", r=found.likeness, **names)
        return np.eye(4)
    if found.largest_shift < _SAME_PLACE:
        return np.eye(4)
    notes.add("anatomy.scan-registered", shift=found.largest_shift, r=found.likeness, **names)
    return found.matrix

"""Relates the scan that positions were taken from to the one that was reconstructed."""

import re
from pathlib import Path

import numpy as np

from bids_app.anatomy.brain import Brain
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.registration import register_rigidly
from bids_app.results.notes import Notes

_LEAST_LIKENESS = 0.5
_SAME_PLACE = 1.0  # mm; a smaller shift is within the error of the registration


def onto_reconstruction(scan: Path, brain: Brain, notes: Notes) -> Float:
    """The affine (4, 4) from the scan's scanner RAS to the reconstruction's; the identity if unknown."""
    folder = brain.files.folder
    if brain.from_scanner is None or scan.resolve().is_relative_to(folder.resolve()):
        return np.eye(4)

    def assumed(reason: str, doubtful: bool) -> Float:
        (notes.warn if doubtful else notes.info)(
            f"The positions are those of {scan.name}, which {reason}. It was taken to be aligned with the "
            f"reconstruction {folder.name}. If it is not, set [localize] transform."
        )
        return np.eye(4)

    sessions = set(re.findall(r"ses-([A-Za-z0-9+]+)", f"{scan.name} {folder.name}"))
    if "T1" not in scan.name:
        return assumed("is no T1", len(sessions) > 1)
    moving, fixed = brain.files.scan(scan), brain.files.t1()
    if moving is None or fixed is None or min(*moving.values.shape, *fixed.values.shape) < 8:
        return assumed("is not here, or has no T1 to be compared with", len(sessions) > 1)
    to_scanner = np.linalg.inv(brain.from_scanner) @ fixed.affine
    found = register_rigidly(fixed.values, to_scanner, moving.values, moving.affine)
    if found.likeness < _LEAST_LIKENESS:
        return assumed(f"could not be registered to it (r = {found.likeness:.2f})", True)
    if found.largest_shift < _SAME_PLACE:
        return np.eye(4)
    notes.warn(
        f"The positions are those of {scan.name}, which lies up to {found.largest_shift:.0f} mm from the "
        f"reconstruction {folder.name}. They were moved by a rigid registration of the two "
        f"(r = {found.likeness:.2f}). Check them in the pictures; [localize] transform overrides it."
    )
    return found.matrix

"""Finds the FreeSurfer or FastSurfer output, and the T1, that go with an implant."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

from bids_app.dataset.electrodes import IntendedScan, intended_scan
from bids_app.dataset.index import Unit
from bids_app.entities import Key
from bids_app.errors import InputMissing, UnbraidError

_PARENTS = ("derivatives", "sourcedata", "derivatives/*/sourcedata", "derivatives/*")
_NAMES = ("freesurfer", "fastsurfer")


def subjects_dirs(given: Path | None, roots: Sequence[Path]) -> list[Path]:
    """Return the folders in which to look for reconstructions, best first."""
    if given is not None:
        if not given.is_dir():
            raise InputMissing("the FreeSurfer folder does not exist.", "Check --fs-subjects-dir.", given)
        return [given.absolute().parent if _is_reconstruction(given) else given.absolute()]
    folders = []
    for root, parent, name in product(roots, _PARENTS, _NAMES):
        any_case = "".join(f"[{letter}{letter.upper()}]" for letter in name)
        for folder in sorted(root.glob(f"{parent}/{any_case}*")):
            folders += [folder, folder / "subjects"]
    return [folder for folder in folders if folder.is_dir() and folder.parent.name != "__MACOSX"]


def reconstruction_for(folders: Sequence[Path], unit: Unit) -> Path | None:
    """Find the reconstruction of the scan that the electrodes are `IntendedFor`, or the nearest in time."""
    sessions = []
    for scan in _intended_scans(unit):
        sessions += re.findall(r"ses-([A-Za-z0-9+]+)", scan.uri)[-1:]
    return find_reconstruction(folders, unit.key, sessions)


def t1_for(unit: Unit) -> Path | None:
    """Find the T1 that the electrodes are `IntendedFor`, else this session's, a pre-implant one, or any."""
    for scan in _intended_scans(unit):
        if "T1" in scan.path.name and scan.path.exists():
            return scan.path
    subject = unit.root / f"sub-{unit.key.subject}"
    for folder in (f"ses-{unit.key.session}", ".", "ses-*pre*", "ses-*"):
        for image in sorted(subject.glob(f"{folder}/anat/sub-*_T1w.nii*")):
            if image.name.endswith((".nii", ".nii.gz")):
                return image
    return None


def find_reconstruction(folders: Sequence[Path], key: Key, sessions: Sequence[str] = ()) -> Path | None:
    """Find the folder of a participant's reconstruction.

    One of `sessions` is preferred, then this session's, the participant's, a pre-implant session's, and any.
    """
    subject = f"sub-{key.subject}"
    patterns = []
    for session in (*sessions, key.session):
        patterns += [f"{subject}_ses-{session}", f"{subject}/ses-{session}"]
    patterns += [subject, key.subject, f"{subject}_*pre*", f"{subject}_*", f"{subject}/ses-*"]
    patterns += [f"{outer}/*" for outer in patterns]
    for folder, pattern in product(folders, patterns):
        for candidate in sorted(folder.glob(pattern)):
            if _is_reconstruction(candidate):
                return candidate
    return None


def _intended_scans(unit: Unit) -> Iterator[IntendedScan]:
    for table in unit.electrodes:
        with suppress(UnbraidError):  # localization says what is wrong with the sidecar
            scan = intended_scan(table, unit.root)
            if scan:
                yield scan


def _is_reconstruction(folder: Path) -> bool:
    return (folder / "mri").is_dir() or (folder / "surf").is_dir()

"""Electrode positions as a dataset states them: one set for each coordinate system."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.documents import lookup, merged
from bids_app.dataset.index import FileWithSidecars, name_entities
from bids_app.dataset.names import canonical
from bids_app.dataset.tables import MISSING, read_table
from bids_app.dataset.uris import resolve_uri, split_uri
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import Float
from bids_app.results import Notes

_DETAIL_COLUMNS = ["type", "group", "hemisphere", "size"]


@dataclass(frozen=True)
class Electrodes:
    path: Path
    names: list[str]
    positions: Float
    """(electrodes, 3) in the stored unit; NaN where there is none."""
    details: pd.DataFrame
    """The columns type, group, hemisphere and size, as text."""
    system: str
    """As declared; empty if nothing is."""
    unit: str
    hints: str
    """The file's `space` and every description of its coordinates."""
    landmarks: dict[str, Float]
    """Anatomical landmarks by upper-case name, each (3,) in the stored unit, if they share the system."""
    scan: Path | None = None
    """The image that the positions were taken from, if it is named."""
    further: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The table's other columns, as text."""


@dataclass(frozen=True)
class IntendedScan:
    uri: str
    path: Path
    """Where it lies. If the URI leads nowhere, this has the image's name and does not exist."""
    problem: str = ""
    """Why the URI leads nowhere, and the remedy."""


def read_electrodes(files: Sequence[FileWithSidecars], datatype: str, notes: Notes) -> list[Electrodes]:
    """Read the electrodes tables, and return one set of electrodes for each `space` in their names."""
    spaces = defaultdict(list)
    for file in files:
        spaces[name_entities(file.path.name).get("space", "")].append(file)
    electrodes = []
    for space, space_files in spaces.items():
        # A cap is put on anew for each recording, so differing scalp tables are no contradiction.
        used = space_files[:1] if datatype == "eeg" else space_files
        electrodes.append(_read_space(space, used, datatype, notes))
    return electrodes


def without_positions(path: Path, names: list[str]) -> Electrodes:
    """Return electrodes without positions, to stand in for a table that the dataset lacks."""
    details = pd.DataFrame(MISSING, range(len(names)), _DETAIL_COLUMNS)
    return Electrodes(path, names, np.full((len(names), 3), np.nan), details, "", "", "", {})


def intended_scan(table: FileWithSidecars, root: Path) -> IntendedScan | None:
    """Return the image that `IntendedFor` ties the positions to, preferring a T1."""
    named = lookup(merged(table.sidecars), "IntendedFor")
    subject = f"sub-{name_entities(table.path.name).get('sub')}"
    scans = []
    for uri in map(str, named if isinstance(named, list) else [named]):
        if split_uri(uri)[1].name.endswith((".nii", ".nii.gz", ".mgz")):
            scans.append(_find_scan(uri, root, subject))
    return min(scans, key=lambda scan: ("T1" not in scan.path.name, bool(scan.problem)), default=None)


def _find_scan(uri: str, root: Path, subject: str) -> IntendedScan:
    link, relative = split_uri(uri)
    # Before BIDS had URIs, the path could begin within the participant's folder.
    is_within_subject = not link and (relative.parts[0] == "anat" or relative.parts[0].startswith("ses-"))
    try:
        path = resolve_uri(uri, root / subject if is_within_subject else root)
    except UnbraidError as error:
        return IntendedScan(uri, root / "unresolved" / relative.name, str(error))
    if link and not path.exists():
        return IntendedScan(uri, path, f"There is no {path}. Restore it, or correct DatasetLinks.")
    return IntendedScan(uri, path)


def _read_space(space: str, files: Sequence[FileWithSidecars], datatype: str, notes: Notes) -> Electrodes:
    tables = [read_table(file.path, ["name"]) for file in files]
    names, coordinates = [], []
    for table in tables:
        names += table.texts("name")
        coordinates.append(np.column_stack([table.numbers(axis) for axis in "xyz"]))
    positions = np.vstack(coordinates)
    # Datasets write (0, 0, 0) or -999 for an electrode that has no position.
    positions[~np.isfinite(positions).all(axis=1) | (positions == 0).all(axis=1)] = np.nan
    positions[(positions == -999).any(axis=1)] = np.nan
    first_rows = _resolve_duplicates(names, positions, files[0].path, notes)
    cells = pd.concat([table.cells for table in tables]).fillna(MISSING)
    cells = cells.iloc[first_rows].reset_index(drop=True)
    details = {column: list(cells.get(column, [MISSING] * len(cells))) for column in _DETAIL_COLUMNS}

    sidecar = merged(files[0].sidecars)
    prefix = "EEG" if datatype == "eeg" else "iEEG"
    system = str(lookup(sidecar, f"{prefix}CoordinateSystem") or space)
    x_column = lookup(sidecar, "x")
    hints = [space, lookup(sidecar, f"{prefix}CoordinateSystemDescription")]
    hints.append(lookup(x_column, "Description") if isinstance(x_column, dict) else None)
    return Electrodes(
        path=files[0].path,
        names=[names[row] for row in first_rows],
        positions=positions[first_rows],
        details=pd.DataFrame(details),
        system=system,
        unit=str(lookup(sidecar, f"{prefix}CoordinateUnits") or ""),
        hints=" ".join(str(hint) for hint in hints if hint),
        landmarks=_landmarks(sidecar, system, prefix),
        further=cells.drop(columns=["name", *"xyz", *_DETAIL_COLUMNS], errors="ignore"),
    )


def _resolve_duplicates(names: list[str], positions: Float, path: Path, notes: Notes) -> list[int]:
    """Return the first row of each name. Its position becomes NaN if a later row contradicts it.

    positions: (rows, 3) in the stored unit, changed in place.
    """
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    contradicted = []
    for name, repeats in rows.items():
        known = positions[repeats][np.isfinite(positions[repeats, 0])]
        agree = len(known) and np.allclose(known, known[0], rtol=1e-4)
        positions[repeats[0]] = known[0] if agree else np.nan
        if len(known) and not agree:
            contradicted.append(name)
    if contradicted:
        notes.add("dataset.positions-disagree", len(contradicted), file=path.name, electrodes=contradicted)
    return [repeats[0] for repeats in rows.values()]


def _landmarks(sidecar: dict, system: str, prefix: str) -> dict[str, Float]:
    """Return the sidecar's landmarks by upper-case name, each (3,) in the electrodes' system and unit."""
    mm_per_unit = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
    for kind in ("AnatomicalLandmark", "Fiducials"):
        points = lookup(sidecar, f"{kind}Coordinates")
        landmark_system = str(lookup(sidecar, f"{kind}CoordinateSystem") or system)
        if not isinstance(points, dict) or landmark_system.casefold() != system.casefold():
            continue
        landmark_unit = mm_per_unit.get(str(lookup(sidecar, f"{kind}CoordinateUnits")))
        electrode_unit = mm_per_unit.get(str(lookup(sidecar, f"{prefix}CoordinateUnits")))
        scale = landmark_unit / electrode_unit if landmark_unit and electrode_unit else 1.0
        with suppress(TypeError, ValueError):
            vectors = {name: np.array(xyz, float).reshape(3) for name, xyz in points.items()}
            return {canonical(name).upper(): vector * scale for name, vector in vectors.items()}
    return {}

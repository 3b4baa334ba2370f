"""Writes electrode positions as standard BIDS files, one set for each space."""

from dataclasses import dataclass
from pathlib import Path

from bids_app.derivatives import paths
from bids_app.derivatives.atomic import write_json
from bids_app.derivatives.record import common_sidecar
from bids_app.derivatives.tsv import write_table
from bids_app.results import Provenance, Table

_DEFINED_BY_BIDS = ("name", "x", "y", "z", "size", "type", "group", "hemisphere")


@dataclass(frozen=True)
class Space:
    name: str
    about: str
    electrodes: Table
    reference: str | None = None
    """Is the URI of what defines a space that is no standard template."""


def write_spaces(spaces: list[Space], provenance: Provenance, folder: Path) -> None:
    """Write each space's electrodes, their sidecar and their coordinate system into a staging folder."""
    key = provenance.key
    prefix = "EEG" if key.datatype == "eeg" else "iEEG"
    for space in spaces:
        stem = paths.space_stem(key, space.name)
        columns = write_table(space.electrodes, folder / f"{stem}_electrodes.tsv")
        described = {name: entry for name, entry in columns.items() if name not in _DEFINED_BY_BIDS}
        shared = common_sidecar(provenance)
        if space.reference:
            shared["SpatialReference"] = space.reference
        frame = {
            f"{prefix}CoordinateSystem": space.name,
            f"{prefix}CoordinateUnits": "mm",
            f"{prefix}CoordinateSystemDescription": space.about,
        }
        about = {"Description": space.electrodes.about}
        write_json(folder / f"{stem}_electrodes.json", about | described | shared)
        write_json(folder / f"{stem}_coordsystem.json", frame | shared)

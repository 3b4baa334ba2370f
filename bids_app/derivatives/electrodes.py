"""Electrode positions as standard BIDS files, one set for each space."""

from dataclasses import dataclass
from pathlib import Path

from bids_app.derivatives import paths
from bids_app.derivatives.atomic import to_json
from bids_app.derivatives.record import common_sidecar
from bids_app.derivatives.tsv import write_table
from bids_app.results.result import Provenance, Table

_DEFINED_BY_BIDS = ("name", "x", "y", "z", "size", "type", "group", "hemisphere")


@dataclass(frozen=True)
class Space:
    name: str
    about: str
    electrodes: Table
    reference: str | None = None
    """For a space that is no standard template, the URI of what defines it."""


def write_spaces(spaces: list[Space], provenance: Provenance, folder: Path) -> None:
    key = provenance.key
    prefix = "EEG" if provenance.key.datatype == "eeg" else "iEEG"
    for space in spaces:
        table = folder / paths.space_file(folder, key, space.name, "electrodes.tsv").name
        sidecar = folder / paths.space_file(folder, key, space.name, "electrodes.json").name
        system = folder / paths.space_file(folder, key, space.name, "coordsystem.json").name
        columns = write_table(space.electrodes, table)
        described = {name: entry for name, entry in columns.items() if name not in _DEFINED_BY_BIDS}
        shared = common_sidecar(provenance)
        if space.reference:
            shared["SpatialReference"] = space.reference
        frame = {
            f"{prefix}CoordinateSystem": space.name,
            f"{prefix}CoordinateUnits": "mm",
            f"{prefix}CoordinateSystemDescription": space.about,
        }
        sidecar.write_text(
            to_json({"Description": space.electrodes.about} | described | shared), encoding="utf-8"
        )
        system.write_text(to_json(frame | shared), encoding="utf-8")

"""Finds the contacts that have an anatomical label, or lie in a lobe."""

import re
from functools import cache

import numpy as np
import pandas as pd

from bids_app.anatomy.labels import cortex, freesurfer_names
from bids_app.dataset.names import canonical
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool

LOBES = {
    "frontal": (
        "superiorfrontal",
        "rostralmiddlefrontal",
        "caudalmiddlefrontal",
        "parsopercularis",
        "parstriangularis",
        "parsorbitalis",
        "lateralorbitofrontal",
        "medialorbitofrontal",
        "precentral",
        "paracentral",
        "frontalpole",
    ),
    "parietal": ("superiorparietal", "inferiorparietal", "supramarginal", "postcentral", "precuneus"),
    "temporal": (
        "superiortemporal",
        "middletemporal",
        "inferiortemporal",
        "bankssts",
        "fusiform",
        "transversetemporal",
        "entorhinal",
        "temporalpole",
        "parahippocampal",
    ),
    "occipital": ("lateraloccipital", "lingual", "cuneus", "pericalcarine"),
    "cingulate": (
        "rostralanteriorcingulate",
        "caudalanteriorcingulate",
        "posteriorcingulate",
        "isthmuscingulate",
    ),
}
"""Lists the Desikan-Killiany parcels of each lobe. The insula is a parcel itself."""

_LAST_SUBCORTICAL = 255
_COLUMNS = ("desikan", "destrieux", "region", "authors_label")
_SIDE_FIRST = re.compile(r"(?i)(?:ctx[-_])?(left|right|lh|rh|l|r)[-_.\s]+(?P<label>.+)")
_SIDE_LAST = re.compile(r"(?i)(?P<label>.+?)[-_.\s]+(left|right|lh|rh|l|r)")


def labelled_contacts(name: str, sensors: pd.DataFrame) -> Bool:
    """Mark the (channels,) that have a label or lie in a lobe, on the side that the name gives, if any."""
    side, label = _side_and_label(name)
    wanted = {label, *LOBES.get(label.removesuffix("lobe"), ())}
    hemispheres = _hemispheres(sensors)
    matches = np.zeros(len(sensors), bool)
    for column in sensors.columns.intersection(_COLUMNS):
        for row, cell in enumerate(sensors[column].fillna(MISSING)):
            stated_side, stated_label = _side_and_label(str(cell))
            if cell != MISSING and stated_label in wanted:
                matches[row] |= side in ("", stated_side or hemispheres[row])
    return matches


def known_labels(sensors: pd.DataFrame) -> list[str]:
    """Return the labels that any contact has."""
    cells = sensors[sensors.columns.intersection(_COLUMNS)].to_numpy(object, na_value=MISSING)
    return sorted(set(map(str, cells.ravel())) - {MISSING})


@cache
def atlas_labels() -> tuple[str, ...]:
    """Return the labels of either atlas and the lobes, without their sides."""
    parcels = set(cortex("L").tolist())
    names = [
        name for value, name in freesurfer_names().items() if value <= _LAST_SUBCORTICAL or value in parcels
    ]
    return tuple(dict.fromkeys([*map(without_side, names), *LOBES, "pSTG"]))


def is_atlas_label(name: str) -> bool:
    """Return whether a name is a label of either atlas or a lobe, with or without a side."""
    _, label = _side_and_label(name.replace("&", "_and_"))  # FreeSurfer's releases differ in this
    return label in map(canonical, atlas_labels()) or label.removesuffix("lobe") in LOBES


def without_side(name: str) -> str:
    return _split(name)[1]


def _side_and_label(name: str) -> tuple[str, str]:
    """Return a name's side, and its label in the spelling by which labels are compared."""
    side, label = _split(name)
    return side, canonical(label)


def _split(name: str) -> tuple[str, str]:
    """Split a name such as `L insula`, `ctx-lh-insula` or `Insula_L` into L, R or "", and a label."""
    side = ""
    first, last = _SIDE_FIRST.fullmatch(name), _SIDE_LAST.fullmatch(name)
    if first:
        side, name = first[1], first["label"]
    elif last:
        side, name = last[2], last["label"]
    return side[:1].upper(), name


def _hemispheres(sensors: pd.DataFrame) -> np.ndarray:
    """Return the side of each of the (channels,). Where none is stated, the position tells."""
    columns = sensors.reindex(columns=["hemisphere", "x"])
    x = pd.to_numeric(columns["x"], errors="coerce").to_numpy(float)
    by_position = np.select([x < 0, x > 0], ["L", "R"], MISSING)
    return np.where(columns["hemisphere"].isin(["L", "R"]), columns["hemisphere"], by_position)

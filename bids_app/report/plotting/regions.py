"""Orders channels by the region in which they lie, so that neighbours stand together in a figure."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import best_labels
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Int
from bids_app.planned.labels import LOBES, without_side
from bids_app.results.scalp import SOURCE, flattened

_SIDES = ("L", "mid", "R")
_SCALP_LOBES = {
    "frontal": "FP|AF[PF]?|F",
    "central": "FFC|FCC?|CC?P?",
    "temporal": "F?FTT?|TT?P?",
    "parietal": "CPP|TPP|P",
    "occipital": "P?POO?|OI?|I",
}
"""Gives the letters with which the 10-05 names over each lobe begin."""
_MIDLINE = 0.06  # of the head's radius, to either side
_LAST = 99  # ranks what has no place of its own


def region_order(sensors: pd.DataFrame) -> tuple[Int, list[str]]:
    """Return the rows of the sensors in the order of their regions, and the region of each in that order.

    Scalp channels go by side and lobe. Contacts go by side and atlas region or, without one, by lead.
    Channels that are atlas regions themselves go by side and lobe.
    """
    places, labels = [], best_labels(sensors)
    for row, sensor in enumerate(sensors.to_dict("records")):
        place = _on_scalp(sensor) if sensor["type"] == "eeg" else _in_brain(sensor, labels[row])
        places.append((*place, row))
    places.sort()
    return np.array([place[-1] for place in places], int), [place[2] for place in places]


def _on_scalp(sensor: dict[Any, Any]) -> tuple[int, int, str]:
    """Return the ranks of a scalp channel's side and lobe, and their name, by its name or its position."""
    side = lobe = ""
    for name, letters in _SCALP_LOBES.items():
        match = re.fullmatch(rf"(?:{letters})(Z|10|\d)H?", sensor["channel"].upper())
        if match:
            lobe = name
            side = "mid" if match[1] == "Z" else "RL"[int(match[1]) % 2]
    position = np.array([[sensor["x"], sensor["y"], sensor["z"]]], float)
    if np.isfinite(position).all():
        right, front = flattened(position)[0]
        placed_side = _SIDES[int(right > -_MIDLINE) + int(right > _MIDLINE)]
        if placed_side != side:  # as in a cap whose C3 is the third electrode of the bundle C
            side, lobe = placed_side, _lobe_under(right, front)
    if not lobe:
        return _LAST, _LAST, ""
    return _SIDES.index(side), list(_SCALP_LOBES).index(lobe), f"{side} {lobe}"


def _lobe_under(right: float, front: float) -> str:
    """Name the lobe under a point of the flattened scalp, whose equator has radius one."""
    if front > 0.42:
        return "frontal"
    if front < -0.65:
        return "occipital"
    if abs(right) > 0.8:
        return "temporal"
    return "central" if front > -0.32 else "parietal"


def _in_brain(sensor: dict[Any, Any], label: str) -> tuple[int, int, str]:
    """Return the ranks of a contact's side and lobe, and the name of its region or else its lead."""
    if label == MISSING:
        return _LAST, _LAST, re.split(r"[-_ ]*\d", sensor["channel"])[0]
    side, parcel = sensor.get("hemisphere"), without_side(label)
    rank, lobe = len(LOBES), "other"
    for index, (name, parcels) in enumerate(LOBES.items()):
        if parcel in parcels:
            rank, lobe = index, name
    region = lobe if "contacts" in sensor or sensor["type"] == SOURCE else parcel
    if side not in _SIDES:
        return _LAST, rank, region
    return _SIDES.index(side), rank, f"{side} {region}"

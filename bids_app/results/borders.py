"""Says which regions of the Desikan-Killiany atlas share a border on fsaverage5.

They are listed here so that a stored result knows its neighbours without any surface being read.
"""

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool

_BORDERS = {
    "bankssts": ("inferiorparietal", "middletemporal", "superiortemporal", "supramarginal"),
    "caudalanteriorcingulate": ("posteriorcingulate", "rostralanteriorcingulate", "superiorfrontal"),
    "caudalmiddlefrontal": ("parsopercularis", "precentral", "rostralmiddlefrontal", "superiorfrontal"),
    "cuneus": ("lateraloccipital", "pericalcarine", "precuneus", "superiorparietal"),
    "entorhinal": ("fusiform", "parahippocampal", "temporalpole"),
    "frontalpole": ("lateralorbitofrontal", "medialorbitofrontal", "rostralmiddlefrontal", "superiorfrontal"),
    "fusiform": ("inferiortemporal", "lateraloccipital", "lingual", "parahippocampal", "temporalpole"),
    "inferiorparietal": ("lateraloccipital", "middletemporal", "superiorparietal", "supramarginal"),
    "inferiortemporal": ("lateraloccipital", "middletemporal", "temporalpole"),
    "insula": (
        "lateralorbitofrontal",
        "parsopercularis",
        "parstriangularis",
        "postcentral",
        "precentral",
        "superiortemporal",
        "supramarginal",
        "transversetemporal",
    ),
    "isthmuscingulate": ("lingual", "parahippocampal", "posteriorcingulate", "precuneus"),
    "lateraloccipital": ("lingual", "middletemporal", "pericalcarine", "superiorparietal"),
    "lateralorbitofrontal": (
        "medialorbitofrontal",
        "parsorbitalis",
        "parstriangularis",
        "rostralmiddlefrontal",
    ),
    "lingual": ("parahippocampal", "pericalcarine", "precuneus"),
    "medialorbitofrontal": ("rostralanteriorcingulate", "superiorfrontal"),
    "middletemporal": ("superiortemporal", "temporalpole"),
    "paracentral": (
        "postcentral",
        "posteriorcingulate",
        "precentral",
        "precuneus",
        "superiorfrontal",
        "superiorparietal",
    ),
    "parsopercularis": ("parstriangularis", "precentral", "rostralmiddlefrontal"),
    "parsorbitalis": ("parstriangularis", "rostralmiddlefrontal"),
    "parstriangularis": ("rostralmiddlefrontal",),
    "pericalcarine": ("precuneus",),
    "postcentral": ("precentral", "superiorparietal", "supramarginal"),
    "posteriorcingulate": ("precuneus", "superiorfrontal"),
    "precentral": ("superiorfrontal",),
    "precuneus": ("superiorparietal",),
    "rostralanteriorcingulate": ("superiorfrontal",),
    "rostralmiddlefrontal": ("superiorfrontal",),
    "superiorparietal": ("supramarginal",),
    "superiortemporal": ("supramarginal", "temporalpole", "transversetemporal"),
    "supramarginal": ("transversetemporal",),
}
"""Gives for each region those later in the alphabet that it touches in either hemisphere."""


def adjacent_regions(sensors: pd.DataFrame) -> Bool:
    """Mark the pairs (regions, regions) that lie in one hemisphere and share a border."""
    parcels, sides = sensors["desikan"].to_numpy(str), sensors["hemisphere"].to_numpy(str)
    touches = np.zeros((len(sensors), len(sensors)), bool)
    for row, parcel in enumerate(parcels):
        touches[row] = np.isin(parcels, _BORDERS.get(parcel, ())) & (sides == sides[row])
    return touches | touches.T

"""Anatomical labels from a segmented volume, and the region that refines one of them."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from bids_app.dataset.freesurfer import Volume
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.transforms import transform

NEARBY = 3.0
"""The radius, in mm, within which the shares of labels are counted."""

_GREY = (3, 42, 17, 53, 18, 54)  # unparcellated cortex, hippocampus and amygdala
_WHITE = (2, 41, 77, 78, 79, 251, 252, 253, 254, 255)  # white matter, its hypointensities, corpus callosum
PSTG_BORDER = -5.0
"""The y, on fsaverage, at which the central sulcus continued downward crosses the superior temporal gyrus."""


@dataclass(frozen=True)
class Segmentation:
    """A volume of labels. Its methods take points (points, 3) in mm, in the frame of the volume's affine."""

    volume: Volume
    names: dict[int, str]

    def at(self, points: Float) -> list[str]:
        """Return the label of the voxel that holds each of (points, 3)."""
        return [self._name(value) for value in self._values_at(points)]

    def sides(self, points: Float) -> list[str]:
        """Return L or R for each of (points, 3) if its voxel's label belongs to one side, and else n/a."""
        return [_freesurfer_sides().get(int(value), MISSING) for value in self._values_at(points)]

    def nearest(self, points: Float, reach: float, among: Int | None = None) -> list[str]:
        """Return the closest label within `reach` mm of each of (points, 3), or n/a.

        Only the voxel values `among` count, which by default are all but the background.
        """
        values, distances = self._around(points, reach)
        distances[(values == 0) if among is None else ~np.isin(values, among)] = np.inf
        closest = values[np.arange(len(points)), distances.argmin(axis=1)]
        return [self._name(value) for value in closest * np.isfinite(distances).any(axis=1)]

    def shares(self, points: Float) -> list[str]:
        """Return the share of each label near each of (points, 3), as in `insula:0.62, Left-Putamen:0.38`."""
        texts = []
        for values, distances in zip(*self._around(points, NEARBY), strict=True):
            distinct, counts = np.unique(values[np.isfinite(distances)], return_counts=True)
            ranked = sorted(zip(counts / counts.sum(), distinct, strict=True), reverse=True)
            texts.append(", ".join(f"{self.names.get(v, 'Unknown')}:{share:.2f}" for share, v in ranked))
        return texts

    def tissue_density(self, points: Float) -> Float:
        """Return (grey − white) / (grey + white), or NaN, in the 3 × 3 × 3 voxels at each of (points, 3)."""
        values = sample(self.volume, voxels_at(self.volume, points)[:, None] + _cube(1))
        is_grey = np.isin(values, _GREY) | np.isin(values, cortex("L")) | np.isin(values, cortex("R"))
        grey = is_grey.sum(axis=1)
        white = np.isin(values, _WHITE).sum(axis=1)
        return (grey - white) / np.where(grey + white > 0, grey + white, np.nan)

    def _name(self, value: int) -> str:
        return self.names.get(int(value), MISSING) if value else MISSING

    def _values_at(self, points: Float) -> Int:
        return sample(self.volume, voxels_at(self.volume, points))

    def _around(self, points: Float, reach: float) -> tuple[Int, Float]:
        """Return the values of the voxels around each of (points, 3), and their distances in mm.

        Both are (points, voxels). A distance beyond `reach` mm is infinite.
        """
        size = np.linalg.norm(self.volume.affine[:3, :3], axis=0).min()
        voxels = voxels_at(self.volume, points)[:, None] + _cube(int(np.ceil(reach / size)))
        distances = np.linalg.norm(transform(self.volume.affine, voxels) - points[:, None], axis=-1)
        return sample(self.volume, voxels), np.where(distances <= reach, distances, np.inf)


def region_of(desikan: np.ndarray, y: Float) -> np.ndarray:
    """Return pSTG or n/a for each contact, from its Desikan-Killiany label and its y on fsaverage in mm."""
    return np.where((desikan == "superiortemporal") & (y < PSTG_BORDER), "pSTG", MISSING).astype(object)


def voxels_at(volume: Volume, points: Float) -> Int:
    """Return the indices (points, 3) of the voxels that hold the points (points, 3)."""
    return np.round(transform(np.linalg.inv(volume.affine), points)).astype(int)


def sample(volume: Volume, voxels: Int) -> Int:
    """Return the values (...) at voxel indices (..., 3). They are zero outside the volume."""
    clipped = np.clip(voxels, 0, np.array(volume.values.shape[:3]) - 1)
    return volume.values[tuple(np.moveaxis(clipped, -1, 0))] * (clipped == voxels).all(axis=-1)


@cache
def freesurfer_names() -> dict[int, str]:
    """Return FreeSurfer's name for each value of a segmentation, cortical ones without their prefix."""
    import mne

    names = {}
    for name, value in mne.read_freesurfer_lut()[0].items():
        names[int(value)] = re.sub(r"^ctx[-_][lr]h[-_]", "", name)
    return names


@cache
def _freesurfer_sides() -> dict[int, str]:
    sides = {value: name[0] for value, name in freesurfer_names().items() if re.match("Left-|Right-", name)}
    for side in "LR":
        sides |= dict.fromkeys(cortex(side).tolist(), side)
    return sides


def is_grey(label: str) -> bool:
    """Tell whether a label of either atlas names grey matter."""
    return label != MISSING and not re.search("(?i)white|^wm|-wm|ventricle|-vent$|csf|^cc_", label)


def is_cortex(label: str) -> bool:
    """Tell whether a label of either atlas names cortex."""
    # Cortical names begin in lower case in Desikan-Killiany's atlas, and have no side in Destrieux's.
    return is_grey(label) and bool(re.match("(?!unknown)[a-z]|[GS]_|Pole_|Lat_Fis", label))


def cortex(side: str) -> Int:
    """Return the voxel values (parcels,) of one hemisphere's cortical parcels, in either atlas."""
    shift = 0 if side == "L" else 1000
    return np.concatenate([np.arange(1001, 1036), np.arange(11101, 11176)]) + shift


def _cube(radius: int) -> Int:
    """Return the offsets (voxels, 3) from a voxel to all in the cube that reaches `radius` to each side."""
    return np.indices((2 * radius + 1,) * 3).reshape(3, -1).T - radius

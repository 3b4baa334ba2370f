"""Small FreeSurfer subjects: fsaverage5, warped and off-centre, so that every template position is known."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bids_app.anatomy.labels import freesurfer_names
from bids_app.anatomy.template import SIDES, bundled_surface, desikan_surface, fsaverage, fsaverage_envelope
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.transforms import transform

_SHAPE = (96, 96, 112)  # of the volumes, in voxels
_VOXEL_MM = 2.0
_CONFORMED = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])  # FreeSurfer's voxel axes: left, down, forward
_WHITE_MATTER = {"L": 2, "R": 41}  # FreeSurfer's label codes


@dataclass(frozen=True)
class SimulatedBrain:
    affine: Float
    """(4, 4): from the template to the subject's surface frame, after a ripple has warped the template."""
    phases: Float
    """(3,): the ripple's phase for each coordinate, in radians."""
    to_scanner: Float
    """(4, 4): from the surface frame to the scanner's."""

    def native(self, on_template: Float) -> Float:
        """Move template points (..., 3) into the subject's surface frame. Both are in mm."""
        ripple = 1.5 * np.sin(on_template[..., [1, 2, 0]] / 30 + self.phases)
        return transform(self.affine, on_template + ripple)


def write_brain(folder: Path, rng: np.random.Generator, oblique: bool = False) -> SimulatedBrain:
    """Write a FreeSurfer subject. If it is oblique, the T1's axes are tilted against the scanner's."""
    affine, to_scanner = np.eye(4), np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(rng.normal(0, 0.04, 3)).as_matrix() * rng.uniform(0.92, 1.02, 3)
    affine[:3, 3] = np.array([0, 18, -12]) + rng.normal(0, 2, 3)
    to_scanner[:3, :3] = Rotation.from_rotvec(np.array([0.2, -0.1, 0.15]) * oblique).as_matrix()
    to_scanner[:3, 3] = rng.uniform(8, 20, 3) * rng.choice([-1, 1], 3)
    brain = SimulatedBrain(affine, rng.uniform(0, 2 * np.pi, 3), to_scanner)
    for name in ("surf", "label", "mri/transforms"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for side in SIDES:
        _write_hemisphere(folder, side, brain, rng)
    _write_volumes(folder, brain)
    rows = [" ".join(row) for row in np.char.mod("%.8f", np.linalg.inv(to_scanner @ affine)[:3])]
    header = "MNI Transform File\nTransform_Type = Linear;\nLinear_Transform =\n"
    (folder / "mri/transforms/talairach.xfm").write_text(header + "\n".join(rows) + ";\n")
    return brain


def on_crowns(side: str, targets: Float, label: str | None = None) -> Float:
    """Return the template's nearest points on the crowns of gyri, where a subdural contact can touch.

    targets: (points, 3) in mm. label: a Desikan region to keep to. Returns (points, 3) in mm.
    """
    vertices = _crowns(side)
    vertices = vertices if label is None else vertices[desikan_surface(side)[vertices] == label]
    points = fsaverage().pial[side].vertices[vertices]
    return points[KDTree(points).query(targets)[1]]


def onto_envelope(side: str, points: Float) -> Float:
    """Move points (points, 3), in mm, to where they come to rest on the template's outer surface."""
    for _ in range(4):
        height, normal = fsaverage_envelope(side)(points)
        points = points - height[:, None] * normal
    return points


@cache
def _crowns(side: str) -> Int:
    """Return the indices (vertices,) of the template's pial vertices within 0.6 mm of its envelope."""
    return np.flatnonzero(fsaverage_envelope(side)(fsaverage().pial[side].vertices)[0] > -0.6)


def _write_hemisphere(folder: Path, side: str, brain: SimulatedBrain, rng: np.random.Generator) -> None:
    pial, prefix = fsaverage().pial[side], f"{side.lower()}h"
    order = rng.permutation(len(pial.vertices))  # so that nothing can rely on the template's numbering
    faces = np.argsort(order)[pial.faces]
    surfaces = {"pial": brain.native(pial.vertices), "sphere.reg": 100 * fsaverage().sphere[side].vertices}
    for name, vertices in surfaces.items():
        nib.freesurfer.write_geometry(folder / f"surf/{prefix}.{name}", vertices[order], faces, "simulated")
    names, labels = np.unique(desikan_surface(side).astype(str), return_inverse=True)
    colours = np.column_stack([np.arange(1, len(names) + 1), np.zeros((len(names), 3), int)])
    nib.freesurfer.write_annot(folder / f"label/{prefix}.aparc.annot", labels[order], colours, list(names))


def _write_volumes(folder: Path, brain: SimulatedBrain) -> None:
    to_surface = np.eye(4)
    to_surface[:3, :3] = _VOXEL_MM * _CONFORMED
    to_surface[:3, 3] = -to_surface[:3, :3] @ (np.array(_SHAPE) / 2)
    labels = np.zeros(_SHAPE, np.int32)
    for side in SIDES:
        offset = 1000 * (1 + SIDES.index(side))
        codes = {name: code for code, name in freesurfer_names().items() if offset < code < offset + 100}
        pial = fsaverage().pial[side]
        white = bundled_surface("white", side)
        cortex = np.zeros_like(labels)
        values = np.array([codes.get(name, offset) for name in desikan_surface(side)])
        corners_and_midpoints = (*np.eye(3), *(1 - np.eye(3)) / 2)
        for depth in (0.1, 0.5, 0.9):
            triangles = ((1 - depth) * pial.vertices + depth * white.vertices)[pial.faces]
            for weights in corners_and_midpoints:
                points = brain.native(weights @ triangles)
                voxels = np.round(transform(np.linalg.inv(to_surface), points)).astype(int)
                cortex[tuple(np.clip(voxels, 0, np.array(_SHAPE) - 1).T)] = values[pial.faces[:, 0]]
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(cortex > 0))
        labels = np.where(inside & (labels == 0), _WHITE_MATTER[side], labels)
        labels = np.where(cortex > 0, cortex, labels)
    t1 = ndimage.gaussian_filter(np.select([labels >= 1000, labels > 0], [65.0, 110.0]), 0.5).astype(np.uint8)
    for name, values in {"aparc+aseg": labels.astype(np.int32), "T1": t1}.items():
        nib.save(nib.MGHImage(values, brain.to_scanner @ to_surface), folder / "mri" / f"{name}.mgz")

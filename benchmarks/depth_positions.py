"""Prints the table of docs/validation.md that compares the affine with the warp, given a reconstruction.

An optional argument names a folder in which the two warps are kept, or found.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bids_app.anatomy.brain import Brain
from bids_app.anatomy.frames import TO_MNI305
from bids_app.anatomy.labels import NEARBY, Segmentation, cortex, is_cortex
from bids_app.anatomy.surface import vertex_regions, vertices
from bids_app.anatomy.template import SIDES, desikan_volume, fsaverage
from bids_app.anatomy.warp import T1
from bids_app.dataset.freesurfer import Reconstruction
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform
from bids_app.results import Notes

DATA = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data"))
IMPLANTS = DATA / "recordings/mne_implants"
N_POINTS = 2000


def both_ways(t1: T1, points: Float) -> list[Float]:
    """Carry points (points, 3) from surface RAS to fsaverage by the affine, and by the warp."""
    warped = t1.warp(transform(np.linalg.inv(t1.brain.from_scanner), points))
    return [transform(t1.brain.to_mni305, points), transform(TO_MNI305["MNI152"], warped)]


def surface_agreement(t1: T1, points: Float) -> list[float]:
    """Return the percentages of cortical points whose closest vertex of fsaverage has their own label."""
    labels, tree = np.array(t1.brain.segmentations["desikan"].at(points)), KDTree(vertices())
    return [
        100 * np.mean(vertex_regions()[tree.query(moved)[1]] == labels) for moved in both_ways(t1, points)
    ]


def label_rows(subject: str, t1: T1, rng: np.random.Generator) -> None:
    """Print how often random voxels get from the template the label that the participant's atlas has."""
    atlas, segmentation = Segmentation(*desikan_volume()), t1.brain.segmentations["desikan"]
    cortical = np.concatenate([cortex(side) for side in SIDES])
    for title, codes in {"Cortex": cortical, "Hippocampus and amygdala": [17, 18, 53, 54]}.items():
        voxels = rng.choice(np.argwhere(np.isin(segmentation.volume.values, codes)), N_POINTS)
        points = transform(segmentation.volume.affine, voxels)
        labels, shares = np.array(segmentation.at(points)), []
        for moved in both_ways(t1, points):
            found = atlas.nearest(moved, NEARBY, cortical) if title == "Cortex" else atlas.at(moved)
            shares.append(100 * np.mean(np.array(found) == labels))
        print_row(f"{title} of `sub-{subject}` with its own label in the atlas, %", shares, 0)
        if title == "Cortex":
            print_row("The same, by the closest vertex of fsaverage, %", surface_agreement(t1, points), 0)


def contact_rows(t1: T1) -> None:
    """Print how far the real depth contacts land from the contributor's positions, and their labels."""
    table = pd.read_csv(IMPLANTS / "sub-seeg/ieeg/sub-seeg_space-ScanRAS_electrodes.tsv", sep="\t")
    reference = pd.read_csv(DATA / "reference/seeg_fsaverage_positions.tsv", sep="\t", index_col="name")
    points = transform(t1.brain.from_scanner, table[list("xyz")].to_numpy())
    expected, moved = reference.loc[table["name"]].to_numpy(), both_ways(t1, points)
    gaps = [np.median(np.linalg.norm(positions - expected, axis=1)) for positions in moved]
    print_row(f"{len(points)} contacts of `sub-seeg`, median mm from the contributor's positions", gaps, 1)
    labels = pd.Series(t1.brain.segmentations["desikan"].at(points))
    is_cortical, atlas = labels.map(is_cortex).to_numpy(bool), Segmentation(*desikan_volume())
    cortical, shares = np.concatenate([cortex(side) for side in SIDES]), []
    for positions in moved:
        found = atlas.nearest(positions[is_cortical], NEARBY, cortical)
        shares.append(100 * np.mean(labels[is_cortical] == found))
    print_row(f"Its {is_cortical.sum()} cortical contacts with their own label in the atlas, %", shares, 0)
    print_row(
        "The same, by the closest vertex of fsaverage, %", surface_agreement(t1, points[is_cortical]), 0
    )


def sphere_row(t1: T1, rng: np.random.Generator) -> None:
    """Print how far pial vertices land from where FreeSurfer's registration of the spheres puts them."""
    points, expected = [], []
    for side, pial in t1.brain.pial.items():
        chosen = rng.choice(len(pial.vertices), N_POINTS // 2)
        places = fsaverage().places(side, t1.brain.sphere(side).vertices[chosen])
        points.append(pial.vertices[chosen])
        expected.append(places.on(fsaverage().pial[side]))
    offsets = np.array(both_ways(t1, np.vstack(points))) - np.vstack(expected)
    gaps = np.median(np.linalg.norm(offsets, axis=2), axis=1)
    print_row("Pial vertices of `sub-ecog`, median mm from their places by `sphere.reg`", gaps, 1)


def print_row(title: str, values: list[float], digits: int) -> None:
    print(f"| {title} | {values[0]:.{digits}f} | {values[1]:.{digits}f} |", flush=True)


def main() -> None:
    kept, rng = Path(sys.argv[1]) if sys.argv[1:] else None, np.random.default_rng(0)
    print("| | Affine | Warp |\n|---|---|---|")
    for subject in ("seeg", "ecog"):
        brain = Brain(Reconstruction(IMPLANTS / f"derivatives/freesurfer/sub-{subject}", Notes()), Notes())
        t1 = T1(brain, None, True, kept, subject, Notes())
        if subject == "seeg":
            contact_rows(t1)
        else:
            sphere_row(t1, rng)
        label_rows(subject, t1, rng)


if __name__ == "__main__":
    main()

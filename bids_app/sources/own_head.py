"""Makes a head of a participant's FreeSurfer reconstruction, or says why the template must serve."""

from pathlib import Path

import numpy as np

from bids_app.anatomy.template import SIDES, desikan_surface, fsaverage
from bids_app.dataset.freesurfer import BEM_SURFACES, Reconstruction
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.transforms import transform
from bids_app.results import Notes
from bids_app.results.scalp import HEAD_CENTRE
from bids_app.sources.heads import Head, remeshed
from bids_app.sources.regions import Patches, cut_into_patches, region_names, region_rows, template_patches

WORST_ALIGNMENT = 10.0
"""The median distance from the electrodes to the scalp, in mm, past which an alignment is not believed."""
_MOST_OUTSIDE = 0.02  # the share of the cortex that may lie outside the inner skull, where it has no field


def own_head(folder: Path, positions: Float, notes: Notes) -> Head | None:
    """Return the participant's head, if it is whole and the cap (electrodes, 3), in mm on fsaverage, fits it.

    The cap comes over by the affine that brings the template's regions closest to the participant's.
    """
    reconstruction, name = Reconstruction(folder, notes), folder.name
    surfaces, lacking = [], []
    for layer in BEM_SURFACES:
        mesh = reconstruction.bem_surface(layer)
        if mesh is None:
            lacking.append(f"bem/{layer}.surf")
        else:
            surfaces.append(mesh)
    if lacking:
        notes.add("head.no-bem", reconstruction=name, files=lacking)
        return None
    patches = _own_patches(reconstruction)
    if patches is None:
        notes.add("head.no-regions", reconstruction=name)
        return None

    from_template = np.eye(4)
    centres = np.column_stack([template_patches().centres(), np.ones(len(region_names()))])
    from_template[:3] = np.linalg.lstsq(centres, patches.centres())[0].T
    centre = transform(from_template, HEAD_CENTRE)
    scalp, outer_skull, inner_skull = (remeshed(mesh, centre) for mesh in surfaces)
    head = Head(scalp, outer_skull, inner_skull, patches, from_template)
    if not _is_nested(head, centre):
        notes.add("head.surfaces-cross", reconstruction=name)
        return None
    distance = np.median(head.distances_to_scalp(transform(from_template, positions)))
    if distance > WORST_ALIGNMENT:
        notes.add("head.cap-not-aligned", reconstruction=name, distance=distance)
        return None
    notes.add("head.own", reconstruction=name, distance=distance)
    return head


def _own_patches(reconstruction: Reconstruction) -> Patches | None:
    """Cut the white surface, or else the pial one, into patches. Return None unless both can be labelled."""
    hemispheres, regions = [], []
    for side in SIDES:
        cortex = reconstruction.white(side) or reconstruction.pial(side)
        rows = _own_regions(reconstruction, side, len(cortex.vertices)) if cortex else None
        if cortex is None or rows is None:
            return None
        hemispheres.append(cortex)
        regions.append(rows)
    return cut_into_patches(hemispheres, np.concatenate(regions))


def _own_regions(reconstruction: Reconstruction, side: str, n_vertices: int) -> Int | None:
    """Return each vertex's region by the annotation, or by the sphere if that lacks some, as DKT's does."""
    labels = reconstruction.annotation(side, "desikan")
    if labels is None or not _is_complete(side, labels, n_vertices):
        sphere = reconstruction.sphere(side)
        if sphere is None:
            return None
        labels = desikan_surface(side)[fsaverage().places(side, sphere.vertices).vertices]
    return region_rows(side, labels) if _is_complete(side, labels, n_vertices) else None


def _is_complete(side: str, labels: np.ndarray, n_vertices: int) -> bool:
    rows = region_rows(side, labels)
    return len(rows) == n_vertices and len(np.unique(rows[rows >= 0])) == len(region_names()) // 2


def _is_nested(head: Head, centre: Float) -> bool:
    """Tell whether each surface lies within the next, and the cortex within the inner skull."""
    layers = (head.inner_skull, head.outer_skull, head.scalp)
    radii = np.linalg.norm([mesh.vertices - centre for mesh in layers], axis=2)
    is_outside = _lie_outside(head.patches.positions, head.inner_skull, centre)
    share_outside = np.average(is_outside, weights=head.patches.areas)
    return bool((np.diff(radii, axis=0) > 0).all() and share_outside <= _MOST_OUTSIDE)


def _lie_outside(points: Float, mesh: Mesh, centre: Float) -> np.ndarray:
    radii = np.linalg.norm(points - centre, axis=1)
    on_mesh = mesh.as_directions(centre).locate((points - centre) / radii[:, None]).on(mesh)
    return radii > np.linalg.norm(on_mesh - centre, axis=1)

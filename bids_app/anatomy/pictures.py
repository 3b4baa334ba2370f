"""Views of a brain and slices along shafts. They are saved, so that reports need no FreeSurfer output."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.template import fsaverage
from bids_app.dataset.freesurfer import Volume
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.rendering import Picture, render
from bids_app.numerics.geometry.transforms import transform, unit_length
from bids_app.numerics.threads import thread_map

_FROM_LEFT = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]], float)
_FROM_RIGHT = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float)
VIEWS = {
    "left lateral": ("L", _FROM_LEFT),
    "right lateral": ("R", _FROM_RIGHT),
    "ventral": ("LR", np.array([[-1, 0, 0], [0, 1, 0], [0, 0, -1]], float)),
    "left medial": ("L", _FROM_RIGHT),
    "right medial": ("R", _FROM_LEFT),
}
"""The hemispheres in each view, and its axes: right, up and toward the viewer."""

SLICE_STEP = 0.5
_SLICE_MARGIN = (15.0, 25.0)


def draw_views(pial: Mapping[str, Mesh]) -> dict[str, Picture]:
    names = [name for name, (sides, _) in VIEWS.items() if any(side in pial for side in sides)]
    pictures = thread_map(lambda n: render([pial[s] for s in VIEWS[n][0] if s in pial], VIEWS[n][1]), names)
    return dict(zip(names, pictures, strict=True))


@cache
def fsaverage_views() -> dict[str, Picture]:
    return draw_views(fsaverage().pial)


def pack_views(views: Mapping[str, Picture], prefix: str) -> dict[str, Float]:
    arrays: dict[str, Float] = {}
    for name, picture in views.items():
        parts = {
            "shade": picture.shade,
            "height": picture.height.astype(np.float16),
            "corner": picture.corner,
        }
        arrays |= {f"{prefix}/{name}/{part}": array for part, array in parts.items()}
    return arrays


def unpack_views(arrays: Mapping[str, Any], prefix: str) -> dict[str, Picture]:
    return {
        name: Picture(
            *(np.asarray(arrays[f"{prefix}/{name}/{part}"]) for part in ("shade", "height", "corner"))
        )
        for name in VIEWS
        if f"{prefix}/{name}/shade" in arrays
    }


def shaft_slices(contacts: Contacts, t1: Volume) -> dict[str, Float]:
    """For each shaft, by its number among the leads, a slice that holds it and its contacts' pixels there."""
    arrays = {}
    bright = np.percentile(t1.values[::4, ::4, ::4], 99.5) or 1
    for index, lead in enumerate(contacts.leads):
        rows = lead.rows[contacts.known("corrected")[lead.rows]]
        points = contacts.positions["corrected"][rows]
        if lead.kind != "depth" or len(np.unique(points, axis=0)) < 2:
            continue
        along = np.linalg.svd(points - points.mean(axis=0))[2][0]
        along *= np.sign(along @ (points[-1] - points[0])) or 1
        upward = np.eye(3)[2 if abs(along[2]) < 0.8 else 1]
        plane = np.array([along, unit_length(upward - along * (upward @ along))])
        flat = (points - points.mean(axis=0)) @ plane.T
        low = flat.min(axis=0) - _SLICE_MARGIN
        high = flat.max(axis=0) + _SLICE_MARGIN
        grid = np.stack(
            np.meshgrid(*(np.arange(a, b, SLICE_STEP) for a, b in zip(low, high, strict=True))), axis=-1
        )
        voxels = transform(np.linalg.inv(t1.affine), points.mean(axis=0) + grid @ plane)
        image = ndimage.map_coordinates(t1.values, np.moveaxis(voxels, -1, 0), output=np.float32, order=1)
        arrays[f"slices/{index}/image"] = (255 * np.clip(image / bright, 0, 1)).astype(np.uint8)
        arrays[f"slices/{index}/pixels"] = (flat - low) / SLICE_STEP
        arrays[f"slices/{index}/rows"] = rows
    return arrays

"""Views of a brain and slices along shafts. They are saved, so that reports need no FreeSurfer output."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage

from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.template import fsaverage, medial_temporal_points
from bids_app.dataset.freesurfer import Volume
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.registration import Image
from bids_app.numerics.geometry.rendering import Picture, render, see_through
from bids_app.numerics.geometry.transforms import transform, unit_length
from bids_app.numerics.geometry.warping import Warp
from bids_app.numerics.threads import thread_map

_FROM_LEFT = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]], float)
_FROM_RIGHT = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]], float)
VIEWS = {
    "left lateral": ("L", _FROM_LEFT),
    "right lateral": ("R", _FROM_RIGHT),
    "ventral": ("LR", np.array([[-1, 0, 0], [0, 1, 0], [0, 0, -1]], float)),
    "left medial": ("L", _FROM_RIGHT),
    "right medial": ("R", _FROM_LEFT),
    "left, see-through": ("L", _FROM_LEFT),
    "back, see-through": ("LR", np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]], float)),
    "top, see-through": ("LR", np.eye(3)),
    "right, see-through": ("R", _FROM_RIGHT),
}
"""The hemispheres in each view, and its axes: right, up and toward the viewer."""
SEE_THROUGH = tuple(view for view in VIEWS if view.endswith("see-through"))
"""In these views nothing is hidden. From the back and from the top, left is at the left."""

SLAB = 8.0  # mm from a slice of the warp within which contacts are drawn on it
SLICE_STEP = 0.5  # mm between the pixels of a slice
_SLICE_MARGIN = (15.0, 25.0)  # mm shown beyond the contacts, along the shaft and across it


def draw_views(
    pial: Mapping[str, Mesh], has_depth: bool = True, inner: Float | None = None
) -> dict[str, Picture]:
    """Draw each view that shows at least one of these hemispheres.

    The see-through views are drawn only for depth contacts. They show the voxels `inner`, (voxels, 3) in mm.
    """
    names = [name for name, (sides, _) in VIEWS.items() if pial.keys() & set(sides)]
    names = [name for name in names if has_depth or name not in SEE_THROUGH]
    voxels = np.empty((0, 3)) if inner is None else inner

    def draw(name: str) -> Picture:
        sides, axes = VIEWS[name]
        picture = render([pial[side] for side in sides if side in pial], axes)
        if name not in SEE_THROUGH:
            return picture
        is_shown = np.isin(np.where(voxels[:, 0] < 0, "L", "R"), list(sides))
        return see_through(picture, voxels[is_shown] @ axes[:2].T)

    return dict(zip(names, thread_map(draw, names), strict=True))


@cache
def fsaverage_views() -> dict[str, Picture]:
    """Draw every view of fsaverage. The see-through ones show hippocampus and amygdala."""
    return draw_views(fsaverage().pial, inner=medial_temporal_points())


def pack_views(views: Mapping[str, Picture], prefix: str) -> dict[str, np.ndarray]:
    """Return the arrays to store for each view: `shade` and `height` (rows, columns), and `corner` (2,)."""
    arrays: dict[str, np.ndarray] = {}
    for name, picture in views.items():
        arrays[f"{prefix}/{name}/shade"] = picture.shade
        arrays[f"{prefix}/{name}/height"] = picture.height.astype(np.float16)
        arrays[f"{prefix}/{name}/corner"] = picture.corner
    return arrays


def unpack_views(arrays: Mapping[str, Any], prefix: str) -> dict[str, Picture]:
    """Return the views that `pack_views` stored under this prefix."""
    views = {}
    for name in VIEWS:
        if f"{prefix}/{name}/shade" in arrays:
            parts = [np.asarray(arrays[f"{prefix}/{name}/{part}"]) for part in ("shade", "height", "corner")]
            views[name] = Picture(*parts)
    return views


def shaft_slices(contacts: Contacts, t1: Volume) -> dict[str, np.ndarray]:
    """Cut a slice of the T1 along each depth lead, to be stored under the lead's index.

    `image` is (across, along), from 0 to 255. `pixels` is (contacts, 2): where each contact lies along and
    across the image. `rows` is (contacts,): their indices among all contacts.
    """
    arrays = {}
    white_level = np.percentile(t1.values[::4, ::4, ::4], 99.5) or 1
    for index, lead in enumerate(contacts.leads):
        rows = lead.rows[contacts.known("corrected")[lead.rows]]
        points = contacts.positions["corrected"][rows]
        if lead.kind != "depth" or len(np.unique(points, axis=0)) < 2:
            continue
        along = np.linalg.svd(points - points.mean(axis=0))[2][0]
        along *= np.sign(along @ (points[-1] - points[0])) or 1
        upward = np.eye(3)[2 if abs(along[2]) < 0.8 else 1]
        plane = np.array([along, unit_length(upward - along * (upward @ along))])
        in_plane = (points - points.mean(axis=0)) @ plane.T
        low = in_plane.min(axis=0) - _SLICE_MARGIN
        high = in_plane.max(axis=0) + _SLICE_MARGIN
        along_mm = np.arange(low[0], high[0], SLICE_STEP)
        across_mm = np.arange(low[1], high[1], SLICE_STEP)
        grid = np.stack(np.meshgrid(along_mm, across_mm), axis=-1)
        voxels = transform(np.linalg.inv(t1.affine), points.mean(axis=0) + grid @ plane)
        image = ndimage.map_coordinates(t1.values, np.moveaxis(voxels, -1, 0), output=np.float32, order=1)
        arrays[f"slices/{index}/image"] = _as_grey_levels(image, white_level)
        arrays[f"slices/{index}/pixels"] = (in_plane - low) / SLICE_STEP
        arrays[f"slices/{index}/rows"] = rows
    return arrays


def fit_slices(warp: Warp, template: Image, contacts: Float) -> dict[str, np.ndarray]:
    """Cut the warped T1 and the template across each axis, where that meets the most contacts.

    The contacts are (contacts, 3) in mm on the template. `warp/AXIS/slices` is (2, rows, columns) from 0 to
    255, and `warp/AXIS/place` holds its level, and its left, right, bottom and top, in mm.
    """
    points = contacts[np.isfinite(contacts[:, 0])]
    low, high = transform(warp.grid, np.array([[-0.5] * 3, np.subtract(warp.warped.shape, 0.5)]))
    images = warp.warped, template.values
    whites = np.array([np.percentile(image[template.values > 0], 99) or 1 for image in images])
    arrays = {}
    for axis, name in enumerate("xyz"):
        levels = np.linspace(low[axis], high[axis], 2 * warp.warped.shape[axis] + 1)[1::2]
        n_near = np.sum(np.abs(levels[:, None] - points[:, axis]) <= SLAB, axis=1)
        area = np.sum(np.moveaxis(template.values, axis, 0) > 0, axis=(1, 2))
        index = int(np.argmax((n_near + 0.5) * area))
        slices = np.array([np.take(image, index, axis).T for image in images])
        arrays[f"warp/{name}/slices"] = _as_grey_levels(slices, whites[:, None, None])
        edges = np.delete(np.column_stack([low, high]), axis, 0).ravel()
        arrays[f"warp/{name}/place"] = np.array([levels[index], *edges])
    return arrays


def _as_grey_levels(image: Float, white: Float | float) -> np.ndarray:
    return (255 * np.clip(image / white, 0, 1)).astype(np.uint8)

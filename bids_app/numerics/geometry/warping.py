"""Nonlinear registration of a T1 to a template brain, by dipy's symmetric normalization."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.registration import Image, register_affinely
from bids_app.numerics.geometry.transforms import transform

_ITERATIONS = [40, 30, 12]  # at 8, 4 and 2 mm


@dataclass(frozen=True)
class Warp:
    """From a T1's world frame to the template, in mm: first the affine, then the displacement."""

    affine: Float
    """(4, 4)."""
    displacement: Float
    """(i, j, k, 3) in mm."""
    warped: Float
    """(i, j, k): the T1 after the warp."""
    grid: Float
    """(4, 4), from the indices of those two to mm on the template."""
    likeness: float
    """The correlation of the two images' detail within the brain, after the warp."""

    def __call__(self, points: Float) -> Float:
        """Move points (points, 3) from the T1 onto the template, both in mm. NaN stays NaN."""
        aligned = transform(self.affine, points)
        voxels = np.nan_to_num(transform(np.linalg.inv(self.grid), aligned)).T
        fields = np.moveaxis(self.displacement, -1, 0)
        shifts = [ndimage.map_coordinates(field, voxels, order=1, mode="nearest") for field in fields]
        return aligned + np.transpose(shifts)


def warp_to(template: Image, head: Image) -> Warp:
    """Warp a head onto a template that is zero outside the brain. Both have voxels of about 2 mm."""
    from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
    from dipy.align.metrics import CCMetric

    affine = register_affinely(head, template)
    brain = ndimage.binary_fill_holes(template.values > 0.2 * template.values.max())
    grid = transform(template.affine, np.indices(brain.shape).transpose(1, 2, 3, 0))
    aligned = head.at(transform(np.linalg.inv(affine), grid)) * ndimage.binary_dilation(brain)
    search = SymmetricDiffeomorphicRegistration(CCMetric(3, radius=2), level_iters=_ITERATIONS)
    search.verbosity = 0
    mapping = search.optimize(
        template.values, aligned, static_grid2world=template.affine, moving_grid2world=template.affine
    )
    warped = head.at(transform(np.linalg.inv(affine), grid + mapping.get_forward_field())).astype(np.float32)
    inner = grid[ndimage.binary_erosion(brain, iterations=3)]
    detail = Image(warped, template.affine).detail(2.0).standardized_at(inner)
    likeness = float(detail @ template.detail(2.0).standardized_at(inner))
    return Warp(affine, mapping.get_backward_field(), warped, template.affine, likeness)

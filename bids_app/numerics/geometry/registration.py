"""Rigid registration of two images of one head, with the same contrast."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform

_BLURS = (8.0, 4.0, 2.0)  # mm; the search goes from coarse to fine
_MOST_POINTS = 8_000
_LEVER = 60.0  # mm; a unit of rotation moves a point this far from the centre by 1 mm


@dataclass(frozen=True)
class Registration:
    matrix: Float
    """(4, 4), from the frame of the moving image to that of the fixed one, in mm."""
    likeness: float
    """The correlation of the two images' detail, once they are aligned."""
    largest_shift: float
    """How far the matrix moves any part of the head, in mm."""


def register_rigidly(fixed: Float, fixed_affine: Float, moving: Float, moving_affine: Float) -> Registration:
    """Images are (i, j, k), and their affines (4, 4) lead from voxels to mm.

    Only where the fixed image is bright counts, so that it may be stripped of the skull.
    """
    target, source = _Image.coarse(fixed, fixed_affine), _Image.coarse(moving, moving_affine)
    points = target.bright_points()
    centre = points.mean(axis=0)

    def matrix_of(parameters: Float) -> Float:
        """From (6,), a shift and a rotation about the centre, to the (4, 4) that takes fixed to moving."""
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_rotvec(parameters[3:] / _LEVER).as_matrix()
        matrix[:3, 3] = centre + parameters[:3] - matrix[:3, :3] @ centre
        return matrix

    def misfit(parameters: Float, image: _Image, wanted: Float) -> Float:
        return image.standardized_at(transform(matrix_of(parameters), points)) - wanted

    # The headers may be nearly right, or the two scanners' origins may have nothing in common.
    candidates = [np.zeros(6), np.append(source.bright_points().mean(axis=0) - centre, np.zeros(3))]
    for blur in _BLURS:
        images = source.detail(blur), target.detail(blur).standardized_at(points)
        fits = [optimize.least_squares(misfit, x, args=images, ftol=1e-5, max_nfev=30) for x in candidates]
        best = min(fits, key=lambda fit: fit.cost)
        candidates = [best.x]
    matrix = matrix_of(best.x)
    shift = np.linalg.norm(transform(matrix, points) - points, axis=1).max()
    return Registration(np.linalg.inv(matrix), 1 - float(best.cost), float(shift))


@dataclass(frozen=True)
class _Image:
    values: Float
    affine: Float

    @classmethod
    def coarse(cls, values: Float, affine: Float) -> "_Image":
        """Averaged into voxels of about 2 mm, and with its brightest hundredth clipped."""
        steps = np.maximum(np.round(2 / np.linalg.norm(affine[:3, :3], axis=0)), 1).astype(int)
        counts = np.array(values.shape) // steps
        whole = values[tuple(map(slice, counts * steps))].astype(np.float32)
        means = whole.reshape(np.column_stack([counts, steps]).ravel()).mean(axis=(1, 3, 5))
        to_fine = np.diag([*steps, 1.0])
        to_fine[:3, 3] = (steps - 1) / 2
        bright = means[means >= means.mean()]
        return cls(np.clip(means, 0, np.percentile(bright, 99)), affine @ to_fine)

    def bright_points(self) -> Float:
        """(points, 3) in mm, spread over the head."""
        voxels = np.argwhere(self.values >= self.values.mean())
        return transform(self.affine, voxels[:: -(-len(voxels) // _MOST_POINTS)])

    def detail(self, blur: float) -> "_Image":
        """Blurred by so many mm, and without the slow changes of brightness that differ between scans."""
        sigma = blur / np.linalg.norm(self.affine[:3, :3], axis=0)
        fine, slow = (ndimage.gaussian_filter(self.values, n * sigma, mode="constant") for n in (1, 3))
        return _Image(fine - slow, self.affine)

    def standardized_at(self, points: Float) -> Float:
        """The values (points,) at points (points, 3) in mm, centred and scaled to a length of one."""
        voxels = transform(np.linalg.inv(self.affine), points).T
        values = ndimage.map_coordinates(self.values, voxels, np.float64, order=1, mode="grid-constant")
        values -= values.mean()
        return values / max(np.linalg.norm(values), 1e-12)

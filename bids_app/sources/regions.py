"""The 68 Desikan-Killiany regions, named as for intracranial contacts, and the cortex cut into patches."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bids_app.anatomy import surface
from bids_app.anatomy.labels import region_of
from bids_app.anatomy.template import SIDES, bundled_surface
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.results.scalp import SOURCE

_MEDIAL_WALL = ("unknown", "corpuscallosum")
_PATCH_MM = 7.0
_MIRROR = np.array([-1, 1, 1])


@dataclass(frozen=True)
class Patches:
    """Small pieces of cortex, each within one region, and each the place of a dipole of any direction."""

    positions: Float
    """(patches, 3), in mm."""
    areas: Float
    """(patches,), in mm²."""
    normals: Float
    """(patches, 3): the mean of the outward unit normals, which is short where a patch is folded."""
    regions: Int
    """(patches,): the row of each patch's region in `region_table`."""

    def centres(self) -> Float:
        """Return the centre of each region, (regions, 3) in mm."""
        members = (self.regions == np.arange(len(region_names()))[:, None]) * self.areas
        return members @ self.positions / members.sum(axis=1, keepdims=True)


@cache
def region_names() -> tuple[str, ...]:
    """Return the names of the regions, such as `L precentral`, with the left hemisphere's first."""
    is_cortex = ~np.isin(surface.vertex_regions(), _MEDIAL_WALL)
    names = surface.vertex_sides().astype(object) + " " + surface.vertex_regions()
    return tuple(sorted(set(names[is_cortex])))


def region_rows(sides: np.ndarray | str, labels: np.ndarray) -> Int:
    """Return the row in `region_table` of each Desikan-Killiany label (vertices,), or -1 off the cortex."""
    return pd.Index(region_names()).get_indexer(np.asarray(sides, object) + " " + labels)


def region_table() -> pd.DataFrame:
    """Tabulate the regions as channels. Each lies at its vertex nearest its centre, in mm on fsaverage."""
    rows = region_rows(surface.vertex_sides(), surface.vertex_regions())
    positions = []
    for row in range(len(region_names())):
        vertices = surface.vertices()[rows == row]
        positions.append(vertices[np.linalg.norm(vertices - vertices.mean(axis=0), axis=1).argmin()])
    table = pd.DataFrame({"channel": region_names(), "type": SOURCE})
    table[["x", "y", "z"]] = np.array(positions)
    table[["hemisphere", "desikan"]] = table["channel"].str.split(" ", expand=True)
    table["destrieux"] = MISSING
    table["region"] = region_of(table["desikan"].to_numpy(object), table["y"].to_numpy())
    return table


@cache
def template_patches() -> Patches:
    regions = region_rows(surface.vertex_sides(), surface.vertex_regions())
    return cut_into_patches([bundled_surface("white", side) for side in SIDES], regions)


@cache
def region_axes() -> Float:
    """Return the direction (regions, 3) on fsaverage in which each region's signed current is positive.

    It is the axis along which most of the region's cortex faces, and it points out of the cortex that faces
    that way more than into it. The two hemispheres are pooled, so that their axes are mirror images.
    """
    patches, n_pairs = template_patches(), len(region_names()) // 2
    normals = np.where((patches.regions < n_pairs)[:, None], patches.normals, patches.normals * _MIRROR)
    axes = np.empty((n_pairs, 3))
    for pair in range(n_pairs):
        members = patches.regions % n_pairs == pair
        weighted = normals[members] * patches.areas[members, None]
        axis = np.linalg.eigh(weighted.T @ normals[members])[1][:, -1]
        axes[pair] = axis * np.sign(weighted.sum(axis=0) @ axis)
    return np.vstack([axes, axes * _MIRROR])


def cut_into_patches(hemispheres: list[Mesh], regions: Int) -> Patches:
    """Join the vertices that share a region and a cube of 7 mm.

    The surfaces are in mm, and `regions` (vertices,) holds the `region_rows` of one after the other.
    """
    is_cortex = regions >= 0
    vertices = np.vstack([mesh.vertices for mesh in hemispheres])[is_cortex]
    normals = np.vstack([mesh.normals() for mesh in hemispheres])[is_cortex]
    areas = np.concatenate([mesh.vertex_areas() for mesh in hemispheres])[is_cortex] + 1e-9  # never 0
    cubes = np.column_stack([regions[is_cortex], np.floor(vertices / _PATCH_MM).astype(int)])
    cubes, patch_of_vertex = np.unique(cubes, axis=0, return_inverse=True)
    members = csr_array((areas, (patch_of_vertex.ravel(), np.arange(len(areas)))))
    totals = members.sum(axis=1)[:, None]
    return Patches(members @ vertices / totals, totals[:, 0], members @ normals / totals, cubes[:, 0])

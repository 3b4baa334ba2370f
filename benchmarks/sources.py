"""Measures how well `space = "sources"` finds a dipole that was simulated with another head model.

The other head has a finer mesh, other proportions and a skull that conducts twice as well. Its dipoles lie
anywhere in the middle of the cortex, off our grid, and point along its normal. Its cap is turned and each
electrode misplaced, while the filters assume the standard places. Background activity of the whole cortex and
noise at the electrodes are added. Run it as `python -m benchmarks.sources`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from bids_app.anatomy import surface
from bids_app.anatomy.montages import montage_positions, onto_scalp, standard_positions
from bids_app.anatomy.template import SIDES, bundled_surface
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.results import Notes
from bids_app.results.scalp import HEAD_CENTRE
from bids_app.sources.filters import source_filters
from bids_app.sources.forward import solve_forward
from bids_app.sources.heads import template_head
from bids_app.sources.regions import region_names, region_rows, region_table

TEN_TWENTY = "fp1 fp2 f7 f3 fz f4 f8 t7 c3 cz c4 t8 p7 p3 pz p4 p8 o1 o2"
CONDUCTIVITIES = (0.33, 0.0132, 0.33)
PROPORTIONS = np.array([0.96, 1.03, 0.98])
TURN_DEGREES = 2.0  # the standard deviation of the cap's turn about each axis
MISPLACED_MM = 3.0  # and that of each electrode's own error along each axis
SIGNAL_TO_NOISE = 10.0  # in power over all channels; a fifth of the noise arises at the electrodes
N_CAPS = 20


@dataclass(frozen=True)
class Trials:
    names: list[str]
    potentials: Float
    """(electrodes, trials): each dipole's, without noise."""
    background: Float
    """(electrodes, trials): the activity of the rest of the cortex, on any scale."""
    vertices: Int
    """(trials,): the vertex of fsaverage5 at which each dipole lies."""


def caps() -> dict[int, list[str]]:
    """Return the names of the electrodes of three usual caps."""
    names = {size: list(montage_positions(f"biosemi{size}")) for size in (64, 32)}
    return names | {19: TEN_TWENTY.split()}


def simulate(n_trials: int, rng: np.random.Generator, n_directions: int = 1000) -> Trials:
    """Draw dipoles evenly over the area of the cortex, and record each with one of several misplaced caps."""
    middles = []
    for side in SIDES:
        white, pial = bundled_surface("white", side), bundled_surface("pial", side)
        middles.append(Mesh((white.vertices + pial.vertices) / 2 * PROPORTIONS, white.faces))
    areas = np.concatenate([mesh.vertex_areas() for mesh in middles]) * (_vertex_rows() >= 0)
    vertices = rng.choice(len(areas), n_trials, p=areas / areas.sum())
    positions = np.vstack([mesh.vertices for mesh in middles])[vertices]
    normals = np.vstack([mesh.normals() for mesh in middles])[vertices]

    head = template_head(n_directions)
    for layer in ("scalp", "outer_skull", "inner_skull"):
        mesh = getattr(head, layer)
        head = replace(head, **{layer: Mesh(mesh.vertices * PROPORTIONS, mesh.faces)})
    names = caps()[64]
    electrodes = np.vstack([_misplaced(standard_positions(names), rng) for _ in range(N_CAPS)])
    field = solve_forward(head, electrodes * PROPORTIONS, positions, CONDUCTIVITIES)
    field = np.einsum("epx,px->ep", field, normals).reshape(N_CAPS, len(names), n_trials)

    potentials, background = np.empty((2, len(names), n_trials))
    for trial in range(n_trials):
        potentials[:, trial] = field[trial % N_CAPS, :, trial]
        background[:, trial] = field[trial % N_CAPS] @ rng.normal(size=n_trials)
    return Trials(names, potentials, background, vertices)


def record(trials: Trials, names: list[str], rng: np.random.Generator) -> Float:
    """Return what some electrodes see (electrodes, trials), with noise and against their average."""
    rows = [trials.names.index(name) for name in names]
    signal = _standardized(trials.potentials[rows])
    at_electrodes = _standardized(rng.normal(size=signal.shape))
    noise = np.sqrt(0.8) * _standardized(trials.background[rows]) + np.sqrt(0.2) * at_electrodes
    return signal + noise / np.sqrt(SIGNAL_TO_NOISE)


def score(strengths: Float, vertices: Int) -> dict[str, float]:
    """Say how near to each dipole the strongest of the regions (regions, trials) lies."""
    peaks, actual = strengths.argmax(axis=0), _vertex_rows()[vertices]
    is_near = _adjacent_regions()
    centres = region_table()[["x", "y", "z"]].to_numpy()
    distances = np.linalg.norm(centres[peaks] - surface.vertices()[vertices], axis=1)
    return {
        "own or adjacent %": 100 * is_near[peaks, actual].mean(),
        "own %": 100 * np.mean(peaks == actual),
        "chance %": 100 * is_near[np.ix_(peaks, actual)].mean(),  # if peaks and dipoles were paired at random
        "median mm to centre": np.median(distances),
    }


def measure(trials: Trials, rng: np.random.Generator) -> pd.DataFrame:
    """Score the power and the signed signal for each cap."""
    rows = []
    for size, names in caps().items():
        filters = source_filters(standard_positions(names), np.eye(size) - 1 / size, Notes())
        components = filters.weights @ record(trials, names, rng)
        for measured, strengths in {
            "power": (components**2).sum(axis=0),
            "signed": components[0] ** 2,
        }.items():
            rows.append({"channels": size, "measure": measured} | score(strengths, trials.vertices))
    return pd.DataFrame(rows)


def _misplaced(positions: Float, rng: np.random.Generator) -> Float:
    turn = Rotation.from_rotvec(rng.normal(0, TURN_DEGREES, 3), degrees=True)
    turned = turn.apply(positions - HEAD_CENTRE) + HEAD_CENTRE
    return onto_scalp(turned + rng.normal(0, MISPLACED_MM, positions.shape))


def _standardized(potentials: Float) -> Float:
    centred = potentials - potentials.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def _vertex_rows() -> Int:
    return region_rows(surface.vertex_sides(), surface.vertex_regions())


def _adjacent_regions() -> Bool:
    """Mark the pairs (regions, regions) that are the same or share a border. None crosses the midline."""
    members = _vertex_rows()[:, None] == np.arange(len(region_names()))
    return members.T @ (surface.vertex_neighbours() @ members.astype(float)) > 0


if __name__ == "__main__":
    generator = np.random.default_rng(35)
    print(measure(simulate(4000, generator), generator).round(1).to_string(index=False))

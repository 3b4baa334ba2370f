"""The head of fsaverage, the standard caps on it, and finding the one that channel names belong to."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import product

import mne
import numpy as np

from bids_app.bundled import fsaverage_fif
from bids_app.dataset.names import canonical
from bids_app.errors import UsageError, suggest
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.transforms import fit_similarity, transform, unit_length
from bids_app.results.scalp import HEAD_CENTRE

WORST_FIT = 20.0
"""The median error, in mm, past which a fit to the head is not believed."""
_STANDARD = "fsaverage_1005"
# Caps whose channels are numbered rather than named by their position.
_CAPS = (
    "biosemi128",
    "biosemi160",
    "biosemi256",
    *(f"GSN-HydroCel-{n}" for n in ("32", "65_1.0", "129", "257")),
)
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # from the 10-20 system to the 10-10 system


def best_montage(names: Sequence[str], chosen: str | None, numbered: bool = True) -> tuple[str, Float]:
    """Return the name of the chosen montage, or of the one that knows most channels, and their positions.

    The positions are (channels, 3) in mm on fsaverage, and NaN for a channel that the montage lacks. With
    `numbered`, names such as A1 or E1 may be taken for those of a maker's cap.
    """
    available = mne.channels.get_builtin_montages()
    if chosen and re.fullmatch(r"standard_?10(05|20)", chosen):  # MNE's old names
        chosen = _STANDARD
    if chosen and chosen not in available:
        raise UsageError(f"[localize] montage: there is no montage '{chosen}'.", suggest(chosen, available))
    canonical_names = [canonical(name) for name in names]
    first = chosen or _STANDARD
    candidates = {first: montage_positions(first)}
    n_known = sum(name in candidates[first] for name in canonical_names)
    if numbered and not chosen and n_known < 0.8 * len(names):
        candidates |= _numbered_caps(canonical_names)

    def merit(cap: str) -> tuple[int, int]:
        n_matched = sum(name in candidates[cap] for name in canonical_names)
        return n_matched, -len(candidates[cap])

    best = max(candidates, key=merit)
    unmatched = [name for name in canonical_names if name not in candidates[best]]
    n_numbered = sum(bool(re.fullmatch(r"[a-h][0-9]+", name)) for name in unmatched)
    # On an unknown numbered cap, names such as C3 and F4 match the standard ones only by chance.
    usable = candidates[best] if chosen or n_numbered < len(canonical_names) / 2 else {}
    return best, np.array([usable.get(name, [np.nan] * 3) for name in canonical_names])


def standard_positions(names: Sequence[str]) -> Float:
    """Return (channels, 3) in mm on fsaverage for the names of the 10-05 system, and NaN for others."""
    return best_montage(names, None, numbered=False)[1]


def _numbered_caps(names: Sequence[str]) -> dict[str, dict[str, Float]]:
    """Return the positions of each numbered cap that these canonical names nearly fill."""
    sockets = [f"{bank}{number}" for bank, number in product("ab", range(1, 33))]
    caps = {"biosemi64": dict(zip(sockets, montage_positions("biosemi64").values(), strict=True))}
    caps |= {cap: montage_positions(cap) for cap in _CAPS}
    # A numbered name means nothing by itself: E1 lies elsewhere on each net. Nearly all must be there.
    return {cap: places for cap, places in caps.items() if len(places.keys() & names) >= 0.85 * len(places)}


@cache
def montage_positions(name: str) -> dict[str, Float]:
    """Return a montage's positions by canonical channel name, each (3,) in mm in the frame of fsaverage."""
    given = mne.channels.make_standard_montage(name).get_positions()
    points = {canonical(channel): xyz * 1000 for channel, xyz in given["ch_pos"].items()}
    if name == _STANDARD:
        return _ears_and_mastoids(points) | points | {old: points[new] for old, new in _OLD_NAMES.items()}
    # BioSemi's caps share one sphere, on which the 64-channel cap has standard names.
    anchor = "biosemi64" if name.startswith("biosemi") else name
    anchors = mne.channels.make_standard_montage(anchor).get_positions()["ch_pos"]
    matrix = fit_by_names(list(anchors), np.array(list(anchors.values())) * 1000)
    if matrix is None and given["nasion"] is not None:
        fiducials = np.array([given["lpa"], given["nasion"], given["rpa"]]) * 1000
        matrix = fit_similarity(fiducials, head_fiducials())
    if matrix is None:
        raise UsageError(f"The montage '{name}' has neither fiducials nor standard names.", "Choose another.")
    return {channel: transform(matrix, xyz) for channel, xyz in points.items()}


def fit_by_names(names: Sequence[str], points: Float) -> Float | None:
    """Fit electrodes to the standard positions of the same names, as `fit_to` does, if most have one."""
    standard = montage_positions(_STANDARD)
    shared = [row for row, name in enumerate(names) if canonical(name) in standard]
    if len(shared) < len(names) / 2:
        return None
    return fit_to(points[shared], np.reshape([standard[canonical(names[row])] for row in shared], (-1, 3)))


def fit_to(points: Float, places: Float) -> Float | None:
    """Return the affine (4, 4) from points in any frame and unit to places in mm, or None if it fits poorly.

    Both are (electrodes, 3), and NaN where unknown.
    """
    shared = np.isfinite(places[:, 0] + points[:, 0])
    if shared.sum() < 4 or np.linalg.matrix_rank(points[shared] - points[shared][0]) < 3:
        return None
    matrix = fit_similarity(points[shared], places[shared])
    errors = np.linalg.norm(transform(matrix, points[shared]) - places[shared], axis=1)
    return matrix if np.median(errors) < WORST_FIT else None


def _ears_and_mastoids(standard: dict[str, Float]) -> dict[str, Float]:
    """Carry A1, A2, M1 and M2, which the standard montage lacks, over to it from Colin27's montage."""
    colin = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    points = {canonical(name): xyz * 1000 for name, xyz in colin.items()}
    shared = [name for name in points if name in standard]
    matrix = fit_similarity(np.array([points[n] for n in shared]), np.array([standard[n] for n in shared]))
    return {name: transform(matrix, points[name]) for name in ("a1", "a2", "m1", "m2")}


@cache
def head() -> Mesh:
    """Return the scalp of fsaverage, in mm."""
    surface = mne.read_bem_surfaces(fsaverage_fif("head"), verbose="error")[0]
    return Mesh(surface["rr"] * 1000, surface["tris"])


@cache
def head_fiducials() -> Float:
    """Return the left ear, the nasion and the right ear on fsaverage, as the rows of (3, 3), in mm."""
    fiducials = mne.io.read_fiducials(fsaverage_fif("fiducials"), verbose="error")[0]
    return np.array([point["r"] for point in fiducials]) * 1000


def onto_scalp(points: Float) -> Float:
    """Slide points (points, 3), in mm on fsaverage, along their line from the head's centre to the scalp."""
    if not len(points):
        return points
    directions = unit_length(points - HEAD_CENTRE)
    return head().as_directions(HEAD_CENTRE).locate(directions).on(head())

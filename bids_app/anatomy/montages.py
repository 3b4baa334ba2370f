"""Standard caps on the head of fsaverage, and finding the one that channel names belong to."""

import re
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from bids_app.anatomy.head import head_fiducials
from bids_app.dataset.names import canonical
from bids_app.errors import UsageError, suggest
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import fit_similarity, transform

WORST_FIT = 20.0
"""The median error, in mm, past which a fit to the head is not believed."""
_STANDARD = "fsaverage_1005"
_CAPS = (
    "biosemi128",
    "biosemi160",
    "biosemi256",
    *(f"GSN-HydroCel-{n}" for n in ("32", "65_1.0", "129", "257")),
)
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def best_montage(names: Sequence[str], chosen: str | None) -> tuple[str, Float]:
    available = mne.channels.get_builtin_montages()
    if chosen and re.fullmatch(r"standard_?10(05|20)", chosen):  # MNE's old names
        chosen = _STANDARD
    if chosen and chosen not in available:
        raise UsageError(f"[localize] montage: there is no montage '{chosen}'.", suggest(chosen, available))
    plain = [canonical(name) for name in names]
    candidates = {chosen: montage_positions(chosen)} if chosen else {_STANDARD: montage_positions(_STANDARD)}
    if not chosen and sum(name in candidates[_STANDARD] for name in plain) < 0.8 * len(names):
        amplifier = [f"{bank}{i}" for bank in "ab" for i in range(1, 33)]
        caps = {"biosemi64": dict(zip(amplifier, montage_positions("biosemi64").values(), strict=True))}
        caps |= {cap: montage_positions(cap) for cap in _CAPS}
        # A numbered name means nothing by itself: E1 lies elsewhere on each net. Nearly all must be there.
        candidates |= {cap: at for cap, at in caps.items() if len(at.keys() & set(plain)) >= 0.85 * len(at)}
    best = max(
        candidates, key=lambda cap: (sum(name in candidates[cap] for name in plain), -len(candidates[cap]))
    )
    numbered = sum(
        bool(re.fullmatch(r"[a-h][0-9]+", name)) and name not in candidates[best] for name in plain
    )
    usable = candidates[best] if chosen or numbered < len(plain) / 2 else {}
    return best, np.array([usable.get(name, [np.nan] * 3) for name in plain])


@cache
def montage_positions(name: str) -> dict[str, Float]:
    """A montage's positions in the frame of fsaverage, by canonical channel name."""
    given = mne.channels.make_standard_montage(name).get_positions()
    points = {canonical(channel): xyz * 1000 for channel, xyz in given["ch_pos"].items()}
    if name == _STANDARD:
        return _ears_and_mastoids(points) | points | {old: points[new] for old, new in _OLD_NAMES.items()}
    # BioSemi's caps share one sphere, on which the 64-channel cap has standard names.
    anchor = "biosemi64" if name.startswith("biosemi") else name
    anchors = mne.channels.make_standard_montage(anchor).get_positions()["ch_pos"]
    matrix = fit_by_names(list(anchors), np.array(list(anchors.values())) * 1000)
    if matrix is None and given["nasion"] is not None:
        matrix = fit_similarity(
            np.array([given[point] for point in ("lpa", "nasion", "rpa")]) * 1000, head_fiducials()
        )
    if matrix is None:
        raise UsageError(f"The montage '{name}' has neither fiducials nor standard names.", "Choose another.")
    return {channel: transform(matrix, xyz) for channel, xyz in points.items()}


def fit_by_names(names: Sequence[str], points: Float) -> Float | None:
    standard = montage_positions(_STANDARD)
    shared = [row for row, name in enumerate(names) if canonical(name) in standard]
    if len(shared) < max(4, len(names) / 2) or np.linalg.matrix_rank(points[shared] - points[shared[0]]) < 3:
        return None
    target = np.array([standard[canonical(names[row])] for row in shared])
    matrix = fit_similarity(points[shared], target)
    return (
        matrix
        if np.median(np.linalg.norm(transform(matrix, points[shared]) - target, axis=1)) < WORST_FIT
        else None
    )


def _ears_and_mastoids(standard: dict[str, Float]) -> dict[str, Float]:
    """The standard montage lacks them, so they are carried over from Colin27's."""
    colin = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    points = {canonical(name): xyz * 1000 for name, xyz in colin.items()}
    shared = [name for name in points if name in standard]
    matrix = fit_similarity(np.array([points[n] for n in shared]), np.array([standard[n] for n in shared]))
    return {name: transform(matrix, points[name]) for name in ("a1", "a2", "m1", "m2")}

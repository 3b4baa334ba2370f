"""Places a cap whose table has a frame of the head, but neither fiducials nor enough standard names."""

import mne
import numpy as np
from scipy.spatial import KDTree

from bids_app.anatomy.frames import first_match
from bids_app.anatomy.montages import standard_positions
from bids_app.bundled import fsaverage_fif
from bids_app.dataset.electrodes import Electrodes
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform, unit_length
from bids_app.results.notes import Notes
from bids_app.results.scalp import HEAD_CENTRE

# By the axis that points to the nose: the systems, and the words of a description. EEGLAB's own exporter
# calls its axes ARS, although they are ALS.
_DECLARED = {
    "+x": r"(?i)ctf|eeglab|4dbti|kityokogawa|\b(als|ars)\b",
    "+y": r"(?i)captrak|neuromag|chietiitab|\bras\b",
}
_QUARTER_TURNS = {"+y": 0, "+x": 1, "-y": 2, "-x": 3}  # that bring the nose to +y
_LONGER = 1.12  # a head is longer than wide; by this ratio, it shows which axis is which
_AGREEING = 25.0  # degrees between an electrode and the standard place of its name


def from_head_frame(electrodes: Electrodes, notes: Notes) -> Float | None:
    """Return the positions (electrodes, 3) in mm on fsaverage, or None if nothing tells where the nose is."""
    known = np.isfinite(electrodes.positions[:, 0])
    points = electrodes.positions[known]
    centre = _centre(points)
    declared = first_match(_DECLARED, electrodes.system) or first_match(_DECLARED, electrodes.hints)
    by_names = _nose_by_names(standard_positions(electrodes.names)[known], points - centre)
    nose = by_names or _nose_by_shape(points - centre)
    evidence = "names" if by_names else "shape"
    file = electrodes.path.name
    if nose and not declared:
        notes.add("anatomy.nose-guessed", file=file, evidence=evidence, nose=nose)
    elif nose and nose != declared:
        notes.add("anatomy.nose-overruled", file=file, declared=declared, evidence=evidence, nose=nose)
    nose = nose or declared
    if nose is None:
        return None
    to_mri = mne.read_trans(fsaverage_fif("trans"), verbose="error")["trans"] * [1, 1, 1, 1000]
    # The unit is not trusted, so the positions are scaled to a typical head: 90 mm from its centre, or
    # 110 mm from the point between the ears.
    radius = np.median(np.linalg.norm(points - centre, axis=1))
    if 0.25 * radius < centre[2] < 0.7 * radius and np.hypot(*centre[:2]) < 0.3 * radius:
        scale = 110 / np.median(np.linalg.norm(points, axis=1))
        return transform(to_mri, _turn_nose_forward(electrodes.positions, nose) * scale)
    turned = _turn_nose_forward(electrodes.positions - centre, nose)
    return turned / radius * 90 @ to_mri[:3, :3].T + HEAD_CENTRE


def _centre(points: Float) -> Float:
    """Return the centre of the best sphere. A patch is too flat for one, and is put above the ears."""
    radii = np.linalg.norm(points, axis=1)
    if np.ptp(radii) < 0.04 * radii.mean():  # an idealised sphere
        return np.zeros(3)
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(points) < 8 or spread[-1] < 0.25 * spread[0]:
        return np.array([0, 0, 0.35 * np.median(radii)])
    return np.linalg.lstsq(np.column_stack([2 * points, np.ones(len(points))]), radii**2)[0][:3]


def _turn_nose_forward(points: Float, nose: str) -> Float:
    flat = (points[:, 0] + 1j * points[:, 1]) * 1j ** _QUARTER_TURNS[nose]
    return np.column_stack([flat.real, flat.imag, points[:, 2]])


def _nose_by_names(standard: Float, centred: Float) -> str | None:
    """Return the one direction that puts the standard names at their places. Both are (electrodes, 3)."""
    named = np.isfinite(standard[:, 0])
    if named.sum() < 2:
        return None
    wanted = unit_length(standard[named] - HEAD_CENTRE)
    agreeing = []
    for nose in _QUARTER_TURNS:
        cosines = np.vecdot(unit_length(_turn_nose_forward(centred[named], nose)), wanted)
        if np.degrees(np.arccos(cosines.clip(-1, 1))).mean() < _AGREEING:
            agreeing.append(nose)
    return agreeing[0] if len(agreeing) == 1 else None


def _nose_by_shape(centred: Float) -> str | None:
    """Find the nose by a cap's symmetry, or by the length of a whole cap. No usual frame faces back."""
    if len(centred) < 12:
        return None
    directions, sizes = unit_length(centred), np.ptp(centred[:, :2], axis=0)
    tree = KDTree(directions)
    gaps = [tree.query(directions * mirror)[0].mean() + 0.02 for mirror in ([1, -1, 1], [-1, 1, 1])]
    if max(gaps) > 2 * min(gaps):
        return ("+x", "+y")[int(np.argmin(gaps))]
    radii = np.linalg.norm(centred, axis=1)
    is_whole = sizes.min() > 1.5 * np.median(radii) and np.ptp(radii) > 0.1 * radii.mean()
    if is_whole and sizes.max() > _LONGER * sizes.min():
        return ("+x", "+y")[int(np.argmax(sizes))]
    return None

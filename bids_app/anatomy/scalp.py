"""Fits a participant's scalp electrodes to the head of fsaverage."""

from collections.abc import Sequence

import mne
import numpy as np

from bids_app.anatomy.frames import TO_MNI305, declared_frame
from bids_app.anatomy.head import HEAD_CENTRE, head_fiducials, onto_scalp
from bids_app.anatomy.montages import WORST_FIT, best_montage, fit_by_names
from bids_app.anatomy.settings import Localize
from bids_app.bundled import fsaverage_fif
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.names import match_names
from bids_app.errors import listing
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import fit_similarity, transform

_FIDUCIALS = (("LPA",), ("NAS", "NASION", "NZ"), ("RPA",))  # the names that each goes by
# Coordinate systems of the head, by the axis that points to the nose.
_NOSE_ALONG_X = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
_NOSE_ALONG_Y = ("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab")


def localize_scalp(
    names: Sequence[str], tables: Sequence[Electrodes], settings: Localize, notes: Notes
) -> tuple[Float, np.ndarray]:
    """The position of each channel on the template's scalp, and the method that found it.

    Returns positions (channels, 3) in mm on fsaverage, NaN where unknown, and methods (channels,).
    """
    positions = np.full((len(names), 3), np.nan)
    methods = np.full(len(names), "n/a", object)
    measured_tables = [] if settings.montage else tables
    for electrodes in measured_tables:
        if fit := _fit_measured(electrodes, notes):
            fitted, method = fit
            rows = match_names(names, electrodes.names)
            positions = np.array([fitted[row] if row is not None else [np.nan] * 3 for row in rows])
            methods[np.isfinite(positions[:, 0])] = method
            break
    lacking = np.isnan(positions[:, 0])
    if lacking.any():
        montage, standard = best_montage(names, settings.montage)
        filled = lacking & np.isfinite(standard[:, 0])
        positions[filled], methods[filled] = standard[filled], "montage"
        if filled.any():
            notes.info(
                f"The positions of {filled.sum()} electrodes come from the montage {montage}, by name."
            )
    known = np.isfinite(positions[:, 0])
    if not known.all():
        unknown = listing(np.array(names)[~known]) if known.any() else "any channel"
        notes.warn(
            f"No position is known for {unknown}. Give an electrodes.tsv or [localize] montage.",
            (~known).sum(),
        )
    positions[known] = onto_scalp(positions[known])
    return positions, methods


def _fit_measured(electrodes: Electrodes, notes: Notes) -> tuple[Float, str] | None:
    """Bring measured electrodes into the frame of fsaverage, by fiducials, else names, else their frame.

    Returns positions (electrodes, 3) in mm and the name of the method, or None if no method works.
    """
    points, system = electrodes.positions, electrodes.system.casefold()
    known = np.isfinite(points[:, 0])
    if known.sum() < 3:
        return None
    fiducials = _fiducials(electrodes)
    if np.isfinite(fiducials).all() and np.linalg.matrix_rank(fiducials - fiducials[0]) == 2:
        fitted = transform(fit_similarity(fiducials, head_fiducials()), points)
        if np.median(np.linalg.norm(onto_scalp(fitted[known]) - fitted[known], axis=1)) < WORST_FIT:
            return fitted, "fiducials"
    matrix = fit_by_names(np.array(electrodes.names)[known].tolist(), points[known])
    if matrix is not None:
        return transform(matrix, points), "names"
    if (placed := _from_template(electrodes)) is not None:
        return placed, "template"
    if system in _NOSE_ALONG_X + _NOSE_ALONG_Y:
        turned = points[:, [1, 0, 2]] * [-1, 1, 1] if system in _NOSE_ALONG_X else points
        to_mri = mne.read_trans(fsaverage_fif("trans"), verbose="error")["trans"] * [1, 1, 1, 1000]
        # The unit is not trusted, so the positions are scaled to a typical head: 90 mm from its centre,
        # or 110 mm from the point between the ears.
        radii = np.linalg.norm(turned[known], axis=1)
        if np.ptp(radii) < 0.02 * radii.mean():  # an idealised sphere, whose origin is the head's centre
            return turned / radii.mean() * 90 @ to_mri[:3, :3].T + HEAD_CENTRE, "frame"
        return transform(to_mri, turned * 110 / np.median(radii)), "frame"
    notes.warn(f"{electrodes.path.name} could not be fitted to a head by fiducials, names or its frame.")
    return None


def _from_template(electrodes: Electrodes) -> Float | None:
    """The positions (electrodes, 3) in mm on fsaverage, if their frame is a template's and they fit it."""
    if (frame := declared_frame(electrodes, Notes())) not in TO_MNI305:
        return None
    for millimetres in (1, 10, 1000):
        placed = transform(TO_MNI305[frame], electrodes.positions * millimetres)
        known = placed[np.isfinite(placed[:, 0])]
        if np.median(np.linalg.norm(onto_scalp(known) - known, axis=1)) < WORST_FIT:
            return placed
    return None


def _fiducials(electrodes: Electrodes) -> Float:
    """The left ear, the nasion and the right ear as the rows of (3, 3), in the stored unit; NaN if absent."""
    points = {name.upper(): xyz for name, xyz in zip(electrodes.names, electrodes.positions, strict=True)}
    points |= electrodes.landmarks
    fiducials = np.full((3, 3), np.nan)
    for row, synonyms in enumerate(_FIDUCIALS):
        for name in synonyms:
            if name in points:
                fiducials[row] = points[name]
                break
    return fiducials

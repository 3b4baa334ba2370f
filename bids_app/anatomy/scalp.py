"""Fits a participant's scalp electrodes to the head of fsaverage."""

from collections.abc import Sequence

import numpy as np

from bids_app.anatomy.frames import TO_MNI305, declared_frame
from bids_app.anatomy.head import head_fiducials, onto_scalp
from bids_app.anatomy.head_frames import from_head_frame
from bids_app.anatomy.montages import WORST_FIT, best_montage, fit_by_names, fit_to, standard_positions
from bids_app.anatomy.settings import Localize
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.names import match_names
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import fit_similarity, transform
from bids_app.results.notes import Notes

_FIDUCIALS = {"LPA": 0, "NZ": 1, "NASION": 1, "NAS": 1, "RPA": 2}  # the row of each name; a later name wins


def localize_scalp(
    names: Sequence[str], tables: Sequence[Electrodes], settings: Localize, notes: Notes
) -> tuple[Float, np.ndarray]:
    """Return the position of each channel on the template's scalp, and the method that found it.

    The positions are (channels, 3) in mm on fsaverage, and NaN where unknown. The methods are (channels,).
    """
    positions = np.full((len(names), 3), np.nan)
    methods = np.full(len(names), "n/a", object)
    measured_tables = [] if settings.montage else tables
    for electrodes in measured_tables:
        fit = _fit_measured(electrodes, notes)
        if fit:
            fitted, method = fit
            for channel, row in enumerate(match_names(names, electrodes.names)):
                if row is not None:
                    positions[channel] = fitted[row]
            methods[np.isfinite(positions[:, 0])] = method
            break
    lacking = np.isnan(positions[:, 0])
    if lacking.any():
        montage, standard = best_montage(names, settings.montage)
        if not settings.montage and _is_refuted(standard, positions, names, tables):
            notes.add("anatomy.montage-refuted", montage=montage)
            standard = np.full_like(standard, np.nan)
        filled = lacking & np.isfinite(standard[:, 0])
        positions[filled], methods[filled] = standard[filled], "montage"
        if filled.any():
            notes.add("anatomy.positions-from-montage", electrodes=filled.sum(), montage=montage)
    known = np.isfinite(positions[:, 0])
    if not known.any():
        notes.add("anatomy.unplaced-cap", len(names))
    elif not known.all():
        notes.add("anatomy.unplaced-electrodes", (~known).sum(), channels=np.array(names)[~known])
    positions[known] = onto_scalp(positions[known])
    return positions, methods


def _fit_measured(electrodes: Electrodes, notes: Notes) -> tuple[Float, str] | None:
    """Bring measured electrodes into the frame of fsaverage, by fiducials, else names, else their frame.

    Return the positions (electrodes, 3) in mm and the name of the method, or None if no method works.
    """
    points = electrodes.positions
    if np.isfinite(points[:, 0]).sum() < 3:
        return None
    fiducials = _fiducials(electrodes)
    if np.isfinite(fiducials).all() and np.linalg.matrix_rank(fiducials - fiducials[0]) == 2:
        fitted = transform(fit_similarity(fiducials, head_fiducials()), points)
        if _lies_on_scalp(fitted):
            if not _contradicts(fitted, standard_positions(electrodes.names)):
                return fitted, "fiducials"
            notes.add("anatomy.fiducials-contradict-names", file=electrodes.path.name)
    for method, place in (("names", _by_names), ("template", _from_template), ("frame", from_head_frame)):
        placed = place(electrodes, notes)
        if placed is not None:
            return placed, method
    # With no sign of a frame, a maker's cap of these names can turn the table, if they have one shape.
    matrix = fit_to(points, best_montage(electrodes.names, None)[1])
    if matrix is not None:
        return transform(matrix, points), "names"
    notes.add("anatomy.cap-not-fitted", file=electrodes.path.name)
    return None


def _by_names(electrodes: Electrodes, notes: Notes) -> Float | None:
    """Return the positions (electrodes, 3) in mm on fsaverage, if most names are standard and fit."""
    known = np.isfinite(electrodes.positions[:, 0])
    names = np.array(electrodes.names)[known].tolist()
    for is_mirrored, points in enumerate((electrodes.positions, electrodes.positions * [1, -1, 1])):
        matrix = fit_by_names(names, points[known])
        if matrix is not None:
            if is_mirrored:
                notes.add("anatomy.cap-mirrored", file=electrodes.path.name)
            return transform(matrix, points)
    return None


def _lies_on_scalp(positions: Float) -> bool:
    known = positions[np.isfinite(positions[:, 0])]
    return bool(np.median(np.linalg.norm(onto_scalp(known) - known, axis=1)) < WORST_FIT)


def _contradicts(positions: Float, places: Float) -> bool:
    """Tell whether electrodes lie far from where their names belong. Both are (electrodes, 3) in mm."""
    both = np.isfinite(positions[:, 0] + places[:, 0])
    gaps = np.linalg.norm(onto_scalp(positions[both]) - onto_scalp(places[both]), axis=1)
    return bool(both.sum() >= 3 and np.median(gaps) > 2 * WORST_FIT)


def _is_refuted(montage: Float, placed: Float, names: Sequence[str], tables: Sequence[Electrodes]) -> bool:
    """Tell whether a maker's cap, guessed from numbered names, differs from the dataset's own table."""
    if np.array_equal(montage, standard_positions(names), equal_nan=True):
        return False
    for table in tables:
        guessed = best_montage(table.names, None)[1]
        n_shared = np.isfinite(table.positions[:, 0] + guessed[:, 0]).sum()
        if n_shared >= 8 and fit_to(table.positions, guessed) is None:
            return True
    return _contradicts(placed, montage)


def _from_template(electrodes: Electrodes, _: Notes) -> Float | None:
    """Return the positions (electrodes, 3) in mm on fsaverage, if they fit it in a template's frame."""
    frame = declared_frame(electrodes, Notes())
    if frame not in TO_MNI305:
        return None
    for millimetres in (1, 10, 1000):
        placed = transform(TO_MNI305[frame], electrodes.positions * millimetres)
        if _lies_on_scalp(placed):
            return None if _contradicts(placed, standard_positions(electrodes.names)) else placed
    return None


def _fiducials(electrodes: Electrodes) -> Float:
    """Return the left ear, the nasion and the right ear as the rows of (3, 3), which are NaN if absent."""
    points = {name.upper(): xyz for name, xyz in zip(electrodes.names, electrodes.positions, strict=True)}
    points |= electrodes.landmarks
    fiducials = np.full((3, 3), np.nan)
    for name, row in _FIDUCIALS.items():
        if name in points:
            fiducials[row] = points[name]
    return fiducials

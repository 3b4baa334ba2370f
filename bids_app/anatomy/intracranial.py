"""Chooses among a participant's tables of contacts, and localizes the best one that can be used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_app.anatomy.brain import onto_reconstruction
from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.frames import FRAMES, NATIVE, declared_frame, millimetres_per_unit, named_frame
from bids_app.anatomy.leads import find_leads, hemispheres
from bids_app.anatomy.native import localize_native
from bids_app.anatomy.settings import Localize
from bids_app.anatomy.standard import (
    Anatomy,
    Unplaced,
    lies_on_fsaverage,
    localize_by_warp,
    localize_standard,
)
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.freesurfer import read_scan
from bids_app.dataset.index import name_entities
from bids_app.dataset.names import canonical, shaft_and_number
from bids_app.dataset.tables import MISSING
from bids_app.errors import UsageError, suggest
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform
from bids_app.results import Notes


def localize_contacts(tables: Sequence[Electrodes], anatomy: Anatomy, notes: Notes) -> Contacts:
    """Localize the best table that can be used. Native positions with their image beat a template's."""
    settings = anatomy.settings
    refusals = []
    partial = None
    tables = [_blank_outliers(_apply_types(table, settings.types, notes), notes) for table in tables]
    for electrodes in _by_preference(tables, settings):
        table_notes = Notes()
        try:
            contacts = _localize(electrodes, anatomy, table_notes)
        except Unplaced as reason:
            refusals.append((electrodes.path.name, str(reason)))
            continue
        if contacts.known("fsaverage").any():
            is_routine = not (anatomy.brain or anatomy.t1.attempt)
            for file, refusal in refusals:
                notes.add("anatomy.table-not-used", is_routine=is_routine, file=file, reason=refusal)
            notes.extend(table_notes)
            return contacts
        partial = partial or (contacts, table_notes)
    if partial:
        notes.extend(partial[1])
        return partial[0]
    notes.add("anatomy.no-usable-table", reasons=" ".join(f"{file}: {why}." for file, why in refusals))
    electrodes = tables[0]
    # Without a frame, the positions still give the shape of a lead, though not its place.
    scale = None
    if np.isfinite(electrodes.positions).any() and not _is_in_voxels(electrodes.unit):
        scale = millimetres_per_unit(electrodes, "auto", Notes())
    positions = electrodes.positions * (scale or np.nan)
    leads = find_leads(electrodes, positions, anatomy.channel_kinds, None, notes, anatomy.hints)
    contacts = Contacts(electrodes, leads)
    rightward = np.full(len(electrodes.positions), np.nan)
    contacts.labels["hemisphere"] = hemispheres(electrodes, leads, rightward, notes)
    return contacts


def _localize(electrodes: Electrodes, anatomy: Anatomy, notes: Notes) -> Contacts:
    """Localize one table, or raise Unplaced."""
    if not np.isfinite(electrodes.positions).any():
        raise Unplaced("every position is zero or n/a")
    unit = anatomy.settings.unit
    if _is_in_voxels(electrodes.unit if unit == "auto" else unit):
        frame, stored = "scanner", _from_voxels(electrodes, anatomy, notes)
    else:
        frame = _choose_frame(electrodes, anatomy.settings, notes)
        scale = millimetres_per_unit(electrodes, unit, notes)
        if scale is None:
            raise Unplaced("the positions fit a head in neither m, cm nor mm")
        stored = electrodes.positions * scale
    if anatomy.matrix is not None:
        stored = transform(anatomy.matrix, stored)
    if frame == "FreeSurfer":
        return _in_the_better_frame(electrodes, stored, anatomy, notes)
    return _in_frame(electrodes, stored, frame, anatomy, notes)


def _in_frame(electrodes: Electrodes, stored: Float, frame: str, anatomy: Anatomy, notes: Notes) -> Contacts:
    """Localize contacts whose positions `stored`, (contacts, 3) in mm, are in this frame."""
    if frame not in NATIVE:
        return localize_standard(electrodes, stored, frame, anatomy, notes)
    if anatomy.brain is None:
        return localize_by_warp(electrodes, stored, frame, anatomy, notes)
    if frame == "scanner" and anatomy.matrix is None and electrodes.scan:
        stored = transform(onto_reconstruction(electrodes.scan, anatomy.brain, notes), stored)
    return localize_native(electrodes, stored, frame, anatomy.brain, anatomy, notes)


def _in_the_better_frame(electrodes: Electrodes, stored: Float, anatomy: Anatomy, notes: Notes) -> Contacts:
    fits, reasons = {}, []
    for frame in ("surface", "scanner"):  # the first is the commoner, and wins a tie
        frame_notes = Notes()
        try:
            fits[frame] = _in_frame(electrodes, stored, frame, anatomy, frame_notes), frame_notes
        except Unplaced as reason:
            reasons.append(reason)
    if not fits:
        raise reasons[0]
    misfits = {frame: _misfit(contacts) for frame, (contacts, _) in fits.items()}
    best = min(misfits, key=misfits.__getitem__)
    if len(fits) > 1 and np.ptp(list(misfits.values())) < 0.2:
        notes.add("anatomy.freesurfer-frame-in-doubt", file=electrodes.path.name, frame=best)
    else:
        notes.add("anatomy.freesurfer-frame-chosen", file=electrodes.path.name, frame=best)
    notes.extend(fits[best][1])
    return fits[best][0]


def _misfit(contacts: Contacts) -> float:
    """Rate a fit. Shifted shafts may still fit the outline, but cross more ventricles and fissures."""
    labels = contacts.labels["desikan"][contacts.known("corrected")]
    return contacts.misfit + float(np.mean([label == MISSING or "Vent" in label for label in labels]))


def _from_voxels(electrodes: Electrodes, anatomy: Anatomy, notes: Notes) -> Float:
    """Convert voxels of the named image, or else of the T1, to (contacts, 3) in mm in scanner RAS."""
    if electrodes.scan:
        name, image = electrodes.scan.name, read_scan(electrodes.scan, notes)
    else:
        name, image = anatomy.t1.name, anatomy.t1.volume
    if image is None:
        raise Unplaced(f"the positions are voxels of {name or 'an image'}, which is not here")
    notes.add("anatomy.voxel-positions", image=name)
    return transform(image.affine, electrodes.positions)


def _apply_types(electrodes: Electrodes, types: Mapping[str, str], notes: Notes) -> Electrodes:
    """Return the electrodes with the types that `[localize] types` gives their leads."""
    stems = [shaft_and_number(name)[0] for name in electrodes.names]
    for lead in types:
        if canonical(lead) not in stems:
            notes.add("anatomy.unknown-lead", lead=lead, suggestion=suggest(lead, map(str.upper, stems)))
    wanted = {canonical(lead): kind for lead, kind in types.items()}
    kinds = list(map(wanted.get, stems, electrodes.details["type"]))
    return replace(electrodes, details=electrodes.details.assign(type=kinds))


def _blank_outliers(electrodes: Electrodes, notes: Notes) -> Electrodes:
    """Blank the positions that lie far from all others, so that a lost decimal point costs one contact."""
    known = electrodes.positions[np.isfinite(electrodes.positions[:, 0])]
    if len(known) < 4:
        return electrodes
    distance = np.linalg.norm(electrodes.positions - np.median(known, axis=0), axis=1)
    far = distance > max(30 * np.nanmedian(distance), 10 * np.median(np.linalg.norm(known, axis=1)))
    if far.any():
        names = np.array(electrodes.names)[far]
        notes.add("anatomy.outlying-positions", far.sum(), file=electrodes.path.name, contacts=names)
    return replace(electrodes, positions=np.where(far[:, None], np.nan, electrodes.positions))


def _choose_frame(electrodes: Electrodes, settings: Localize, notes: Notes) -> str:
    frame = declared_frame(electrodes, notes) if settings.frame == "auto" else named_frame(settings.frame)
    if frame or settings.transform:
        return frame or "scanner"
    if "pixels" in (electrodes.system.casefold(), electrodes.unit.casefold()):
        raise Unplaced("the positions are pixels in a picture")
    if lies_on_fsaverage(electrodes.positions):
        notes.add("anatomy.frame-from-surface", file=electrodes.path.name)
        return "MNI305"
    what = "no frame is declared"
    if electrodes.system:
        what = f"the coordinate system '{electrodes.system}' is not one"
    raise Unplaced(f"{what} that can be related to a brain; if you know the frame, set [localize] frame")


def _by_preference(tables: Sequence[Electrodes], settings: Localize) -> list[Electrodes]:
    """Return the tables to try, best first."""
    if settings.space is not None:
        spaces = {name_entities(table.path.name).get("space", ""): table for table in tables}
        chosen = [table for space, table in spaces.items() if space.casefold() == settings.space.casefold()]
        if not chosen:
            cause = f"there is no electrodes table in the space '{settings.space}'."
            raise UsageError(cause, suggest(settings.space, spaces), tables[0].path.parent)
        return chosen
    wanted = named_frame(settings.frame)

    def rank(table: Electrodes) -> tuple[bool, int, bool]:
        frame = declared_frame(table, Notes())
        order = FRAMES.index(frame) if frame else len(FRAMES)
        # An override is meant for the table that it agrees with, or else for one without a frame.
        if wanted and frame == wanted:
            order = -2
        elif wanted and frame is None:
            order = -1
        return not np.isfinite(table.positions).any(), order, table.system.casefold() == "acpc"

    ranked = sorted(tables, key=rank)
    return ranked[:1] if wanted or settings.transform else ranked


def _is_in_voxels(unit: str) -> bool:
    return unit.casefold().startswith("vox")

"""Chooses among a participant's tables of contacts, and localizes the best one that can be used."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_app.anatomy.brain import Brain
from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.frames import FRAMES, NATIVE, declared_frame, millimetres_per_unit, named_frame
from bids_app.anatomy.leads import find_leads, hemispheres
from bids_app.anatomy.native import localize_native
from bids_app.anatomy.scans import onto_reconstruction
from bids_app.anatomy.settings import Localize
from bids_app.anatomy.standard import Unplaced, localize_standard
from bids_app.anatomy.template import Template
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.index import name_entities
from bids_app.dataset.names import canonical, shaft_and_number
from bids_app.errors import UsageError, listing, suggest
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.geometry.transforms import transform


def localize_contacts(
    tables: Sequence[Electrodes],
    channel_kinds: Mapping[str, str],
    brain: Brain | None,
    template: Template,
    settings: Localize,
    matrix: Float | None,
    notes: Notes,
) -> Contacts:
    """Localize the best table that can be used. Native positions with a reconstruction beat a template's.

    matrix: the user's affine (4, 4), which is applied to the stored positions once they are in mm.
    """
    reasons, partial = [], None
    tables = [_without_outliers(_retyped(table, settings.types, notes), notes) for table in tables]
    for electrodes in _by_preference(tables, settings):
        table_notes = Notes()
        try:
            contacts = _localize(electrodes, channel_kinds, brain, template, settings, matrix, table_notes)
        except Unplaced as reason:
            reasons.append(f"{electrodes.path.name}: {reason}.")
            continue
        if contacts.known("fsaverage").any():
            report = notes.warn if brain else notes.info
            for text in reasons:
                report(f"Not used: {text}")
            notes.extend(table_notes)
            return contacts
        partial = partial or (contacts, table_notes)
    if partial:
        notes.extend(partial[1])
        return partial[0]
    notes.warn(f"No template positions. {' '.join(reasons)} The analyses ran without anatomy.")
    electrodes = tables[0]
    leads = find_leads(electrodes, _in_any_frame(electrodes), channel_kinds, None, notes)
    contacts = Contacts(electrodes, leads)
    rightward = np.full(len(electrodes.positions), np.nan)
    contacts.labels["hemisphere"] = hemispheres(electrodes, leads, rightward, notes)
    return contacts


def _localize(
    electrodes: Electrodes,
    channel_kinds: Mapping[str, str],
    brain: Brain | None,
    template: Template,
    settings: Localize,
    matrix: Float | None,
    notes: Notes,
) -> Contacts:
    """Localize one table, or raise Unplaced. matrix: the user's affine (4, 4), in mm."""
    if not np.isfinite(electrodes.positions).any():
        raise Unplaced("every position is zero or n/a")
    frame = _frame(electrodes, settings, notes)
    if frame is None and "pixels" in (electrodes.system.casefold(), electrodes.unit.casefold()):
        raise Unplaced("the positions are pixels in a picture")
    if frame is None:
        what = (
            f"the coordinate system '{electrodes.system}' is not one"
            if electrodes.system
            else "no frame is declared"
        )
        raise Unplaced(f"{what} that can be related to a brain; if you know the frame, set [localize] frame")
    scale = millimetres_per_unit(electrodes, settings.unit, notes)
    if scale is None:
        raise Unplaced("the positions fit a head in neither m, cm nor mm")
    stored = transform(np.eye(4) if matrix is None else matrix, electrodes.positions * scale)
    if frame not in NATIVE:
        return localize_standard(electrodes, stored, frame, channel_kinds, template, notes)
    if brain is None:
        raise Unplaced(
            "native positions need the participant's FreeSurfer output, and none was found "
            "(--fs-subjects-dir)"
        )
    if frame == "scanner" and matrix is None and electrodes.scan:
        stored = transform(onto_reconstruction(electrodes.scan, brain, notes), stored)
    return localize_native(
        electrodes, stored, frame, channel_kinds, brain, template, settings.brain_shift, notes
    )


def _retyped(electrodes: Electrodes, types: Mapping[str, str], notes: Notes) -> Electrodes:
    """The electrodes with the types that `[localize] types` gives their leads."""
    stems = {shaft_and_number(name)[0] for name in electrodes.names}
    for lead in types:
        if canonical(lead) not in stems:
            hint = suggest(lead, map(str.upper, stems))
            notes.warn(f"[localize] types: there is no lead '{lead}' here. {hint}")
    wanted = {canonical(lead): kind for lead, kind in types.items()}
    kinds = []
    for name, declared in zip(electrodes.names, electrodes.details["type"], strict=True):
        stem = shaft_and_number(name)[0]
        kinds.append(wanted.get(stem, declared))
    return replace(electrodes, details=electrodes.details.assign(type=kinds))


def _without_outliers(electrodes: Electrodes, notes: Notes) -> Electrodes:
    """Blank the positions that lie far from all others, so that a lost decimal point costs one contact."""
    known = electrodes.positions[np.isfinite(electrodes.positions[:, 0])]
    if len(known) < 4:
        return electrodes
    distance = np.linalg.norm(electrodes.positions - np.median(known, axis=0), axis=1)
    far = distance > max(30 * np.nanmedian(distance), 10 * np.median(np.linalg.norm(known, axis=1)))
    if far.any():
        names = listing(np.array(electrodes.names)[far])
        notes.warn(
            f"{electrodes.path.name} puts {names} far outside any head; that position is not used.", far.sum()
        )
    return replace(electrodes, positions=np.where(far[:, None], np.nan, electrodes.positions))


def _frame(electrodes: Electrodes, settings: Localize, notes: Notes) -> str | None:
    if settings.frame != "auto":
        return named_frame(settings.frame)
    return declared_frame(electrodes, notes) or ("scanner" if settings.transform else None)


def _by_preference(tables: Sequence[Electrodes], settings: Localize) -> list[Electrodes]:
    """The tables to try, best first."""
    if settings.space is not None:
        spaces = {_space(table.path): table for table in tables}
        chosen = [table for space, table in spaces.items() if space.casefold() == settings.space.casefold()]
        if not chosen:
            cause = f"there is no electrodes table in the space '{settings.space}'."
            raise UsageError(cause, suggest(settings.space, spaces), tables[0].path.parent)
        return chosen
    wanted = named_frame(settings.frame)

    def rank(table: Electrodes) -> tuple[bool, int, bool]:
        frame = declared_frame(table, Notes())
        order = FRAMES.index(frame) if frame else len(FRAMES)
        if wanted:  # an override is meant for the table that it agrees with, or else one without a frame
            if frame == wanted:
                order = 0
            elif frame is None:
                order = 1
            else:
                order += 2
        return not np.isfinite(table.positions).any(), order, table.system.casefold() == "acpc"

    ranked = sorted(tables, key=rank)
    return ranked[:1] if wanted or settings.transform else ranked


def _in_any_frame(electrodes: Electrodes) -> Float:
    """The positions (contacts, 3) in mm, which give the shape of a lead though not its place.

    They are NaN if no unit makes them fit a head.
    """
    scale = None
    if np.isfinite(electrodes.positions).any():
        scale = millimetres_per_unit(electrodes, "auto", Notes())
    return electrodes.positions * (scale or np.nan)


def _space(path: Path) -> str:
    return name_entities(path.name).get("space", "")

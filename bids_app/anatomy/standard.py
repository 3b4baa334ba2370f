"""Positions in the standard spaces, and localization for datasets that give no others."""

from collections.abc import Mapping

import numpy as np

from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.frames import MNI305_TO_MNI152, TO_MNI305
from bids_app.anatomy.labels import NEARBY, Segmentation, region_of
from bids_app.anatomy.leads import find_leads, hemispheres
from bids_app.anatomy.plausibility import check_placement
from bids_app.anatomy.template import (
    SIDES,
    Template,
    desikan_surface,
    desikan_volume,
    fsaverage,
    fsaverage_envelope,
)
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.tables import MISSING
from bids_app.errors import listing
from bids_app.notes import Notes
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.geometry.transforms import transform

_FARTHEST_PROJECTION = 20.0  # mm; a contact farther from the cortex is not placed on it


class Unplaced(Exception):
    """Why a table of electrodes gives no template positions."""


def localize_standard(
    electrodes: Electrodes,
    stored: Float,
    frame: str,
    channel_kinds: Mapping[str, str],
    template: Template,
    notes: Notes,
) -> Contacts:
    """Place contacts whose positions are in a template's frame, and label them by the template's atlas.

    stored: (contacts, 3) in mm, in the frame that `frame` names; NaN where unknown.
    """
    mni305 = transform(TO_MNI305[frame], stored)
    placed = np.isfinite(mni305[:, 0])
    contacts = Contacts(electrodes, find_leads(electrodes, mni305, channel_kinds, _template_height, notes))
    fit = check_placement(_template_height(mni305[placed]), contacts.subdural[placed], slack=5.0)
    if fit.impossible:
        raise Unplaced(f"as {frame} coordinates most contacts lie far outside the brain")
    if fit.doubtful:
        notes.warn(
            f"As {frame} coordinates the contacts do not fit the template brain: {fit}. Check the frame."
        )
    contacts.labels["hemisphere"] = hemispheres(electrodes, contacts.leads, mni305[:, 0], notes)
    place_on_templates(contacts, mni305, template, "template")
    for side in SIDES:
        _project(contacts, side, template, notes)
    label_from_atlas(contacts, placed & ~contacts.subdural)
    mark_region(contacts)
    notes.info(
        "Labels come from the template atlas, not from this participant's anatomy, and are approximate."
    )
    return contacts


def place_on_templates(contacts: Contacts, mni305: Float, template: Template, method: str) -> None:
    """Set every position that follows by an affine from `mni305`, which is (contacts, 3) in mm."""
    contacts.positions |= {
        "mni305": mni305,
        "mni152": transform(MNI305_TO_MNI152, mni305),
        "fsaverage": mni305.copy(),
    }
    if template.name != "fsaverage" and template.from_mni305 is not None:
        contacts.positions["template"] = transform(template.from_mni305, mni305)
    contacts.labels["method"][contacts.known("mni305")] = method


def label_from_atlas(contacts: Contacts, rows: Bool) -> None:
    """Label the contacts in the mask `rows` (contacts,) by the template's closest grey matter."""
    if not rows.any():
        return
    atlas = Segmentation(*desikan_volume())
    deep = rows & ~contacts.subdural
    contacts.labels["desikan"][deep] = atlas.nearest(contacts.positions["mni305"][deep], NEARBY)
    contacts.labels["nearby"][deep] = atlas.shares(contacts.positions["mni305"][deep])
    for side in SIDES:
        here = rows & contacts.subdural & (contacts.labels["hemisphere"] == side)
        if here.any():
            places = fsaverage().pial[side].locate(contacts.positions["fsaverage"][here])
            names = desikan_surface(side)[places.vertices]
            contacts.labels["desikan"][here] = np.where(names == "unknown", MISSING, names)


def mark_region(contacts: Contacts) -> None:
    contacts.labels["region"] = region_of(contacts.labels["desikan"], contacts.positions["fsaverage"][:, 1])


def _project(contacts: Contacts, side: str, template: Template, notes: Notes) -> None:
    """Put one hemisphere's subdural contacts on the closest point of the template's pial surface."""
    rows = contacts.known("mni305") & contacts.subdural & (contacts.labels["hemisphere"] == side)
    if not rows.any():
        return
    bundled, given = fsaverage(), contacts.positions["mni305"]
    places = bundled.pial[side].locate(given[rows])
    contacts.positions["fsaverage"][rows] = places.on(bundled.pial[side])
    if template is not bundled:
        space = "fsaverage" if template.name == "fsaverage" else "template"
        on_sphere = places.on(bundled.sphere[side])
        contacts.positions[space][rows] = template.places(side, on_sphere).on(template.pial[side])
    contacts.shift[rows] = np.linalg.norm(contacts.positions["fsaverage"][rows] - given[rows], axis=1)
    contacts.labels["method"][rows] = "projected"
    far = rows & (contacts.shift > _FARTHEST_PROJECTION)
    if far.any():
        names = listing(np.array(contacts.electrodes.names)[far])
        notes.warn(
            f"These contacts lie over {_FARTHEST_PROJECTION:g} mm from the template's cortex, so they were "
            f"not placed on it: {names}.",
            far.sum(),
        )
        for values in (contacts.positions["fsaverage"], contacts.positions["template"], contacts.shift):
            values[far] = np.nan
        contacts.labels["method"][far] = MISSING
    label_from_atlas(contacts, rows & ~far)


def _template_height(points: Float) -> Float:
    """How far points (points, 3), in mm in MNI305, lie outside fsaverage's brain. Returns (points,) in mm."""
    left = fsaverage_envelope("L")(points)[0]
    right = fsaverage_envelope("R")(points)[0]
    return np.minimum(left, right)

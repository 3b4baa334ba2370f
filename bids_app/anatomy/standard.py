"""Positions in the standard spaces, and localization for datasets without a reconstruction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.anatomy.brain import Brain
from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.frames import MNI305_TO_MNI152, TO_MNI305
from bids_app.anatomy.labels import NEARBY, Segmentation, cortex
from bids_app.anatomy.lead_evidence import ImplantHints
from bids_app.anatomy.leads import find_leads, hemispheres
from bids_app.anatomy.plausibility import PlacementCheck, check_placement
from bids_app.anatomy.settings import Localize
from bids_app.anatomy.template import (
    SIDES,
    Template,
    desikan_surface,
    desikan_volume,
    fsaverage,
    fsaverage_envelope,
)
from bids_app.anatomy.warp import T1
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.freesurfer import surface_frame
from bids_app.dataset.tables import MISSING
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.geometry.transforms import transform
from bids_app.results import Notes

_FARTHEST_PROJECTION = 20.0  # mm; a contact farther from the cortex is not placed on it
_LEAST_ON_SURFACE = 8
_CEREBRUM = np.concatenate([[2, 41], cortex("L"), cortex("R")])


class Unplaced(Exception):
    """Why a table of electrodes gives no template positions."""


@dataclass(frozen=True)
class Anatomy:
    """What the tables of one implant are related to."""

    channel_kinds: Mapping[str, str]
    brain: Brain | None
    t1: T1
    template: Template
    settings: Localize
    matrix: Float | None
    """The user's affine (4, 4), which is applied to the stored positions once they are in mm."""
    hints: ImplantHints | None = None


def localize_standard(
    electrodes: Electrodes, stored: Float, frame: str, anatomy: Anatomy, notes: Notes
) -> Contacts:
    """Place contacts whose positions are in a template's frame, and label them by the template's atlas.

    The positions `stored` are (contacts, 3) in mm in `frame`, and NaN where unknown.
    """
    mni305 = transform(TO_MNI305[frame], stored)
    leads = find_leads(electrodes, mni305, anatomy.channel_kinds, template_height, notes, anatomy.hints)
    contacts = Contacts(electrodes, leads)
    fit = _check_fit(contacts, mni305, f"as {frame} coordinates")
    if fit.doubtful:
        notes.add("anatomy.poor-fit-to-template", frame=frame, **fit.facts)
    _place_and_label(contacts, mni305, anatomy.template, notes)
    return contacts


def localize_by_warp(
    electrodes: Electrodes, stored: Float, frame: str, anatomy: Anatomy, notes: Notes
) -> Contacts:
    """Place native positions `stored`, (contacts, 3) in mm in `frame`, without a reconstruction."""
    t1 = anatomy.t1
    if t1.volume is None:
        raise Unplaced(
            "native positions need the participant's T1 (anat/*_T1w.nii.gz) or FreeSurfer output "
            "(--fs-subjects-dir), and neither was found"
        )
    warp = t1.warp
    if warp is None:
        why = "could not be made" if t1.wants_warp else "is turned off"
        raise Unplaced(f"without FreeSurfer output, native positions need the warp, which {why}")
    scanner = stored if frame == "scanner" else transform(np.linalg.inv(surface_frame(t1.volume)), stored)

    def height(points: Float) -> Float:
        return template_height(transform(TO_MNI305["MNI152"], warp(points)))

    # The leads are judged before the warp bends them.
    leads = find_leads(electrodes, scanner, anatomy.channel_kinds, height, notes, anatomy.hints)
    contacts = Contacts(electrodes, leads)
    warped = warp(scanner)
    on_template = transform(TO_MNI305["MNI152"], warped)
    fit = _check_fit(contacts, on_template, f"as {frame} coordinates of {t1.name},")
    if fit.doubtful:
        notes.add("anatomy.poor-fit-after-warp", **fit.facts)
    _place_and_label(contacts, on_template, anatomy.template, notes)
    mni305 = transform(TO_MNI305["MNI152"] @ warp.affine, scanner)
    contacts.positions |= {"mni305": mni305, "mni152": transform(MNI305_TO_MNI152, mni305)}
    contacts.positions |= {"scanner": scanner, "corrected": scanner, "warped": warped}
    contacts.labels["method"][contacts.known("fsaverage")] = "warp"
    if not (electrodes.scan and t1.file and electrodes.scan.resolve() == t1.file.resolve()):
        notes.add("anatomy.alignment-assumed", image=t1.name)
    return contacts


def _check_fit(contacts: Contacts, mni305: Float, reading: str) -> PlacementCheck:
    """Judge positions (contacts, 3) in mm by the template's outline. reading: says how they were taken."""
    placed = np.isfinite(mni305[:, 0])
    fit = check_placement(template_height(mni305[placed]), contacts.subdural[placed], slack=5.0)
    if fit.impossible:
        raise Unplaced(f"{reading} most contacts lie far outside the brain")
    contacts.misfit = fit.cost
    return fit


def _place_and_label(contacts: Contacts, mni305: Float, template: Template, notes: Notes) -> None:
    contacts.labels["hemisphere"] = hemispheres(contacts.electrodes, contacts.leads, mni305[:, 0], notes)
    place_on_templates(contacts, mni305, template, "template")
    for side in SIDES:
        _project(contacts, side, template, notes)
    label_from_atlas(contacts, contacts.known("mni305") & ~contacts.subdural)


def place_on_templates(contacts: Contacts, mni305: Float, template: Template, method: str) -> None:
    """Set every position that follows by an affine from `mni305`, which is (contacts, 3) in mm."""
    contacts.positions |= {"mni305": mni305, "fsaverage": mni305.copy()}
    contacts.positions["mni152"] = transform(MNI305_TO_MNI152, mni305)
    if template.name != "fsaverage" and template.from_mni305 is not None:
        contacts.positions["template"] = transform(template.from_mni305, mni305)
    contacts.labels["method"][contacts.known("mni305")] = method


def label_from_atlas(contacts: Contacts, rows: Bool) -> None:
    """Label the contacts in the mask `rows` (contacts,) by the template's atlas, after the warp if any."""
    if not rows.any():
        return
    atlas = Segmentation(*desikan_volume())
    deep = rows & ~contacts.subdural
    warped = transform(TO_MNI305["MNI152"], contacts.positions["warped"])
    points = np.where(np.isfinite(warped), warped, contacts.positions["mni305"])[deep]
    # Everybody's cortex lies differently, so a near one counts. A contact beside a nucleus is not in it.
    within, near = np.array(atlas.at(points), object), atlas.nearest(points, NEARBY, _CEREBRUM)
    contacts.labels["desikan"][deep] = np.where(within == MISSING, near, within)
    contacts.labels["nearby"][deep] = atlas.shares(points)
    follow_labels(contacts, deep, atlas.sides(points))
    for side in SIDES:
        here = rows & contacts.subdural & (contacts.labels["hemisphere"] == side)
        if here.any():
            places = fsaverage().pial[side].locate(contacts.positions["fsaverage"][here])
            names = desikan_surface(side)[places.vertices]
            contacts.labels["desikan"][here] = np.where(names == "unknown", MISSING, names)
    contacts.credit_labels("template")


def follow_labels(contacts: Contacts, rows: Bool, sides: Sequence[str]) -> None:
    """Give the contacts in the mask `rows` the hemisphere of their label, where that has one."""
    known = np.array(sides, object)
    hemisphere = contacts.labels["hemisphere"]
    hemisphere[rows] = np.where(known == MISSING, hemisphere[rows], known)


def lies_on_fsaverage(stored: Float) -> bool:
    """Tell whether positions (contacts, 3) are on its very surface, as no other frame's are by chance."""
    points = stored[np.isfinite(stored[:, 0])]
    if len(np.unique(points, axis=0)) < _LEAST_ON_SURFACE:
        return False
    nearest = np.array([pial.locate(points).on(pial) for pial in fsaverage().pial.values()])
    gaps = np.linalg.norm(nearest - points, axis=2)
    return bool(np.all(np.percentile(np.min(gaps, axis=0), [50, 90]) < [0.5, 1.5]))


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
        names = np.array(contacts.electrodes.names)[far]
        notes.add("anatomy.far-from-cortex", far.sum(), limit=_FARTHEST_PROJECTION, contacts=names)
        for values in (contacts.positions["fsaverage"], contacts.positions["template"], contacts.shift):
            values[far] = np.nan
        contacts.labels["method"][far] = MISSING
    label_from_atlas(contacts, rows & ~far)


def template_height(points: Float) -> Float:
    """Return the mm (points,) by which points (points, 3), in MNI305, lie outside fsaverage's brain."""
    return np.minimum(fsaverage_envelope("L")(points)[0], fsaverage_envelope("R")(points)[0])

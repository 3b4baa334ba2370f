"""Shifts, positions, labels and warnings on a brain so simple that each follows from arithmetic."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_app.anatomy import standard
from bids_app.anatomy.frames import MNI305_TO_MNI152
from bids_app.anatomy.labels import Segmentation
from bids_app.anatomy.native import localize_native
from bids_app.anatomy.settings import Localize
from bids_app.anatomy.standard import Anatomy, Unplaced, localize_standard
from bids_app.anatomy.template import Template, fsaverage
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.freesurfer import Volume
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.numerics.geometry.transforms import transform
from bids_app.results.notes import Notes

NOWHERE = [np.nan] * 3
CORNERS = np.array(["precentral", "unknown", "insula", "cuneus"], object)


def wall(x):
    """A cortex that is a square, with the CORNERS at (y, z) = (0, 0), (10, 0), (0, 10) and (10, 10)."""
    vertices = np.array([[x, 0, 0], [x, 10, 0], [x, 0, 10], [x, 10, 10]], float)
    return Mesh(vertices, np.array([[0, 1, 2], [1, 3, 2]]))


def moved_by(*offset):
    affine = np.eye(4)
    affine[:3, 3] = offset
    return affine


def electrodes_of(points):
    """points: by name, which begins with D on a shaft, with X off the brain, and otherwise on a strip."""
    kinds = [{"D": "depth", "X": "n/a"}.get(name[0], "strip") for name in points]
    details = pd.DataFrame({"type": kinds, "group": "n/a", "hemisphere": "n/a", "size": "n/a"})
    return Electrodes(
        Path("e.tsv"), list(points), np.array([*points.values()], float), details, "", "", "", {}
    )


def sheets(values):
    """A volume of 1 mm voxels, empty but for a value throughout the plane at each x."""
    volume = np.zeros((80, 12, 12), int)
    for x, value in values.items():
        volume[x + 70] = value
    names = {2: "white", 1030: "superiortemporal", 2035: "right insula"}
    return Segmentation(Volume(volume, moved_by(-70, 0, 0)), names)


def native(points, frame="surface", shift="nearest", warp=None, **changes):
    """The contacts and the notes, on a brain whose only cortex is a wall at x = -50."""
    brain = {
        "files": SimpleNamespace(folder=Path("sub-01")),
        "pial": {"L": wall(-50)},
        "from_scanner": None,
        "to_mni305": None,
        "has_outline": True,
        "height": lambda points: np.zeros(len(points)),
        "outside": lambda points: np.zeros(len(points)),
        "rightward": lambda points: points[:, 0],
        "segmentations": {"desikan": sheets({})},
        "sphere": lambda side: None,
        "annotation": lambda side, atlas: None,
    }
    electrodes, brain, notes = electrodes_of(points), SimpleNamespace(**brain | changes), Notes()
    anatomy = Anatomy({}, brain, SimpleNamespace(warp=warp), fsaverage(), Localize(brain_shift=shift), None)
    return localize_native(electrodes, electrodes.positions, frame, brain, anatomy, notes), notes


def about(notes, words):
    return [note for note in notes if words in note.text]


def test_every_space_holds_the_corrected_position_and_only_subdural_contacts_move():
    points = {"S1": [-48, 2, 2], "S2": [-47, 11, 2], "S3": NOWHERE, "D1": [-31, 0, 0]}
    contacts, _ = native(points, "scanner", from_scanner=moved_by(1, 2, 3), to_mni305=np.diag([2.0, 1, 1, 1]))
    assert_allclose(contacts.shift, [3, 5, np.nan, 0], atol=1e-9)
    assert_allclose(contacts.positions["given"][1], [-46, 13, 5])
    assert_allclose(
        contacts.positions["scanner"], [[-51, 2, 2], [-51, 8, 2], NOWHERE, [-31, 0, 0]], atol=1e-9
    )
    assert_allclose(contacts.positions["mni305"], [[-100, 4, 5], [-100, 10, 5], NOWHERE, [-60, 2, 3]])
    assert contacts.labels["method"].tolist() == ["affine", "affine", "n/a", "affine"]


def test_a_lead_is_named_with_its_largest_shift_if_that_exceeds_20_mm():
    _, notes = native({"S1": [-48, 0, 0], "S2": [-29.2, 5, 0], "T1": [-30.5, 0, 0]})
    (note,) = about(notes, "Brain-shift")
    assert "moved S by up to 21 mm" in note.text


def test_a_strip_over_a_missing_hemisphere_stays_where_it_is_and_is_counted():
    contacts, notes = native({"S1": [-47, 0, 0], "T1": [47, 0, 0], "T2": [47, 5, 0], "D1": [30, 0, 0]})
    assert_allclose(contacts.shift, [3, 0, 0, 0])
    assert about(notes, "no pial surface under T, so") and about(notes, "no MNI positions")
    assert "place 1 subdural contact on" in about(notes, "Without lh.pial")[0].text
    assert "place 2 subdural contacts on" in about(notes, "Without rh.pial")[0].text


@pytest.mark.parametrize(
    ("pial", "cortex_x", "found"),
    [(True, -53, True), (True, -55, False), (False, -51, True), (False, -53, False)],
)
def test_cortex_is_sought_4_mm_from_the_pial_surface_or_else_12_from_the_contact(pial, cortex_x, found):
    volume = sheets({cortex_x: 1030, -50: 2035, -49: 2})  # nearer, but no cortex of this hemisphere
    surfaces = {"L": wall(-50.0)} if pial else {}
    contacts, _ = native({"S1": [-40, 5, 5]}, shift="none", pial=surfaces, segmentations={"desikan": volume})
    assert contacts.labels["desikan"].tolist() == ["superiortemporal" if found else "n/a"]


def test_a_strip_takes_the_annotation_before_the_volume_and_a_shaft_only_the_volume():
    contacts, _ = native(
        {"S1": [-50, 1, 9], "S2": [-50, 9, 1], "D1": [-48, 4, 7]},
        annotation=lambda side, atlas: CORNERS if atlas == "desikan" else None,
        segmentations={"desikan": sheets({-50: 1030, -48: 2}), "destrieux": sheets({-48: 1030})},
    )
    assert contacts.labels["desikan"].tolist() == ["insula", "superiortemporal", "white"]
    assert contacts.labels["destrieux"].tolist() == ["superiortemporal"] * 3
    assert_allclose(contacts.ptd, [np.nan, np.nan, -1])
    # Of the 123 voxels within 3 mm, 29 lie in the contact's own plane and 21 in one that is 2 mm away.
    assert contacts.labels["nearby"].tolist() == [
        "n/a",
        "n/a",
        "Unknown:0.59, white:0.24, superiortemporal:0.17",
    ]


def test_without_a_volume_a_shaft_takes_the_annotation_within_3_mm_and_else_the_atlas():
    points = {"DA1": [-46.9, 0, 10], "DB1": [-47.1, 10, 10], "DC1": [-26, 2, 0], "DD1": NOWHERE}
    contacts, notes = native(points, segmentations={}, to_mni305=np.eye(4), annotation=lambda *_: CORNERS)
    assert contacts.labels["destrieux"].tolist() == ["n/a", "cuneus", "n/a", "n/a"]
    assert contacts.labels["desikan"][1:].tolist() == ["cuneus", "Left-Putamen", "n/a"]
    (note,) = about(notes, "no aparc+aseg")
    assert note.count == 2 and "labels of 2 contacts" in note.text


def test_without_a_parcellation_a_strip_takes_the_label_at_its_place_on_the_sphere():
    template = fsaverage()
    own = Mesh(template.pial["R"].vertices + np.array([0, 0, 40]), template.pial["R"].faces)
    pole = template.pial["R"].vertices[:, 1].argmin()
    contacts, notes = native(
        {"S1": own.vertices[pole]}, pial={"R": own}, sphere=template.sphere.get, segmentations={}
    )
    assert_allclose(contacts.positions["fsaverage"], template.pial["R"].vertices[[pole]], atol=0.01)
    assert contacts.labels["desikan"].tolist() == ["lateraloccipital"] and about(notes, "no parcellation")


@pytest.mark.parametrize(("frame", "other", "sign"), [("surface", "scanner", 1), ("scanner", "surface", -1)])
@pytest.mark.parametrize(
    ("declared", "otherwise", "advice"),
    [(3.05, 2, ""), (3.1, 2, "better as {} coordinates"), (12, 7, "Check [")],
)
def test_the_other_frame_is_advised_if_it_fits_and_costs_a_third_less(
    frame, other, sign, declared, otherwise, advice
):
    """The numbers are how many mm the contact lies outside the brain in either frame."""
    offset = sign * (otherwise - declared)
    stored = declared - (offset if frame == "scanner" else 0)
    _, notes = native(
        {"D1": [stored, 0, 0]},
        frame,
        from_scanner=moved_by(offset, 0, 0),
        outside=lambda points: points[:, 0],
    )
    warned = about(notes, f"As {frame} coordinates the contacts do not fit")
    assert [advice.format(other) in note.text for note in warned] == ([True] if advice else [])


def test_strips_are_judged_by_the_envelope_shafts_by_the_mask_and_other_electrodes_not_at_all():
    points = {"S1": [-50, 0, 9], "D1": [-40, 0, 9], "D2": [-40, 9, 9], "D3": [-40, 0, 0], "X1": [-40, 99, 99]}
    _, notes = native(points, height=lambda points: points[:, 1], outside=lambda points: points[:, 2])
    assert about(notes, "50% of them")


def test_contacts_far_outside_are_refused_but_not_if_nothing_outlines_the_brain():
    far = {"points": {"D1": [16, 0, 0]}, "outside": lambda points: points[:, 0]}
    with pytest.raises(Unplaced, match="far outside"):
        native(**far)
    assert about(native(**far, has_outline=False)[1], "could not be checked")


@pytest.fixture
def on_template(monkeypatch):
    """Localizes on an fsaverage whose outline is two balls that end, like its left cortex, at x = ±50."""
    bundled = Template("fsaverage", {"L": wall(-50)}, {"L": wall(-50).as_directions()}, np.eye(4))

    def envelope(side):
        return lambda points: (np.linalg.norm(points - [-25 if side == "L" else 25, 0, 0], axis=1) - 25, None)

    monkeypatch.setattr(standard, "fsaverage", lambda: bundled)
    monkeypatch.setattr(standard, "fsaverage_envelope", envelope)
    monkeypatch.setattr(standard, "desikan_surface", {"L": CORNERS}.get)

    def localize(points, name=None):
        other = Template(name, {"L": wall(-60)}, bundled.sphere, moved_by(0, 0, 7))
        electrodes, notes, template = electrodes_of(points), Notes(), other if name else bundled
        anatomy = Anatomy({}, None, None, template, Localize(), None)
        return localize_standard(electrodes, electrodes.positions, "MNI305", anatomy, notes), notes

    return localize


def test_a_strip_is_projected_onto_the_template_from_up_to_20_mm(on_template):
    points = {"S1": [-69.5, 0, 10], "T1": [-70.5, 0, 0], "U1": [-47, 14, 0], "D1": [-26, 2, 0]}
    contacts, notes = on_template(points, "colin")
    assert_allclose(contacts.shift, [19.5, np.nan, 5, np.nan])
    assert_allclose(contacts.positions["mni305"], list(points.values()))
    assert_allclose(contacts.positions["fsaverage"], [[-50, 0, 10], NOWHERE, [-50, 10, 0], [-26, 2, 0]])
    assert_allclose(
        contacts.positions["template"], [[-60, 0, 10], NOWHERE, [-60, 10, 0], [-26, 2, 7]], atol=1e-6
    )
    assert contacts.labels["method"].tolist() == ["projected", "n/a", "projected", "template"]
    assert contacts.labels["desikan"].tolist() == ["insula", "n/a", "n/a", "Left-Putamen"]
    assert [text[:13] for text in contacts.labels["nearby"]] == ["n/a"] * 3 + ["Left-Putamen:"]
    (note,) = about(notes, "over 20 mm")
    assert note.count == 1 and note.text.endswith(": T1.")


def test_a_finer_fsaverage_replaces_the_bundled_one_and_adds_no_space(on_template):
    contacts, _ = on_template({"S1": [-52, 0, 10]}, "fsaverage")
    assert_allclose(contacts.positions["fsaverage"], [[-60, 0, 10]], atol=1e-6)
    assert not contacts.known("template").any()


@pytest.mark.parametrize("side", [-1, 1])
def test_a_template_allows_5_mm_more_than_ones_own_brain(on_template, side):
    warned = [len(about(on_template({"D1": [side * x, 0, 0]})[1], "do not fit")) for x in (60.5, 61.5, 69.5)]
    assert warned == [0, 1, 1]
    with pytest.raises(Unplaced, match="far outside"):
        on_template({"D1": [side * 70.5, 0, 0]})


def test_a_shaft_takes_the_atlas_label_from_up_to_3_mm(on_template, monkeypatch):
    atlas = sheets({-30: 1030})
    monkeypatch.setattr(standard, "desikan_volume", lambda: (atlas.volume, atlas.names))
    contacts, _ = on_template({"D1": [-27.1, 5, 5], "D2": [-26.9, 5, 5]})
    assert contacts.labels["desikan"].tolist() == ["superiortemporal", "n/a"]


def test_with_a_reconstruction_the_warp_places_depth_contacts_on_fsaverage_and_mni305_stays_affine():
    points = {"S1": [-48, 2, 2], "S2": [-47, 11, 2], "D1": [-31, 0, 0], "D2": NOWHERE}
    frames = {"from_scanner": np.eye(4), "to_mni305": np.eye(4)}
    contacts, _ = native(points, "scanner", warp=lambda scanner: scanner + 5, **frames)
    assert contacts.labels["method"].tolist() == ["affine", "affine", "warp", "n/a"]
    assert_allclose(contacts.positions["mni305"][2], [-31, 0, 0])
    assert_allclose(transform(MNI305_TO_MNI152, contacts.positions["fsaverage"])[2], [-26, 5, 5])
    assert_allclose(contacts.positions["fsaverage"][:2], contacts.positions["mni305"][:2])

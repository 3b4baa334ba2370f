import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.frames import MNI305_TO_MNI152
from bids_app.anatomy.template import fsaverage_envelope
from bids_app.numerics.geometry.transforms import transform
from bids_app.simulate.brains import on_crowns, write_brain
from tests.datasets import analyse, notes, output, result, write_run, write_table

SPECTRUM = '[analysis.s]\nmethod = "spectrum"\n'
SHAFT = np.array([-28, -22, 28]) + np.outer(np.arange(5), [-5, 0, 0])


def template_contacts():
    """A lateral grid, a superior temporal, a ventral and a medial strip, and a shaft."""
    leads = {
        "G": on_crowns("L", np.array([(-62, y, z) for z in (20, 30, 40) for y in (-45, -35, -25, -15)])),
        "ST": on_crowns(
            "L", np.array([(-66, y, -0.33 * y - 3) for y in (3, -12, -22, -32)]), "superiortemporal"
        ),
        "RV": on_crowns("R", np.array([(45, y, -30) for y in (-50, -40, -30, -20)])),
        "LM": on_crowns("L", np.array([(-2, y, 45) for y in (-40, -30, -20, -10)])),
        "D": SHAFT,
    }
    names = [f"{lead}{i + 1}" for lead, points in leads.items() for i in range(len(points))]
    return names, np.vstack(list(leads.values()))


def implant(root, names, points, system="ScanRAS", unit="mm", channels=None, space=None, **columns):
    channels = channels or names
    kinds = ["SEEG" if name.startswith(("D", "EEG D")) else "ECOG" for name in channels]
    stem = write_run(
        root, 1e-5 * np.random.default_rng(0).standard_normal((len(channels), 500)), 100, channels, kind=kinds
    )
    prefix = Path(stem).with_name(f"sub-01{f'_space-{space}' if space else ''}")
    write_table(
        f"{prefix}_electrodes.tsv",
        {"name": names, **dict(zip("xyz", np.transpose(points), strict=True)), **columns},
    )
    if system:
        Path(f"{prefix}_coordsystem.json").write_text(
            json.dumps({"iEEGCoordinateSystem": system, "iEEGCoordinateUnits": unit})
        )


def localized(root, settings="", **options):
    analyse(root, f"[localize]\n{settings}\n{SPECTRUM}", **options)
    found = result(root, "anatomy")
    return found.table("contacts").set_index("name", drop=False), notes(found)


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    folder = tmp_path_factory.mktemp("freesurfer")
    return folder, write_brain(folder / "sub-01", np.random.default_rng(1), oblique=True)


@pytest.fixture
def native(tmp_path, subject):
    names, truth = template_contacts()
    shutil.copytree(subject[0], tmp_path / "derivatives" / "freesurfer")
    return names, truth, transform(subject[1].to_scanner, subject[1].native(truth))


def error(contacts, truth):
    return np.linalg.norm(coordinates(contacts, "fsaverage") - truth, axis=1)


def test_contacts_come_back_to_their_template_positions(tmp_path, native):
    names, truth, scanner = native
    implant(tmp_path, names, scanner)
    contacts, told = localized(tmp_path)
    assert error(contacts, truth)[:-5].max() < 1 and "do not fit" not in told
    assert error(contacts, truth)[-5:].max() < 3  # the affine knows nothing of the simulated ripple
    assert contacts["type"][["G1", "ST1", "D1"]].tolist() == ["grid", "strip", "depth"]
    assert contacts["hemisphere"][["G1", "RV1", "LM1"]].tolist() == ["L", "R", "L"]
    assert contacts["desikan"][["ST1", "ST3"]].tolist() == ["superiortemporal"] * 2
    assert contacts["region"][["ST1", "ST3", "G12"]].tolist() == ["n/a", "pSTG", "n/a"]
    assert contacts["shift"]["D1"] == 0 and contacts["ptd"]["D1"] < 0 and np.isnan(contacts["ptd"]["G1"])
    written = pd.read_csv(next(output(tmp_path).rglob("*space-MNI152NLin6Asym_electrodes.tsv")), sep="\t")
    np.testing.assert_allclose(
        written[["x", "y", "z"]], transform(MNI305_TO_MNI152, coordinates(contacts, "mni305")), atol=1e-3
    )


def test_an_8_mm_shift_is_undone(tmp_path, native, subject):
    names, truth, _ = native
    normals = fsaverage_envelope("L")(truth[:16])[1].mean(axis=0)
    sunk = subject[1].native(truth[:16]) - 8 * normals / np.linalg.norm(normals)
    implant(tmp_path, names[:16], transform(subject[1].to_scanner, sunk))
    assert np.median(error(localized(tmp_path)[0], truth[:16])) < 3
    assert np.median(error(localized(tmp_path, 'brain_shift = "none"')[0], truth[:16])) > 3
    assert localized(tmp_path, 'brain_shift = "nearest"')[0]["shift"].between(0.001, 8.5).all()


@pytest.mark.parametrize("form", ["metres", "metres declared only", "surface", "transform"])
def test_every_frame_and_unit_gives_the_same_answer(tmp_path, native, subject, form):
    names, truth, scanner = native
    implant(tmp_path, names, scanner)
    expected = coordinates(localized(tmp_path)[0], "fsaverage")
    points, system, unit, settings = {
        "metres": (scanner / 1000, "ACPC", "m", ""),
        "metres declared only": (scanner, "scanras", "m", ""),
        "surface": (subject[1].native(truth), "Other", "mm", 'frame = "surface"'),
        "transform": (
            scanner - [9, 0, 0],
            "Other",
            "mm",
            "transform = [[1,0,0,9],[0,1,0,0],[0,0,1,0],[0,0,0,1]]",
        ),
    }[form]
    implant(tmp_path, names, points, system, unit)
    contacts, told = localized(tmp_path, settings)
    np.testing.assert_allclose(coordinates(contacts, "fsaverage"), expected, atol=0.02)
    assert ("only mm fits" in told) == (form == "metres declared only")


def test_a_wrong_frame_is_noticed(tmp_path, native, subject):
    names, truth, _ = native
    implant(tmp_path, names, subject[1].native(truth))
    assert 'frame = "surface"' in localized(tmp_path)[1]


def test_another_template_gets_its_own_positions(tmp_path, native):
    names, truth, scanner = native
    other = write_brain(tmp_path / "sourcedata" / "colin", np.random.default_rng(2))
    implant(tmp_path, names, scanner)
    contacts, _ = localized(tmp_path, template=tmp_path / "sourcedata" / "colin")
    assert np.linalg.norm(coordinates(contacts, "template") - other.native(truth), axis=1)[:-5].max() < 1


@pytest.mark.parametrize(
    ("lost", "method", "label", "cost"),
    [
        ("label", "sphere", "superiortemporal", ""),
        ("surf", "affine", "superiortemporal", "brain shift was not corrected"),
        ("mri", "n/a", "n/a", "no readable volume"),
    ],
)
def test_partial_freesurfer_output_falls_back_and_says_so(tmp_path, native, lost, method, label, cost):
    shutil.rmtree(tmp_path / "derivatives" / "freesurfer" / "sub-01" / lost)
    implant(tmp_path, native[0], native[2])
    contacts, told = localized(tmp_path)
    assert (contacts["method"]["ST2"], contacts["desikan"]["ST2"]) == (method, label) and cost in told
    assert len(result(tmp_path, "s").channels) > 20


@pytest.mark.parametrize("folder", ["01", "sub-01_ses-preimp"])
def test_reconstructions_are_found_with_dangling_links_and_damage(tmp_path, native, folder):
    home = tmp_path / "derivatives" / "freesurfer"
    surf = (home / "sub-01").rename(home / folder) / "surf"
    (surf / "lh.pial").rename(surf / "lh.pial.T1")
    (surf / "lh.pial").symlink_to("/nowhere/lh.pial.T1")
    (home / "fsaverage").symlink_to("/nowhere/fsaverage")
    (surf / "rh.sphere.reg").write_bytes(b"junk")
    implant(tmp_path, native[0], native[2])
    contacts, told = localized(tmp_path)
    assert contacts["method"][["G1", "RV1"]].tolist() == ["sphere", "affine"]
    assert "rh.sphere.reg is unreadable" in told


def test_native_positions_win_only_with_a_reconstruction(tmp_path, native):
    names, truth, scanner = native
    implant(tmp_path, names, scanner, space="ScanRAS")
    implant(tmp_path, names, truth, "MNI305", space="MNI305")
    assert localized(tmp_path)[0]["method"]["G1"] == "sphere"
    shutil.rmtree(tmp_path / "derivatives" / "freesurfer")
    contacts, _ = localized(tmp_path)
    assert contacts["method"]["G1"] == "projected" and contacts["region"]["ST3"] == "pSTG"


@pytest.mark.parametrize(
    ("system", "space", "from_mni305", "doubt"),
    [
        ("fsaverage", None, np.eye(4), ""),
        ("mni305", None, np.eye(4), ""),
        ("MNI152NLin2009cAsym", None, MNI305_TO_MNI152, "a few mm"),
        ("IXI549Space", None, MNI305_TO_MNI152, "a few mm"),
        ("Other", "MNI", MNI305_TO_MNI152, "suggests MNI152"),
        (None, "MNI152Lin", MNI305_TO_MNI152, ""),
    ],
)
def test_template_spaces_are_converted_as_what_they_are(tmp_path, system, space, from_mni305, doubt):
    implant(tmp_path, [f"D{i}" for i in range(5)], transform(from_mni305, SHAFT), system, space=space)
    contacts, told = localized(tmp_path)
    assert error(contacts, SHAFT).max() < 0.01 and doubt in told


def test_talairach_is_not_taken_for_mni(tmp_path):
    implant(tmp_path, [f"D{i}" for i in range(5)], SHAFT, "Talairach")
    contacts, told = localized(tmp_path)
    assert 1 < error(contacts, SHAFT).mean() < 8 and "Lancaster" in told


@pytest.mark.parametrize(
    ("points", "system", "why"),
    [
        (0 * SHAFT, "MNI305", "zero"),
        (SHAFT, "Pixels", "pixels"),
        (SHAFT, "Other", "frame"),
        (SHAFT, "ACPC", "FreeSurfer"),
    ],
)
def test_no_position_is_better_than_a_wrong_one(tmp_path, points, system, why):
    implant(tmp_path, [f"D{i}" for i in range(5)], points, system)
    contacts, told = localized(tmp_path)
    assert contacts["fsaverage_x"].isna().all() and why in told


def test_names_are_matched_and_pairs_lie_at_their_midpoints(tmp_path):
    names = ["d 1", "d 2", "d 3", "d 4", "d 4", "d 5"]
    points = np.vstack([SHAFT, [np.nan] * 3])
    implant(tmp_path, names, points, "MNI305", channels=["EEG D01-Ref", "D2-D3", "D4", "D5"])
    analyse(tmp_path, '[preprocess]\nreference = "none"\n' + SPECTRUM)
    np.testing.assert_allclose(result(tmp_path, "s").sensors["x"], [-28, -35.5, np.nan, np.nan])
    assert "d 4" in notes(result(tmp_path, "anatomy"))


def test_a_lost_decimal_point_costs_one_contact(tmp_path):
    implant(tmp_path, [f"D{i}" for i in range(5)], SHAFT * [[1], [1], [1000], [1], [1]], "MNI305")
    contacts, told = localized(tmp_path)
    assert contacts["fsaverage_x"].isna().tolist() == [False, False, True, False, False] and "D2" in told


def test_a_lead_can_be_retyped(tmp_path):
    names, truth = template_contacts()
    implant(tmp_path, names, truth, "MNI305")
    assert localized(tmp_path, 'types = { ST = "depth" }')[0]["method"][["ST1", "G1"]].tolist() == [
        "template",
        "projected",
    ]

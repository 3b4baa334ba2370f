"""Contacts that are placed from a T1 alone. All tests share one warp of a real head."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.warp import CHANGES, SUBJECT, agreement, write_dataset
from bids_app.anatomy import warp as warps
from bids_app.anatomy.contacts import Contacts, coordinates
from bids_app.anatomy.frames import MNI305_TO_MNI152
from bids_app.dataset.electrodes import without_positions
from bids_app.dataset.freesurfer import Reconstruction, read_scan, surface_frame
from bids_app.dataset.validation import validate
from bids_app.numerics.geometry.registration import Image, register_affinely
from bids_app.numerics.geometry.transforms import transform
from bids_app.numerics.geometry.warping import Warp
from bids_app.results.notes import Notes
from tests.datasets import analyse, notes, output, result, write_run
from tests.manual import DOCS, blocks, follow

WARPS = True
TABLE, SYSTEM = (f"sub-01/ieeg/sub-01_{name}" for name in ("electrodes.tsv", "coordsystem.json"))


@pytest.fixture(scope="module")
def warped(data, tmp_path_factory):
    root = tmp_path_factory.mktemp("warp") / "bids"
    truth = write_dataset(root, data / SUBJECT, CHANGES["Tilted by 25°, and moved"])
    analyse(root, no_reports=False)
    return root, truth


@pytest.fixture
def again(warped, tmp_path, monkeypatch):
    """A copy with the first ten shafts, in which the warp must not be made anew."""
    monkeypatch.setattr(warps, "warp_to", None)
    root = shutil.copytree(warped[0], tmp_path / "bids")
    pd.read_csv(root / TABLE, sep="\t")[:120].to_csv(root / TABLE, sep="\t", index=False)
    return root


def saved_warp(root):
    with np.load(next(output(root).rglob("*_xfm.npz"))) as saved:
        return Warp(**{name: saved[name][()] for name in saved})


def test_contacts_get_the_labels_of_the_participants_own_parcellation(warped):
    found = result(warped[0], "anatomy")
    grey, white = agreement(warped[1], contacts := found.table("contacts"))
    assert grey >= 0.78 and white >= 0.85
    assert set(contacts["method"]) == {"warp"} and set(contacts["label_source"]) <= {"template", "n/a"}
    assert "lacks tissue" not in notes(found)


def test_the_outputs_are_valid_and_show_the_fit(warped):
    out = output(warped[0])
    assert list(out.rglob("sub-01_space-MNI152NLin2009aSym_electrodes.tsv"))
    assert [finding for finding in validate(out) if finding.severity == "error"] == []
    assert list(out.rglob("*fig-warp_*.svg")) and list(out.rglob("*fig-shafts_*.svg"))
    analyse(warped[0], level="group")
    assert len(result(warped[0], "anatomy", "group").table("coverage")) > 20


def test_the_affine_is_freesurfers_within_a_few_mm(data, rng):
    folder = (data / SUBJECT).parents[1] / "sub-seeg"
    image, points = nib.load(folder / "mri" / "brain.mgz"), rng.uniform(-50, 50, (200, 3))
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("xyz", [-25, 10, 10], degrees=True).as_matrix()
    ours = (
        register_affinely(Image.coarse(image.get_fdata(), turn @ image.affine), warps.template_brain()) @ turn
    )
    theirs = MNI305_TO_MNI152 @ Reconstruction(folder, Notes()).scanner_to_mni305
    assert np.linalg.norm(transform(ours @ np.linalg.inv(theirs), points) - points, axis=1).mean() < 4


@pytest.mark.parametrize("stored_as", ["voxel", "surface", "scanner", "undeclared"])
def test_other_frames_reach_the_same_places_by_the_same_warp(warped, again, stored_as):
    t1 = read_scan(again / "sub-01/anat/sub-01_T1w.nii", Notes())
    matrix, keys, words = {
        "voxel": (np.linalg.inv(t1.affine), {"iEEGCoordinateUnits": "voxel"}, "as voxels of"),
        "surface": (surface_frame(t1), {"iEEGCoordinateSystem": "FreeSurfer"}, "taken as surface RAS"),
        "scanner": (np.eye(4), {"iEEGCoordinateSystem": "FreeSurfer"}, "taken as scanner RAS"),
        "undeclared": (np.eye(4), {"iEEGCoordinateSystem": "Other"}, "for which it is intended"),
    }[stored_as]
    table = pd.read_csv(again / TABLE, sep="\t")
    table[list("xyz")] = transform(matrix, table[list("xyz")].to_numpy())
    table.to_csv(again / TABLE, sep="\t", index=False)
    (again / SYSTEM).write_text(json.dumps(json.loads((again / SYSTEM).read_text()) | keys))
    analyse(again)
    before, now = (coordinates(result(r, "anatomy").table("contacts"), "warped") for r in (warped[0], again))
    np.testing.assert_allclose(now, before[:120], atol=0.01)
    assert words in notes(result(again, "anatomy"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"likeness": 0.4}, "correlate by only r = 0.40"),
        ({"affine": np.diag([2.0, 1, 1, 1])}, "would scale the brain"),
    ],
)
def test_a_poor_fit_is_refused_with_its_reason(warped, again, monkeypatch, change, words):
    monkeypatch.setattr(warps, "warp_to", lambda *_: replace(saved_warp(warped[0]), **change))
    next(output(again).rglob("*_xfm.npz")).write_bytes(b"damaged")
    analyse(again, no_reports=False)
    found = result(again, "anatomy")
    assert words in notes(found) and found.table("contacts")["fsaverage_x"].isna().all()
    assert "It was not used." in (output(again) / "sub-01.html").read_text()


def test_the_manuals_recipe_runs(again, monkeypatch, rng, capsys):
    page = DOCS / "recipes" / "seeg-with-a-t1.md"
    names = [f"AA{number}" for number in range(1, 7)]
    write_run(again, 1e-5 * rng.standard_normal((6, 4000)), 200, names, stem="sub-01_task-rest", kind="SEEG")
    (again / TABLE).rename(again / TABLE.replace("01_", "01_space-ScanRAS_"))
    (again / SYSTEM).unlink()
    system = blocks(page, "json")[0].replace(".nii.gz", ".nii")
    (again / SYSTEM.replace("01_", "01_space-ScanRAS_")).write_text(system)
    output(again).rename(again.parent / "results")
    (again.parent / "results" / "dataset_description.json").unlink()  # which names the original dataset
    monkeypatch.chdir(again.parent)
    follow(page)
    assert "template" in capsys.readouterr().out


def test_the_warp_can_be_turned_off(again):
    analyse(again, "[localize]\nwarp = false")
    assert "need the warp, which is turned off" in notes(result(again, "anatomy"))


def test_contacts_beside_a_cavity_draw_a_warning(warped):
    warp, told = saved_warp(warped[0]), Notes()
    grid = transform(warp.grid, np.moveaxis(np.indices(warp.warped.shape), 0, -1))
    hollow = replace(warp, warped=warp.warped * (np.linalg.norm(grid - [45, -10, -25], axis=-1) > 16))
    contacts = Contacts(without_positions(None, ["near", "far"]), [])
    contacts.positions["warped"] = np.array([[45.0, -32, -20], [-45, -10, -25]])
    warps.warn_of_cavities(contacts, hollow, told)
    assert [note.text.partition(",")[0] for note in told] == ["The T1 lacks tissue near near"]

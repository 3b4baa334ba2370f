"""Which electrodes table, version of a run, scan and reconstruction apply."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.montages import montage_positions, onto_scalp
from bids_app.dataset.index import Dataset
from bids_app.dataset.reconstructions import reconstruction_for, subjects_dirs
from bids_app.errors import UsageError
from bids_app.numerics.geometry.registration import register_rigidly
from bids_app.numerics.geometry.transforms import transform
from bids_app.simulate.brains import write_brain
from tests.dataset.writers import Scene, noise, start_run, write_brainvision, write_edf
from tests.datasets import UNTOUCHED, analyse, notes, result, write_table

SPECTRUM = UNTOUCHED + '[analysis.psd]\nmethod = "spectrum"\n'


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("same" if "same" in str(root) else name)


@pytest.mark.parametrize(
    ("general", "special"),
    [
        ("electrodes.tsv", "sub-01/ses-1/eeg/sub-01_ses-1_electrodes.tsv"),
        ("space-CTF_electrodes.tsv", "sub-01/ses-1/eeg/sub-01_ses-1_space-CapTrak_electrodes.tsv"),
        ("sub-01/sub-01_electrodes.tsv", "sub-01/ses-1/eeg/sub-01_ses-1_electrodes.tsv"),
        (
            "sub-01/ses-1/eeg/sub-01_ses-1_electrodes.tsv",
            "sub-01/ses-1/eeg/sub-01_ses-1_task-a_electrodes.tsv",
        ),
    ],
)
def test_the_nearest_electrodes_table_applies(tmp_path, general, special):
    touch(tmp_path, "sub-01/ses-1/eeg/sub-01_ses-1_task-a_eeg.edf", general)
    assert [t.path for t in Dataset(tmp_path).units("01")[0].electrodes] == [tmp_path / general]
    touch(tmp_path, special)
    assert [t.path for t in Dataset(tmp_path).units("01")[0].electrodes] == [tmp_path / special]


@pytest.mark.parametrize(("content", "tasks"), [("same", ["", ""]), ("other", ["", "b"])])
def test_a_task_is_localized_apart_only_if_its_table_differs(tmp_path_factory, content, tasks):
    root = tmp_path_factory.mktemp(content)
    for task in "ab":
        touch(root, f"sub-01/eeg/sub-01_task-{task}_eeg.edf", f"sub-01/eeg/sub-01_task-{task}_electrodes.tsv")
    units = Dataset(root).units("01")
    assert [unit.implant.task for unit in units] == tasks
    assert [table.path.name for table in units[1].electrodes] == ["sub-01_task-b_electrodes.tsv"]


@pytest.mark.parametrize("write", [write_brainvision, write_edf])
def test_one_version_of_a_run_is_analysed_and_a_key_picks_it(tmp_path, rng, write):
    for entities in ("_desc-cleaned", "_proc-filtered"):
        write(start_run(tmp_path, entities=entities), Scene(noise(rng)))
    for table, used in (("", "cleaned"), ('[recording]\nversion = "proc-filtered"\n', "filtered")):
        analyse(tmp_path, table + SPECTRUM)
        found = result(tmp_path, "psd")
        assert all(used in stamp.uri for stamp in found.provenance.inputs if "task-t" in stamp.uri)
        assert ("a version of the same run" in notes(found)) == (not table)
    with pytest.raises(UsageError, match="The choices are 'desc-cleaned', 'proc-filtered'"):
        analyse(tmp_path, '[recording]\nversion = "raw"\n' + SPECTRUM)


@pytest.mark.parametrize(
    "place",
    [
        "derivatives/fmriprep/sourcedata/freesurfer",
        "derivatives/FreeSurfer-7/subjects",
        "sourcedata/fastsurfer",
    ],
)
@pytest.mark.parametrize(
    "uri", ["bids::sub-01/ses-b/anat/x_T1w.nii.gz", ["photo.jpg", "ses-b/anat/x_T1w.nii"]]
)
def test_the_reconstruction_of_the_intended_scan_is_found(tmp_path, place, uri):
    touch(tmp_path, "sub-01/ieeg/sub-01_task-a_ieeg.edf", "sub-01/ieeg/sub-01_electrodes.tsv")
    touch(tmp_path, *(f"{place}/sub-01_ses-{session}/mri/T1.mgz" for session in ("pre", "b")))
    [unit], folders = Dataset(tmp_path).units("01"), subjects_dirs(None, [tmp_path])
    assert reconstruction_for(folders, unit).name == "sub-01_ses-pre"
    (tmp_path / "sub-01/ieeg/sub-01_coordsystem.json").write_text(json.dumps({"IntendedFor": uri}))
    assert reconstruction_for(folders, Dataset(tmp_path).units("01")[0]).name == "sub-01_ses-b"


def moved_by(degrees, millimetres):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix(), millimetres
    return matrix


@pytest.mark.parametrize("motion", [moved_by([0, 0, 0], 0), moved_by([15, -5, 8], [40, -90, 25])])
def test_registration_recovers_a_motion_despite_noise_shading_and_a_skull(rng, motion):
    grid = np.indices((60, 70, 60)).T * 3.0 - [90, 105, 90]
    radius = np.linalg.norm(grid / [65, 80, 60], axis=-1).T
    brain = (100 + 400 * ndimage.gaussian_filter(rng.standard_normal(radius.shape), 2)) * (radius < 1)
    head = (brain + 150 * (np.abs(radius - 1.2) < 0.05)) * np.linspace(0.7, 1.3, 60)
    affine = moved_by([0, 0, 0], [-90, -105, -90]) @ np.diag([3, 3, 3, 1])
    found = register_rigidly(brain, affine, head + rng.normal(0, 5, head.shape), motion @ affine)
    points = rng.uniform(-50, 50, (20, 3))
    np.testing.assert_allclose(transform(found.matrix @ motion, points), points, atol=1)
    assert found.likeness > 0.8


@pytest.fixture(scope="module")
def brain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brain") / "sub-01"
    return folder, write_brain(folder, np.random.default_rng(0), oblique=True)


def implanted(root, rng, brain, motion, **sidecar):
    """Write contacts in a frame that has moved against the reconstruction's. Returns their MNI305."""
    shutil.copytree(brain[0], root / "derivatives/freesurfer/sub-01")
    write_edf(start_run(root), Scene(noise(rng)))
    truth = np.array([[-30.0, -20, -10], [-35, -20, -10], [-40, -20, -10]])
    x, y, z = transform(motion @ brain[1].to_scanner @ brain[1].affine, truth).T
    stem = root / "sub-01/ieeg/sub-01_space-ACPC"
    write_table(f"{stem}_electrodes.tsv", {"name": ["A1", "A2", "A3"], "x": x, "y": y, "z": z})
    Path(f"{stem}_coordsystem.json").write_text(json.dumps({"iEEGCoordinateUnits": "mm"} | sidecar))
    return truth


@pytest.mark.parametrize("scan", ["moved", "unrelated"])
def test_positions_from_another_t1_are_registered_or_draw_a_warning(tmp_path, rng, brain, scan):
    motion, name = moved_by([6, 0, -4], [5, -9, 3]), "sub-01/anat/sub-01_T1w.nii.gz"
    truth = implanted(tmp_path, rng, brain, motion, IntendedFor=name)
    t1 = nib.load(brain[0] / "mri/T1.mgz")
    values = np.asarray(t1.dataobj) if scan == "moved" else rng.integers(0, 99, (40, 40, 40), np.uint8)
    (tmp_path / name).parent.mkdir()
    nib.save(nib.Nifti1Image(values, motion @ t1.affine), tmp_path / name)
    analyse(tmp_path, SPECTRUM)
    found = result(tmp_path, "anatomy")
    error = np.abs(coordinates(found.table("contacts"), "mni305") - truth).max()
    if scan == "moved":
        assert error < 0.5 and "rigid registration" in notes(found)
    else:
        assert error > 5 and "could not be registered" in notes(found)


def test_fastsurfer_labels_are_used_and_called_dkt(tmp_path, rng, brain):
    implanted(tmp_path, rng, brain, np.eye(4))
    analyse(tmp_path, SPECTRUM)
    usual = result(tmp_path, "anatomy")
    labels, folder = usual.table("contacts")["desikan"].tolist(), tmp_path / "derivatives/freesurfer/sub-01"
    assert "DKT" not in notes(usual)
    (folder / "mri/aparc+aseg.mgz").rename(folder / "mri/aparc.DKTatlas+aseg.deep.mgz")
    shutil.rmtree(folder / "label")
    analyse(tmp_path, SPECTRUM)
    found = result(tmp_path, "anatomy")
    assert found.table("contacts")["desikan"].tolist() == labels and "DKT" in notes(found)


@pytest.mark.parametrize(("space", "per_mm"), [("fsaverage", 1), ("MNI305", 0.001)])
def test_scalp_positions_in_a_template_are_used(tmp_path, rng, space, per_mm):
    write_edf(start_run(tmp_path, {"name": list("PQR")}, datatype="eeg"), Scene(noise(rng), list("PQR")))
    truth = np.array([montage_positions("fsaverage_1005")[name] for name in ("oz", "c3", "f4")])
    truth = onto_scalp(truth)
    columns = {"name": list("PQR")} | dict(zip("xyz", truth.T * per_mm, strict=True))
    write_table(tmp_path / f"sub-01/eeg/sub-01_space-{space}_electrodes.tsv", columns)
    analyse(tmp_path, SPECTRUM)
    np.testing.assert_allclose(
        coordinates(result(tmp_path, "anatomy").table("contacts"), "fsaverage"), truth, atol=0.5
    )

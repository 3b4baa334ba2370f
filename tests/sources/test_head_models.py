"""The lead field is MNE's and is kept, and a participant's own head is used only when it is sound."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest

from benchmarks.sources import caps
from bids_app.anatomy.montages import onto_scalp, standard_positions
from bids_app.dataset.freesurfer import BEM_SURFACES, Reconstruction
from bids_app.numerics.geometry.transforms import transform
from bids_app.results import Notes
from bids_app.simulate.brains import write_brain
from bids_app.sources import forward
from bids_app.sources.filters import source_filters
from bids_app.sources.heads import template_head
from bids_app.sources.own_head import own_head

CAP = onto_scalp(standard_positions(caps()[64]))


@pytest.fixture
def solved(monkeypatch, tmp_path):
    """Gives an empty cache, and lists each time that a forward model is computed."""
    calls, solve = [], forward.solve_forward
    monkeypatch.setattr(forward, "solve_forward", lambda *given: calls.append(1) or solve(*given))
    monkeypatch.setattr(forward, "cache_folder", lambda: tmp_path / "cache")
    return calls


@pytest.fixture(scope="module")
def subject(tmp_path_factory):
    folder = tmp_path_factory.mktemp("freesurfer") / "sub-01"
    brain, head = write_brain(folder, np.random.default_rng(1)), template_head(1500)
    (folder / "bem").mkdir()
    for name, mesh in zip(BEM_SURFACES, (head.scalp, head.outer_skull, head.inner_skull), strict=True):
        nib.freesurfer.write_geometry(folder / f"bem/{name}.surf", brain.native(mesh.vertices), mesh.faces)
    return folder, brain


@pytest.fixture
def folder(subject, tmp_path):
    return shutil.copytree(subject[0], tmp_path / "sub-01")


def test_a_caps_lead_field_is_what_mne_computes_for_it():
    head = template_head()
    expected = forward.solve_forward(head, CAP, head.patches.positions[::20])
    assert np.abs(expected).sum(axis=(0, 2)).all()
    errors = forward.lead_field(head, CAP)[:, ::20] - expected
    assert np.linalg.norm(errors) < 0.005 * np.linalg.norm(expected)


def test_one_model_serves_parallel_jobs_and_other_caps_and_a_damaged_one_is_made_again(solved, tmp_path):
    head = template_head(100)
    with ThreadPoolExecutor(2) as pool:
        whole, part = pool.map(lambda cap: forward.lead_field(head, cap), [CAP, CAP[:20]])
    assert len(solved) == 1
    np.testing.assert_array_equal(whole[:20], part)
    (file,) = (tmp_path / "cache").rglob("*.npz")
    file.write_bytes(file.read_bytes()[:1000])
    np.testing.assert_allclose(forward.lead_field(head, CAP), whole, atol=1e-3)
    assert len(solved) == 2


def test_the_fallback_keeps_the_model_where_the_cache_cannot_be_written(solved, tmp_path):
    (tmp_path / "cache").write_text("A file is in the way.")
    for _ in range(2):
        forward.lead_field(template_head(100), CAP, tmp_path / "work")
    assert len(solved) == 1
    assert forward.lead_field(template_head(100), CAP).any()


def test_an_own_head_is_aligned_and_gives_the_templates_signs(subject, solved):
    folder, brain = subject
    notes = Notes()
    own = source_filters(CAP, np.eye(64), notes, folder)
    assert [note.code for note in notes] == ["head.own"]
    assert own.details.source_head == "own"
    assert np.linalg.norm(own.details.cap_points - brain.native(CAP), axis=1).max() < 6
    template = source_filters(CAP, np.eye(64), Notes())
    agreement = np.diag(np.corrcoef(own.weights[0], template.weights[0]), 68)
    assert agreement.min() > 0.7
    assert not np.allclose(own.weights, template.weights, rtol=0.01, atol=0)


@pytest.mark.parametrize("removed", ["label/*.annot", "surf/*.sphere.reg"])
def test_the_annotation_or_the_sphere_suffices(folder, subject, removed):
    for file in folder.glob(removed):
        file.unlink()
    head = own_head(folder, CAP, Notes())
    expected = transform(subject[1].affine, template_head().patches.centres())
    assert np.linalg.norm(head.patches.centres() - expected, axis=1).max() < 8


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("no skull", "no-bem"),
        ("damaged skull", "no-bem"),
        ("no labels", "no-regions"),
        ("small skull", "surfaces-cross"),
        ("small scalp", "surfaces-cross"),
        ("large scalp", "cap-not-aligned"),
    ],
)
def test_the_template_stands_in_for_a_faulty_head_with_the_reason(folder, fault, code):
    file = folder / "bem" / ("inner_skull.surf" if "skull" in fault else "outer_skin.surf")
    if fault == "no skull":
        file.unlink()
    elif fault == "damaged skull":
        file.write_bytes(b"damaged")
    elif fault == "no labels":
        (folder / "label/lh.aparc.annot").unlink()
        (folder / "surf/lh.sphere.reg").unlink()
    else:
        vertices, faces = nib.freesurfer.read_geometry(file)
        nib.freesurfer.write_geometry(file, vertices * (0.8 if "small" in fault else 1.2), faces)
    notes = Notes()
    assert source_filters(CAP, np.eye(64), notes, folder).details.source_head == "template"
    assert list(notes)[-1].code == f"head.{code}"


def test_the_files_that_are_read_are_listed(subject):
    names = {file.name for file in Reconstruction(subject[0], Notes()).head_files()}
    assert names >= {"inner_skull.surf", "outer_skin.surf", "rh.pial", "lh.sphere.reg", "lh.aparc.annot"}

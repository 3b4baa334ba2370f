"""The templates are nilearn's, to the last bit, whatever state their cache is in."""

import sys

import nibabel as nib
import numpy as np
import pytest
from nilearn import datasets

from bids_app.anatomy import template


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(template, "cache_folder", lambda: tmp_path / "unbraid")
    return tmp_path / "unbraid"


def assert_is_left_pial(mesh):
    expected = datasets.load_fsaverage()["pial"].parts["left"]
    assert np.array_equal(mesh.vertices, expected.coordinates) and np.array_equal(mesh.faces, expected.faces)


@pytest.mark.parametrize("kind", ["t1", "wm"])
def test_a_volume_has_the_values_of_nilearns_file_both_fresh_and_cached(kind):
    file = datasets.MNI152_FILE_PATH if kind == "t1" else datasets.WM_MNI152_FILE_PATH
    expected = nib.load(file).slicer[18:180, 20:212, :162]
    for volume in (template.icbm(kind), template.icbm(kind)):
        assert np.array_equal(volume.values, expected.get_fdata())
        assert np.array_equal(volume.affine, expected.affine)


def test_a_cached_surface_is_read_without_importing_nilearn(monkeypatch):
    assert_is_left_pial(template.bundled_surface("pial", "L"))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "nilearn", None)
        cached = template.bundled_surface("pial", "L")
    assert_is_left_pial(cached)


@pytest.mark.parametrize("length", [0, 2, 1000])
def test_a_truncated_cache_is_replaced(cache, length):
    template.bundled_surface("pial", "L")
    (file,) = cache.rglob("*.npz")
    file.write_bytes(file.read_bytes()[:length])
    assert_is_left_pial(template.bundled_surface("pial", "L"))
    assert file.stat().st_size > length


def test_a_surface_is_read_where_no_cache_can_be_made(cache):
    cache.write_text("a file in the folder's place")
    assert_is_left_pial(template.bundled_surface("pial", "L"))

"""The comparison behind `make compatibility` notices each kind of change."""

import shutil
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest

from tests.compatibility.comparing import compare_folders

RELEASED = Path(__file__).parents[1] / "derivatives" / "format1"


def edit_table(change):
    def edit(prefix):
        file = Path(f"{prefix}erp_summary.tsv")
        change(pd.read_csv(file, sep="\t")).to_csv(file, sep="\t", index=False)

    return edit


def scale_a_curve(prefix):
    curves = mne.read_evokeds(f"{prefix}erp_ave.fif")
    curves[0].data *= 1.001
    mne.write_evokeds(f"{prefix}erp_ave.fif", curves, overwrite=True)


def move_a_channel(prefix):
    curves = mne.read_evokeds(f"{prefix}erp_ave.fif")
    for curve in curves:
        curve.info["chs"][0]["loc"][:3] *= 10
    mne.write_evokeds(f"{prefix}erp_ave.fif", curves, overwrite=True)


def shift_a_map(prefix):
    with h5py.File(f"{prefix}tf_tfr.h5", "r+") as file:
        file["mnepython/idx_3/idx_1/key_data"][0, 0, 0] += 1


def change_a_setting(prefix):
    file = Path(f"{prefix}erp_provenance.json")
    file.write_text(file.read_text().replace('"folds": 20', '"folds": 21'))


CHANGES = {
    "file": lambda prefix: Path(f"{prefix}erp_design.tsv").unlink(),
    "p": edit_table(lambda rows: rows.assign(p=rows["p"] * 1.001)),
    "se": edit_table(lambda rows: rows.drop(columns="se")),
    "rows": edit_table(lambda rows: rows.iloc[1:]),
    "standard": scale_a_curve,
    "channel positions": move_a_channel,
    "target": shift_a_map,
    "/Parameters/analysis/folds": change_a_setting,
}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "copy")


@pytest.mark.parametrize("part", CHANGES)
def test_a_change_is_found(copy, part):
    CHANGES[part](copy / "sub-01" / "eeg" / "sub-01_task-t_desc-")
    (difference,) = compare_folders(RELEASED, copy)
    assert difference.part == part


def test_an_addition_is_no_difference(copy):
    edit_table(lambda rows: rows.assign(more=1))(copy / "sub-01" / "eeg" / "sub-01_task-t_desc-")
    (copy / "more.tsv").write_text("a\n1\n")
    assert compare_folders(RELEASED, copy) == []


def test_small_values_are_not_hidden_by_large_ones_in_another_unit(tmp_path):
    for name, density in (("old", 1e-12), ("new", 2e-12)):
        (tmp_path / name).mkdir()
        with h5py.File(tmp_path / name / "arrays.h5", "w") as file:
            file["spectrum"] = np.array([[0, 50], [density, density]])
    assert [found.part for found in compare_folders(tmp_path / "old", tmp_path / "new")] == ["spectrum"]

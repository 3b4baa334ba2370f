"""The check of names notices each kind of name that is lost, and lets additions pass."""

import shutil
from pathlib import Path

import mne
import pytest

from tests.compatibility.list_api import list_arguments, list_fields
from tests.compatibility.names import configuration_keys, lost_output_names
from tests.compatibility.reading import read_table

RELEASED = Path(__file__).parents[1] / "derivatives" / "format1"
STEM = "sub-01/eeg/sub-01_task-t_desc-erp"


def lost_calls(old, new):
    return set(list_arguments("f", old, promised=True)) - set(list_arguments("f", new, promised=False))


@pytest.mark.parametrize(
    "changed",
    [
        lambda data, rate=1: None,
        lambda rate, signal=1: None,
        lambda signal, rate: None,
        lambda signal, *, rate=1: None,
        lambda signal, rate=1, *, unit: None,
    ],
    ids=["renamed", "reordered", "without its default", "by keyword only", "newly required"],
)
def test_a_changed_argument_is_found(changed):
    assert lost_calls(lambda signal, rate=1: None, changed)


def test_an_optional_argument_or_a_new_default_is_an_addition():
    assert not lost_calls(lambda signal, rate: None, lambda signal, rate=1, unit="V": None)


def test_a_field_may_become_a_property_but_may_not_go():
    def fields(promised, **members):
        return set(list_fields("Fit", type("Fit", (), {"__module__": "bids_app"} | members), promised))

    promised = fields(True, __annotations__={"kernels": float})
    assert promised == {"Fit.kernels"}
    assert promised <= fields(False, kernels=property())
    assert not promised <= fields(False, __annotations__={"weights": float})


def test_a_key_counts_only_in_its_own_table(tmp_path):
    (tmp_path / "docs").mkdir()
    page = "## One\n| Key | Default |\n|---|---|\n| `seed` | `0` |\n## Two\n| `delay` | `0.0` |\n"
    (tmp_path / "docs" / "keys.md").write_text(page)
    assert configuration_keys(tmp_path) == {"the key seed in One", "the key delay in Two"}


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "copy")


def rename_curves(folder, old, new):
    curves = mne.read_evokeds(folder / f"{STEM}_ave.fif")
    for curve in curves:
        curve.comment = curve.comment.replace(old, new)
    mne.write_evokeds(folder / f"{STEM}_ave.fif", curves, overwrite=True)


def test_lost_files_columns_curves_and_keys_are_found(copy):
    (copy / f"{STEM}_design.json").unlink()
    summary = copy / f"{STEM}_summary.tsv"
    read_table(summary).drop(columns="se").to_csv(summary, sep="\t", index=False)
    rename_curves(copy, "(se)", "(error)")
    sidecar = copy / f"{STEM}_ave.json"
    sidecar.write_text(sidecar.read_text().replace('"Units"', '"Unit"'))
    lost = lost_output_names(RELEASED, copy)
    for name in ("design.json", "summary.tsv: se", "ave.fif: NAME (se)", "ave.json: /Contents/Units"):
        assert f"participant deconvolution: {name} is gone" in lost


def test_the_plan_may_choose_other_analyses_and_responses(copy):
    rename_curves(copy, "target", "rare")
    for file in list(copy.rglob("*desc-tf_*")):
        file.unlink()
    for file in list(copy.rglob("*desc-erp_*")):
        file.rename(file.with_name(file.name.replace("desc-erp", "desc-other")))
    assert lost_output_names(RELEASED, copy) == []

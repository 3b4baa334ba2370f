"""Planned measures are taken from the stored results, so changing them reads no recording."""

import pandas as pd
import pytest

from bids_app.preprocess.cleaner import Cleaner
from tests.datasets import ERP, analyse, oddball, output, result, saved_numbers
from tests.workflow.test_resuming import redone

PSD = '[analysis.psd]\nmethod = "spectrum"\n'
TF = '[analysis.tf]\nmethod = "timefrequency"\nfrequencies = [8, 10, 12]\n'
MEASURED = {
    "erp": (ERP, 'measures.m = { regions = ["middle", "Oz"], window = [0.2, 0.4] }\n'),
    "psd": (PSD, 'measures.m = { regions = "middle", band = [8, 13] }\n'),
    "tf": (TF, 'measures.m = { regions = "middle", band = [8, 12], window = [0.2, 0.4] }\n'),
}
REGIONS = '[regions]\nmiddle = ["Cz", "Pz"]\n'
P300 = REGIONS + "".join(MEASURED["erp"])


@pytest.mark.parametrize("name", MEASURED)
def test_a_measure_that_is_added_redoes_no_cleaning_and_equals_a_fresh_one(tmp_path, monkeypatch, name):
    analysis, measure = MEASURED[name]
    oddball(tmp_path)
    analyse(tmp_path, REGIONS + analysis + measure, out=tmp_path / "derivatives" / "fresh")
    analyse(tmp_path, analysis)
    without = saved_numbers(output(tmp_path))
    monkeypatch.delattr(Cleaner, "voltage")
    assert redone(analyse(tmp_path, REGIONS + analysis + measure)) == {("01", name)}
    found, fresh = result(tmp_path, name), result(None, name, out=tmp_path / "derivatives" / "fresh")
    pd.testing.assert_frame_equal(found.table("measures"), fresh.table("measures"), rtol=1e-4, atol=0)
    assert found.table("measures")["se"].notna().all()
    assert redone(analyse(tmp_path)) == set()
    assert redone(analyse(tmp_path, analysis)) == {("01", name)}
    assert saved_numbers(output(tmp_path)) == without and not list(output(tmp_path).rglob("*_measures.*"))


def test_only_a_region_that_a_measure_uses_redoes_it(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, P300 + PSD)
    assert redone(analyse(tmp_path, P300.replace("[regions]", '[regions]\nfront = "Fz"') + PSD)) == set()
    assert redone(analyse(tmp_path, P300.replace('"Pz"', '"Fz"') + PSD)) == {("01", "erp")}


def test_the_trials_follow_a_changed_measure(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, P300, save="trials")
    analyse(tmp_path, P300.replace("measures.m", "measures.late"))
    assert [column for column in result(tmp_path).table("trials") if "Oz" in column] == ["late_Oz"]
    assert redone(analyse(tmp_path)) == set()


def test_the_group_takes_a_new_measure_without_the_participant_level(tmp_path):
    for seed in (1, 2, 3):
        oddball(tmp_path, seed, f"sub-0{seed}_task-t", seconds=30)
    for level in ("participant", "group"):
        analyse(tmp_path, ERP, level)
    analyse(tmp_path, P300, "group")
    early = result(tmp_path, owner="group").table("measures")
    for level in ("participant", "group"):
        analyse(tmp_path, level=level)
    pd.testing.assert_frame_equal(early, result(tmp_path, owner="group").table("measures"), rtol=1e-4, atol=0)
    assert len(early) == 12


def test_the_written_plan_keeps_regions_measures_and_factors(tmp_path):
    oddball(tmp_path)
    factor = '[factor.kind]\nof = "condition"\nlevels = { rare = "target", usual = "standard" }\n'
    analyse(tmp_path, P300 + factor, write_config=tmp_path / "code" / "plan.toml")
    analyse(tmp_path, config_file=tmp_path / "code" / "plan.toml", analysis="erp")
    assert result(tmp_path).table("measures")["channels"].max() == 2
    assert "[factor.kind]" in (tmp_path / "code" / "plan.toml").read_text()

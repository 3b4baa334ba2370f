"""`bids_app.run` takes a configuration as a dictionary, as it would take the same in a file."""

import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import bids_app
from bids_app.errors import UsageError
from bids_app.workflow.options import make_options
from tests.datasets import ERP, UNTOUCHED, analyse, oddball, output, result


def run(root, dictionary, level="participant", **options):
    quick = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True}
    outcomes = bids_app.run(root, output(root), level, config=dictionary, **quick | options)
    return {outcome.name: outcome.status for outcome in outcomes if outcome.name != "anatomy"}


def test_a_dictionary_gives_the_result_that_the_same_file_gives(tmp_path):
    oddball(tmp_path, seconds=20)
    config = tomllib.loads(UNTOUCHED + ERP)
    config["analysis"]["erp"]["window"] = (-0.1, 0.5)
    before = copy.deepcopy(config)
    assert run(tmp_path, config) == {"erp": "complete"} and config == before
    assert result(tmp_path).curves["standard"].times[-1] == pytest.approx(0.5)
    outcomes = analyse(tmp_path, UNTOUCHED + ERP + "window = [-0.1, 0.5]\n")
    assert {outcome.status for outcome in outcomes} == {"current"}


def test_a_dictionary_replaces_the_datasets_file_and_chooses_what_the_group_joins(tmp_path):
    for seed in (1, 2):
        oddball(tmp_path, seed, f"sub-0{seed}_task-t", seconds=20)
    analyse(tmp_path, UNTOUCHED + ERP + '[analysis.psd]\nmethod = "spectrum"\n')
    (tmp_path / "code" / "unbraid.toml").write_text("not TOML")
    assert run(tmp_path, tomllib.loads(UNTOUCHED + ERP), "group") == {"erp": "complete"}
    run(tmp_path, {}, dry_run=True)


def test_arrays_paths_and_scalars_become_what_a_file_holds():
    given = {"a": np.arange(2), "b": np.float32(0.1), "c": Path("x"), "d": {"y", "x"}, "e": (np.True_,)}
    options = make_options(bids_dir="in", output_dir="out", level="group", config=given)
    assert options.config == {"a": [0, 1], "b": 0.1, "c": "x", "d": ["x", "y"], "e": [True]}


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ("plan.toml", {}, "config must be a dictionary. Give a file as config_file."),
        ({}, {"config_file": "plan.toml"}, "config and config_file contradict each other."),
        ({"preproces": {}}, {}, "config: unknown key 'preproces'. Did you mean 'preprocess'?"),
        ({"analysis": {"a": {"method": "spektrum"}}}, {}, "config: analysis.a: there is no method"),
        ({"preprocess": {"highpass": float("nan")}}, {}, "config: preprocess.highpass: nan is not valid."),
        ({"seed": len}, {}, "config: <built-in function len> is not valid."),
        ({"analysis": {("a", "b"): {}}}, {}, "config: keys must be"),
    ],
)
def test_a_wrong_dictionary_is_named_before_anything_is_written(tmp_path, config, options, message):
    with pytest.raises(UsageError) as raised:
        run(tmp_path, config, **options)
    assert str(raised.value).startswith(message) and not output(tmp_path).exists()

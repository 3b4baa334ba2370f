"""Factorial comparisons, and those with behaviour, from the command."""

import json
import shutil
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.results import Label
from tests.datasets import analyse, notes, oddball, output, write_run, write_table

ANALYSIS = """
[preprocess]
ica = false
[analysis.erp]
method = "deconvolution"
flips = 0
clusters.permutations = 99
terms.standard = { events = { trial_type = "standard" }, window = [-0.1, 0.6] }
terms.target = { events = { trial_type = "target" }, window = [-0.1, 0.6] }
"""
MEASURE = 'measures.P3 = { regions = ["Cz", "Pz"], window = [0.25, 0.35] }\n'
KIND = '[factor.kind]\nof = "condition"\nlevels = { rare = ["target"], usual = ["standard"] }\n'
MIXED = '[comparison.c]\nbetween = "group"\nwithin = "kind"\n'


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    root = tmp_path_factory.mktemp("factorial")
    for person, task in product(range(8), "abc"):
        oddball(root, 3 * person + "abc".index(task), f"sub-{person}_task-{task}", seconds=30)
        file = root / f"sub-{person}" / "eeg" / f"sub-{person}_task-{task}_events.tsv"
        events = pd.read_csv(file, sep="\t")
        if task != "c":
            events["response_time"] = np.where(
                events.index % 2, np.nan, 400 + 10 * person + 100 * (task == "b")
            )
        write_table(file, events)
    (root / "events.json").write_text(json.dumps({"response_time": {"Units": "ms"}}))
    write_table(root / "participants.tsv", {"participant_id": range(8), "group": list("pq" * 4)})
    analyse(root, ANALYSIS)
    return root


@pytest.fixture
def root(analysed, tmp_path):
    return shutil.copytree(analysed, tmp_path / "bids")


def compared(root, config, **options):
    outcomes = analyse(root, ANALYSIS + config, "group", **{"task_label": "a"} | options)
    return {outcome.key.effect: outcome for outcome in outcomes if outcome.key.comparison}


def saved(root, stem="task-a_comparison-c"):
    return bids_app.load(output(root) / "group" / "eeg" / f"{stem}_desc-erp_provenance.json")


def effect_files(root):
    return sorted(output(root).glob("group/eeg/*_effect-*"))


def test_each_effect_has_its_result_and_the_main_one_is_the_interaction(root):
    assert set(compared(root, MEASURE + KIND + MIXED)) == {"", "group", "kind", "groupXkind"}
    main, kind = saved(root), saved(root, "task-a_comparison-c_effect-kind")
    pd.testing.assert_frame_equal(
        main.table("summary"), saved(root, "task-a_comparison-c_effect-groupXkind").table("summary")
    )
    difference = kind.labelled[Label("conditions", effect="difference")]
    plain = saved(root, "task-a").labelled
    expected = plain[Label("target")].data - plain[Label("standard")].data
    np.testing.assert_allclose(difference.data, expected, atol=1e-11)
    assert kind.table("clusters")["p"].min() <= 0.05
    assert {"group", "kind", "group:kind"} <= set(main.table("effects")["effect"])


def test_effects_are_kept_in_step_with_their_comparison(root):
    def statuses(config, **options):
        return {outcome.status for outcome in compared(root, config, **options).values()}

    assert [statuses(KIND + MIXED), statuses(KIND + MIXED)] == [{"complete"}, {"current"}]
    effect_files(root)[0].unlink()
    assert statuses(KIND + MIXED) == {"complete"}
    swapped = KIND.replace(
        'rare = ["target"], usual = ["standard"]', 'usual = ["standard"], rare = ["target"]'
    )
    assert statuses(swapped + MIXED) == {"complete"}
    compared(root, KIND + MIXED.replace('between = "group"\n', ""))
    assert not effect_files(root)
    compared(root, KIND + MIXED)
    outcomes = compared(root, KIND.replace("target", "targt") + MIXED, failing=True)
    assert "no condition 'targt'" in outcomes[""].reason and not effect_files(root)


def test_a_dry_run_lists_the_effects(root, capsys):
    compared(root, KIND + MIXED, dry_run=True)
    assert "Effects: kind, group, group:kind" in capsys.readouterr().out


def test_a_level_may_pool_tasks(root):
    load = '[factor.load]\nof = "task"\nlevels = { high = ["a", "task-b"], low = ["c"] }\n'
    compared(root, load + '[comparison.c]\nwithin = "load"\n', task_label=["a", "b", "c"])
    a, b, c = (saved(root, f"task-{task}").labelled[Label("target")].data for task in "abc")
    found = saved(root, "comparison-c")
    difference = found.labelled[Label("target", effect="difference")]
    np.testing.assert_allclose(difference.data, (a + b) / 2 - c, atol=1e-11)
    assert "sessions" not in notes(found)


def test_a_factor_of_regions_has_planned_effects_and_no_whole_head_result(root):
    outcomes = compared(
        root, MEASURE + '[comparison.c]\nwithin = ["region", "condition"]\n', no_reports=False
    )
    assert set(outcomes) == {"", "condition"}
    assert "region:condition" in set(saved(root).table("effects")["effect"])
    assert "summary" not in saved(root).tables
    assert "section-incomplete" not in (output(root) / "group.html").read_text(encoding="utf-8")


def test_an_unknown_region_leaves_the_whole_head_result(root):
    config = '[comparison.c]\nbetween = "group"\nwithin = { region = ["Cz", "Px"] }\n'
    assert set(compared(root, MEASURE + config)) == {"", "group"}
    assert "No measure has the region 'Px'" in notes(saved(root))


def test_a_column_of_the_events_is_each_persons_mean_in_the_analysed_task(root):
    config = ANALYSIS + '[comparison.c]\nbetween = "events.response_time"\n'
    statuses = {o.key.task: o.status for o in analyse(root, config, "group") if o.key.comparison}
    assert statuses == {"a": "complete", "b": "complete", "c": "skipped"}
    for task, least in [("a", 400), ("b", 500)]:
        found = saved(root, f"task-{task}_comparison-c")
        assert found.table("design")["events.response_time"].tolist() == list(range(least, least + 80, 10))
        assert "in ms" in notes(found) and "leaves out" in notes(found)


def test_a_column_of_text_in_the_events_has_no_mean(root):
    outcomes = compared(root, '[comparison.c]\nbetween = "trial_type"\n', failing=True)
    assert "of the events is text" in outcomes[""].reason


def test_a_factor_of_conditions_is_mapped_on_the_surface_in_percent_and_in_decibels(tmp_path, rng):
    onsets = np.arange(1, 28, 0.9) + rng.uniform(0, 0.3, 30)
    for person in range(6):
        events = {"onset": onsets, "duration": 0, "trial_type": rng.permutation(["standard", "target"] * 15)}
        volts, stem = rng.normal(0, 1e-5, (2, 15000)), f"sub-{person}_task-t"
        start = write_run(tmp_path, volts, 500, ["A1", "A2"], events, stem=stem, kind="ECOG")
        table = {"name": ["A1", "A2"], "x": -64, "y": [-20, -30], "z": 4}
        write_table(start.replace("task-t", "space-MNI305_electrodes.tsv"), table)
    config = ANALYSIS + 'signal = "broadband"\n' + KIND + '[comparison.c]\nwithin = "kind"\n'
    analyse(tmp_path, config)
    analyse(tmp_path, level="group")
    (record,) = output(tmp_path).glob("group/ieeg/*comparison-c_desc-erp_provenance.json")
    found = bids_app.load(record)
    assert found.details["two_scales"] == found.details["surface_measures"] == ["conditions"]

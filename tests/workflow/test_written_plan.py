"""The file of --write-config holds all of the proposal, and gives the numbers of the automatic plan."""

import re
import runpy
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.dataset.index import Dataset
from bids_app.plan.proposal import Proposal, Question
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.planning.write_config import as_toml
from tests.datasets import analyse, oddball, write_run

CELLS = ("11", "12", "21", "22")


def written(root, proposal, config=None):
    """Return the file for a small study, as if the plan had proposed this."""
    oddball(root, labels=(*CELLS, "rare"))
    configuration = parse_configuration(config or {})
    (unit,) = Dataset(root).units("01")
    task_data = open_unit(unit, configuration.events, configuration.recording, Notes())
    return as_toml([replace(task_data, shared_proposal=proposal)], configuration)


def crossed(**fields):
    terms = {cell: {"trial_type": (cell,)} for cell in CELLS} | {"other": {"trial_type": {"not": CELLS}}}
    return Proposal(terms, rests={"other"}, **fields)


def test_contrasts_names_questions_and_rests_are_written(tmp_path):
    weights = {"11": 1 / 3, "12": 1 / 3, "21": 1 / 3, "22": -1.0}
    question = Question("Is 'trial_type' the design?", "Otherwise name the terms.")
    proposal = crossed(
        contrasts={"rest - 22": weights}, names={"11": "faces\nseed = 3"}, questions=[question]
    )
    text = written(tmp_path, proposal)
    analyses = parse_configuration(tomllib.loads(text)).analyses
    assert analyses["erp"].contrasts == analyses["tf"].contrasts == {"rest - 22": weights}
    assert [name for name, term in analyses["erp"].terms.items() if term.nuisance] == ["other"]
    assert '[analysis.erp.terms."11"]  # faces seed = 3\n' in text
    assert "# Question: Is 'trial_type' the design? Otherwise name the terms.\n" in text


def test_a_crossed_design_and_a_join_are_comments_that_work_once_uncommented(tmp_path):
    side = {"left": ["11", "12"], "right": ["21", "22"]}
    factors = {"side": side, "task": {"very easy": ["11", "21"], "hard": ["12", "22"]}}
    text = written(tmp_path, crossed(factors=factors, join={"table": "beh", "rows": {"trial_type": ("11",)}}))
    assert not tomllib.loads(text).keys() & {"factor", "comparison"} and not tomllib.loads(text)["events"]
    offered = r"^# (?=\[factor|\[comparison.design|of =|levels\.|within =|analysis =|join =)"
    document = tomllib.loads(re.sub(offered, "", text, flags=re.MULTILINE))
    assert document["factor"]["side"]["levels"] == side and document["events"]["join"]["table"] == "beh"
    assert parse_configuration(document).comparisons["design"].within == ("side", "task2")


def test_added_columns_are_kept(tmp_path):
    events = {"columns": {"wait": {"next": {"trial_type": "11"}, "column": "lag"}}}
    text = written(tmp_path, crossed(), {"events": events})
    assert "[events.columns]\n" in text and tomllib.loads(text)["events"] == events


def assert_the_file_gives_the_automatic_numbers(root, folder):
    first = Dataset(root).participants[0]
    quick = folder / "quick.toml"
    quick.write_text("preprocess.ica = false")
    analyse(root, out=folder / "unused", write_config=folder / "plan.toml", config_file=quick)
    analyse(root, out=folder / "automatic", participant_label=first, config_file=quick)
    analyse(root, out=folder / "written", participant_label=first, config_file=folder / "plan.toml")
    automatic, from_file = results(folder / "automatic"), results(folder / "written")
    assert automatic and automatic.keys() == from_file.keys()
    for name, one in automatic.items():
        other = from_file[name]
        assert one.labelled.keys() == other.labelled.keys() and one.tables.keys() == other.tables.keys()
        for label, array in one.labelled.items():
            scale = np.nanmax(np.abs(array.data), initial=0)
            np.testing.assert_allclose(other.labelled[label].data, array.data, rtol=1e-4, atol=1e-4 * scale)
        if one.provenance.name != other.provenance.name:
            continue  # the name seeds the sign flips
        for label, table in one.tables.items():
            rows = [in_order(found.rows) for found in (table, other.tables[label])]
            pd.testing.assert_frame_equal(*rows, rtol=1e-3, atol=1e-4, obj=f"{name} {label}")


def results(out):
    """Each result by its unit and its analysis, less the task that a written name may end with."""
    loaded = map(bids_app.load, out.glob("sub-*/**/*_provenance.json"))
    return {(one.provenance.key, re.match("[a-z]+", one.provenance.name)[0]): one for one in loaded}


def in_order(rows):
    """The automatic plan puts each participant's commonest term first, and a file has one order."""
    texts = list(rows.select_dtypes(exclude="number"))
    return rows.sort_values(texts, kind="stable").reset_index(drop=True)


def timed(root, gaps, labels, duration=0.0):
    rng = np.random.default_rng(0)
    onsets = (2 + np.cumsum(gaps)).round(2)
    events = {"onset": onsets, "duration": duration, "trial_type": np.resize(labels, len(onsets))}
    volts = 1e-5 * rng.normal(size=(4, round(100 * (onsets[-1] + 8))))
    write_run(root, volts, 100, events=events)


STUDIES = {
    "two conditions": oddball,
    "crossed": lambda root: oddball(root, labels=("left_go", "left_stop", "right_go", "right_stop")),
    "long trials": lambda root: timed(root, np.full(44, 4.1), ["rest", "left", "rest", "right"], 4.1),
    "stream": lambda root: timed(root, np.full(600, 0.1), ["image"] * 19 + ["target"]),
    "states": lambda root: timed(root, np.full(6, 20.0), ["eyes open", "eyes closed"], 20.0),
    "seizure": lambda root: timed(root, [60.0, 40.0], ["seizure onset", "seizure offset"]),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_the_written_plan_gives_the_automatic_numbers(tmp_path, kind):
    STUDIES[kind](tmp_path / "bids")
    assert_the_file_gives_the_automatic_numbers(tmp_path / "bids", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ds003029", "ds003490", "ds004362", "ds004574", "ds004993"])
def test_it_does_so_for_public_studies(data, tmp_path, monkeypatch, name):
    monkeypatch.setattr(sys, "argv", ["", str(data / "studies" / name), str(tmp_path / "bids"), "noise"])
    runpy.run_path(str(data.parent / "tools" / "fill_study.py"), run_name="__main__")
    assert_the_file_gives_the_automatic_numbers(tmp_path / "bids", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eeglab_attention", "motor_fists"])
def test_it_does_so_for_real_recordings(data, tmp_path, name):
    assert_the_file_gives_the_automatic_numbers(data / "recordings" / name, tmp_path)

"""Codes are called by the dataset's names for them, and are stored as they are."""

import html
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bids_app
from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.names import condition_names
from bids_app.plan.survey import Survey
from bids_app.plan.task_data import open_unit
from bids_app.report.plotting.style import NamedCode, short
from bids_app.results import Notes
from bids_app.workflow.steps.names import agreed_names
from tests.datasets import UNTOUCHED, analyse, oddball, output, result, write_run, write_table
from tests.report.truth import check_report

CODES = {code: {"trial_type": (code,)} for code in "12"}
AWKWARD = "<b>$x^$ & co"
STUDY = f"""{UNTOUCHED}
[analysis.erp]
method = "deconvolution"
terms.1.events = {{ trial_type = 1 }}
terms.2.events = {{ trial_type = 2 }}
contrasts."2 - 1" = {{ 2 = 1, 1 = -1 }}
measures.P3 = {{ regions = ["Pz"], window = [0.25, 0.35] }}

[comparison.kinds]
within = {{ condition = ["2", "1"] }}

[comparison.groups]
between = "group"
"""


def describe(root, **entries):
    (Path(root) / "task-t_events.json").write_text(json.dumps(entries))


def names_in(root, selectors=CODES, sidecar=None, **columns):
    columns = {name: np.resize(cells, 24) for name, cells in ({"trial_type": ["1", "2"]} | columns).items()}
    volts = 1e-6 * np.random.default_rng(0).standard_normal((2, 1500))
    write_run(root, volts, 50, events={"onset": 1.0 + np.arange(24)} | columns)
    describe(root, **sidecar or {})
    (unit,) = Dataset(root).units("01")
    events = open_unit(unit, EventSettings(), RecordingSettings(), Notes()).events
    return condition_names(Survey([(unit, events)]), selectors)


@pytest.mark.parametrize(
    ("about", "expected"),
    [
        ({"Levels": {"1": "face", "x2": {"LongName": "house", "Description": "A house"}}}, ["face", "house"]),
        (
            {"Levels": {"1": "FACE (a filtered photograph)", "2": "HOUSE (a filtered drawing)"}},
            ["FACE", "HOUSE"],
        ),
        ({"Levels": {"1": "face", "2": "a story " * 20}}, ["face"]),
        ({"Levels": {"1": "picture", "2": "Picture"}}, []),
        ({"HED": {"1": "Sensory-event, Item/Face", "2": "Sensory-event, Item/House"}}, ["Face", "House"]),
        ({"HED": {"1": "Red, Def/Famous, Onset", "2": "Blue, Def/Unknown, Onset"}}, ["Famous", "Unknown"]),
        ({"HED": {"1": "Def/C1", "2": "Def/C2"}}, ["Face", "House"]),
        ({"Levels": ["face", "house"], "HED": {"1": 3, "2": ")(//,"}}, []),
    ],
)
def test_the_sidecar_names_codes(tmp_path, about, expected):
    defined = {"HED": {"all": "(Definition/C1, (Image, Face)), (Definition/C2, (Image, House))"}}
    names = names_in(tmp_path, sidecar={"trial_type": about, "definitions": defined})
    assert list(names.values()) == expected


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"hand": ["left", "right"], "trial_name": ["face", "house"]}, ["face", "house"]),
        ({"picture": ["face", "house"]}, ["face", "house"]),
        ({"trial_name": ["face", "house", "tree"]}, []),
        ({"stim_file": ["face.png", "house.png"]}, []),
        ({"HED": ["Face, Red", "House, Red", "Face, Blue", "House, Blue"]}, ["Face", "House"]),
    ],
)
def test_a_column_names_codes_if_it_goes_one_to_one_with_them(tmp_path, columns, expected):
    assert list(names_in(tmp_path, **columns).values()) == expected


def test_a_split_term_is_named_and_words_stay(tmp_path):
    selectors = {
        "stimulus/12": {"trial_type": ("stimulus",), "value": ("12",)},
        "cue/3": {"trial_type": ("cue",), "value": ("3",)},
        "targets": {"value": ("12",)},
        "cue": {"trial_type": ("cue",)},
    }
    sidecar = {
        "value": {"Levels": {"12": "oddball", "3": "left"}},
        "trial_type": {"Levels": {"cue": "arrow"}},
    }
    names = names_in(tmp_path, selectors, sidecar, trial_type=["stimulus", "cue"], value=[12, 3])
    assert names == {"stimulus/12": "oddball", "cue/3": "cue/left"}


def test_the_group_keeps_the_names_on_which_its_participants_agree():
    given = [{"1": "face", "2": "left", "3": "tone"}, {"1": "face", "2": "right", "4": "tone"}, {}]
    assert agreed_names(SimpleNamespace(names=names) for names in given) == {"1": "face"}


def test_a_shortened_name_keeps_its_code_and_its_end():
    assert short(NamedCode("imagined motion of the left fist", "T1"), 26) == "imagined m…left fist (T1)"


def test_the_stages_of_a_scoring_take_the_names_of_its_sidecar(tmp_path):
    volts = 1e-6 * np.random.default_rng(0).standard_normal((2, 12000))
    stem = write_run(tmp_path, volts, 50, events={"onset": [0], "trial_type": ["Lights Off"]})
    scoring = {"onset": 30 * np.arange(8), "duration": 30, "staging": [1, 1, 2, 2] * 2}
    write_table(f"{stem}_acq-scoring_events.tsv", scoring)
    levels = {"staging": {"Levels": {"1": "Wake", "2": "N1"}}}
    Path(f"{stem}_acq-scoring_events.json").write_text(json.dumps(levels))
    analyse(tmp_path, UNTOUCHED, no_reports=False, analysis=["states"])
    names = result(tmp_path, "states").provenance.names
    assert (names["1"], names["2"], names["2 - 1"]) == ("Wake", "N1", "N1 − Wake")
    assert " in Wake (1)" in (output(tmp_path) / "sub-01.html").read_text(encoding="utf-8")


def test_a_note_names_the_codes_that_share_a_term(tmp_path):
    oddball(tmp_path, seconds=15, labels=tuple("1234"))
    describe(tmp_path, trial_type={"Levels": {"1": "face", "2": "house", "3": "tool", "4": "tree"}})
    analyse(tmp_path, UNTOUCHED, no_reports=False, analysis=["erp"])
    assert result(tmp_path).terms() == ["event"]
    assert "house (2)" in (output(tmp_path) / "sub-01.html").read_text(encoding="utf-8")


def test_stored_names_are_brought_up_to_date_without_a_rerun(tmp_path):
    oddball(tmp_path, labels=("1", "2"))
    analyse(tmp_path, UNTOUCHED, analysis=["erp"])
    (record,) = output(tmp_path).rglob("sub-01*desc-erp_provenance.json")
    record.write_text(json.dumps(json.loads(record.read_text(encoding="utf-8")) | {"Names": {"1": "old"}}))
    assert {outcome.status for outcome in analyse(tmp_path, analysis=["erp"])} == {"current"}
    assert result(tmp_path).provenance.names == {}


def test_the_written_plan_stores_the_names_of_the_automatic_one(tmp_path):
    oddball(tmp_path, labels=("1", "2"))
    describe(tmp_path, trial_type={"Levels": {"1": "face", "2": "house"}})
    analyse(tmp_path, UNTOUCHED, analysis=["erp"])
    automatic = result(tmp_path).provenance.names
    bids_app.run(tmp_path, tmp_path / "out", "participant", write_config=tmp_path / "plan.toml")
    analyse(tmp_path, (tmp_path / "plan.toml").read_text(encoding="utf-8"), analysis=["erp"], overwrite=True)
    assert automatic["1"] == "face"
    assert result(tmp_path).provenance.names == automatic


def test_reports_call_codes_by_name_and_stay_true(tmp_path):
    labels = [f"sub-0{person}" for person in range(1, 9)]
    for seed, label in enumerate(labels):
        oddball(tmp_path, seed, f"{label}_task-t", rate=50, labels=("1", "2"))
    write_table(tmp_path / "participants.tsv", {"participant_id": labels, "group": ["a", "b"] * 4})
    describe(tmp_path, trial_type={"Levels": {"1": "face", "2": AWKWARD}})
    analyse(tmp_path, STUDY)
    analyse(tmp_path, no_reports=False, participant_label=["01"])
    analyse(tmp_path, level="group", no_reports=False)
    out = output(tmp_path)
    for owner in ("sub-01", "group"):
        assert result(tmp_path).terms() == ["1", "2", "2 - 1"]
        page = (out / f"{owner}.html").read_text(encoding="utf-8")
        assert AWKWARD not in page
        assert f"Responses to face (1) (-0.2 to 1 s), {AWKWARD} (2)" in html.unescape(page)
        assert f"in {AWKWARD} (2) than in face (1)" in html.unescape(page)
        checked = check_report(out, owner, every_sentence=owner != "group")  # no rule reads a compared mean
        assert any(text.startswith(f"{AWKWARD} − face (2 - 1): ") for text in checked)
        (figure,) = (out / owner).rglob("*desc-erp_fig-kernels*.svg")
        assert f"{html.escape(AWKWARD)} (2)" in figure.read_text(encoding="utf-8")
    assert f"condition ({AWKWARD} (2) minus face (1))" in html.unescape(page)

"""The plan that is written for each of 38 public studies, against what the study was designed for."""

import runpy
import sys
import tomllib

import pytest

import bids_app
from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.task_data import open_unit
from bids_app.results.notes import Notes
from bids_app.workflow.configuration import parse_configuration

NO_ERP = {"terms": []}
# For each study: a task; then all its terms, some of them, labels that none may select, its states, a
# sentence of the plan's comments, and channels that are brain or are not.
EXPECTED = {
    "ds001787": {"terms": ["response", "stimulus"]},
    "ds001810": {"some": ["61450", "61471", "61511"]},
    "ds001971": {"terms": ["AdvanceTempo", "DelayTempo", "PreferredCadence", "UncuedWalking"]},
    "ds002034": {"task": "offline", "some": ["cue_left", "cue_right", "target_left", "target_right"]},
    "ds002680": {"some": ["stimulus/animal_target"], "brain": ["FP1", "T5'", "CB1", "I"]},
    "ds002718": {"some": ["famous_new", "scrambled_new"]},
    "ds002721": {"task": "run2", "some": ["788"], "lacks": "263", "without_erp": "run1"},
    "ds002778": NO_ERP | {"not_brain": ["EXG1", "EXG8"]},
    "ds003004": {"not_brain": ["EXG1"]},
    "ds003029": NO_ERP | {"seizure": True},
    "ds003061": {
        "some": ["stimulus/standard", "stimulus/oddball_with_reponse", "stimulus/noise", "response"]
    },
    "ds003478": NO_ERP | {"states": ["Eyes Closed: Every 500 ms", "Eyes Open: Every 500 ms"]},
    "ds003490": {
        "terms": ["Novel Tone", "Standard Tone", "Target Tone"],
        "states": ["Eyes Closed: Every 1000 ms", "Eyes Open: Every 1000 ms"],
        "not_brain": ["X", "Y", "Z"],
    },
    "ds003505": {"task": "motion", "terms": ["COHERENT", "RANDOM"]},
    "ds003516": {"some": ["beam", "omni"]},
    "ds003620": NO_ERP | {"says": 'onset_unit = "samples"', "not_brain": ["x_dir"]},
    "ds003690": {"task": "gonogo", "some": ["cue", "go", "no-go", "button press"]},
    "ds003708": NO_ERP | {"says": "go to the analysis ccep"},
    "ds003710": NO_ERP | {"says": "most events lie past its end"},
    "ds003774": NO_ERP | {"says": "timed from another start"},
    "ds003838": {"task": "memory", "unselected": ["STATUS"], "selects_all_but": "STATUS"},
    "ds003846": {"some": ["box:spawned", "box:touched", "vibroFeedback:off"]},
    "ds003848": NO_ERP | {"task": "SPESclin", "says": "never pooled"},
    "ds003987": {"some": ["32 PST: Correct FB"], "unselected": ["STATUS"], "not_brain": ["EXG2"]},
    "ds004117": {"some": ["show_letter/to_remember", "show_letter/to_ignore", "show_cross"]},
    "ds004147": {"some": ["S  1", "S  2", "S 31"], "selects_all_but": "Comment"},
    "ds004148": NO_ERP | {"task": "eyesclosed", "says": "as housekeeping: Sync Off"},
    "ds004194": {"task": "prf", "some": ["255", "VERTICAL L R"], "selects_all_but": ""},
    "ds004348": NO_ERP | {"states": list("12345")},
    "ds004362": {"some": ["TASK1T1", "TASK4T2"], "states": ["BASE1T0", "BASE2T0"], "lacks": "other"},
    "ds004457": NO_ERP | {"says": "never pooled"},
    "ds004504": NO_ERP,
    "ds004574": {"terms": ["S  1", "S  2", "S  3"]},
    "ds004577": NO_ERP | {"states": ["eyes_closed", "eyes_open", "vigilia ojos abiertos"]},
    "ds004621": {"task": "oddball", "some": ["stimulus/S  5", "stimulus/S  6"], "without_erp": "rest"},
    "ds004770": NO_ERP,
    "ds004771": {"some": ["B1,3,5,13(110)", "B2,4,8,12(245)", "B2,4,8,16(240)"]},
    "ds004789": NO_ERP | {"says": "onset_column"},
    "ds004819": {"terms": [f"stimulusAmplitude_mA {mA}" for mA in (0.2, 0.4, 0.6, 0.8, 1, 2, 4, 6)]},
    "ds004944": NO_ERP,
    "ds004993": {"task": "timit5", "terms": ["event"]},
    "ds005048": NO_ERP | {"states": ["Rest", "Stimulus"]},
    "ds005398": NO_ERP,
    "ds005505 at rest": {
        "terms": [],
        "task": "RestingState",
        "states": ["instructed_toCloseEyes", "instructed_toOpenEyes"],
        "lacks": "instructed",
    },
    "ds005505": {"task": "seqLearning8target", "terms": ["dot no OFF", "dot no ON", "other"]},
    "ds005670": NO_ERP,
    "eeg_ds003645s_hed_demo": {"some": ["show_face/famous_face", "show_face/scrambled_face", "show_cross"]},
    "xeeg_hed_score": NO_ERP | {"seizure": True, "bad_spans": 20},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_written_plan_suits_the_study(data, tmp_path, monkeypatch, name):
    root, file, expected = tmp_path / "bids", tmp_path / "plan.toml", EXPECTED[name]
    monkeypatch.setattr(sys, "argv", ["", str(data / "studies" / name.split()[0]), str(root), "sparse"])
    runpy.run_path(str(data.parent / "tools" / "fill_study.py"), run_name="__main__")
    assert bids_app.run(root, tmp_path / "out", "participant", write_config=file) == []
    dataset, text = Dataset(root), file.read_text()
    units = (unit for label in dataset.participants for unit in dataset.units(label))
    unit = next(u for u in units if u.key.task == expected.get("task", u.key.task))
    analyses = parse_configuration(tomllib.loads(text)).analyses.values()

    def planned(method, task=unit.key.task):
        return [analysis for analysis in analyses if analysis.method == method and analysis.task == (task,)]

    terms = planned("deconvolution")[0].terms if planned("deconvolution") else {}
    assert sorted(terms) == expected.get("terms", sorted(terms)) and set(expected.get("some", ())) <= set(
        terms
    )
    assert not planned("deconvolution", expected.get("without_erp"))
    assert expected.get("lacks") not in terms
    whole, *by_state = (analysis for analysis in planned("spectrum") if not analysis.around)
    assert any(analysis.around for analysis in planned("spectrum")) == expected.get("seizure", False)
    assert not whole.needs_events
    assert [list(own.events[own.condition]) for own in by_state] == list(
        filter(None, [expected.get("states")])
    )
    assert expected.get("says", "") in " ".join(text.replace("\n#", " ").split())

    task_data = open_unit(unit, EventSettings(), RecordingSettings(), Notes())
    events, brain = task_data.events, {channel.name for channel in task_data.recordings[0].neural}
    assert set(expected.get("brain", ())) <= brain and brain.isdisjoint(expected.get("not_brain", ()))
    assert "bad_spans" not in expected or sum(map(len, task_data.bad_spans)) == expected["bad_spans"]
    if "unselected" in expected or "selects_all_but" in expected:
        selected, kinds = (
            sum(events.matching(t.events) for t in terms.values()) > 0,
            events.texts("trial_type"),
        )
        assert set(kinds[selected]).isdisjoint(expected.get("unselected", ()))
        assert "selects_all_but" not in expected or set(kinds[~selected]) <= {expected["selects_all_but"]}


# For each study: its [events] table, some keys of its written analyses, and a sentence of its comments.
WINDOWS = {
    "ds003825": (
        'onset_unit = "samples"',
        {"erp": {"window": [-0.2, 1.0], "overlap": "keep"}},
        "cannot be deconvolved from itself",
    ),
    "ds004356": ("", {"tracking": {"condition": "trial_type"}}, "loses a brainstem response"),
    "ds004362": ("", {"erp": {"window": [-0.2, 4.1]}, "tf": {"window": [-1.0, 4.1]}}, "the end of that rest"),
}


@pytest.mark.parametrize("name", WINDOWS)
def test_the_written_windows_suit_the_study(data, tmp_path, monkeypatch, name):
    root, file, config = tmp_path / name, tmp_path / "plan.toml", tmp_path / "events.toml"
    events, expected, sentence = WINDOWS[name]
    config.write_text(f"[events]\n{events}\n")
    monkeypatch.setattr(sys, "argv", ["", str(data / "studies" / name), str(root), "sparse"])
    runpy.run_path(str(data.parent / "tools" / "fill_study.py"), run_name="__main__")
    assert bids_app.run(root, tmp_path / "out", "participant", config_file=config, write_config=file) == []
    text = file.read_text()
    for analysis, keys in expected.items():
        assert keys.items() <= tomllib.loads(text)["analysis"][analysis].items()
    assert sentence in " ".join(text.replace("\n#", " ").split())

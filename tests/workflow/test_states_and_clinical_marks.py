"""States, seizures and artefacts are told by their timing, and channels of unknown type by their names."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from tests.datasets import analyse, notes, result, write_run, write_table

RATE = 100


def noise(seconds, n_channels=4, seed=0):
    return 1e-5 * np.random.default_rng(seed).standard_normal((n_channels, seconds * RATE))


def opened(root, **settings):
    found = Notes()
    task_data = open_unit(Dataset(root).units("01")[0], EventSettings(), RecordingSettings(**settings), found)
    return task_data, {note.code for note in found}


@pytest.mark.parametrize(
    "labels", [("to_open", "to_close"), ("blick", "dax"), ("20", "30"), ("high_arousal", "artifact")]
)
def test_marks_that_take_turns_are_states_until_the_run_goes_on_to_something_else(tmp_path, labels):
    onsets = [5, 25, 65, 85, 125, 145, 185, 190, *range(200, 230)]
    kinds = [*labels * 3, labels[0], "zorp", *["tone"] * 30]
    write_run(tmp_path, noise(240), RATE, events={"onset": onsets, "trial_type": kinds})
    proposal = opened(tmp_path)[0].proposal
    assert set(proposal.states["events"]["trial_type"]) == set(labels)
    assert proposal.states["stop"] == {"trial_type": ("zorp",)} and proposal.questions
    assert list(proposal.conditions) == ["tone"]


def test_a_state_ends_at_a_stop(tmp_path):
    events = {"onset": [0, 20, 30], "trial_type": ["a", "b", "end"]}
    write_run(tmp_path, noise(60), RATE, events=events)
    keys = 'events = { trial_type = ["a", "b"] }\ncondition = "trial_type"\nuntil = "next"\n'
    analyse(tmp_path, f'[analysis.s]\nmethod = "spectrum"\n{keys}stop = {{ trial_type = "end" }}')
    assert result(tmp_path, "s").table("summary").groupby("condition")["n"].max().tolist() == [9, 4]


def test_the_starts_and_ends_of_blocks_are_no_states(tmp_path):
    events = {"onset": np.arange(8) * 15 + 1, "trial_type": ["block start", "block end"] * 4}
    write_run(tmp_path, noise(130), RATE, events=events)
    assert opened(tmp_path)[0].proposal.states is None


def test_runs_with_one_mark_each_are_states_and_in_no_term(tmp_path):
    for run, label in ((1, "B1"), (2, "B2")):
        events = {"onset": [0], "trial_type": [label]}
        write_run(tmp_path, noise(30), RATE, events=events, stem=f"sub-01_task-t_run-{run}")
    trials = {"onset": np.arange(24) * 2 + 1, "trial_type": ["left", "right"] * 12}
    write_run(tmp_path, noise(60), RATE, events=trials, stem="sub-01_task-t_run-3")
    proposal = opened(tmp_path)[0].proposal
    assert proposal.states["events"] == {"trial_type": ("B1", "B2")}
    assert set(proposal.terms) == {"left", "right"}


@pytest.mark.parametrize("labels", [["vigilia ojos abiertos"], ["ojos abiertos", "ojos cerrados"]])
def test_a_discontinuity_is_a_break_and_the_eyes_are_states_in_spanish(tmp_path, labels):
    events = {"onset": [0.01, 50, 1, 70][: 2 + len(labels)], "trial_type": ["discontinuity"] * 2 + labels}
    write_run(tmp_path, noise(100), RATE, events=events)
    task_data, _ = opened(tmp_path)
    assert len(task_data.recordings[0].samples.stretches) == 2
    assert list(task_data.proposal.states["events"]["trial_type"]) == labels and not task_data.proposal.terms


def with_seizure(root, events):
    """Write two minutes in which two contacts have a large rhythm of 6 Hz from 70 to 90 s."""
    volts = noise(120, 6)
    volts[:2, 70 * RATE : 90 * RATE] += 6e-4 * np.sin(2 * np.pi * 6 * np.arange(20 * RATE) / RATE)
    return write_run(root, volts, RATE, [f"G{number}" for number in range(1, 7)], events, kind="ECOG")


@pytest.mark.parametrize(
    "events",
    [
        {"onset": [70, 90], "trial_type": ["sz onset", "sz offset"]},
        {"onset": [70, 75, 90], "trial_type": ["SZ EVENT", "ictal spread", "ELECTROGRAPHIC END"]},
        {"onset": [70], "duration": [20], "seizure_info": ["tcs"]},
        {"onset": [70, 90], "trial_type": ["1", "2"]},
    ],
)
def test_a_seizure_gets_spectra_before_and_after_its_onset_until_its_end(tmp_path, events):
    stem = with_seizure(tmp_path, events)
    levels = {"1": "Seizure onset", "2": "Seizure offset"}
    Path(f"{stem}_events.json").write_text(json.dumps({"trial_type": {"Levels": levels}}))
    analyse(tmp_path)
    found = result(tmp_path, "seizure")
    assert found.table("summary").groupby("condition")["n"].max().to_dict() == {"before": 29, "after": 9}
    contrast = found.table("contrasts").query("channel == 'G1' and frequency == 6")
    assert contrast["contrast"].item() == "after - before" and contrast["decibels"].item() > 20
    assert "has no p" in notes(found) and "marks a seizure" not in notes(found)
    assert "marks a seizure" in notes(result(tmp_path, "spectrum"))


def test_the_written_plan_repeats_the_analysis_of_a_seizure_that_has_no_end(tmp_path):
    with_seizure(tmp_path, {"onset": [70], "trial_type": ["Seizure"]})
    analyse(tmp_path, write_config=tmp_path / "plan.toml")
    analyse(tmp_path)
    text = (tmp_path / "plan.toml").read_text()
    assert tomllib.loads(text)["analysis"]["seizure"]["around"] == "seizure"
    analyse(tmp_path, text, out=tmp_path / "derivatives" / "written")
    automatic, written = (
        result(tmp_path, "seizure", out=out) for out in (None, tmp_path / "derivatives/written")
    )
    assert automatic.table("contrasts").equals(written.table("contrasts"))
    assert "No end is marked" in notes(automatic)


def trials(label, peer):
    """Return trials of varying length in a random order, each followed by a press."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(1.6, 2.2, 40))
    kinds = rng.permutation([label, peer] * 20)
    durations = [*rng.uniform(0.4, 0.8, 40), *[0] * 40]
    return {"onset": [*onsets, *onsets + 0.9], "duration": durations, "trial_type": [*kinds, *["press"] * 40]}


@pytest.mark.parametrize(
    ("label", "peer"),
    [
        ("artifact", "animal"),
        ("bad", "good"),
        ("bad", "neutral"),
        ("bad_news", "good_news"),
        ("BAD_news", "GOOD_news"),
        ("badger", "otter"),
        ("seizure", "table"),
    ],
)
def test_a_condition_is_no_mark_whatever_it_is_called(tmp_path, label, peer):
    write_run(tmp_path, noise(90), RATE, events=trials(label, peer))
    task_data, _ = opened(tmp_path)
    assert task_data.bad_spans == [[]] and len(task_data.events) == 80
    assert not any("eizures" in question.text for question in task_data.proposal.questions)


def test_artefacts_that_fall_anywhere_among_trials_are_bad_spans(tmp_path):
    events = trials("face", "house")
    events["onset"] += np.random.default_rng(1).uniform(0, 80, 12).tolist()
    events["duration"] += [0.6] * 12
    events["trial_type"] += ["artifact"] * 12
    write_run(tmp_path, noise(90), RATE, events=events)
    assert len(opened(tmp_path)[0].bad_spans[0]) == 12


@pytest.mark.parametrize(
    "about", [{"HED": {"musc": "EMG-artifact"}}, {"Levels": {"musc": "Muscle artefact."}}]
)
def test_codes_that_the_sidecar_calls_artefacts_are_bad_spans_of_their_channels(tmp_path, about):
    events = {"onset": [5, 20], "duration": [2, 3], "kind": ["musc", "spsw"], "channel": "FZ-CZ CZ-PZ"}
    stem = write_run(tmp_path, noise(30), RATE, events=events)
    Path(f"{stem}_events.json").write_text(json.dumps({"kind": about}))
    task_data, codes = opened(tmp_path)
    assert [(span.onset, span.channels) for span in task_data.bad_spans[0]] == [(5, ("Fz", "Cz", "Pz"))]
    assert "dataset.artefacts-masked" in codes
    assert opened(tmp_path, event_labels=("musc",))[0].bad_spans == [[]]


@pytest.mark.parametrize(
    ("kind", "brain", "others", "code"),
    [
        ("EEG", ["Fz", "Cz", "Pz"], ["Belt", "EMG1"], "dataset.retyped-as-eeg"),
        ("EEG", [f"E{number}" for number in range(1, 21)], ["Belt"], "dataset.retyped-as-eeg"),
        ("SEEG", ["LA1", "LA2", "LA3", "LA4"], ["EKG1", "EKG2", "Belt"], "dataset.retyped-as-contacts"),
    ],
)
def test_channels_of_an_unknown_type_go_by_their_names(tmp_path, kind, brain, others, code):
    names = brain + others
    stem = write_run(tmp_path, noise(5, len(names)), RATE, names, kind=kind)
    write_table(f"{stem}_channels.tsv", {"name": names, "type": "unknown", "units": "µV"})
    task_data, codes = opened(tmp_path)
    assert [channel.name for channel in task_data.recordings[0].neural] == brain and code in codes


@pytest.mark.parametrize(
    ("task", "labels"), [("t", ["sz onset", "sz offset"]), ("ictal", ["onset", "offset"])]
)
def test_the_marks_of_many_seizures_are_neither_terms_nor_states(tmp_path, task, labels):
    events = {"onset": np.arange(14) * 20 + 10, "trial_type": labels * 7}
    write_run(tmp_path, noise(300), RATE, events=events, stem=f"sub-01_task-{task}")
    proposal = opened(tmp_path)[0].proposal
    assert not proposal.terms and not proposal.states

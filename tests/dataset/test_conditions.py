"""What the plan makes of each kind of events table, and of channels with the wrong type."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.channels import read_channels
from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Samples, Trace
from bids_app.entities import Key
from bids_app.plan.planner import propose
from bids_app.plan.survey import Survey
from bids_app.plan.terms import MOST_TERMS
from bids_app.results.notes import Notes
from tests.datasets import write_table


def proposed(onset=None, task="t", **columns):
    cells = pd.DataFrame(columns).astype(str).astype(object)
    if onset is None:
        onset = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.6, len(cells)))
    events = Events(cells, np.asarray(onset, float), np.zeros(len(cells), int))
    unit = SimpleNamespace(key=Key("01", task=task), runs=[SimpleNamespace(events_sidecars=(), sidecars=())])
    proposal = propose(Survey([(unit, events)]))
    in_terms = sum((events.matching(s).astype(int) for s in proposal.terms.values()), np.zeros(len(cells)))
    assert in_terms.max() <= 1
    proposal.modelled = int(in_terms.sum())
    return proposal


@pytest.mark.parametrize(
    ("columns", "terms", "extra"),
    [
        ({"trial_type": ["stim", "stim", "press"], "code": [1, 2, 9]}, "stim/1 stim/2 press", "stim"),
        ({"trial_type": ["Stimulus"] * 2, "value": ["S1", "S2"]}, "S1 S2", "Stimulus"),
        ({"trial_type": ["STATUS"] * 2, "value": [1, 2]}, "1 2", "STATUS"),
        (
            {"trial_type": ["tone", "tone", "key"], "condition": ["hi", "lo", "hi"]},
            "tone/hi tone/lo key",
            "tone",
        ),
        (
            {"trial_type": ["tone", "tone", "key"], "value": [1, 2, 3], "side": ["aa", "bb", "aa"]},
            "tone/1 tone/2 key",
            "tone",
        ),
        ({"event_type": ["tone", "key"], "trial": [1, 2]}, "tone key", "event"),
        ({"HED": ["Tone", "Press"]}, "Tone Press", "event"),
        ({"picture": ["face", "house"], "response": ["yes", "no"]}, "face house", "event"),
        ({"response_time": [0.4, 0.5]}, "event", ""),
        ({"trial_type": ["go", "Sync Off", "STATUS", "Arousal"]}, "go Arousal", ""),
    ],
)
def test_conditions_are_found_in_whichever_column_holds_them(columns, terms, extra):
    proposal = proposed(**{name: cells * 20 for name, cells in columns.items()})
    assert (set(proposal.terms), set(proposal.extra)) == (set(terms.split()), set(extra.split()))


def test_many_and_rare_kinds_share_terms_and_none_is_left_out():
    labels = (
        [f"face {n}" for n in range(30)] * 10 + [f"house_{n}" for n in range(12)] + ["key"] * 15 + ["oops"]
    )
    proposal = proposed(trial_type=labels)
    assert set(proposal.terms) == {"face", "house", "key", "other"} and proposal.modelled == len(labels)
    codes = proposed(value=list(range(35)) * 10)
    assert list(codes.terms) == ["event"] and codes.modelled == 350
    graded = proposed(value=np.repeat(np.arange(35), 10 + np.arange(35)))
    assert len(graded.terms) == MOST_TERMS and graded.modelled == 945


def test_rows_with_status_bad_are_in_no_term():
    assert proposed(trial_type=["go"] * 30, status=["good", "good", "bad"] * 10).modelled == 20


@pytest.mark.parametrize(
    "columns",
    [
        {"trial_type": ["pulse"] * 40, "electrical_stimulation_site": ["A1-A2", "B1-B2"] * 20},
        {"kind": ["wave"] * 40, "channel": ["A1", "B2"] * 20},
        {"trial_type": ["pt looks left", "nurse in", "hand jerks", "to bed", "eating now", "tv on"] * 2},
        {"value": [1, 65536]},
    ],
)
def test_what_is_no_experiment_gets_no_term_and_a_reason(columns):
    proposal = proposed(**columns)
    assert not proposal.terms and not proposal.states and list(proposal.remarks)


@pytest.mark.parametrize(
    ("onset", "columns", "until", "terms"),
    [
        (np.arange(80), {"trial_type": np.repeat(["A", "B", "A", "B"], 20)}, "next", ""),
        (np.arange(40) * 0.7, {"value": np.repeat(["eyesOpen", "eyesClosed"], 20)}, "next", ""),
        (np.arange(24) * 30, {"duration": 30, "trial_type": ["sum", "read"] * 12}, "duration", ""),
        (np.arange(24) * 6, {"duration": 4, "trial_type": ["left", "right"] * 12}, "duration", "left right"),
        ([0, 60, 120, 200], {"trial_type": ["think", "listen"] * 2}, "next", ""),
        (np.arange(40) * 30, {"sleep_stage": np.repeat([0, 2, 3, 2], 10)}, "next", ""),
        (np.arange(80), {"trial_type": np.repeat(["low tone", "high tone"], 40)}, None, "high low"),
        (np.arange(80), {"trial_type": ["A", "A", "A", "B"] * 20}, None, "A B"),
        (np.arange(40) * 4, {"trial_type": ["rest", "left"] * 20}, None, "left rest"),
        (np.arange(40), {"duration": 500, "trial_type": ["A", "B"] * 20}, None, "A B"),
    ],
)
def test_states_are_told_from_steady_or_long_stimuli(onset, columns, until, terms):
    proposal = proposed(onset, **columns)
    assert (proposal.states or {}).get("until") == until
    assert sorted(name.split()[0] for name in proposal.terms) == terms.split()


def kinds_of(folder, names, types, datatype="eeg"):
    write_table(folder / "channels.tsv", {"name": names, "type": types})
    samples = Samples(100, list(map(Trace, names)), 1, None, [])
    channels = read_channels(folder / "channels.tsv", samples, datatype, notes := Notes())
    return [c.name for c in channels if c.kind in ("eeg", "seeg")], [note.level for note in notes]


def test_names_overrule_types_that_cannot_be_right(tmp_path):
    assert kinds_of(tmp_path, ["FP1", "T5'", "GSR"], "MISC") == (["FP1", "T5'"], ["warning"])
    assert kinds_of(tmp_path, ["Cz", "Pz", "M1"], ["EEG", "EEG", "MISC"]) == (["Cz", "Pz"], [])
    helpers = ["EXG1", "x_dir", "ACC_Y", "X", "Y", "Z", "Status", "DC1"]
    assert kinds_of(tmp_path, ["Cz", "A1", *helpers], "EEG") == (["Cz", "A1"], ["warning"])
    assert kinds_of(tmp_path, ["EXG1", "EXG2"], "EEG") == (["EXG1", "EXG2"], [])
    assert kinds_of(tmp_path, ["DC1", "ACC1", "Trigger"], "SEEG", "ieeg")[0] == ["DC1", "ACC1"]

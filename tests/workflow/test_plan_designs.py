"""The plan for common designs, in which several events of a trial carry its conditions."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.methods.contrasts import configured_or_pairwise
from bids_app.plan.names import contrast_names
from bids_app.plan.planner import propose
from bids_app.report.headlines import headlines
from bids_app.report.saved import read_saved_results
from bids_app.results import Notes
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import analyse, output, write_run
from tests.workflow.test_plan_structure import surveyed

OPPOSITE = {"left": "right", "right": "left"}


def table(trials, steps, seed=0):
    """Return shuffled trials, each with a row for every step: a type and the range of its lag in s."""
    rng = np.random.default_rng(seed)
    rows, onset = [], 2.0
    for index in rng.permutation(len(trials)):
        for kind, lags in steps.items():
            onset += rng.uniform(*lags)
            rows.append({"onset": round(onset, 2), "trial_type": kind} | trials[index])
    return pd.DataFrame(rows)


def planned(trials, steps, n_participants=3):
    return propose(surveyed([table(trials, steps, seed) for seed in range(n_participants)]))


def crossed(repeats, **columns):
    return [dict(zip(columns, cell, strict=True)) for cell in product(*columns.values())] * repeats


def cueing():
    trials = []
    for trial in crossed(20, cue_side=OPPOSITE, validity=["valid"] * 4 + ["invalid"]):
        side = trial["cue_side"]
        trials.append(trial | {"target_side": side if trial["validity"] == "valid" else OPPOSITE[side]})
    return trials


def codes(proposal):
    return [note.code for note in proposal.remarks]


def questions(proposal):
    return [question.text for question in proposal.questions]


@pytest.mark.parametrize("names", [("cue", "target", "response"), ("zim", "vod", "bak")])
def test_stimuli_keep_their_contrasts_before_a_response_does(names):
    cue, target, response = names
    proposal = planned(cueing(), {cue: (1.5, 2), target: (0.5, 0.8), response: (0.3, 0.5)})
    effects, interaction = ["invalid - valid", "right - left"], "(invalid - valid) × (right - left)"
    expected = {f"{event}: {effect}" for event in names for effect in effects}
    assert set(proposal.contrasts) == expected | {f"{cue}: {interaction}", f"{target}: {interaction}"}
    for name, weights in proposal.contrasts.items():
        assert {term.partition("/")[0] for term in weights} == {name.partition(":")[0]}
    assert questions(proposal) == [
        "Is the design (invalid, valid) × (left, right)?",
        f"Can you do without '{response}: {interaction}'?",
    ]


def test_a_response_gets_nothing_while_a_stimulus_lacks_a_main_effect():
    steps = dict.fromkeys(["first", "second", "third"], (0.7, 0.7)) | {"last": (0.3, 0.6)}
    steps["first"] = (2, 2.5)
    tables = [table(crossed(30, condition="abc"), steps, seed) for seed in range(3)]
    for events in tables:
        events.loc[events["trial_type"] == "last", "condition"] = np.resize(["x", "x", "y", "y"], 90)
    proposal = propose(surveyed(tables))
    assert "last/x" in proposal.terms
    assert {name.partition("/")[0] for name in proposal.contrasts} == {"first", "second"}


def test_each_type_is_crossed_by_the_column_that_is_named_after_it():
    proposal = planned(cueing(), {"cue": (1.5, 2), "target": (0.5, 0.8), "response": (0.3, 0.5)})
    assert "cue_side" in proposal.terms["cue/valid/left"]
    assert "target_side" in proposal.terms["target/valid/left"]
    assert "target_side" in proposal.terms["response/valid/left"]


def test_a_contrast_with_its_event_takes_the_names_of_codes():
    assert contrast_names({"cue: 2 - 1": ["1", "2"]}, {"1": "a", "2": "b"}) == {"cue: 2 - 1": "cue: b - a"}


def test_the_report_names_the_event_of_a_contrast(tmp_path):
    events = table(crossed(20, load="ab", pay="xy"), {"probe": (1, 1.4), "press": (0.3, 0.7)})
    volts = 2e-6 * pink_noise(np.random.default_rng(0), (4, 16000))
    onsets = events["onset"][(events["trial_type"] == "probe") & (events["load"] == "b")].to_numpy()
    add_responses(volts, 100, onsets, 1e-5 * bump(np.arange(60) / 100, 0.2, 0.05))
    write_run(tmp_path, volts, 100, events=events.to_dict("list"))
    analyse(tmp_path)
    sentences, _ = headlines(read_saved_results(output(tmp_path), "01"))
    assert "probe: load b - load a" in sentences[0]


@pytest.mark.parametrize("n_participants", [1, 3])
@pytest.mark.parametrize("colours", [["red", "green"], ["red", "green", "blue"]])
def test_a_column_that_is_derived_from_two_others_is_the_design(colours, n_participants):
    trials = []
    for word, ink in product(colours, repeat=2):
        trial = {"word": word.upper(), "ink": ink, "match": "same" if word == ink else "unlike"}
        trials += [trial] * 20 * (len(colours) - 1 if word == ink else 1)
    proposal = planned(trials, {"word": (1.5, 2), "press": (0.4, 0.8)}, n_participants)
    assert next(iter(proposal.factors)) == "match"
    assert "word: unlike - same" in proposal.contrasts
    assert "plan.derived-column" in codes(proposal)


def test_a_column_that_only_names_the_cells_is_not_derived():
    trials = [trial | {"cell": trial["load"] + trial["pay"]} for trial in crossed(30, load="ab", pay="xy")]
    assert "plan.derived-column" not in codes(planned(trials, {"probe": (1.5, 2)}))


def with_outcomes(n_good, steps, of_type):
    tables = []
    for seed, count in enumerate(n_good):
        events = table([{"outcome": "good"}] * count + [{"outcome": "bad"}] * (100 - count), steps, seed)
        events.loc[events["trial_type"] != of_type, "outcome"] = "n/a"
        tables.append(events)
    return propose(surveyed(tables))


@pytest.mark.parametrize(("n_good", "is_split"), [((63, 59, 52), True), ((80, 55, 30), False)])
def test_an_outcome_of_one_type_splits_it_if_participants_agree(n_good, is_split):
    proposal = with_outcomes(n_good, {"press": (2, 3), "feedback": (1, 1)}, "feedback")
    assert ("feedback/good" in proposal.terms) == is_split
    assert ("Is 'feedback' one condition, despite 'outcome'?" in questions(proposal)) != is_split


def test_the_outcome_of_a_response_is_only_asked_about():
    proposal = with_outcomes((63, 59, 52), {"probe": (2, 3), "press": (0.3, 0.7)}, "press")
    assert questions(proposal) == ["Is 'press' one condition, despite 'outcome'?"]


@pytest.mark.parametrize("n_states", [4, 6, 7])
def test_the_plan_says_whether_states_are_compared_and_lists_them_by_amount(n_states):
    labels = [f"{hertz}Hz" for hertz in (8.57, 10, 12, 15, 20, 24, 30)][:n_states]
    events = pd.DataFrame({"trial_type": labels * 3, "duration": 15, "onset": 20.0 * np.arange(3 * n_states)})
    proposal = propose(surveyed([events]))
    notes = {note.code: note for note in proposal.remarks}
    assert ", ".join(labels) in notes["plan.states"].text
    is_compared = bool(configured_or_pairwise({}, labels, Notes()))
    assert ("plan.states-compared" in notes) == is_compared
    assert ("plan.states-not-compared" in notes) != is_compared
    assert notes["plan.no-terms"].text.startswith("No evoked response")


@pytest.mark.parametrize("is_configured", [False, True])
def test_a_missing_state_is_a_warning_only_if_it_was_configured(tmp_path, capsys, is_configured):
    root, config = tmp_path / "bids", tmp_path / "config.toml"
    for subject, labels in (("01", "abc"), ("02", "aba")):
        events = {"onset": [0, 30, 60], "duration": [30] * 3, "trial_type": list(labels)}
        write_run(root, np.zeros((2, 9000)), 100, events=events, stem=f"sub-{subject}_task-t")
    keys = 'method = "spectrum"\ncondition = "trial_type"\nevents = { trial_type = ["a", "b", "c"] }\n'
    config.write_text(f"[analysis.states]\n{keys}" if is_configured else "")
    bids_app.run(root, tmp_path / "out", "participant", dry_run=True, config_file=config)
    assert ("No event has trial_type" in capsys.readouterr().out) == is_configured


@pytest.mark.parametrize("is_fixed", [True, False])
def test_many_codes_in_a_fixed_order_point_to_columns_from_other_rows(is_fixed):
    rng = np.random.default_rng(0)
    sequence = (10 * np.arange(1, 6) + rng.integers(2, size=(60, 5))).ravel()
    values = sequence if is_fixed else rng.permutation(sequence)
    events = pd.DataFrame({"onset": np.cumsum(rng.uniform(0.6, 1, len(values))), "value": values})
    assert codes(propose(surveyed([events]))).count("plan.fixed-order") == is_fixed

"""The plan follows the structure of the events, whatever their labels and columns are called."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.events import Events
from bids_app.entities import Key
from bids_app.plan.planner import propose
from bids_app.plan.survey import Survey

AWKWARD = [
    "high_arousal",
    "leg movement",
    "artifact",
    "animal",
    "low_arousal",
    "spike",
    "snoring",
    "ripple",
]


def surveyed(tables, datatype="eeg"):
    """Survey one table for each participant. A column `run_index` numbers its runs."""
    units = []
    for number, table in enumerate(tables):
        run = table["run_index"].to_numpy() if "run_index" in table else np.zeros(len(table), int)
        cells = table.drop(columns="run_index", errors="ignore").astype(str).astype(object)
        files = SimpleNamespace(events_sidecars=(), sidecars=(), channels=None, stims=())
        key = (
            SimpleNamespace(task="t", datatype=datatype) if datatype == "ieeg" else Key(f"{number}", task="t")
        )
        unit = SimpleNamespace(key=key, runs=[files] * (run.max() + 1))
        units.append((unit, Events(cells, table["onset"].to_numpy(float), run)))
    return Survey(units)


def structure(tables):
    """Return a whole proposal with each name replaced by the events that it stands for."""
    survey = surveyed(tables)
    proposal = propose(survey)

    def rows(selector):
        return tuple(np.flatnonzero(survey.events.matching(selector)).tolist())

    events = {name: rows(selector) for name, selector in (proposal.terms | proposal.extra).items()}
    states = dict(proposal.states or {})
    if states:
        selector, column = states.pop("events"), states.pop("condition")
        states["events"] = {rows(selector | {column: (label,)}) for label in selector[column]}
        states["stop"] = rows(states["stop"]) if "stop" in states else None
    contrasts = set()
    for weights in proposal.contrasts.values():
        ordered = sorted((events[name], weight) for name, weight in weights.items())
        sign = np.sign(ordered[0][1])  # which side is subtracted is a matter of naming
        contrasts.add(tuple((of_term, round(sign * weight, 6)) for of_term, weight in ordered))
    return {
        "terms": {events[name] for name in proposal.terms},
        "rests": {events[name] for name in proposal.rests if name in events},
        "extra": {events[name] for name in proposal.extra},
        "may_last": {events[name]: end for name, end in proposal.may_last.items()},
        "states": states,
        "contrasts": contrasts,
        "windows": proposal.analysis_keys,
    }


def nonsense(n):
    syllables = ["".join(pair) for pair in product("bdgkmvz", "aiou")]
    rng = np.random.default_rng(n)
    return ["".join(rng.choice(syllables, 4)) for _ in range(n)]


def relabelled(tables, columns, vocabulary):
    """Replace each label that some participant has five times. Rarer ones are no conditions."""
    tables = [table.copy() for table in tables]
    for column in columns:
        counts = pd.concat([table[column].value_counts() for table in tables], axis=1).max(axis=1)
        labels = [label for label in counts.sort_values(ascending=False).index if counts[label] >= 5]
        labels = [label for label in labels if label != "n/a"]
        names = dict(zip(labels, vocabulary + nonsense(len(labels)), strict=False))
        for table in tables:
            table[column] = table[column].map(lambda label, names=names: names.get(label, label))
    return tables


def trials(seed, cells, steps=None, repeats=20, gaps=(1.2, 2.0)):
    """Shuffle the cells of a design into trials. With `steps`, a press follows each stimulus."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(cells * repeats).sample(frac=1, random_state=seed).reset_index(drop=True)
    table["onset"] = np.cumsum(rng.uniform(*gaps, len(table)))
    if steps:
        presses = pd.DataFrame({"onset": table.onset + rng.uniform(0.3, 0.7, len(table))})
        table = pd.concat([table.assign(trial_type=steps[0]), presses.assign(trial_type=steps[1])])
    return table.sort_values("onset").astype(object).fillna("n/a").reset_index(drop=True)


def people(*arguments, **options):
    return [trials(seed, *arguments, **options) for seed in range(3)]


def levels(column, labels):
    return [{column: label} for label in labels]


STEPS = ("picture", "press")
CROSSED = [{"side": side, "size": size} for side in ("left", "right") for size in ("big", "small")]
DESIGNS = {
    "two conditions": (people(levels("trial_type", ["face", "house"])), ["trial_type"]),
    "oddball": (people(levels("trial_type", ["standard"] * 5 + ["deviant"])), ["trial_type"]),
    "four conditions": (people(levels("value", ["cat", "dog", "car", "van"])), ["value"]),
    "split": (people(levels("condition", ["happy", "sad", "calm"]), STEPS), ["condition"]),
    "crossed": (people(CROSSED, STEPS), ["side", "size"]),
    "stream": (people(levels("value", ["aa"] * 9 + ["bb"]), gaps=(0.1, 0.1)), ["value"]),
}
STUDIES = {
    "ds003505": ("motion", ["trial_type"]),
    "ds004574": ("Oddball", ["value"]),
    "ds004771": ("PY", ["value"]),
    "ds004117": ("WorkingMemory", ["task_role"]),
    "ds003061": ("P300", ["trial_type"]),
    "ds001810": ("attentionalblink", ["value"]),
    "ds004993": ("timit5", ["trial_type"]),
    "ds005505": ("seqLearning8target", ["value"]),
    "ds005048": ("40HzAuditoryEntrainment", ["trial_type"]),
    "eeg_ds003645s_hed_demo": ("FacePerception", ["face_type"]),
}


def study_tables(data, name, task):
    tables = []
    for folder in sorted((data / "studies" / name).glob("sub-*")):
        runs = []
        for index, file in enumerate(sorted(folder.rglob(f"*task-{task}_*events.tsv"))):
            run = pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False, encoding="utf-8-sig")
            runs.append(run[run.onset != "n/a"].assign(run_index=index))
        if runs:
            tables.append(pd.concat(runs, ignore_index=True).fillna("n/a"))
    return tables


@pytest.mark.parametrize("vocabulary", [[], AWKWARD], ids=["nonsense", "awkward"])
@pytest.mark.parametrize("name", DESIGNS)
def test_other_labels_leave_the_plan_of_a_simulated_design_alone(name, vocabulary):
    tables, columns = DESIGNS[name]
    assert structure(relabelled(tables, columns, vocabulary)) == structure(tables)


@pytest.mark.parametrize("vocabulary", [[], AWKWARD], ids=["nonsense", "awkward"])
@pytest.mark.parametrize("name", STUDIES)
def test_other_labels_leave_the_plan_of_a_public_study_alone(data, name, vocabulary):
    task, columns = STUDIES[name]
    tables = study_tables(data, name, task)
    before, after = structure(tables), structure(relabelled(tables, columns, vocabulary))
    assert [part for part in before if before[part] != after[part]] == []


@pytest.mark.parametrize("steps", [None, STEPS])
@pytest.mark.parametrize("column", ["sentiment", "stim_pair", "stimulation_site", "correspondence"])
def test_another_name_for_the_column_leaves_the_plan_alone(column, steps):
    tables = people(levels("condition", ["happy", "sad"]), steps)
    before, after = structure(tables), structure([t.rename(columns={"condition": column}) for t in tables])
    assert after == before and len(before["terms"]) == (3 if steps else 2)


def test_two_crossed_columns_give_their_cells_and_the_pooled_parent():
    proposal = propose(surveyed(people(CROSSED, STEPS)))
    assert proposal.terms["picture/left/big"] == {
        "trial_type": ("picture",),
        "side": ("left",),
        "size": ("big",),
    }
    assert len(proposal.terms) == 5 and list(proposal.extra) == ["picture"]


def test_outcomes_indices_and_items_are_not_taken_for_the_design():
    tables = people(levels("zeta", [0.5, 1, 2]), STEPS)
    rng = np.random.default_rng(0)
    for table, chance in zip(tables, (0.3, 0.6, 0.8), strict=True):
        table["alpha"] = np.where(rng.random(len(table)) < chance, "yes", "no")
        table["beta"] = np.arange(len(table)) // 30
        table["gamma"] = rng.choice(nonsense(30), len(table))
    assert propose(surveyed(tables)).columns == ["trial_type", "zeta"]


def test_columns_that_each_label_some_rows_give_their_terms():
    cells = levels("picture", ["cat", "dog"]) + levels("sound", ["bark", "purr"])
    assert sorted(propose(surveyed(people(cells))).terms) == ["bark", "cat", "dog", "purr"]


def test_a_close_choice_of_column_is_a_question():
    cells = [{"hue": "red", "form": "disc"}, {"hue": "blue", "form": "ring"}] * 3
    cells += [{"hue": "red", "form": "ring"}, {"hue": "blue", "form": "disc"}]
    questions = propose(surveyed(people(cells))).questions
    assert any("'hue'" in question.text and "'form'" in question.text for question in questions)


def test_scored_artefacts_are_left_out_with_a_warning():
    tables = people(levels("trial_type", ["face", "house"]), repeats=60)
    rng = np.random.default_rng(0)
    for index, n in enumerate((15, 40, 95)):
        marks = pd.DataFrame({"onset": rng.uniform(0, 190, n), "trial_type": "artifact"})
        tables[index] = pd.concat([tables[index], marks]).sort_values("onset")
    proposal = propose(surveyed(tables))
    assert sorted(proposal.terms) == ["face", "house"]
    assert [note.level for note in proposal.remarks if note.code == "plan.frequent-left-out"] == ["warning"]


def test_opposites_that_share_a_word_are_not_merged():
    cells = levels("trial_type", ["tone"] * 4 + ["turn left", "turn right"])
    assert sorted(propose(surveyed(people(cells, repeats=6))).terms) == ["other", "tone"]


def test_two_rows_at_one_onset_are_one_event():
    tables = people(levels("trial_type", ["face", "house"]))
    doubled = [pd.concat([t.assign(trial_type="marker"), t]).sort_values("onset") for t in tables]
    assert sorted(propose(surveyed(doubled)).terms) == ["face", "house"]


def test_two_types_that_come_together_are_not_split_by_their_lag():
    tables = []
    for table in people(levels("lead", [0.05, 0.15, 0.3])):
        sounds = table.assign(trial_type="sound", onset=table.onset + table.lead)
        tables.append(pd.concat([table.assign(trial_type="light"), sounds]).sort_values("onset"))
    assert sorted(propose(surveyed(tables)).terms) == ["light", "sound"]


def test_pulses_without_a_site_get_a_term_for_each_current():
    cells = [{"trial_type": "electrical_stimulation", "mA": current} for current in (0.5, 1, 4)]
    proposal = propose(surveyed(people(cells), "ieeg"))
    assert sorted(proposal.terms) == ["mA 0.5", "mA 1", "mA 4"] and proposal.has_pulse_terms


def test_the_rare_targets_of_a_stream_are_apart(data):
    tables = study_tables(data, "ds003825", "rsvp")
    in_seconds = [table.assign(onset=table.onset.astype(float) / 1000) for table in tables]
    assert list(propose(surveyed(in_seconds)).terms) == ["istarget 0", "istarget 1"]


@pytest.mark.parametrize("name", ["ds001810", "eeg_ds003645s_hed_demo"])
def test_no_extra_repeats_or_cuts_across_the_terms(data, name):
    assert not propose(surveyed(study_tables(data, name, STUDIES[name][0]))).extra


def test_a_type_stays_whole_where_three_columns_tie():
    table = trials(0, [cell | {"seen": seen} for cell in CROSSED for seen in ("yes", "no")], STEPS)
    proposal = propose(surveyed([table]))
    assert sorted(proposal.terms) == ["picture", "press"] and len(proposal.alternatives) == 3
    assert any("one condition" in question.text for question in proposal.questions)

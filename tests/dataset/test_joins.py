"""Variables from other tables and rows: `[events] join` and `[events.columns]`."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.dataset.events import Events
from bids_app.dataset.index import Dataset
from bids_app.dataset.joined_tables import joined_files
from bids_app.dataset.listing import list_rows
from bids_app.dataset.neighbours import with_neighbour_column
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.variable_settings import NeighbourColumn
from bids_app.errors import DataError, UsageError
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from bids_app.workflow.configuration import parse_configuration
from tests.datasets import write_run, write_table

CUES = 'join = { table = "beh", rows = { trial_type = "cue" } }'


def run_with(root, events, stem="sub-01_task-t"):
    volts = 1e-5 * np.random.default_rng(0).standard_normal((2, 2000))
    return write_run(root, volts, 100, events=events, stem=stem)


def trials(n, **columns):
    """A cue each second, and a press 0.4 s later."""
    onsets = np.repeat(np.arange(1.0, n + 1), 2) + np.tile([0, 0.4], n)
    return {"onset": onsets, "trial_type": ["cue", "press"] * n} | columns


def beh(root, columns, name="sub-01/beh/sub-01_task-t_beh.tsv"):
    path = Path(root) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    write_table(path, columns)
    return path


def opened(root, keys, unit=0, runs=slice(None)):
    configuration = parse_configuration(tomllib.loads(f"[events]\n{keys}"))
    unit, notes = Dataset(root).units("01")[unit], Notes()
    unit = replace(unit, runs=unit.runs[runs])
    events = open_unit(unit, configuration.events, configuration.recording, notes).events
    return events, {note.code: note for note in notes}


def of_cues(events, column):
    return events.select({"trial_type": ("cue",)}).texts(column).tolist()


def test_a_table_is_joined_row_for_row_with_its_units_and_levels(tmp_path):
    run_with(tmp_path, trials(3))
    table = beh(tmp_path, {"trial_type": list("aba"), "rt": [400, 500, 600], "note": ["BAD_x", "", ""]})
    sidecar = {"rt": {"Units": "ms"}, "trial_type": {"Levels": {"a": "apples"}}}
    (tmp_path / "task-t_beh.json").write_text(json.dumps(sidecar))
    events, notes = opened(tmp_path, CUES)
    assert events.texts("beh_trial_type").tolist() == ["a", "n/a", "b", "n/a", "a", "n/a"]
    assert events.texts("trial_type").tolist() == ["cue", "press"] * 3
    np.testing.assert_allclose(events.seconds("rt")[::2], [0.4, 0.5, 0.6])
    assert events.added["beh_trial_type"] == sidecar["trial_type"]
    assert "'trial_type' is 'beh_trial_type'" in notes["events.joined-columns-renamed"].text
    in_seconds, _ = opened(tmp_path, CUES + '\nunits = { rt = "microseconds" }')
    assert in_seconds.seconds("rt")[0] == pytest.approx(4e-4)
    joins = parse_configuration(tomllib.loads(f"[events]\n{CUES}")).events.join
    assert joined_files(Dataset(tmp_path).units("01")[0].runs, joins) == [table, tmp_path / "task-t_beh.json"]


def test_another_number_of_rows_is_refused_unless_where_leaves_them_out(tmp_path):
    run_with(tmp_path, trials(3))
    beh(tmp_path, {"block": ["practice", "1", "1", "1"], "word": list("xabc")})
    with pytest.raises(DataError, match=r"_beh.tsv: .* has 4 rows, but .*_events.tsv has 3 events.* where"):
        opened(tmp_path, CUES)
    events, _ = opened(tmp_path, CUES[:-1] + ', where = { block = { not = "practice" } } }')
    assert of_cues(events, "word") == list("abc")


KINDS = st.sampled_from(["cue", "press", "twice", "untimed", "bad span", "bad trial", "break"])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(KINDS, max_size=14))
def test_rows_that_reading_drops_never_shift_the_join(tmp_path_factory, kinds):
    root, rows, expected, n_trials = tmp_path_factory.mktemp("join"), [], {}, 0
    for place, kind in enumerate(["cue"] * 7 + kinds):
        onset = 1.0 + place * 1.25  # the recording ends after the sixteenth
        label = {"press": "press", "bad span": "BAD_blink", "break": "New Segment"}.get(kind, "cue")
        remark = "BAD_trial" if kind == "bad trial" else "n/a"
        rows += [(np.nan if kind == "untimed" else onset, 0.1, label, remark)] * (1 + (kind == "twice"))
        if kind in ("cue", "twice") and onset < 20:
            expected[onset] = str(n_trials)
        n_trials += label == "cue"
    run_with(root, pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "remark"]))
    beh(root, {"number": range(n_trials)})
    cues = opened(root, CUES)[0].select({"trial_type": ("cue",)})
    assert dict(zip(cues.onset, cues.texts("number"), strict=True)) == expected
    configured = parse_configuration(tomllib.loads(f"[events]\n{CUES}")).events
    listed = listed_events(Dataset(root).units("01")[0].runs[0], configured)
    assert dict(zip(listed.onset, listed.texts("number"), strict=True)).items() >= expected.items()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 2), st.integers(1, 4)), min_size=1, max_size=15), st.randoms())
def test_a_key_finds_the_row_that_a_loop_finds(tmp_path_factory, keys, random):
    root, table = tmp_path_factory.mktemp("key"), sorted(set(keys))
    random.shuffle(table)
    blocks, numbers = zip(*keys, strict=True)
    run_with(root, {"onset": np.arange(len(keys)) + 1.0, "block": blocks, "trial": numbers})
    rows = [(f"{block}.0", f"0{number}", f"row{row}") for row, (block, number) in enumerate(table)]
    beh(root, pd.DataFrame(rows, columns=["block", "trial", "word"]))
    events, _ = opened(root, 'join = { on = ["block", "trial"] }')
    assert events.texts("word").tolist() == [f"row{table.index(key)}" for key in keys]
    assert list(events.added) == ["word"]


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ([1, 2], "2 of 6 events in .* have no row, and 0 of the table's 2 rows have no event: 3"),
        ([1, 2, 3, 4], "0 of 6 events in .* have no row, and 1 of the table's 4 rows have no event: 4"),
        ([1, 2, 2, 3], "4 rows have only 3 values of trial; these repeat: 2"),
    ],
)
def test_keys_that_do_not_match_are_refused_with_the_counts(tmp_path, numbers, message):
    run_with(tmp_path, trials(3, trial=[1, 1, 2, 2, 3, 3]))
    beh(tmp_path, {"trial": numbers, "word": "a"})
    with pytest.raises(DataError, match=message):
        opened(tmp_path, 'join = { on = "trial" }')


def test_a_partial_join_counts_what_it_leaves(tmp_path):
    run_with(tmp_path, trials(3, trial=[1, "n/a", 2, 2, 3, 3]))
    beh(tmp_path, {"nr": [1, 3, 4], "word": list("acd")})
    events, notes = opened(tmp_path, 'join = { on = { trial = "nr" }, partial = true }')
    assert events.texts("word").tolist() == ["a", "n/a", "n/a", "n/a", "c", "c"]
    assert notes["events.joined-in-part"].level == "warning"
    assert (notes["events.joined-in-part"].facts["events"], notes["events.without-key"].facts["events"]) == (
        2,
        1,
    )


@pytest.mark.parametrize(
    "table", [{"word": list("abcde")}, {"word": list("cdeab"), "run": ["02", "2", "run-2", "1", "1"]}]
)
def test_runs_share_a_table_whichever_of_them_are_selected(tmp_path, table):
    run_with(tmp_path, trials(2), "sub-01_ses-a_task-t_run-1")
    run_with(tmp_path, trials(3), "sub-01_ses-a_task-t_run-2")
    beh(tmp_path, table, "sub-01/ses-a/beh/sub-01_ses-a_task-t_beh.tsv")
    assert of_cues(opened(tmp_path, CUES)[0], "word") == list("abcde")
    assert of_cues(opened(tmp_path, CUES, runs=slice(1, 2))[0], "word") == list("cde")
    run_with(tmp_path, trials(1), "sub-01_ses-a_task-t_run-1")
    with pytest.raises(DataError, match=r"5 rows, but its 2 runs have 4 events \(1 \+ 3\)|2 rows, but"):
        opened(tmp_path, CUES)


def test_sessions_do_not_take_rows_in_the_order_of_their_names(tmp_path):
    for session in ("pre", "post"):
        run_with(tmp_path, trials(2), f"sub-01_ses-{session}_task-t")
    beh(tmp_path, {"word": list("abcd")})
    with pytest.raises(DataError, match="whose order their names do not give"):
        opened(tmp_path, CUES)
    beh(tmp_path, {"word": list("abcd"), "session": ["pre", "pre", "post", "post"]})
    assert of_cues(opened(tmp_path, CUES)[0], "word") == list("cd")


def test_splits_with_one_events_table_count_it_once(tmp_path):
    events = {"onset": [5.0, 15.0, 25.0], "trial_type": "cue"}
    run_with(tmp_path, events, "sub-01_task-t_split-01")
    run_with(tmp_path, events, "sub-01_task-t_split-02")
    beh(tmp_path, {"word": list("abc")})
    assert of_cues(opened(tmp_path, CUES)[0], "word") == list("abc")
    (tmp_path / "sub-01/eeg/sub-01_task-t_split-02_events.tsv").unlink()
    assert of_cues(opened(tmp_path, CUES)[0], "word") == list("abc")


def test_a_run_without_a_table_warns_and_another_task_is_left_alone(tmp_path):
    run_with(tmp_path, {"onset": [1.0], "trial_type": "start"}, "sub-01_task-rest")
    run_with(tmp_path, trials(2), "sub-01_task-t_run-1")
    run_with(tmp_path, trials(1), "sub-01_task-t_run-2")
    beh(tmp_path, {"word": list("ab")}, "sub-01/eeg/sub-01_task-t_run-01_beh.tsv")
    events, notes = opened(tmp_path, CUES, unit=1)
    assert of_cues(events, "word") == ["a", "b", "n/a"]
    assert "run-2" in notes["events.no-joined-table"].text
    assert not any(code.startswith("events.") for code in opened(tmp_path, CUES)[1])
    beh(tmp_path, {"mood": [3]}, "sub-01/beh/sub-01_task-rest_beh.tsv")
    with pytest.raises(DataError, match="set its task"):
        opened(tmp_path, CUES)
    assert not opened(tmp_path, CUES[:-1] + ', task = "t" }')[0].added


def test_a_path_and_a_list_of_stimuli_are_joined_in_turn(tmp_path):
    run_with(tmp_path, trials(2), "sub-01_task-t_run-01")
    (tmp_path / "sourcedata").mkdir()
    (tmp_path / "sourcedata" / "01_01_monday.csv").write_text("word,onset\ncat,7\ndog,8\n")
    beh(tmp_path, {"word": ["ant", "dog", "cat"], "legs": [6, 4, 3]}, "task-t_norms.tsv")
    log = '{ table = "sourcedata/{sub}_{run}_*.csv", rows = { trial_type = "cue" } }'
    events, _ = opened(tmp_path, f'join = [{log}, {{ table = "norms", on = "word" }}]')
    assert (of_cues(events, "legs"), of_cues(events, "joined_onset")) == (["3", "4"], ["7", "8"])


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from("abc"), min_size=1, max_size=12),
    st.sampled_from(["next", "previous"]),
    st.sampled_from([None, "a", "b"]),
    st.sampled_from(["lag", "word"]),
)
def test_a_new_column_is_what_a_loop_finds(kinds, side, stop, column):
    n = len(kinds)
    onsets, words = np.arange(n) ** 2 / 4, [f"w{row}" for row in range(n)]
    expected = ["n/a"] * n
    for row in range(n):
        for other in range(row + 1, n) if side == "next" else range(row - 1, -1, -1):
            if kinds[other] == "a":
                expected[row] = words[other] if column == "word" else str(abs(onsets[other] - onsets[row]))
            if kinds[other] in ("a", stop):
                break
    rows = Events(pd.DataFrame({"kind": kinds, "word": words}, dtype=object), onsets, np.zeros(n, int))
    keys = {side: {"kind": "a"}, "column": column, "before": stop and {"kind": stop}}
    notes = Notes()
    listing = with_neighbour_column(list_rows(rows, np.zeros(n, bool)), "new", NeighbourColumn(**keys), notes)
    assert listing.rows.texts("new").tolist() == expected
    assert [note.facts["events"] for note in notes] == [expected.count("n/a")]


def test_columns_build_on_the_join_and_on_each_other_within_a_run(tmp_path):
    for run in (1, 2):
        events = {"onset": [1, 1.5, 2, 19.8, 20.1], "trial_type": ["cue", "press", "cue", "cue", "press"]}
        run_with(tmp_path, events, f"sub-01_task-t_run-{run}")
    beh(tmp_path, {"hold": [100, 200, 300, 400]}).with_suffix(".json").write_text('{"hold": {"Units": "ms"}}')
    keys = """join = { rows = { trial_type = "press" } }
    [events.columns]
    earlier = { previous = { trial_type = "cue" }, column = "held" }
    held = { next = { trial_type = "press" }, column = "hold", before = { trial_type = "cue" } }
    rt = { next = { trial_type = "press" }, column = "lag", rows = { trial_type = "cue" } }
    """
    events, notes = opened(tmp_path, keys)
    assert of_cues(events, "held") == ["100", "n/a", "200", "300", "n/a", "400"]
    assert of_cues(events, "earlier") == ["n/a", "100", "n/a", "n/a", "300", "n/a"]
    assert events.texts("rt").tolist() == ["0.5", "n/a", "18.1", "0.3"] * 2
    assert events.seconds("earlier")[1] == pytest.approx(0.1)
    assert "events.no-neighbour" in notes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('columns.a = { column = "x" }', "either next or previous"),
        ("columns.a = { next = {} }", "the key 'column' is missing"),
        ('columns.a = { next = {}, after = {}, column = "x" }', "after goes with previous"),
        ('columns = { a = { next = {}, column = "b" }, b = { next = { a = 1 }, column = "lag" } }', "circle"),
        ('columns.trial_type = { next = {}, column = "lag" }', "have a column 'trial_type' already"),
        ('join = { table = "../beh.tsv" }', "without .."),
        ('join = { table = "{subject}.tsv" }', "Did you mean 'sub'"),
        ('columns.x = { next = {}, column = "x" }', "the name 'x' is taken .* such as 'next_x'"),
        ('columns.a = { next = "response", column = "x" }', 'such as { trial_type = "response" }'),
        ('join = { rows = "stimulus" }', 'such as { trial_type = "stimulus" }'),
        ("join = true", 'such as { table = "beh", on'),
        ("join = { partial = true }", "partial needs on"),
        ("join = { row = {} }", "events.join: unknown key 'row'"),
    ],
)
def test_a_mistake_in_the_keys_is_named(tmp_path, keys, message):
    run_with(tmp_path, trials(2))
    with pytest.raises(UsageError, match=message):
        opened(tmp_path, keys)


def test_without_the_keys_the_stored_parameters_do_not_name_them():
    assert not {"join", "columns"} & parse_configuration({}).events.stored().keys()

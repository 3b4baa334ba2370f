"""What the labels and the filter file keep, and what is said about them."""

from pathlib import Path

import pytest

from bids_app.dataset.index import Run, Unit
from bids_app.dataset.selection import Selection, read_filters, without_prefix
from bids_app.entities import Key
from bids_app.errors import NothingSelected, UsageError
from bids_app.results.notes import Notes


def unit_of(task, *endings):
    paths = [Path(f"/bids/sub-01/eeg/sub-01_task-{task}_{ending}") for ending in endings]
    runs = tuple(Run(path, (), None, None, (), ()) for path in paths)
    return Unit(Key("01", "", task, "", "eeg"), Path("/bids"), runs, ())


@pytest.mark.parametrize(
    ("wanted", "kept"),
    [
        ({"run": 1}, [[0]]),
        ({"run": ["010", None]}, [[1], [2]]),
        ({"run": "*"}, [[0, 1]]),
        ({"extension": "edf"}, [[0], [2]]),
        ({"extension": ".edf", "run": [1, 10]}, [[0]]),
        ({"subject": "1"}, []),
    ],
)
def test_a_run_is_kept_if_each_entity_has_one_of_its_values(wanted, kept):
    units = [unit_of("t", "run-01_eeg.edf", "run-10_eeg.bdf"), unit_of("u", "eeg.edf")]
    runs = [*units[0].runs, *units[1].runs]
    narrowed = Selection(filters={"eeg": wanted}).narrow(units)
    assert [list(map(runs.index, unit.runs)) for unit in narrowed] == kept
    assert Selection(tasks=("u",), filters={"ieeg": wanted}).narrow(units) == units[1:]


def test_a_localization_is_filtered_by_its_session_and_by_an_acquisition_that_it_names():
    selection = Selection(filters={"eeg": {"session": "a", "acquisition": "x", "task": "t", "run": 1}})
    labels = [("a", ""), ("a", "x"), ("a", "y"), ("b", ""), ("", "")]
    keys = [Key("01", session, "", acquisition, "eeg") for session, acquisition in labels]
    assert list(map(selection.includes, keys)) == [True, True, False, False, False]


def test_participants_keep_the_datasets_order_and_must_exist():
    everybody, labels = ["01", "02", "bus"], without_prefix(["sub-bus", "01"], "sub-")
    assert Selection(labels).chosen_participants(everybody, Path()) == ["01", "bus"]
    with pytest.raises(NothingSelected, match="no participant '03'"):
        Selection(("01", "03")).chosen_participants(everybody, Path())


def test_tasks_narrow_only_a_comparison_of_tasks_and_filters_only_their_datatype():
    selection = Selection(tasks=("u", "t"), filters={"ieeg": {"run": 1}})
    assert selection.narrowing(Key(datatype="eeg")) == ""
    assert selection.narrowing(Key(task="t", datatype="eeg", comparison="c")) == ""
    assert selection.narrowing(Key(datatype="ieeg", comparison="c")) == 'tasks t, u; filter {"run": 1}'


def test_each_session_and_task_that_nothing_has_is_named_with_the_choices():
    keys, notes = [Key("01", "a", "t"), Key("01", "", "u")], Notes()
    Selection(sessions=("a", "t"), tasks=("u", "v")).note_unmatched(keys, notes)
    assert [note.text for note in notes] == [
        "Nothing selected has the session 't'. The choices are a.",
        "Nothing selected has the task 'v'. The choices are t, u.",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"eeg": [1]}', "must map"), ('{"ieeg": {"run": 1, "ses": 1}}', "'ses' is not"), ("{", "f.json")],
)
def test_a_malformed_filter_file_is_a_usage_error(tmp_path, text, words):
    (path := tmp_path / "f.json").write_text(text)
    with pytest.raises(UsageError, match=words):
        read_filters(path, Notes())

"""Tables and sidecars, saved as people save them, give the clean result or a message."""

import gzip
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bids_app import UnbraidError
from bids_app.dataset.documents import read_document
from bids_app.dataset.events import Events
from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.dataset.tables import read_table, to_numbers
from bids_app.errors import DataError
from bids_app.plan.task_data import open_unit
from bids_app.results.notes import Notes
from tests.datasets import write_run, write_table

EVENTS = "onset\tduration\ttrial_type\n1.5\t0\tcafé\n2.25\t0.5\tNA\n10.125\tn/a\t1,2\n"
FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\t\t\n\n").encode(),
    "padded header": lambda text: text.replace("\t", " \t ", 2).encode(),
    "upper-case header": lambda text: (text[: text.index("\n")].upper() + text[text.index("\n") :]).encode(),
    "title": lambda text: f"Exported events, session 3\n\n{text}".encode(),
    "semicolons": lambda text: text.replace("\t", ";").encode(),
    "commas": lambda text: text.replace("1,2", '"1,2"').replace("\t", ",").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
}


def opened(root, **settings):
    notes = Notes()
    task_data = open_unit(Dataset(root).units("01")[0], EventSettings(**settings), RecordingSettings(), notes)
    return task_data, " ".join(note.text for note in notes)


@pytest.fixture
def run(tmp_path, rng):
    return write_run(tmp_path, 1e-5 * rng.standard_normal((3, 2000)), 100, bad=["Cz"])


@pytest.mark.parametrize("form", FORMS)
def test_events_and_channels_read_as_meant(tmp_path, run, form):
    Path(f"{run}_events.tsv").write_bytes(FORMS[form](EVENTS))
    channels = Path(f"{run}_channels.tsv")
    channels.write_bytes(FORMS[form](channels.read_text(encoding="utf-8")))
    task_data, _ = opened(tmp_path)
    assert task_data.events.onset.tolist() == [1.5, 2.25, 10.125]
    assert task_data.events.texts("trial_type").tolist() == ["café", "NA", "1,2"]
    assert [(c.name, c.kind, c.bad) for c in task_data.recordings[0].channels] == [
        ("Fz", "eeg", False),
        ("Cz", "eeg", True),
        ("Pz", "eeg", False),
    ]


@pytest.mark.parametrize("form", ["byte-order mark", "UTF-16", "CRLF"])
@pytest.mark.parametrize(("name", "text"), [("a.json", '{\n"é": 1}'), ("a.toml", '\n"é" = 1\n')])
def test_documents_read_as_meant(tmp_path, form, name, text):
    (tmp_path / name).write_bytes(FORMS[form](text))
    assert read_document(tmp_path / name) == {"é": 1}


def test_a_guessed_code_page_is_mentioned_and_spoils_no_valid_text(tmp_path, run):
    Path(f"{run}_events.tsv").write_bytes("onset\ttrial_type\n1\tcafé\0\n".encode() + b"2\tno\xebl\n")
    task_data, told = opened(tmp_path)
    assert task_data.events.texts("trial_type").tolist() == ["café", "noël"] and "cp1252" in told


def test_a_quoted_cell_may_hold_a_line_break(tmp_path):
    (tmp_path / "a.tsv").write_text(
        'name\tdescription\tstatus\nA\t"loose\nand noisy"\tbad\nB\t"odd\tgood\nC\t5"\tbad\n'
    )
    assert read_table(tmp_path / "a.tsv", ["name"]).cells.values.tolist() == [
        ["A", "loose and noisy", "bad"],
        ["B", '"odd', "good"],
        ["C", '5"', "bad"],
    ]


def test_a_thousands_comma_is_refused_as_ambiguous(tmp_path, run):
    Path(f"{run}_events.tsv").write_text("onset\n1,250\n3\n")
    with pytest.raises(DataError, match=r"events.tsv.*'1,250' is ambiguous"):
        opened(tmp_path)


def test_missing_numbers_have_many_spellings():
    assert np.isnan(to_numbers(["NA", "NaN", "", "n/a"])).all()


def test_na_among_numbers_is_missing_but_a_trial_type_is_a_name():
    events = Events(
        pd.DataFrame({"trial_type": ["1", "NA"], "side": ["1.0", "NaN"]}, dtype=object),
        np.zeros(2),
        np.zeros(2, int),
    )
    assert [events.labels(column).tolist() for column in ("trial_type", "side")] == [
        ["1", "NA"],
        ["1", "n/a"],
    ]


def test_odd_condition_names_stay_apart(tmp_path, run):
    names = ["NA", "None", "1", "01", "1.0", "badword", "edges", '"Hello']
    Path(f"{run}_events.tsv").write_text(
        "onset\tduration\ttrial_type\n" + "".join(f"{i}\t1\t{n}\n" for i, n in enumerate(names))
    )
    task_data, _ = opened(tmp_path)
    assert task_data.events.texts("trial_type").tolist() == names and task_data.bad_spans == [[]]
    assert task_data.events.select({"trial_type": ("1",)}).onset.tolist() == [2, 4]


def test_codes_in_value_stand_in_for_an_absent_trial_type(tmp_path, run):
    write_table(
        f"{run}_events.tsv",
        {
            "onset": np.arange(30) / 2,
            "trial_type": ["go", "n/a", "n/a"] * 10,
            "value": [1, 7, 8] * 5 + [2, 7, 8] * 5,
        },
    )
    events = opened(tmp_path)[0].events
    assert {name: len(events.select(selector)) for name, selector in events.frequent_kinds().items()} == {
        "go": 10,
        "7": 10,
        "8": 10,
    }


def test_onsets_are_used_as_written_and_lost_ones_are_counted(tmp_path, run):
    Path(f"{run}_events.tsv").write_text("onset\n5\n-0.5\n5\n2\nn/a\n21\n")
    task_data, told = opened(tmp_path)
    assert task_data.events.onset.tolist() == [-0.5, 2, 5] and "more than once" in told
    assert "1 event without an onset" in told and "1 event past the end" in told


@pytest.mark.parametrize(("unit", "factor"), [("samples", 100), ("milliseconds", 1000)])
def test_onsets_in_another_unit_need_a_setting(tmp_path, run, unit, factor):
    write_table(f"{run}_events.tsv", {"onset": np.array([2, 9, 18]) * factor})
    task_data = opened(tmp_path)[0]
    assert unit in str(task_data.onset_error) and not len(task_data.events)
    np.testing.assert_allclose(opened(tmp_path, onset_unit=unit)[0].events.onset, [2, 9, 18])


def test_onset_wins_over_sample_unless_told_otherwise(tmp_path, run):
    write_table(f"{run}_events.tsv", {"onset": [1, 2], "sample": [150, 250]})
    task_data, told = opened(tmp_path)
    assert task_data.events.onset.tolist() == [1, 2] and "0.5 s" in told
    assert opened(tmp_path, onset_column="sample")[0].events.onset.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("table", [None, "", "onset\tduration\n"])
def test_without_events_the_annotations_serve(tmp_path, run, table):
    with Path(f"{run}_eeg.vmrk").open("a") as markers:
        markers.write("Mk2=Stimulus,S  1,301,1,0\n")
    if table is not None:
        Path(f"{run}_events.tsv").write_text(table)
    assert opened(tmp_path)[0].events.onset.tolist() == [3.0]


def test_files_are_inherited_but_never_borrowed(tmp_path, run, rng):
    Path(f"{run}_eeg.json").write_text('{"SamplingFrequency": 100}')
    (tmp_path / "task-t_eeg.json").write_text('{"PowerLineFrequency": "50", "SamplingFrequency": 999}')
    Path(f"{run}_channels.tsv").rename(tmp_path / "task-t_channels.tsv")
    (tmp_path / "sub-01" / "beh").mkdir()
    for foreign in (f"{run}_run-2_events.tsv", tmp_path / "sub-01/beh/sub-01_task-t_events.tsv"):
        Path(foreign).write_text("onset\n1\n")
    (tmp_path / "participants.tsv").write_text("participant_id\tage\nsub-77\nsub-78\t1\t2\n")
    task_data, _ = opened(tmp_path)
    assert task_data.recordings[0].line_frequency == 50 and task_data.recordings[0].channels[1].bad
    assert len(task_data.events) == 0
    (tmp_path / "task-t_events.tsv").write_text("onset\n4\n")
    assert opened(tmp_path)[0].events.onset.tolist() == [4]


def test_channels_are_matched_by_name(tmp_path, run):
    write_table(
        f"{run}_channels.tsv",
        {"name": ["pz", "Extra", "Fz"], "type": ["eog", "eeg", "eeg"], "status": ["good", "bad", "BAD"]},
    )
    task_data, told = opened(tmp_path)
    assert [(c.kind, c.bad) for c in task_data.recordings[0].channels] == [
        ("eeg", True),
        ("eeg", False),
        ("eog", False),
    ]
    assert "Extra" in told and "Cz" in told


def test_an_untyped_channel_under_ieeg_is_intracranial(tmp_path):
    Path(f"{write_run(tmp_path, np.ones((2, 500)), 100, ['A1', 'A2'], kind='SEEG')}_channels.tsv").unlink()
    assert [channel.name for channel in opened(tmp_path)[0].recordings[0].neural] == ["A1", "A2"]


def test_input_past_the_limits_is_refused(tmp_path):
    with (tmp_path / "large.tsv").open("wb") as file:
        file.truncate(257 * 2**20)
    (tmp_path / "long.tsv").write_text("onset\n" + "1\n" * 5_000_002)
    with gzip.open(tmp_path / "bomb.tsv.gz", "wb", compresslevel=1) as file:
        file.writelines([b"0" * 2**20] * 258)
    for name in ("large.tsv", "long.tsv", "bomb.tsv.gz"):
        with pytest.raises(DataError, match="limit"):
            read_table(tmp_path / name, ["onset"])
    documents = {
        "a.json": json.dumps({"a": "x" * 2**24}),
        "b.json": '{"a":' * 70 + "1" + "}" * 70,
        "c.json": "[" * 10**5,
        "d.toml": "a." * 10**5 + "a=1",
    }
    for name, text in documents.items():
        (tmp_path / name).write_text(text)
        with pytest.raises(DataError, match="limit"):
            read_document(tmp_path / name)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.one_of(st.binary(), st.text('onset\t,;"\n\r 1.e-\0é').map(lambda text: f"onset{text}".encode())))
def test_any_bytes_give_a_table_or_our_own_error(tmp_path, content):
    (tmp_path / "a.tsv").write_bytes(content)
    with suppress(UnbraidError):
        table = read_table(tmp_path / "a.tsv", ["onset"])
        assert len(table.numbers("onset")) == len(table.cells)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1))
def test_numbers_survive_being_written(values):
    assert to_numbers(map(repr, values)).tolist() == values


@given(st.lists(st.text(), min_size=1), st.text())
def test_a_selector_finds_its_own_text(cells, column):
    events = Events(
        pd.DataFrame({"kind": cells}, dtype=object), np.zeros(len(cells)), np.zeros(len(cells), int)
    )
    assert events.matching({"kind": (cells[0],)})[0]
    with suppress(UnbraidError):
        assert len(events.matching({column: tuple(cells)})) == len(cells)

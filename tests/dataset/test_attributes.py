"""participants.tsv and the sessions tables, as people save them."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bids_app.dataset.attributes import read_participants, read_sessions
from bids_app.errors import UnbraidError
from bids_app.results.notes import Notes

LABELS = ["01", "02", "03"]
PLAIN = "participant_id\tage\tsex\nsub-01\t20.5\tM\nsub-02\t31\tF\nsub-03\t42.25\tM\n"
SAVED = {
    "plain": PLAIN.encode(),
    "byte-order mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "semicolons and decimal commas": PLAIN.replace("\t", ";").replace(".", ",").encode(),
    "commas": PLAIN.replace("\t", ",").encode(),
    "no prefix": PLAIN.replace("sub-", "").encode(),
    "no zeros": PLAIN.replace("sub-0", "").encode(),
    "capitals": PLAIN.replace("participant_id\tage", "Participant ID\tAge").replace("sub", "SUB").encode(),
    "a row twice": (PLAIN + "sub-01\t20.50\tm\n").encode(),
    "an empty repeat": (PLAIN + "sub-01\tn/a\t\n").encode(),
    "two columns of ids": PLAIN.replace("\n", "\tx\n").replace("sex\tx", "sex\tparticipant_id").encode(),
    "a stranger": (PLAIN + "sub-99\t1\tF\n").encode(),
    "another spelling": PLAIN.replace("42.25\tM", " 42.25 \tmale").encode(),
}


def column(folder, content, name, notes=None):
    (folder / "participants.tsv").write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = Notes() if notes is None else notes
    return read_participants(folder, LABELS, notes).column(name, notes)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_values(tmp_path, form):
    assert column(tmp_path, SAVED[form], "age").numbers == {"01": 20.5, "02": 31, "03": 42.25}
    sex = column(tmp_path, SAVED[form], "sex")
    assert sex.labels == {"01": "M", "02": "F", "03": "M"} and sex.numbers is None


def test_spellings_that_are_merged_are_noted_and_can_be_asked_for(tmp_path):
    sex = column(tmp_path, PLAIN.replace("42.25\tM", "42.25\tm"), "sex", notes := Notes())
    assert "'m' as 'M'" in next(iter(notes)).text
    assert (sex.level("male"), sex.level("f"), sex.level("x")) == ("M", "F", None)


@pytest.mark.parametrize(
    "row, reason",
    [
        ("", "has no row for them"),
        ("sub-03\tn/a\tM\n", "no value of 'age'"),
        ("sub-03\tNA\tM\n", "no value of 'age'"),
        ("sub-03\tunknown\tM\n", "'unknown', which is not a number"),
        ("sub-03\t40\tM\nsub-03\t41\tM\n", "disagree on 'age' (40, 41)"),
    ],
)
def test_somebody_without_a_value_has_a_reason(tmp_path, row, reason):
    age = column(tmp_path, PLAIN.replace("sub-03\t42.25\tM\n", row), "age")
    assert age.numbers == {"01": 20.5, "02": 31} and reason in age.why_missing("03")


@pytest.mark.parametrize("cells", [["+", "-", "-", "+", "-"], ["0", "10", "10", "placebo", "placebo"]])
def test_signs_and_doses_are_levels(tmp_path, cells):
    rows = "".join(f"{index}\t{cell}\n" for index, cell in enumerate(cells))
    (tmp_path / "participants.tsv").write_text(f"participant_id\tx\n{rows}")
    found = read_participants(tmp_path, list("01234"), Notes()).column("x", Notes())
    assert list(found.labels.values()) == cells and found.numbers is None


def test_a_capped_age_is_read_with_a_warning(tmp_path):
    assert column(tmp_path, PLAIN.replace("31", "89+"), "age", notes := Notes()).numbers["02"] == 89
    assert [note.level for note in notes] == ["warning"]


def test_an_id_is_never_given_to_somebody_who_has_a_row_of_their_own(tmp_path):
    assert column(tmp_path, PLAIN + "1\t77\tF\n", "age").numbers["01"] == 20.5


@pytest.mark.parametrize(
    "content, name, words",
    [
        (PLAIN.replace("sub-", "S"), "age", "none of its ids"),
        (PLAIN, "ages", "Did you mean 'age'"),
        (PLAIN.replace("20.5", "1,250"), "age", "ambiguous"),
        (PLAIN.replace("participant_id", "who"), "age", "participant_id"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, content, name, words):
    with pytest.raises(UnbraidError, match=rf"participants\.tsv.*{words}"):
        column(tmp_path, content, name)


def test_sessions_come_from_each_participants_table_and_from_the_shared_one(tmp_path):
    (tmp_path / "sub-01").mkdir()
    (tmp_path / "sub-01" / "sub-01_sessions.tsv").write_text("session_id\tdrug\nses-1\tOn\nses-2\toff\n")
    (tmp_path / "sessions.tsv").write_text("participant_id;session_id;drug\n2;1;off\n2;2;on\n2;3;on\n")
    drug = read_sessions(tmp_path, {"01": ["1", "2"], "02": ["1", "2"]}, Notes()).column("drug", Notes())
    assert drug.labels == {"01/1": "On", "01/2": "off", "02/1": "off", "02/2": "On"}


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(st.sampled_from(["sub-01", "2", "03", "x", ""]), st.text('019.,-+eEmM/na "é', max_size=5))
    )
)
def test_any_cells_give_values_or_a_clear_error(tmp_path, rows):
    text = "participant_id\tage\n" + "".join(f"{who}\t{cell}\n" for who, cell in rows)
    try:
        age = column(tmp_path, text, "age")
    except UnbraidError as error:
        assert error.file.name == "participants.tsv"
    else:
        assert set(age.numbers or ()) <= set(age.labels) <= set(LABELS)
        assert all(age.why_missing(label) for label in LABELS)

"""Whose results the group joins, and what it says of the others."""

import pytest

from bids_app.dataset.selection import Selection
from bids_app.errors import DataError, LeftOut
from bids_app.group.membership import Candidates, gather, select_members, with_members
from bids_app.preprocess.quality import CleaningSteps, cleaning_of
from bids_app.results.notes import Notes
from bids_app.results.result import Result, Stamp
from tests.group.cohorts import noted
from tests.workflow.records import record_of, texts, touch, units_in


def selected(root, records, candidates=None, stale=()):
    """The members' labels, and the notes."""
    candidates, notes = candidates or Candidates([], {}, Selection()), Notes()
    members = select_members(records, candidates, root, lambda r: "x" * (r.key.subject in stale), notes)
    return [member.key.subject for member in members], list(notes)


def stamps(*names):
    return tuple(Stamp(f"bids:raw:sub-1/eeg/{name}", 0, 0, "") for name in names)


@pytest.mark.parametrize(
    ("recipes", "stale", "members"), [("abba", "", "03"), ("abbbc", "", "123"), ("aabbb", "23", "01")]
)
def test_the_commonest_current_settings_win_and_the_newest_breaks_a_tie(tmp_path, recipes, stale, members):
    records = [
        record_of(str(i), settings={"ridge": own}, created=f"2024-01-0{i + 1}")
        for i, own in enumerate(recipes)
    ]
    assert selected(tmp_path, records, stale=stale)[0] == list(members)


def test_the_newest_settings_win_a_tie_wherever_it_stands(tmp_path):
    records = [record_of(str(day), settings={"ridge": day}, created=f"2024-01-0{day}") for day in (2, 3, 1)]
    assert selected(tmp_path, records)[0] == ["3"]


def test_everybody_who_is_left_out_is_counted_with_their_own_reason(tmp_path):
    records = [
        record_of("1"),
        record_of("2"),
        record_of("3", status="failed", reason="Why?"),
        record_of("4", "a", status="skipped", reason="No events."),
        record_of("5", files={"gone.tsv": 1}),
        record_of("6"),
        record_of("7", settings={"ridge": 1}),
        record_of("8", version="0.0.1"),
    ]
    members, notes = selected(tmp_path, records, Candidates(list("0123456789"), {}, Selection()), "6")
    assert members == ["1", "2", "8"] and [note.count for note in notes[:-1]] == [1, 1, 1, 1, 1, 2]
    assert "several versions of unbraid (" in notes[-1].text and "1 by 0.0.1" in notes[-1].text
    assert texts(notes[:-1]) == [
        "Left out sub-3: the analysis failed. Why?",
        "Left out sub-4_ses-a: the analysis was skipped. No events.",
        "Left out sub-5: some files of the result are missing or were changed.",
        "Left out sub-6: the result is stale, since x.",
        "Left out sub-7: it was analysed with other settings than the rest (ridge).",
        "Left out sub-0, sub-9: there is no such result for them.",
    ]


def test_the_group_is_skipped_only_if_everybody_was(tmp_path):
    skipped = record_of("1", status="skipped", reason="No events.")
    with pytest.raises(LeftOut, match=r"skipped for every participant\. No events"):
        selected(tmp_path, [skipped])
    with pytest.raises(DataError, match=r"has a current result\. Left out sub-1") as raised:
        selected(tmp_path, [skipped, record_of("2", status="failed")])
    assert raised.type is DataError


def test_a_task_is_gone_only_if_nobody_has_it(tmp_path):
    touch(tmp_path, "sub-1_task-u_eeg.edf", "sub-2_task-t_eeg.edf")
    candidates = Candidates([], units_in(tmp_path), Selection())
    with pytest.raises(LeftOut, match=r"delete the files \*task-t_desc-erp_\*"):
        selected(tmp_path, [record_of("1")], candidates)
    assert selected(tmp_path, [record_of("1"), record_of("2")], candidates)[0] == ["1", "2"]


@pytest.mark.parametrize(
    ("sessions", "takes", "named"),
    [
        ((), None, "sub-2, sub-1_ses-b, sub-1_ses-c"),
        (("a", "b"), None, "sub-2, sub-1_ses-b"),
        ((), lambda key: key.session != "b", "sub-2, sub-1_ses-c"),
    ],
)
def test_only_a_session_that_is_needed_is_missed(tmp_path, sessions, takes, named):
    names = [f"sub-1_ses-{session}_task-t_eeg.edf" for session in "abc"]
    touch(tmp_path, *names, "sub-1_ses-d_task-u_eeg.edf", "sub-2_ses-a_task-t_eeg.edf")
    candidates = Candidates(["1", "2"], units_in(tmp_path), Selection(sessions=sessions), takes)
    _, notes = selected(tmp_path, [record_of("1", "a", inputs=stamps(names[0]))], candidates)
    assert texts(notes) == [f"Left out {named}: there is no such result for them."]


def test_exactly_the_runs_that_a_result_lacks_are_named(tmp_path):
    names = [f"sub-1_task-t_run-{run}_eeg.edf" for run in (1, 2, 3)]
    touch(tmp_path, *names)
    candidates = Candidates(["1"], units_in(tmp_path), Selection())
    members, (note,) = selected(tmp_path, [record_of("1", inputs=stamps(names[1]))], candidates)
    assert members == ["1"] and note.count == 2 and note.text.endswith(f"runs: {names[0]}, {names[2]}.")


def gathered(*steps):
    results = [own.attach(Result()) if own else Result() for own in steps]
    return gather(zip("12345", results, strict=False), Notes(), 0)


def test_a_signal_of_another_kind_than_most_is_left_out():
    power = CleaningSteps(unit="%", power="morlet")
    cohort = gathered(CleaningSteps(unit="V/m²"), CleaningSteps(), power, CleaningSteps(), None)
    assert list(cohort.members) == ["2", "4", "5"] and [note.count for note in cohort.notes] == [2]
    assert noted(cohort) == "Left out: sub-1 (V/m²), sub-3 (power). The others' signal is V."


def test_the_result_names_its_members_and_the_cleaning_that_varies_among_them():
    cohort = gathered(*(CleaningSteps(reference=name) for name in "aba"))
    assert "joined: a for sub-1, sub-3; b for sub-2." in noted(cohort)
    result = with_members(Result(), cohort)
    assert result.details["participants"] == ["1", "2", "3"] and cleaning_of(result).varying == ["reference"]
    assert with_members(Result(details={"participants": ["2"]}), cohort).details["participants"] == ["2"]

"""The top of a report: its findings, and its warnings by cause."""

import math

from bids_app.derivatives import paths
from bids_app.derivatives.logs import load_warnings, save_warnings
from bids_app.report.attention import TITLES, Message, group_warnings
from bids_app.report.page import write_report
from bids_app.report.parts.content import Finding
from bids_app.report.saved import read_saved_results
from bids_app.report.summary import summarise
from bids_app.results.notes import Cause, Code, Note, make_note

LOST_TIME = Code("test.lost-time", Cause.LEFT_OUT, "Lost {seconds} s to artefacts, most of it at {channel}.")
NO_POSITION = Code("test.no-position", Cause.POSITIONS, "No position is known for {channels:list}.")


def test_the_clearest_corrected_effects_lead(tmp_path):
    weak, strong = Finding("weak", 0.04), Finding("strong", 0.001)
    sections = [[Finding("a large peak"), weak], [Finding("nothing", 0.6)], [strong]]
    summary = summarise(read_saved_results(tmp_path, "01"), sections, [])
    assert summary.leading == [(2, ["strong"]), (0, ["weak"])] and "found 2 effects" in summary.found


def test_without_an_effect_a_peak_is_called_a_description(tmp_path):
    results, peak = read_saved_results(tmp_path, "01"), Finding("a large peak")
    summary = summarise(results, [[peak, Finding("nothing", 0.6)]], [])
    assert summary.found.startswith("No corrected test found an effect.") and "description" in summary.found
    assert summarise(results, [[Finding("no test", math.nan)]], []).found.startswith(
        "No corrected test was run."
    )


def test_warnings_are_grouped_by_cause_and_code_and_the_gravest_come_first():
    notes = [
        make_note(NO_POSITION, channels=["A", "B"]),
        make_note(LOST_TIME, seconds=4, channel="A"),
        make_note("workflow.misnamed-folders", folders=["sub-a_b"]),
        make_note(LOST_TIME, seconds=12, channel="B"),
        make_note("workflow.unread-files", files=["a.edf"]),
        make_note("report.analysis-failed", analysis="erp", unit="sub-01", reason="Why."),
    ]
    groups = group_warnings(map(Message, notes))
    assert [group.title.split()[0] for group in groups] == ["Results", "Doubts", "Data", "Positions"]
    assert [len(kind) for kind in groups[2].kinds] == [2, 1]


def test_every_cause_of_a_warning_has_a_title_in_the_order_of_its_gravity():
    assert [*TITLES, Cause.INFO] == list(Cause)


def test_one_failed_analysis_is_not_folded_under_another():
    notes = []
    for analysis, unit in [("erp", "task-a"), ("tf", "task-a"), ("erp", "task-b")]:
        notes.append(make_note("report.analysis-failed", analysis=analysis, unit=unit, reason="Why."))
    (group,) = group_warnings(map(Message, notes))
    assert [len(kind) for kind in group.kinds] == [2, 1]


def test_lost_time_at_t1_is_not_filed_under_positions(tmp_path):
    note = make_note(LOST_TIME, seconds=40, channel="T1")
    save_warnings(tmp_path, "01", [note])
    assert load_warnings(tmp_path, "01")[0].facts == {"seconds": 40, "channel": "T1"}
    assert write_report(read_saved_results(tmp_path, "01")) == []
    page = paths.report_file(tmp_path, "01").read_text(encoding="utf-8")
    assert page.index("<h4>Data that were left out") < page.index(note.text) < page.index(note.code)
    assert "Positions and labels" not in page


def test_the_words_that_an_earlier_release_stored_go_under_other_warnings(tmp_path):
    file = paths.warnings_file(tmp_path, "01")
    file.parent.mkdir(parents=True)
    file.write_text('["Dropped 4 channels: T1.", "No position is known for A."]')
    (group,) = group_warnings(map(Message, load_warnings(tmp_path, "01")))
    assert group.title == "Other warnings" and len(group.kinds) == 2


def test_a_cause_from_a_later_release_goes_under_other_warnings():
    (group,) = group_warnings([Message(Note("warning", "Beware.", code="later.new", cause="new"))])
    assert group.title == "Other warnings"

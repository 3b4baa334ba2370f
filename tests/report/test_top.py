"""The top of a report: its findings, and its warnings by cause."""

import math

from bids_app.report.attention import Message, grouped
from bids_app.report.parts.content import Finding
from bids_app.report.saved import read_saved_results
from bids_app.report.summary import summarise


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


def test_warnings_are_grouped_by_cause_and_the_gravest_come_first():
    texts = [
        "3 channels have no position: A, B, C.",
        "Dropped 4 channels (flat): A, B.",
        "Dropped 12 channels (flat): C.",
        "The unit of channels.tsv was not believed.",
    ]
    groups = grouped(["erp for sub-01 failed."], map(Message, texts))
    assert [group.cause.title.split()[0] for group in groups] == ["Results", "Doubts", "Data", "Positions"]
    assert [len(kind) for kind in groups[2].kinds] == [2]

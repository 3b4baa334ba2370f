"""When events happen and how long they last, and which are kept."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Annotation, Samples, Stretch
from bids_app.dataset.index import Run
from bids_app.dataset.onsets import read_events
from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.results.notes import Notes
from tests.datasets import write_table

WHOLE, BROKEN = [Stretch(0, 2000, 0.0)], [Stretch(0, 1000, 0.0), Stretch(1000, 2000, 8.0)]


def read(folder, columns, stretches=WHOLE, marks=(), **settings):
    """The events, bad spans and notes of 2000 samples at 200 Hz, as the third run."""
    table = folder / "events.tsv" if columns else None
    if table:
        write_table(table, columns)
    samples = Samples(200.0, [], 2000, None, stretches, list(marks))
    recording = Recording(Run(Path("a_eeg.edf"), (), None, table, (), ()), "eeg", samples, [], None)
    found = read_events(recording, 2, EventSettings(**settings), RecordingSettings(), notes := Notes())
    return found.events, found.bad_spans, list(notes)


@pytest.mark.parametrize("column", ["onset", "sample"])
@pytest.mark.parametrize(("unit", "per_second"), [("seconds", 1), ("milliseconds", 1000), ("samples", 200)])
def test_durations_and_bad_spans_share_the_unit_of_the_onsets(tmp_path, unit, per_second, column):
    columns = {
        "onset": np.array([1, 4]) * per_second,
        "duration": np.array([0.25, 1.5]) * per_second,
        "sample": [200, 800],
        "trial_type": ["tone", "BAD_move"],
    }
    events, [span], notes = read(tmp_path, columns, onset_unit=unit, onset_column=column)
    assert [*events.onset, *events.numbers("duration")] == pytest.approx([1, 0.25])
    assert (span.onset, span.duration) == pytest.approx((4, 1.5)) and notes == []


def test_a_bad_span_needs_its_prefix_and_a_duration_and_joins_those_of_the_file(tmp_path):
    columns = {"onset": [1, 2, 3], "duration": [1, 0, 1], "trial_type": ["badge", "bad_press", "bad_move"]}
    marks = [Annotation(5, 1, "BAD"), Annotation(6, 0, "BAD_x"), Annotation(7, 1, "badge")]
    events, spans, _ = read(tmp_path, columns, marks=marks)
    assert events.onset.tolist() == [1, 2] and [span.onset for span in spans] == [5, 3]


def test_annotations_become_sorted_events_without_the_bad_and_the_late(tmp_path):
    marks = [Annotation(*mark) for mark in [(3, 0.5, "b"), (1, 0.25, "a"), (2, 1, "BAD"), (10, 0, "c")]]
    events, spans, _ = read(tmp_path, None, marks=marks)
    assert events.onset.tolist() == [1, 3] and events.numbers("duration").tolist() == [0.25, 0.5]
    assert events.run.tolist() == [2, 2] and spans == [marks[2]]


def test_sample_numbers_count_the_gap_before_them(tmp_path):
    columns = {"onset": 0, "sample": [1200, 999, 1000]}
    events = read(tmp_path, columns, BROKEN, onset_column="sample")[0]
    assert events.onset.tolist() == pytest.approx([4.995, 8, 9])


def test_a_recording_ends_after_its_gaps_and_later_events_are_counted(tmp_path):
    events, _, [note] = read(tmp_path, {"onset": [1, 2, 12.995, 13, 14]}, BROKEN)
    assert events.onset.tolist() == [1, 2, 12.995] and note.count == 2


def test_samples_may_count_from_one_but_not_be_further_off(tmp_path):
    assert read(tmp_path, {"onset": [1, 2], "sample": [201, 401]})[2] == []
    [note] = read(tmp_path, {"onset": [1, 2], "sample": [201, 398]})[2]
    assert "1 event, by a median 0.01 s" in note.text


def test_a_boundary_is_an_event_only_away_from_a_break(tmp_path):
    events, _, [note] = read(tmp_path, {"onset": [2, 7.9975, 8.02], "trial_type": "boundary"}, BROKEN)
    assert events.onset.tolist() == [2, 8.02] and "2 events called boundary" in note.text


def events_of(**columns):
    cells = pd.DataFrame(columns, dtype=object)
    return Events(cells, np.zeros(len(cells)), np.zeros(len(cells), int))


def test_the_twelve_commonest_kinds_with_ten_events_are_modelled():
    assert list(events_of(trial_type=["a"] * 9 + ["b"] * 10).frequent_kinds()) == ["b"]
    many = events_of(trial_type=np.repeat(list("abcdefghijklmn"), range(10, 24)))
    assert "".join(many.frequent_kinds()) == "nmlkjihgfedc"


def test_a_split_holds_and_counts_only_selected_events():
    events = events_of(kind=list("aaabb"), level=["10", "2", "n/a", "2", "n/a"])
    parts = events.split({"kind": ("a",)}, "level", notes := Notes())
    assert [(label, *np.flatnonzero(mask)) for label, mask in parts.items()] == [("2", 1), ("10", 0)]
    assert [note.count for note in notes] == [1]
    assert np.flatnonzero(events.matching({"kind": ("a",), "level": ("2",)})).tolist() == [1]

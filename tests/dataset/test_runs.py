"""Runs of one unit that were saved or typed differently."""

import logging
from pathlib import Path

import pandas as pd
import pytest

from tests.datasets import ERP, analyse, notes, oddball, result

CORRECT = ERP + 'terms.hit = { events = { correct = true }, formula = "1 + hand" }'


@pytest.fixture
def edit(tmp_path):
    """Two runs, and a function that changes a table of the second."""
    for run in (1, 2):
        stem = oddball(tmp_path, run, f"sub-01_task-t_run-{run}", seconds=30)
        rows = pd.read_csv(f"{stem}_events.tsv", sep="\t")
        rows = rows.assign(
            correct="True", hand=rows["trial_type"].map({"standard": "left", "target": "right"})
        )
        rows.to_csv(f"{stem}_events.tsv", sep="\t", index=False)

    def change(table, old, new):
        path = Path(f"{stem}_{table}.tsv")
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return change


@pytest.mark.parametrize(("table", "old", "new"), [("events", "True", "TRUE"), ("channels", "Fz", "FZ")])
def test_letter_case_that_means_nothing_changes_nothing(tmp_path, edit, table, old, new):
    analyse(tmp_path, CORRECT)
    expected = result(tmp_path).table("summary")
    edit(table, old, new)
    analyse(tmp_path, CORRECT)
    pd.testing.assert_frame_equal(result(tmp_path).table("summary"), expected)


@pytest.mark.parametrize(
    ("table", "old", "new", "warning"),
    [
        ("events", "correct", "right", "run-2_eeg.vhdr has a value of 'correct'"),
        ("events", "left", "Left", "differ only in letter case count as different: Left, left"),
        ("events", "left", "NA", "NA counts as a value"),
        ("events", "standard", "boundary", "called boundary where the recording has no break"),
        ("channels", "Cz\tEEG", "Cz\tEGG", "were treated as EEG: Cz"),
        ("channels", "good", "noisy", "count as good: Fz (noisy)"),
    ],
)
def test_what_may_be_a_slip_draws_a_warning(tmp_path, edit, table, old, new, warning):
    edit(table, old, new)
    analyse(tmp_path, CORRECT)
    assert any(warning in note.text for note in result(tmp_path).provenance.notes if note.level == "warning")


def test_misnamed_tables_folders_and_labels_are_named(tmp_path, edit, caplog):
    table = next(tmp_path.rglob("*run-2_events.tsv"))
    table.rename(table.with_suffix(".csv"))
    (tmp_path / "sub-02_redo").mkdir()
    with caplog.at_level(logging.WARNING, "unbraid"):
        analyse(tmp_path, ERP, task_label=["t", "tt"])
    assert "have no events: sub-01_task-t_run-2" in notes(result(tmp_path))
    assert all(text in caplog.text for text in ("run-2_events.csv", "sub-02_redo", "the task 'tt'"))

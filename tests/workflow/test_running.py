"""Options, resources, and how steps and their errors become outcomes."""

import errno
from dataclasses import replace
from pathlib import Path

import pytest

from bids_app.dataset.attributes import Column
from bids_app.dataset.validation import ValidatorFinding
from bids_app.derivatives.logs import load_validator_issues
from bids_app.entities import Key
from bids_app.errors import InputMissing, LeftOut, UsageError
from bids_app.group.question import Factor, Question
from bids_app.results.result import Result
from bids_app.workflow import levels
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.options import make_options
from bids_app.workflow.running.outcome import Outcome, failure
from bids_app.workflow.steps import validation
from bids_app.workflow.steps.comparison import ComparisonAnalysis
from tests.group.cohorts import cohort_of, noted
from tests.workflow.records import key_of, options_in, record_of, texts


def test_options_take_texts_for_paths_and_one_value_for_a_list():
    given = {"participant_label": 12, "task_label": "rest", "session_label": [1, "b"], "analysis": None}
    options = make_options(bids_dir="in", output_dir="~/out", level="dataset", mem_mb=1, **given)
    assert (options.bids_dir, options.output_dir) == (Path.cwd() / "in", Path.home() / "out")
    assert [getattr(options, name) for name in given] == [("12",), ("rest",), ("1", "b"), ()]
    assert options.level == "group"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mem_mb": 0}, "--mem-mb must be at least 1"),
        ({"random_seed": -1}, "--random-seed must be at least 0"),
        ({"skip_bids_validation": True, "strict_bids": True}, "contradict"),
        ({"nproc": 1}, "Did you mean 'nprocs'"),
    ],
)
def test_impossible_options_are_refused(given, message):
    with pytest.raises(UsageError, match=message):
        make_options(bids_dir="in", output_dir="out", level="group", **given)


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (OSError(errno.EIO, "Bad disk"), 74, "(Bad disk)"),
        (MemoryError(), 1, "memory ran out"),
        (KeyError("x"), 1, "Internal error (KeyError: 'x')"),
    ],
)
def test_only_an_internal_error_keeps_its_traceback(error, code, words):
    outcome = failure(Key(), "a", error)
    assert (outcome.status, outcome.exit_code) == ("failed", code) and words in outcome.reason
    assert bool(outcome.traceback) == isinstance(error, KeyError)


def test_an_analysis_fails_if_it_is_required_and_every_recording_skips_it():
    ended = {"none": ["skipped"] * 2, "some": ["skipped", "current"], "optional": ["skipped"], "unasked": []}
    tables = {name: {"method": "spectrum", "optional": name == "optional"} for name in ended}
    outcomes = [Outcome(key_of(), name, status) for name in ended for status in ended[name]]
    failures = levels._never_ran(parse_configuration({"analysis": tables}), outcomes)
    assert [(own.name, own.status, own.exit_code) for own in failures] == [("none", "failed", 65)]


def test_each_participant_gets_their_own_issues_and_the_datasets(tmp_path, monkeypatch):
    found = [("error", "A", "sub-1/eeg/a"), ("warning", "B", "README"), ("error", "C", "sub-10/eeg/a")]
    monkeypatch.setattr(validation, "validate", lambda *_: [ValidatorFinding(*own, "") for own in found])
    (out := tmp_path / "out").mkdir()
    (text,) = texts(validation.check_dataset(options_in(tmp_path), ["1", "10"]))
    assert "found 2 errors: A (sub-1/eeg/a), C (sub-10/eeg/a)." in text
    codes = [[issue["code"] for issue in load_validator_issues(out, label)] for label in ("1", "10")]
    assert codes == [["B", "A"], ["B", "C"]] and load_validator_issues(out, "2") is None


def test_a_validator_that_cannot_run_stops_only_a_strict_run(tmp_path, monkeypatch):
    def absent(*_):
        raise InputMissing("No validator.")

    monkeypatch.setattr(validation, "validate", absent)
    assert texts(validation.check_dataset(options_in(tmp_path), ["1"])) == ["No validator."]
    with pytest.raises(InputMissing):
        validation.check_dataset(options_in(tmp_path, strict_bids=True), ["1"])


def test_tasks_that_an_analysis_lacks_are_dropped_unless_they_were_listed():
    within = Factor(Column("task", None, {str(key_of(task=task)): task for task in "abc"}), list("cba"))

    def compared(tasks, within):
        cohort = cohort_of([Result(provenance=record_of(task=task)) for task in tasks])
        keys = [key_of(task=task) for task in tasks]
        question = ComparisonAnalysis._with_levels_at_hand(Question(within=within), keys, cohort.notes)
        return question.within.levels, noted(cohort)

    assert compared("ac", within) == (
        ["c", "a"],
        "This analysis has no result for task = b, so it compares only c, a.",
    )
    for tasks, factor in [("a", within), ("ac", replace(within, is_listed=True))]:
        with pytest.raises(LeftOut, match="has no result for task"):
            compared(tasks, factor)

"""When an earlier result still holds, when it is withdrawn, and what a report is told of it."""

from dataclasses import replace
from pathlib import Path

import pytest

from bids_app.derivatives import paths, store
from bids_app.derivatives.fingerprint import InputStamper, result_parameters
from bids_app.derivatives.logs import load_warnings
from bids_app.entities import Key
from bids_app.results.notes import Cause, Code, Notes
from bids_app.results.result import Stamp
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.planning.automatic import automatic_analysis
from bids_app.workflow.resuming.report_warnings import warn_group
from bids_app.workflow.resuming.staleness import record_unfinished, why_stale
from bids_app.workflow.running.outcome import Outcome
from tests.workflow.records import key_of, options_in, record_of, saved, touch, units_in

NOTHING = parse_configuration({})


def configured(seed=0, **keys):
    return parse_configuration({"seed": seed, "analysis": {"erp": {"method": "deconvolution", **keys}}})


def made_with(configuration):
    return record_of(settings=configuration.parameters(configuration.analyses["erp"], "eeg"))


@pytest.mark.parametrize(("saved_seed", "seed"), [(7, 0), (0, 7), (7, 8), (7, 7)])
def test_another_seed_makes_no_result_stale(tmp_path, saved_seed, seed):
    record = made_with(configured(saved_seed))
    assert record.settings["seed"] == saved_seed
    assert why_stale(record, [], options_in(tmp_path), configured(seed)) == ""
    assert why_stale(record, [], options_in(tmp_path), configured(seed, ridge=1)).endswith("(ridge)")


def test_keys_that_only_choose_recordings_or_group_tests_change_no_result():
    keys = {"task": "t", "datatype": "eeg", "optional": True, "clusters": {"permutations": 99}}
    plain, narrowed = (result_parameters(made_with(configured(**own)).settings) for own in ({}, keys))
    assert plain == narrowed


@pytest.mark.parametrize(
    ("file", "keys", "stale"),
    [
        (Path("plan.toml"), {}, True),
        (None, {}, False),
        (Path("plan.toml"), {"optional": False}, False),
        (Path("plan.toml"), {"task": ("t",)}, False),
    ],
)
def test_only_an_automatic_result_is_held_to_a_file_without_analyses(tmp_path, file, keys, stale):
    analysis = automatic_analysis("erp", NOTHING, None).model_copy(update=keys)
    record = record_of(settings=NOTHING.parameters(analysis, "eeg"))
    now = parse_configuration({"preprocess": {"reject": False}}, file)
    assert ("(preprocess.reject)" in why_stale(record, [], options_in(tmp_path), now)) == stale


@pytest.mark.parametrize(
    ("added", "stale"),
    [
        ("task-t_run-1_events.tsv", True),
        ("task-t_run-2_eeg.edf", False),
        ("task-u_eeg.edf", False),
        ("electrodes.tsv", True),
        ("task-t_electrodes.tsv", True),
    ],
)
def test_a_new_file_counts_only_if_the_result_would_have_read_it(tmp_path, added, stale):
    options = options_in(tmp_path)
    root = options.bids_dir
    record = record_of(inputs=InputStamper(root)(touch(root, "sub-01_task-t_run-1_eeg.edf")))
    touch(root, f"sub-01_{added}")
    assert why_stale(record, units_in(root)["01"], options, NOTHING) == stale * f"sub-01_{added} is new"


@pytest.mark.parametrize(("revision", "cause"), [(1, ""), (3, "sub-01_task-t_events.json is new")])
def test_an_events_sidecar_is_not_new_to_a_release_that_did_not_list_it(tmp_path, revision, cause):
    options = options_in(tmp_path)
    files = touch(options.bids_dir, "sub-01_task-t_eeg.edf", "sub-01_task-t_events.json")
    record = record_of(inputs=InputStamper(options.bids_dir)(files[:1]), revision=revision)
    assert why_stale(record, units_in(options.bids_dir)["01"], options, NOTHING) == cause


def test_electrodes_that_could_not_be_localized_are_not_new(tmp_path):
    options = options_in(tmp_path)
    files = touch(options.bids_dir, "sub-01_task-t_eeg.edf", "sub-01_electrodes.tsv")
    record = record_of(inputs=InputStamper(options.bids_dir)(files[:1]))
    saved(options.output_dir, record_of(task="", name="anatomy", status="failed"))
    assert why_stale(record, units_in(options.bids_dir)["01"], options, NOTHING) == ""


@pytest.mark.parametrize(
    ("subject", "path", "cause"),
    [
        ("01", "sub-01/eeg/a.tsv", "a.tsv is gone"),
        ("01", "stimuli/a.wav", ""),
        ("02", "sub-02/eeg/a.tsv", ""),
    ],
)
def test_only_a_present_participants_own_file_can_be_gone(tmp_path, subject, path, cause):
    touch(tmp_path / "bids", "sub-01_task-t_eeg.edf")
    record = record_of(subject, inputs=(Stamp(f"bids:raw:{path}", 0, 0, ""),))
    assert why_stale(record, [], options_in(tmp_path), NOTHING) == cause


@pytest.mark.parametrize(
    ("status", "code", "kept"), [("skipped", 0, 0), ("failed", 65, 0), ("failed", 64, 1), ("failed", 74, 1)]
)
def test_only_the_data_withdraw_an_earlier_result(tmp_path, status, code, kept):
    record = saved(tmp_path, record_of())
    outcome = Outcome(record.key, "erp", status, "why", code)
    record_unfinished(tmp_path, record, outcome)
    assert (store.previous(tmp_path, record.key, "erp") is not None) == kept
    assert paths.unfinished_file(tmp_path, record.key, "erp").exists() != kept
    record_unfinished(tmp_path, replace(record, name="new"), outcome)
    unfinished = store.load(paths.unfinished_file(tmp_path, record.key, "new")).provenance
    assert (unfinished.status, unfinished.reason) == (status, "why")


def test_the_groups_report_gets_warnings_failed_comparisons_and_unchecked_results(tmp_path):
    for name in "abc":
        saved(tmp_path, record_of("", name=name))
    saved(tmp_path, record_of("", name="d", status="skipped"))
    notes, key = Notes(), key_of("")
    notes.add("workflow.ica-changed")
    notes.add(Code("test.beware", Cause.OTHER, "Beware."))
    outcomes = [Outcome(key, "a", "complete"), Outcome(key, "b", "current"), Outcome(key, "c", "failed")]
    outcomes += [Outcome(Key(comparison="x"), "comparison", "failed", "Why.")]
    warn_group(notes, [*outcomes, Outcome(replace(key, comparison="y"), "a", "complete")], tmp_path)
    assert [note.text for note in load_warnings(tmp_path, "")] == [
        "Beware.",
        "The comparison 'x' failed. Why.",
        "These results are from an earlier group run and were not checked again: c of task-t (eeg).",
    ]

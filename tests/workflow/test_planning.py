"""What each level plans to run, before any sample is read."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from bids_app.dataset.index import Dataset
from bids_app.dataset.selection import Selection
from bids_app.derivatives import paths
from bids_app.entities import Key
from bids_app.errors import InputMissing, NothingSelected, UsageError
from bids_app.plan.task_data import open_unit
from bids_app.results.notes import Notes
from bids_app.workflow.configuration import load_configuration, parse_configuration
from bids_app.workflow.planning.automatic import automatic_names
from bids_app.workflow.planning.group_level import never_compared, plan_groups
from bids_app.workflow.planning.participant_level import make_plan
from bids_app.workflow.planning.proposals import proposals_for
from bids_app.workflow.planning.write_config import as_toml
from bids_app.workflow.running.outcome import Outcome
from tests.datasets import analyse, write_run, write_table
from tests.workflow.records import key_of, options_in, record_of, saved, texts, touch, units_in

NOTHING = parse_configuration({})
SPECTRUM = {"method": "spectrum"}


def recorded(root, kinds="", rate=100, columns=(), **options):
    """Three seconds on two channels, with an event for each letter."""
    events = {"onset": np.linspace(0.5, 2, len(kinds)), "trial_type": list(kinds), **dict(columns)}
    write_run(root, np.zeros((2, 3 * rate)), rate, events=events if kinds else None, **options)


def opened(root):
    return [
        open_unit(unit, NOTHING.events, NOTHING.recording, Notes())
        for own in units_in(root).values()
        for unit in own
    ]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"kind": "ECOG", "rate": 1000}, []),
        ({"kinds": "ab" * 5, "rate": 1000}, ["erp", "tf"]),
        ({"kinds": "ab" * 5, "rate": 1000, "kind": "ECOG"}, ["erp", "tf", "broadband"]),
        ({"kinds": "ab" * 5, "columns": {"stim_file": ["a.png", "b.wav"] * 5}}, ["erp", "tf", "tracking"]),
    ],
)
def test_the_automatic_plan_follows_the_events_the_electrodes_and_the_stimuli(tmp_path, options, names):
    recorded(tmp_path, **options)
    assert automatic_names(opened(tmp_path)[0]) == ["spectrum", *names]


def test_a_stimulus_table_is_tracked_without_any_events(tmp_path):
    recorded(tmp_path)
    touch(tmp_path, "sub-01_task-t_stim.tsv.gz")
    assert automatic_names(opened(tmp_path)[0]) == ["spectrum", "tracking"]


def test_the_written_plan_has_each_tasks_own_analyses_and_its_commonest_terms_first(tmp_path):
    recorded(tmp_path, "a" * 11 + "b" * 10, stem="sub-01_task-go")
    recorded(tmp_path, "b" * 10, stem="sub-02_task-go", kind="ECOG", rate=1000)
    recorded(tmp_path, stem="sub-01_task-rest")
    proposals = proposals_for({"go", "rest"}, Dataset(tmp_path), NOTHING)
    tables = tomllib.loads(
        as_toml(
            (replace(own, shared_proposal=proposals.get(own.unit.key.task)) for own in opened(tmp_path)),
            parse_configuration({}),
        )
    )["analysis"]
    assert {name: (table["task"], table.get("datatype")) for name, table in tables.items()} == {
        "spectrumGo": ("go", None),
        "erpGo": ("go", None),
        "tfGo": ("go", "eeg"),
        "tfGoIeeg": ("go", "ieeg"),
        "broadbandGo": ("go", "ieeg"),
        "spectrumRest": ("rest", "eeg"),
    }
    terms = [(name, term["events"]) for name, term in tables["erpGo"]["terms"].items()]
    assert terms == [("b", {"trial_type": "b"}), ("a", {"trial_type": "a"})]
    assert tables["broadbandGo"]["signal"] == "broadband" and tables["tfGo"]["optional"]


def test_a_dry_run_sums_the_runs_and_tells_a_skip_from_a_failure(tmp_path, capsys):
    for run, kinds in enumerate(["aa", "aaa", "aa"], 1):
        recorded(tmp_path, kinds, stem=f"sub-01_task-t_run-{run}")
    recorded(tmp_path, "b", stem="sub-02_task-t")
    config = """
        analysis.erp = { method = "deconvolution", terms.b.events.trial_type = "b" }
        analysis.psd = { method = "spectrum", preprocess.reference = ["M1"] }
    """
    outcomes = analyse(tmp_path, config, failing=True, dry_run=True, participant_label="01")
    assert [(outcome.name, outcome.status) for outcome in outcomes] == [("erp", "skipped"), ("psd", "failed")]
    printed = capsys.readouterr().out
    assert "sub-01_task-t (eeg): 3 runs, 2 channels, 9 s at 100 Hz, 7 events\n" in printed
    assert "(deconvolution)\n    would be skipped" in printed and "(spectrum)\n    would fail" in printed


def test_an_implant_keeps_its_unselected_tasks_and_only_its_own_session(tmp_path):
    names = ["01_ses-a_task-t", "01_ses-a_task-u", "01_ses-b_task-u", "02_ses-a_task-u"]
    touch(tmp_path / "bids", *(f"sub-{name}_eeg.edf" for name in names))
    (tmp_path / "bids" / "sub-x_y").mkdir()
    plan = make_plan(options_in(tmp_path), NOTHING, Selection(tasks=("t",)))
    ((implant, units),) = plan.implants
    assert [unit.key for unit in plan.units] == [key_of("01", "a")] and plan.participants == ["01"]
    assert implant.key == key_of("01", "a", "") and [unit.key.task for unit in units] == ["t", "u"]
    assert "only letters and digits: sub-x_y" in texts(plan.notes)[0]
    assert texts(make_plan(options_in(tmp_path), NOTHING, Selection(("01",))).notes) == []


@pytest.fixture
def analysed(tmp_path):
    """Four participants have `a`, `b` and a localization in two sessions; the first has another task."""
    for label in "1234":
        for session in "xy":
            touch(tmp_path / "bids", f"sub-{label}_ses-{session}_task-t_eeg.edf")
            for task, name in [("t", "a"), ("t", "b"), ("", "anatomy")]:
                saved(tmp_path / "out", record_of(label, session, task, name))
    saved(tmp_path / "out", record_of("1", "x", "u", "a", status="skipped"))
    people = {"participant_id": [f"sub-{label}" for label in "1234"], "arm": list("ppqq")}
    write_table(tmp_path / "bids" / "participants.tsv", people)
    return tmp_path


def planned(folder, document=(), selection=None, **options):
    """The plan of the group level, and its notes."""
    options, notes = options_in(folder, "group", **options), Notes()
    return plan_groups(options, parse_configuration(dict(document)), selection or Selection(), notes), notes


def sizes(steps):
    return [(step.key.stem, step.name, len(step.records)) for step in steps]


def test_the_group_has_a_step_for_each_task_and_analysis_of_the_selected(analysed):
    plan, notes = planned(analysed)
    assert sizes(plan.steps) == [
        ("", "anatomy", 8),
        ("task-t", "a", 8),
        ("task-t", "b", 8),
        ("task-u", "a", 1),
    ]
    assert [offer.name for offer in plan.offers] == ["session", "arm"] and texts(notes) == []
    plan, _ = planned(analysed, selection=Selection(("1", "2", "3"), ("y",)), analysis=("b",))
    assert sizes(plan.steps) == [("", "anatomy", 3), ("task-t", "b", 3)]


def test_the_group_names_what_the_configuration_and_the_results_do_not_share(analysed):
    document = {"analysis": {"b": SPECTRUM, "c": SPECTRUM}}
    plan, notes = planned(analysed, document, config_file=analysed)
    assert {step.name for step in plan.steps} == {"anatomy", "b"}
    assert "of the analysis 'c'" in texts(notes)[0] and texts(notes)[1].endswith("does not name them: a.")
    assert {step.name for step in planned(analysed, document)[0].steps} == {"anatomy", "a", "b"}
    with pytest.raises(InputMissing, match="of the analysis 'c'"):
        planned(analysed, {"analysis": {"c": SPECTRUM}}, config_file=analysed)
    with pytest.raises(UsageError, match="no results of the analysis 'c'"):
        planned(analysed, analysis=("c",))
    with pytest.raises(NothingSelected):
        planned(analysed, selection=Selection(tasks=("v",)))


def test_a_damaged_record_costs_only_itself(analysed):
    paths.record_file(analysed / "out", key_of("2", "x"), "a").write_text("{")
    plan, notes = planned(analysed)
    assert ("task-t", "a", 7) in sizes(plan.steps) and "the record is damaged" in texts(notes)[0]


def test_a_groups_dry_run_counts_people_with_a_finished_result(analysed, capsys):
    analyse(analysed / "bids", level="group", out=analysed / "out", dry_run=True)
    printed = capsys.readouterr().out
    assert "task-t (eeg) a: results of 4 " in printed and "task-u (eeg) a: results of 0 " in printed


def test_a_comparison_gets_only_the_records_of_its_people_and_analyses(analysed):
    comparisons = {
        "some": {"within": "session", "participants": {"arm": "q"}, "analysis": "b"},
        "other": {"within": "session", "analysis": "a"},
    }
    plan, notes = planned(analysed, {"comparison": comparisons}, analysis=("b",))
    assert sizes(plan.steps[2:]) == [("task-t_comparison-some", "b", 4)] and plan.failures == []
    assert plan.steps[2].candidates.labels == ["3", "4"] and "'other' was not run" in texts(notes)[0]


def test_a_comparison_fails_only_if_every_analysis_skips_it():
    ended = {"": ["skipped"], "some": ["skipped", "complete"], "none": ["skipped", "skipped"]}
    outcomes = [Outcome(Key(comparison=name), "a", own, "Why.") for name in ended for own in ended[name]]
    reason = "It could run on no analysis. For a: Why."
    assert never_compared(outcomes) == [Outcome(Key(comparison="none"), "comparison", "failed", reason, 65)]


def test_compare_takes_entities_within_and_yields_to_the_configuration(tmp_path):
    (file := tmp_path / "plan.toml").write_text('[comparison.Arm]\nbetween = "treatment"')
    options = options_in(tmp_path, config_file=file, compare=("arm", "task", "age_y", "task"))
    comparisons = load_configuration(options).comparisons
    asked = {name: (own.between, own.within) for name, own in comparisons.items()}
    assert asked == {"Arm": ("treatment", None), "task": (None, "task"), "agey": ("age_y", None)}
    with pytest.raises(UsageError, match="--compare AgeY leaves no name"):
        load_configuration(replace(options, compare=("age_y", "AgeY")))


@pytest.mark.parametrize(
    "document",
    [
        {"analysis": {"Anatomy": SPECTRUM}},
        {"analysis": {"Psd": SPECTRUM, "psd": SPECTRUM}},
        {"comparison": {"a_b": {"between": "x"}}},
        {"comparison": {"Age": {"between": "x"}, "age": {"between": "y"}}},
    ],
)
def test_names_that_would_collide_in_a_file_name_are_refused(document):
    with pytest.raises(UsageError, match="cannot name a"):
        parse_configuration(document)

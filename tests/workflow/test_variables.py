"""Joined and derived columns through whole runs, and the plan's offer of a join."""

import importlib.util
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.behaviour import read_behaviour
from bids_app.dataset.index import Dataset
from bids_app.errors import UsageError
from bids_app.results import Notes
from bids_app.workflow.configuration import parse_configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.proposals import proposals_for
from bids_app.workflow.resuming.staleness import why_stale
from tests.datasets import QUICK, UNTOUCHED, analyse, command, output, result, write_run, write_table

PAGE = Path(__file__).parents[2] / "docs" / "variables.md"
JOIN = '[events]\njoin = { table = "beh", rows = { trial_type = "picture" } }\n'
N_TRIALS = 30


def study(root, labels=("01",), kinds=("fixation", "picture"), **columns):
    """Each trial has two events. Its `_beh.tsv` has a condition, and a reaction time in milliseconds."""
    rng = np.random.default_rng(0)
    for label in labels:
        onsets = np.cumsum(rng.uniform(0.6, 1.2, 2 * N_TRIALS)).round(2) + 1
        events = {"onset": onsets, "trial_type": list(kinds) * N_TRIALS} | columns
        write_run(root, 1e-5 * rng.standard_normal((4, 7000)), 100, events=events, stem=f"sub-{label}_task-t")
        table = {"trial": range(N_TRIALS), "animal": rng.permutation(["cat", "dog"] * (N_TRIALS // 2))}
        table_of(root, label).parent.mkdir()
        write_table(table_of(root, label), table | {"rt": 400 + 10 * rng.permutation(N_TRIALS)})
    (root / "task-t_beh.json").write_text('{"rt": {"Units": "ms"}}')


def table_of(root, label="01"):
    return root / f"sub-{label}" / "beh" / f"sub-{label}_task-t_beh.tsv"


def proposal(root, config=""):
    return proposals_for({"t"}, Dataset(root), parse_configuration(tomllib.loads(config)))["t"]


def test_the_plan_offers_a_join_and_finds_the_conditions_once_it_is_pasted(tmp_path):
    study(tmp_path, ("01", "02"))
    offered = proposal(tmp_path)
    assert sorted(offered.terms) == ["fixation", "picture"]
    (question,) = [question for question in offered.questions if "_beh.tsv" in question.text]
    assert "'picture' (or 'fixation')" in question.text
    joined = proposal(tmp_path, "[events]\n" + question.otherwise.partition("[events]: ")[2])
    assert sorted(joined.terms) == ["fixation", "picture/cat", "picture/dog"]
    assert joined.join is None
    analyse(tmp_path, write_config=tmp_path / "plan.toml")
    written = (tmp_path / "plan.toml").read_text()
    assert "join" not in tomllib.loads(written).get("events", {})
    assert '# join = { table = "beh", rows = { trial_type = "picture" }, task = "t" }' in written


def test_a_shared_key_is_offered_first(tmp_path):
    study(tmp_path, trial=np.repeat(range(N_TRIALS), 2))
    assert proposal(tmp_path).join == {"table": "beh", "on": ("trial",), "task": ("t",)}


def test_a_table_that_does_not_fit_is_named_and_not_offered(tmp_path):
    study(tmp_path)
    write_table(table_of(tmp_path), {"mood": range(N_TRIALS + 1)})
    planned = proposal(tmp_path)
    assert planned.join is None
    assert "plan.join-does-not-fit" in [note.code for note in planned.remarks]


ANALYSIS = """
[events.columns]
wait = { previous = { trial_type = "fixation" }, column = "lag" }

[analysis.erp]
method = "deconvolution"
terms.picture = { events = { trial_type = "picture", rt = { min = 410 } }, formula = "1 + C(animal) + wait" }
measures.N1 = { regions = ["Cz"], window = [0.1, 0.2] }
save = ["trials", "cleaned"]
"""


def test_the_new_columns_serve_formulas_and_exports_and_their_files_are_inputs(tmp_path):
    study(tmp_path)
    config = JOIN + ANALYSIS + UNTOUCHED
    analyse(tmp_path, config)
    (file,) = output(tmp_path).rglob("*_trials.tsv")
    trials = pd.read_csv(file, sep="\t")
    table = pd.read_csv(table_of(tmp_path), sep="\t")
    assert trials["animal"].tolist() == table.query("rt >= 410")["animal"].tolist()
    assert trials["wait"].between(0.59, 1.21).all()
    (sidecar,) = output(tmp_path).rglob("*_events.json")
    assert json.loads(sidecar.read_text())["rt"]["Units"] == "ms"

    def reason():
        configuration = parse_configuration(tomllib.loads(config))
        options = Options(bids_dir=tmp_path, output_dir=output(tmp_path), level="participant")
        return why_stale(result(tmp_path).provenance, Dataset(tmp_path).units("01"), options, configuration)

    assert reason() == ""
    table_of(tmp_path).with_suffix(".json").write_text("{}")
    assert reason() == "sub-01_task-t_beh.json is new"
    write_table(table_of(tmp_path), table[::-1])
    assert reason() == "sub-01_task-t_beh.tsv has changed"
    assert [outcome.status for outcome in analyse(tmp_path, config) if outcome.name == "erp"] == ["complete"]


def test_without_a_join_the_table_is_no_input(tmp_path):
    study(tmp_path)
    analyse(tmp_path, '[analysis.psd]\nmethod = "spectrum"\n' + UNTOUCHED)
    assert not any("beh" in stamp.uri for stamp in result(tmp_path, "psd").provenance.inputs)


def test_a_joined_column_has_a_mean_for_each_participant(tmp_path):
    study(tmp_path)
    units, notes = Dataset(tmp_path).units("01"), Notes()
    behaviour = read_behaviour(units, parse_configuration(tomllib.loads(JOIN)).events)
    assert behaviour.column("rt", [units[0].key], [units[0].key], notes).numbers == {"01": 545}
    assert next(iter(notes)).facts["unit"] == "ms"


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ('new = { next = {}, column = "animl" }', "new: the events have no column 'animl'. Did you"),
        ('new = { next = { trial_type = "pictur" }, column = "lag" }', "no event has trial_type = 'pictur'"),
        ('animal = { next = {}, column = "lag" }', "have a column 'animal' already"),
    ],
)
def test_a_column_that_cannot_be_made_stops_the_run_at_once(tmp_path, column, message):
    study(tmp_path)
    with pytest.raises(UsageError, match=message):
        analyse(tmp_path, f"{JOIN}[events.columns]\n{column}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('task = "T"', "no recording of the task 'T'. Did you mean 't'"),
        ('task = ["t", "nosuch"]', "no recording of the task 'nosuch'"),
        ('table = "behav"', "no run has a table 'behav'. Did you mean 'beh'"),
        ('table = "logs/{sub}.csv"', "no run has a table 'logs/{sub}.csv'"),
        ('rows = { trial_type = "Picture" }', "rows matches nothing.* Did you mean 'picture'"),
        ('where = { animal = "Cat" }', "where matches nothing.* Did you mean 'cat'"),
        ('where = { animl = "cat" }', "where matches nothing.* Did you mean 'animal'"),
    ],
)
def test_a_join_that_applies_nowhere_stops_the_run_at_once(tmp_path, keys, message):
    study(tmp_path)
    with pytest.raises(UsageError, match=message):
        analyse(tmp_path, f"[events]\njoin = {{ {keys} }}")


@pytest.mark.parametrize("join", ['"beh"', '{ table = "beh.tsv" }', '["_beh.tsv"]'])
def test_a_table_may_be_named_in_short_or_with_its_extension(join):
    expected = parse_configuration({"events": {"join": {"table": "beh"}}}).events
    assert parse_configuration(tomllib.loads(f"events.join = {join}")).events == expected


def test_a_job_is_not_refused_for_a_table_that_only_others_have(tmp_path):
    study(tmp_path, ("01", "02"))
    table_of(tmp_path, "02").unlink()
    analyse(tmp_path, JOIN, dry_run=True, participant_label="02")


@pytest.mark.parametrize("key", ["", ', on = "trial"'])
def test_one_table_in_which_where_matches_nothing_is_named(tmp_path, key):
    study(tmp_path, ("01", "02"), trial=np.repeat(range(N_TRIALS), 2))
    write_table(table_of(tmp_path, "02"), {"trial": range(N_TRIALS), "animal": ["Cat"] * N_TRIALS})
    join = f'{{ rows.trial_type = "picture", where.animal = ["cat", "dog"]{key} }}'
    (outcome,) = analyse(tmp_path, f"events.join = {join}", dry_run=True, failing=True)
    assert outcome.key.subject == "02" and "matches none of the table's rows" in outcome.reason


def test_the_dry_run_gives_a_shared_join_error_once_and_without_folders(tmp_path, capsys):
    study(tmp_path, ("01", "02", "03"))
    assert len(analyse(tmp_path, 'events.join = "beh"', dry_run=True, failing=True)) == 3
    printed = " ".join(capsys.readouterr().out.partition("Nothing was written")[0].split())
    assert printed.count("events.join") == 1 and "for everybody" in printed
    assert ": sub-01_task-t_beh.tsv: events.join" in printed


def test_the_manual_splits_stimuli_by_the_accuracy_of_the_next_response(tmp_path):
    study(tmp_path, kinds=("stimulus", "response"), accuracy=["n/a", 1, "n/a", 1, "n/a", 0] * 10)
    run_example(tmp_path, "analysis.split")
    retention = result(tmp_path, "split").tables["retention"].rows
    counts = dict(zip(retention["condition"], retention["events"], strict=True))
    assert (counts["right"], counts["wrong"]) == (20, 10)
    assert list(result(tmp_path, "kept").tables["retention"].rows["events"]) == [20]


def noise_copy(data, name, folder):
    """Fill one run of a public study with noise, at its whole length and with four channels."""
    layout = folder / "layout"
    shutil.copytree(data / "studies" / name, layout, copy_function=shutil.copyfile)
    for path in [layout, *layout.rglob("*/")]:
        path.chmod(0o755)
    shutil.rmtree(max(layout.glob("sub-*")))
    for table in layout.rglob("*_channels.tsv"):
        table.write_bytes(b"".join(table.read_bytes().splitlines(keepends=True)[:5]))
    specification = importlib.util.spec_from_file_location("fill", data.parent / "tools" / "fill_study.py")
    tool = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(tool)
    tool.BUDGET = 10**7
    tool.main(layout, folder / name, "noise")
    return folder / name


def run_example(root, word):
    """Run the manual's configuration that has this word, through the command."""
    (text,) = [block for block in re.findall(r"(?s)```toml\n(.*?)```", PAGE.read_text()) if word in block]
    (root / "plan.toml").write_text(text + UNTOUCHED)
    done = command(root, output(root), "participant", "--config-file", root / "plan.toml", *QUICK)
    assert done.returncode == 0, done.stderr


def test_the_manual_gives_the_conditions_of_ds005415(data, tmp_path):
    root = noise_copy(data, "ds005415", tmp_path)
    run_example(root, "beh_trial_type")
    retention = result(root, "format", "sub-72").tables["retention"].rows
    counts = pd.read_csv(next(root.rglob("*_beh.tsv")), sep="\t")["trial_type"].value_counts()
    assert dict(zip(retention["condition"], retention["events"], strict=True)) == counts.to_dict()


def test_the_manual_gives_the_outcome_of_ds001810(data, tmp_path):
    root = noise_copy(data, "ds001810", tmp_path)
    run_example(root, "analysis.blink")
    retention = result(root, "blink").tables["retention"].rows
    (recording,) = root.rglob("*.vhdr")
    events = pd.read_csv(next(recording.parent.glob("*_events.tsv")), sep="\t", dtype=str)
    codes = " ".join(events["value"].dropna())
    counts = dict(zip(retention["condition"], retention["events"], strict=True))
    assert counts["seen"] == codes.count("61472 61480 61490 61501 61511") > 10
    assert counts["missed"] == codes.count("61472 61480 61490 61501 61510") > 10


def test_a_participant_without_a_table_loses_only_what_needs_it(tmp_path):
    study(tmp_path, ("01", "02"))
    table_of(tmp_path, "02").unlink()
    analysis = '[analysis.tf]\nmethod = "timefrequency"\ncondition = "animal"\n'
    analysis += '[analysis.psd]\nmethod = "spectrum"\n'
    outcomes = analyse(tmp_path, JOIN + analysis + UNTOUCHED, failing=True)
    by_name = {outcome.name: outcome for outcome in outcomes if outcome.key.subject == "02"}
    assert (by_name["tf"].status, by_name["psd"].status) == ("failed", "complete")
    assert "events.no-joined-table" in [note.code for note in by_name["tf"].notes]

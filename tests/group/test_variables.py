"""A participant's variables in the tables of sessions, phenotypes and scans."""

import pickle

import numpy as np
import pytest

from bids_app import load
from bids_app.entities import Key
from bids_app.errors import UsageError
from bids_app.group.asking import ask
from bids_app.group.settings import Comparison
from bids_app.group.study import Study
from bids_app.results.notes import Notes
from tests.datasets import UNTOUCHED, analyse, output, write_run, write_table

LABELS = ["1", "2", "3", "4"]
KEYS = [Key(label, session, task, "", "ieeg") for label in LABELS for session, task in ("ax", "by")]
ROWS = {
    "participant_id": [f"sub-{key.subject}" for key in KEYS],
    "session_id": [f"ses-{key.session}" for key in KEYS],
    "age": [20, 22, 30, 32, 40, 42, 50, 52],
}


def write_ages(root, place):
    if place.endswith(".tsv"):
        (root / "phenotype").mkdir()
        write_table(root / place, ROWS)
        return
    for row, key in enumerate(KEYS):
        folder = root / f"sub-{key.subject}"
        (folder / f"ses-{key.session}").mkdir(parents=True)
        stem = f"sub-{key.subject}_ses-{key.session}"
        if place == "scans":
            cells = {"filename": [f"ieeg/{stem}_task-{key.task}_run-1_ieeg.edf"], "age": [ROWS["age"][row]]}
            write_table(folder / f"ses-{key.session}" / f"{stem}_scans.tsv", cells)
        elif row % 2:
            cells = {name: ROWS[name][row - 1 : row + 1] for name in ("session_id", "age")}
            write_table(folder / f"sub-{key.subject}_sessions.tsv", cells)


def asked(root, name="age"):
    return ask(Comparison(between=name), Study(root, LABELS, KEYS, Notes()), LABELS)


@pytest.mark.parametrize(
    "place", ["sessions", "scans", "sessions.tsv", "phenotype/a.tsv", "participants.tsv"]
)
def test_a_variable_is_that_of_the_sessions_analysed(tmp_path, place):
    write_ages(tmp_path, place)
    question = pickle.loads(pickle.dumps(asked(tmp_path)))
    assert list(question.between.column.numbers.values()) == [21, 31, 41, 51]
    assert list(question.of_units(KEYS[1::2]).between.column.numbers.values()) == [22, 32, 42, 52]
    assert "group.variable-averaged" in [note.code for note in question.notes]


@pytest.mark.parametrize(("ages", "first"), [([61, 72, 83, 54], 61), (["n/a"] * 4, 21)])
def test_the_participants_table_comes_first_unless_its_column_is_empty(tmp_path, ages, first):
    write_ages(tmp_path, "sessions")
    write_table(tmp_path / "participants.tsv", {"participant_id": LABELS, "age": ages})
    assert asked(tmp_path).between.column.numbers["1"] == first


def test_a_column_of_two_phenotypes_needs_the_name_of_its_file(tmp_path):
    (tmp_path / "phenotype").mkdir()
    for name, totals in {"bdi": [3, 9, 14, 6], "stai": [40, 31, 52, 47]}.items():
        write_table(tmp_path / "phenotype" / f"{name}.tsv", {"participant_id": LABELS, "total": totals})
    with pytest.raises(UsageError, match=r"bdi\.total"):
        asked(tmp_path, "total")
    assert asked(tmp_path, "stai.total").between.column.numbers["3"] == 52


def test_age_in_sessions_gives_its_slope_and_a_changed_age_is_noticed(tmp_path):
    def write_age(label, age):
        write_table(
            tmp_path / f"sub-{label}/sub-{label}_sessions.tsv", {"session_id": ["ses-a"], "age": [age]}
        )

    for label in range(4):
        volts = 1e-5 * np.random.default_rng(label).normal(size=(2, 6000)) * 10 ** (-label / 10)
        write_run(tmp_path, volts, 100, stem=f"sub-{label}_ses-a_task-t")
        write_age(label, 20 + 20 * label)
    config = f'{UNTOUCHED}[analysis.psd]\nmethod = "spectrum"\n[comparison.age]\nbetween = "age"\n'
    analyse(tmp_path, config)
    analyse(tmp_path, level="group")
    rows = load(next(output(tmp_path).rglob("*comparison-age*_provenance.json"))).table("summary")
    assert rows.loc[rows["measure"] == "beta", "estimate"].mean() == pytest.approx(-0.1, abs=0.01)
    write_age(3, 70)
    statuses = {outcome.key.comparison: outcome.status for outcome in analyse(tmp_path, level="group")}
    assert (statuses[""], statuses["age"]) == ("current", "complete")

"""Decoding through the command: its tables, its refusals, the designs without a test, and the group."""

import numpy as np
import pytest
from mne import read_epochs
from mne.decoding import SlidingEstimator, cross_val_multiscore
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bids_app
from bids_app.cli.main import main
from bids_app.methods.decoding import outputs
from bids_app.results import Label
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import analyse, output, result, write_run, write_table

RATE = 100
CONFIG = """
[analysis.which]
method = "decoding"
events = { trial_type = "stimulus" }
outcome = "kind"
window = [-0.2, 0.6]
rate = 25
remove = {}
"""
MIXED = np.random.default_rng(1).permutation(60) % 2


def written(root, kinds, sizes=None, stem="sub-01_task-t", seed=0, interval=1.0, **options):
    """Write a run whose trials have a wave of so many times 6 µV in Pz, at 0.3 s."""
    onsets = 1 + interval * np.arange(len(kinds))
    volts = 2e-6 * pink_noise(np.random.default_rng(seed), (4, round(onsets[-1] + 2) * RATE))
    wave = np.outer([0, 0, 6e-6, 0], bump(np.arange(0, 0.6, 1 / RATE), 0.3, 0.04))
    for onset, size in zip(onsets, kinds if sizes is None else sizes, strict=True):
        add_responses(volts, RATE, np.array([onset]), size * wave)
    events = {"onset": onsets, "trial_type": "stimulus", "kind": kinds}
    write_run(root, volts, RATE, events=events, stem=stem, **options)


def decoded(root, keys=""):
    analyse(root, CONFIG + keys)
    return result(root, "which")


def codes(found):
    return {note.code for note in found.provenance.notes}


@pytest.mark.parametrize("kind", ["EEG", "ECOG"])
def test_a_planted_difference_is_found_at_its_time_and_channel(tmp_path, kind):
    written(tmp_path, np.array(["face", "house"])[MIXED], MIXED, kind=kind)
    found = decoded(tmp_path, "generalize = true")
    summary, scores = found.table("summary").iloc[0], found.table("scores")
    assert summary["p"] <= 0.02 and 0.5 < summary["ci_low"] < summary["score"] <= summary["ci_high"] <= 1
    times = scores["time"][scores["p_corrected"] <= 0.05]
    assert len(times) and times.between(0.2, 0.4).all()
    pattern = found.labelled[Label("house", "pattern")]
    channel, time = np.unravel_index(pattern.data.argmax(), pattern.data.shape)
    assert found.channels[channel] == "Pz" and abs(scores["time"][time] - 0.3) < 0.03
    np.testing.assert_allclose(np.diag(found.labelled[outputs.GENERALIZED].data), scores["score"], atol=1e-6)
    hits = found.table("confusions").query("actual == predicted")
    assert hits["share"].min() > 0.7 and found.table("confusions")["n"].sum() == summary["n"]


def test_mne_gives_the_same_scores_from_the_saved_trials_and_folds(tmp_path):
    for run in (1, 2, 3):
        kinds = np.random.default_rng(run).permutation(20) % 2
        written(tmp_path, kinds, 0.3 * kinds, f"sub-01_task-t_run-{run}", run)
    found = decoded(tmp_path, 'save = ["trials"]')
    rows, scores = found.table("predictions"), found.table("scores")
    assert rows["fold"].tolist() == rows["run"].tolist()
    epochs = read_epochs(next(output(tmp_path).rglob("*_epo.fif")))
    volts = epochs.get_data()[:, :, epochs.time_as_index(scores["time"], use_rounding=True)]
    sliding = SlidingEstimator(make_pipeline(StandardScaler(), RidgeClassifier(alpha=0.4)), "roc_auc")
    theirs = cross_val_multiscore(
        sliding, volts, rows["outcome"].astype(int), cv=PredefinedSplit(rows["fold"])
    )
    np.testing.assert_allclose(scores["score"], theirs.mean(axis=0), atol=1e-6)


def test_a_number_is_predicted_in_its_own_unit(tmp_path, rng):
    sizes = rng.uniform(0, 3, 60)
    written(tmp_path, 100 + sizes, sizes)
    found = decoded(tmp_path)
    rows = found.table("predictions")
    assert found.labelled[outputs.WINDOW].unit == "r" and found.labelled[outputs.WINDOW].data > 0.7
    assert np.std(rows["predicted"] - rows["outcome"]) < 0.6 and abs(rows["predicted"].mean() - 101.5) < 0.4
    assert "confusions" not in found.tables and Label("kind", "pattern") in found.labelled


def test_few_distinct_numbers_are_classes_unless_the_key_says_otherwise(tmp_path, rng):
    written(tmp_path, rng.permutation(np.repeat([0, 1, 2], [50, 20, 20])))
    found = decoded(tmp_path)
    assert found.details["classes"] == ["0", "1", "2"] and len(found.terms("pattern")) == 3
    assert {"decoding.numbers-as-classes", "decoding.unbalanced"} <= codes(found)
    assert decoded(tmp_path, 'outcome_type = "number"').details["chance"] == 0


@pytest.mark.parametrize(
    ("runs", "reason"),
    [
        ([np.repeat([0, 1], 30)], outputs.WITH_TIME),
        ([np.repeat([0, 1, 0, 1], 15)], outputs.WITH_TIME),
        ([np.repeat([0, 1], 6)] * 5, outputs.WITH_TIME),
        ([np.linspace(0, 1, 40)], outputs.WITH_TIME),
        ([np.zeros(20, int), np.ones(20, int)], outputs.WITH_RUNS),
        ([np.arange(60) % 2], outputs.REPEATS),
    ],
)
def test_a_design_that_allows_no_test_is_named(tmp_path, runs, reason):
    for run, kinds in enumerate(runs):
        written(tmp_path, kinds, stem=f"sub-01_task-t_run-{run + 1}", seed=run)
    found = decoded(tmp_path)
    summary = found.table("summary").iloc[0]
    assert summary["note"] == reason and np.isnan(summary["p"]) and np.isfinite(summary["score"])
    assert found.table("scores")["p_corrected"].isna().all()
    assert any(reason in note.text and note.level == "warning" for note in found.provenance.notes)


def test_joined_folds_and_overlapping_training_trials_are_noted(tmp_path):
    kinds = np.concatenate([MIXED[:24], np.zeros(12, int), MIXED[24:48]])
    written(tmp_path, kinds, interval=0.5)
    found = decoded(tmp_path)
    assert {"decoding.folds-joined", "decoding.training-overlaps"} <= codes(found)
    assert found.details["folds"] == 4


@pytest.mark.parametrize(
    ("kinds", "keys", "words"),
    [
        (np.repeat([0, 1], [30, 4]), "", "5 trials of each class, but '1' has 4"),
        (np.arange(9), "", "10 trials of a number, but 'kind' has 9"),
        (np.repeat([0, 1], 6), "", "too few trials to train on some and test on others: '0' has 6"),
        (np.repeat([0, 1], [30, 4]), "", "has 4. Select more events, or name another outcome."),
        (np.arange(28) % 7, "", 'such as a rating, set outcome_type = "number"'),
        ([*range(40), "none"], "", "at 41 s it holds 'none'"),
        ([*range(40), "none"], 'outcome_type = "number"', "at 41 s it holds 'none'"),
        ([*np.arange(60) % 5, "oops"], "", "at 61 s it holds 'oops'"),
        (np.repeat([0, 1], 30), "", f"no test, since {outputs.WITH_TIME}"),
        (np.zeros(30, int), "", "only the value '0'"),
        (MIXED, 'measures.late = { window = [0.2, 0.4], regions = ["Pz"] }', "decoding takes no measures"),
    ],
)
def test_what_cannot_be_decoded_is_refused_in_a_dry_run(tmp_path, capsys, kinds, keys, words):
    written(tmp_path, kinds, np.zeros(len(kinds)))
    (tmp_path / "config.toml").write_text(CONFIG + keys)
    arguments = [tmp_path, output(tmp_path), "participant", "--config-file", tmp_path / "config.toml"]
    main([*map(str, arguments), "--dry-run", "--skip-bids-validation"])
    assert words in " ".join("".join(capsys.readouterr()).split())


def test_a_dry_run_names_a_confound_with_the_runs_and_no_other_design(tmp_path, capsys):
    for name, runs in {"mixed": [MIXED[:30], MIXED[30:]], "apart": [[0] * 30, [1] * 30]}.items():
        root = tmp_path / name
        for run, kinds in enumerate(runs):
            written(root, kinds, stem=f"sub-01_task-t_run-{run + 1}")
        (root / "config.toml").write_text(CONFIG)
        arguments = [root, output(root), "participant", "--config-file", root / "config.toml"]
        main([*map(str, arguments), "--dry-run", "--skip-bids-validation"])
        printed = " ".join(capsys.readouterr().out.split())
        assert (outputs.WITH_RUNS in printed) == ("no test" in printed) == (name == "apart")


def test_few_trials_are_decoded_with_a_warning_that_names_the_class(tmp_path):
    written(tmp_path, np.array([0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 0, 0, 1, 0, 0, 1, 0]))
    found = decoded(tmp_path)
    (note,) = [note for note in found.provenance.notes if note.code == "decoding.few-trials"]
    assert note.level == "warning" and note.text.endswith("few trials: '1' has 7.")
    assert found.table("scores").query("0.27 < time < 0.33")["score"].mean() > 0.7


def test_few_trials_without_a_test_are_not_called_a_cycle(tmp_path):
    written(tmp_path, np.array([0, 1, 1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1, 1, 0]))
    assert decoded(tmp_path).table("summary")["note"].item().startswith("so few trials")


def test_a_window_in_milliseconds_is_named(tmp_path):
    written(tmp_path, MIXED)
    outcomes = analyse(tmp_path, CONFIG.replace("-0.2, 0.6", "-200, 600"), failing=True)
    assert any("write window = [-0.2, 0.6]" in outcome.reason for outcome in outcomes)


def test_a_window_below_chance_has_its_true_p(tmp_path):
    written(tmp_path, MIXED, np.zeros(60), seed=1)
    summary = decoded(tmp_path).table("summary").iloc[0]
    assert summary["score"] < 0.5 < summary["p"] < 1


def test_the_group_tests_the_scores_and_leaves_out_a_confounded_design(tmp_path):
    for person in range(1, 10):
        kinds = np.repeat([0, 1], 20) if person == 9 else np.random.default_rng(person).permutation(40) % 2
        written(tmp_path, kinds, kinds * (1 if person % 2 else 0.4), f"sub-0{person}_task-t", person)
    people = {"participant_id": [f"sub-0{person}" for person in range(1, 10)], "group": [*"ababababa"]}
    write_table(tmp_path / "participants.tsv", people)
    analyse(tmp_path, CONFIG + '[comparison.groups]\nbetween = "group"')
    outcomes = analyse(tmp_path, level="group")
    assert [outcome.status for outcome in outcomes] == [
        "complete"
    ] * 3  # the anatomy, the group, the comparison
    (record,) = [
        path for path in output(tmp_path).glob("group/**/*which_provenance.json") if "groups" not in path.name
    ]
    group = bids_app.load(record)
    assert "decoding.confounded-left-out" in codes(group) and len(group.table("summary")) == 8
    assert set(group.table("clusters").query("p <= 0.05")["measure"]) == {"score", "score@window"}
    assert (
        group.table("confusions")["n"].sum()
        == sum(group.details["counts"])
        == group.table("summary")["n"].sum()
    )


def test_a_group_of_confounded_designs_is_averaged_and_not_tested(tmp_path):
    for person in range(1, 7):
        written(tmp_path, np.repeat([0, 1], 12), stem=f"sub-0{person}_task-t", seed=person)
    analyse(tmp_path, CONFIG)
    analyse(tmp_path, level="group")
    group = result(tmp_path, "which", "group")
    assert "decoding.all-confounded" in codes(group) and outputs.SCORE in group.labelled
    assert group.table("clusters").empty and group.table("means")["p"].isna().all()

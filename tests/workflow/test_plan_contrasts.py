"""The contrasts that the automatic plan proposes and runs, and its terms that are never tested."""

import tomllib
from itertools import product

import numpy as np
import pytest

import bids_app
from bids_app.dataset.index import Dataset
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.plan.contrasts import choose_contrasts
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.plan.task_data import open_unit
from bids_app.report.headlines import headlines
from bids_app.report.saved import read_saved_results
from bids_app.results import Notes
from bids_app.results.clusters import ClusterDetails
from bids_app.results.clusters import tested_measures as measures_with_a_test
from bids_app.results.statistics import NUISANCE
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import ERP, analyse, output, result, write_run

N = 240


def shuffled(*labels, seed=0):
    return np.random.default_rng(seed).permutation(np.resize(labels, N))


def proposed(root, *steps, columns=("trial_type",)):
    """Propose contrasts for trials of some steps, each a lag and the label (trials,) of its event, if any.

    A label holds the value of each column, joined by slashes.
    """
    rng = np.random.default_rng(1)
    starts, rows = np.cumsum(rng.uniform(2.4, 2.8, N)), []
    for lag, labels in steps:
        rows += [(onset, label) for onset, label in zip(starts + lag, labels, strict=True) if label]
    rows.sort(key=lambda row: row[0])
    cells = {label: label.split("/", len(columns) - 1) for _, label in rows}
    events = {column: [cells[label][place] for _, label in rows] for place, column in enumerate(columns)}
    write_run(root, np.zeros((1, 7000)), 10, events={"onset": [row[0] for row in rows]} | events)
    (unit,) = Dataset(root).units("01")
    survey = Survey([(unit, open_unit(unit, EventSettings(), RecordingSettings(), Notes()).events)])
    terms = {str(label): dict(zip(columns, zip(cells[label]), strict=True)) for label in cells}
    proposal = Proposal(terms)
    choose_contrasts(survey, proposal)
    return proposal


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["face", "house"], ["house - face"]),
        (["a", "b", "b", "b", "b"], ["a - b"]),
        (["s"] * 6 + ["novel", "target"], ["novel - s", "target - s"]),
        (["a", "b", "c"], ["b - a", "c - a", "c - b"]),
        (["5 mA", "10 mA", "20 mA", "40 mA"], ["trend from 5 mA to 40 mA"]),
        (["101", "102", "103", "104", "105"], []),
        (list("abcdef"), []),
        (["11", "12", "21", "22"], ["2x - 1x", "x2 - x1", "(2x - 1x) × (x2 - x1)"]),
        (["11", "12", "21", "22", "31", "32"], ["2x - 1x", "3x - 1x", "3x - 2x", "x2 - x1"]),
        (["a_x", "a_y", "b_x", "b_y", "catch"], ["b - a", "y - x", "(b - a) × (y - x)"]),
    ],
)
def test_alternatives_get_the_contrasts_that_their_number_and_order_imply(tmp_path, labels, expected):
    proposal = proposed(tmp_path, (0, shuffled(*labels)))
    assert list(proposal.contrasts) == expected
    assert all(sum(weights.values()) == pytest.approx(0) for weights in proposal.contrasts.values())
    assert ("plan.no-contrast" in [note.code for note in proposal.remarks]) == (not expected)


def test_a_trend_is_the_rise_from_the_first_level_to_the_last(tmp_path):
    (weights,) = proposed(tmp_path, (0, shuffled("1", "2", "4", "8")), columns=["load"]).contrasts.values()
    assert sum(weights[level] * rank for rank, level in enumerate("1248")) == pytest.approx(3)


def test_two_crossed_columns_give_main_effects_and_their_interaction(tmp_path):
    cells = list(map("/".join, product(["face", "house"], ["inverted", "upright"])))
    proposal = proposed(tmp_path, (0, shuffled(*cells)), columns=["kind", "angle"])
    assert proposal.factors["kind"] == {"face": cells[:2], "house": cells[2:]}
    weights = [[contrast[cell] for cell in cells] for contrast in proposal.contrasts.values()]
    assert weights == [[-0.5, -0.5, 0.5, 0.5], [-0.5, 0.5, -0.5, 0.5], [1, -1, -1, 1]]


def test_factors_with_the_same_levels_are_told_apart(tmp_path):
    cells = map("/".join, product(["high", "low"], repeat=2))
    proposal = proposed(tmp_path, (0, shuffled(*cells)), columns=["load", "pay"])
    assert list(proposal.contrasts)[:2] == ["load low - load high", "pay low - pay high"]


@pytest.mark.parametrize("names", [("cue", "target", "press"), ("blick", "artifact", "leg movement")])
def test_the_steps_of_a_trial_are_no_conditions_of_each_other(tmp_path, names):
    cue, target, press = names
    sides, reactions = shuffled("l", "r"), np.random.default_rng(2).uniform(1.1, 1.5, N)
    steps = [(0, np.char.add(f"{cue}_", sides)), (0.8, np.char.add(f"{target}_", sides))]
    proposal = proposed(tmp_path, *steps, (reactions, shuffled(press, press, "", seed=3)))
    assert set(proposal.contrasts) == {f"{cue}_r - {cue}_l", f"{target}_r - {target}_l"}


@pytest.mark.parametrize("lag", [0, 0.2, 1.3])
def test_two_events_of_every_trial_get_no_contrast(tmp_path, lag):
    assert not proposed(tmp_path, (0, ["video"] * N), (lag, ["sound"] * N)).contrasts


def test_a_sound_alone_is_no_alternative_to_a_video_alone(tmp_path):
    kinds = shuffled("A", "V", "AV")
    videos = ["" if kind == "A" else f"video/{kind}" for kind in kinds]
    sounds = ["" if kind == "V" else f"sound/{kind}" for kind in kinds]
    proposal = proposed(tmp_path, (0, videos), (0.3, sounds), columns=["trial_type", "condition"])
    assert set(proposal.contrasts) == {"sound/AV - sound/A", "video/V - video/AV"}


def test_a_marker_before_some_conditions_does_not_part_them_from_the_rest(tmp_path):
    kinds = shuffled("a", "b", "c")
    markers = ["start/x" if kind == "a" else "" for kind in kinds]
    steps = [(0, ["cross/x"] * N), (0.5, markers), (0.52, np.char.add("cue/", kinds)), (1.5, ["end/x"] * N)]
    proposal = proposed(tmp_path, *steps, columns=["trial_type", "condition"])
    assert list(proposal.contrasts) == ["cue/b - cue/a", "cue/c - cue/a", "cue/c - cue/b"]


def test_conditions_in_blocks_are_alternatives(tmp_path):
    assert list(proposed(tmp_path, (0, np.repeat(list("abab"), N // 4))).contrasts) == ["b - a"]


def write_participant(root, number, labels=("standard", "standard", "standard", "target")):
    """Write a run in which a target evokes 10 µV, as do some events of many rare kinds."""
    rng = np.random.default_rng(number)
    onsets = np.round(np.cumsum(rng.uniform(0.9, 1.5, 96)), 2) + 1
    kinds = rng.permutation([*np.resize(labels, 80), *"ghijklmnopquvwxy"])
    volts = 2e-6 * pink_noise(rng, (4, 13000))
    add_responses(volts, 100, onsets[kinds != "standard"], 1e-5 * bump(np.arange(60) / 100, 0.3, 0.05))
    write_run(root, volts, 100, events={"onset": onsets, "trial_type": kinds}, stem=f"sub-0{number}_task-t")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Seven participants, analysed by the automatic plan. The last has no targets."""
    root = tmp_path_factory.mktemp("study")
    for number in range(1, 7):
        write_participant(root, number)
    write_participant(root, 7, ["standard"])
    analyse(root)
    analyse(root, level="group")
    return root


@pytest.mark.parametrize("owner", ["sub-01", "group"])
@pytest.mark.parametrize("name", ["erp", "tf"])
def test_the_automatic_analyses_test_the_contrast(study, owner, name):
    found = result(study, name, owner)
    assert "target - standard" in map(str, measures_with_a_test(found))
    assert found.provenance.settings["analysis"]["contrasts"] == {}


def test_the_plans_contrasts_move_no_other_mask_or_curve(study):
    assert list(result(study).curves)[-2:] == ["target - standard", "target - standard (se)"]
    assert ClusterDetails.of(result(study, "tf")).tested[-1] == "target - standard"


def test_a_participant_without_a_condition_loses_only_its_contrast(study):
    found = result(study, owner="sub-07")
    (note,) = [note for note in found.provenance.notes if note.code == "methods.contrast-lacks-part"]
    assert note.level == "info"
    assert result(study, owner="group").curves["target - standard"].n == 6


@pytest.mark.parametrize("owner", ["sub-01", "group"])
def test_the_rest_keeps_its_curve_and_rows_and_has_no_p(study, owner):
    found = result(study, owner=owner)
    summary, clusters = found.table("summary"), found.table("clusters")
    assert summary["p"].isna().tolist() == (summary["term"] == "other").tolist()
    assert set(clusters["note"][clusters["measure"] == "other"]) == {NUISANCE}
    assert clusters["p"][clusters["measure"] == "other"].isna().all()
    assert "other" in found.curves
    assert "other" not in map(str, measures_with_a_test(found))


def test_the_report_leads_with_the_contrast_and_finds_nothing_in_the_rest(study):
    sentences, _ = headlines(read_saved_results(output(study), "01"))
    assert "target" in sentences[0] and "standard" in sentences[0]
    assert not any(": other" in sentence for sentence in sentences)


def test_the_written_plan_gives_the_same_tests(study, tmp_path):
    file, out = tmp_path / "plan.toml", tmp_path / "out"
    bids_app.run(study, out, "participant", write_config=file)
    assert tomllib.loads(file.read_text())["analysis"]["erp"]["terms"]["other"]["nuisance"]
    analyse(study, out=out, config_file=file, participant_label=["01"])
    for name in ("erp", "tf"):
        written, automatic = result(study, name, out=out), result(study, name)
        assert written.table("clusters").equals(automatic.table("clusters"))
        assert list(written.labelled) == list(automatic.labelled)


def test_a_condition_that_is_called_other_is_tested(tmp_path):
    write_participant(tmp_path, 1, ["self", "other"])
    analyse(tmp_path, ERP)
    assert "other" in map(str, measures_with_a_test(result(tmp_path)))


def test_a_comparison_gives_a_nuisance_term_no_p(tmp_path):
    for number in range(1, 9):
        write_participant(tmp_path, number)
    rows = [f"sub-0{number}\t{'ab'[number % 2]}\n" for number in range(1, 9)]
    (tmp_path / "participants.tsv").write_text("participant_id\tgroup\n" + "".join(rows))
    config = ERP + '[comparison.groups]\nbetween = "group"\n[comparison.kinds]\nwithin = "condition"\n'
    analyse(tmp_path, config)
    analyse(tmp_path, level="group")
    saved = read_saved_results(output(tmp_path), "").comparisons
    groups, kinds = (one.result for one in saved)
    for table in ("summary", "clusters"):
        rows = groups.table(table)
        assert set(rows["note"][rows["measure"] == "other"]) == {NUISANCE}
        assert rows["p"][rows["measure"] == "other"].isna().all()
    assert "other" not in set(kinds.table("values")["repeat"])


def test_a_planned_measure_takes_a_nuisance_term_only_if_it_names_it(tmp_path):
    write_participant(tmp_path, 1)
    measure = 'regions = ["Cz"], window = [0.2, 0.4]'
    config = f'measures.all = {{ {measure} }}\nmeasures.named = {{ {measure}, conditions = ["other"] }}\n'
    analyse(tmp_path, ERP + config)
    rows = result(tmp_path).table("measures")
    rest = rows[rows["condition"] == "other"]
    assert rest["measure"].tolist() == ["named"]
    assert rest["p"].notna().all()

import numpy as np
import pandas as pd
import pytest

from bids_app.dataset.events import Events
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.statistics import group_tests
from bids_app.methods.multisensory.trials import pair_trials
from bids_app.results.notes import Notes
from bids_app.simulate.multisensory import kernel_shapes
from bids_app.simulate.signals import add_responses
from tests.datasets import UNTOUCHED, analyse, notes, result, write_run

KERNELS = ["auditory", "visual", "interaction"]
ONE_ROW = UNTOUCHED + (
    '[analysis.av]\nmethod = "multisensory"\nsignal = "voltage"\nauditory '
    '= { sound = "yes" }\nasynchrony = "lead"\n'
)


def test_the_planted_amplitudes_come_back_from_raw_voltage(studies):
    root, truth = studies("multisensory")
    summary = result(root, "words", "group").table("summary").query("variant == 'calibrated' and selected")
    responsive = truth[truth["auditory"] > 0]
    assert len(responsive) == 33
    assert set(zip(summary["participant"], summary["channel"], strict=True)) == set(
        zip(responsive["participant"], responsive["name"], strict=True)
    )
    np.testing.assert_allclose(summary[KERNELS].mean(), responsive[KERNELS].mean(), rtol=0.15)
    assert (summary["class"] == "subadditive").mean() > 0.6 and "superadditive" not in set(summary["class"])


@pytest.mark.parametrize("variant", ["calibrated", "published"])
def test_subadditivity_its_link_to_vision_and_its_gradient_are_found(studies, variant):
    tests = (
        result(studies("multisensory")[0], "words", "group")
        .table("tests")
        .query("variant == @variant")
        .set_index("test")
    )
    signs = {
        "model_comparison": -1,
        "interaction_sign": -1,
        "visual_interaction": -1,
        "visual_interaction_partial": -1,
    }
    signs |= {
        "visual_position": -1,
        "visual_position_mixed": -1,
        "interaction_position": 1,
        "interaction_position_mixed": 1,
    }
    for name, sign in signs.items():
        assert np.sign(tests["estimate"][name]) == sign and tests["p"][name] < 0.05, name
    assert tests["n"]["interaction_sign"] == (7 if variant == "calibrated" else 33)
    assert (
        tests["p"][["asynchrony", "latency_position", "error_position_mixed", "auditory_interaction_partial"]]
        .notna()
        .all()
    )


def test_an_odd_condition_or_report_does_not_cost_a_group_test(studies):
    found = result(studies("multisensory")[0], "words", "group")
    cells = found.table("responses")
    odd = cells[cells["participant"] == "sub-01"].assign(condition="practice", outcome="unsure")
    rows = group_tests(found.table("summary").query("selected"), pd.concat([cells, odd]), "calibrated")
    tests = pd.DataFrame(rows).set_index("test")
    assert tests["n"]["asynchrony"] == 7 and "without practice" in tests["note"]["asynchrony"]
    assert tests["p"]["percept"].notna().sum() >= 2 and "without unsure" in tests["note"]["percept"].iloc[0]


def paired(rows, **keys):
    table = pd.DataFrame(rows, columns=["onset", "trial_type", "trial", "response"])
    events = Events(table.astype(str).astype(object), table["onset"].to_numpy(), np.zeros(len(table), int))
    settings = Multisensory(
        method="multisensory", auditory={"trial_type": "a"}, visual={"trial_type": "v"}, **keys
    )
    return pair_trials(events, settings, Notes())


@pytest.mark.parametrize("keys", [{}, {"trial": "trial"}])
def test_onsets_pair_into_trials(keys):
    rows = [
        (1, "v", 1, "n/a"),
        (1.2, "a", 1, "n/a"),
        (2, "press", 1, "yes"),
        (5, "a", 2, "no"),
        (9, "v", 3, "n/a"),
        (13, "a", 4, "n/a"),
        (13.3, "v", 4, "no"),
    ]
    trials = paired(rows, outcome="response", **keys)
    np.testing.assert_allclose(trials[["onset", "asynchrony"]], [(1.2, -0.2), (5, np.nan), (9, 0), (13, 0.3)])
    assert (
        trials["outcome"].tolist() == ["yes", "no", "n/a", "no"] and trials["reason"].iloc[2] == "no response"
    )


def write_trials(root, rng, leads, sound="yes", picture="yes"):
    """Noise-free sums of a 4 µV auditory and a 2 µV visual response."""
    events = pd.DataFrame(
        {"onset": 2 + 3.0 * np.arange(len(leads)), "lead": leads, "sound": sound, "picture": picture}
    )
    volts = 1e-8 * rng.standard_normal((2, 300 * len(leads) + 300))
    shapes = kernel_shapes(np.arange(100) / 100)
    add_responses(volts[0], 100, events["onset"][events["sound"] == "yes"], 4e-6 * shapes["auditory"])
    add_responses(
        volts[0], 100, (events["onset"] + events["lead"])[events["picture"] == "yes"], 2e-6 * shapes["visual"]
    )
    write_run(root, volts, 100, ["A1", "B1"], events, kind="ECOG")


def test_held_out_unisensory_trials_agree_with_the_kernels_of_one_participant(tmp_path, rng):
    write_trials(
        tmp_path,
        rng,
        [-0.4, -0.1, 0.2, 0, 0] * 12,
        ["yes", "yes", "yes", "yes", "no"] * 12,
        ["yes", "yes", "yes", "no", "yes"] * 12,
    )
    analyse(tmp_path, ONE_ROW + 'visual = { picture = "yes" }\nunisensory = "validate"\n')
    rows = result(tmp_path, "av").table("summary").query("variant == 'calibrated'")
    np.testing.assert_allclose(
        rows[[*KERNELS, "auditory_alone", "visual_alone"]].iloc[0] * 1e6, [4, 2, 0, 4, 2], atol=0.01
    )
    assert rows["selected"].tolist() == [True, False]
    assert result(tmp_path, "av").table("design")["events"][0] == 36
    analyse(tmp_path, level="group", no_reports=False)
    tests = result(tmp_path, "av", "group").table("tests")
    assert (
        tests.dropna(subset="p")["test"].tolist() == ["interaction_evidence"]
        and (tests["note"] != "n/a").all()
    )


@pytest.mark.parametrize(
    ("leads", "message"),
    [
        ([-0.13] * 40, "asynchrony is fixed at -0.13 s"),
        ([-0.4, 0.2] * 3, "6 usable audiovisual trials"),
        ([-130, 200] * 20, "looks like milliseconds"),
    ],
)
def test_a_design_that_cannot_work_says_why(tmp_path, rng, leads, message):
    write_trials(tmp_path, rng, leads)
    outcome = analyse(tmp_path, ONE_ROW, failing=True)[1]
    assert outcome.exit_code == 65 and message in outcome.reason


def test_without_an_estimable_interaction_the_additive_kernels_remain(tmp_path, rng):
    write_trials(tmp_path, rng, [-0.3, -0.2, -0.05] * 10)
    analyse(tmp_path, ONE_ROW, no_reports=False)
    found = result(tmp_path, "av")
    np.testing.assert_allclose(found.table("summary")[KERNELS].iloc[0] * 1e6, [4, 2, np.nan], atol=0.02)
    assert "interaction cannot be estimated" in notes(found)

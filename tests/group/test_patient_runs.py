"""Planned measures of a few patients with scattered contacts, from the command."""

import html
import shutil

import numpy as np
import pytest
from scipy import stats

import bids_app
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import ERP, UNTOUCHED, analyse, output, write_run, write_table

NAMES = [f"A{number}" for number in range(1, 9)]
SHAFTS = [(-64, -30, 4), (-44, 25, 25), (60, -45, -12), (35, -80, 15)]
"""Gives the middle of each patient's contacts, which share no atlas region."""
MEASURED = """
terms.loud.events.trial_type = "loud"
terms.soft.events.trial_type = "soft"
contrasts.volume = { soft = -2, loud = 2 }
measures.early = { regions = ["near", "far", "rare"], window = [0.1, 0.3] }

[regions]
near = ["A1", "A2", "A3", "A4", "A5"]
far = ["A6", "A7", "A8"]
rare = { centre = [-64, -30, 4], radius = 15 }
"""
COMPARISONS = """
[factor.depth]
of = "region"
levels = { inner = ["near"], outer = ["far"] }

[comparison.kinds]
within = "condition"

[comparison.places]
within = ["condition", "depth"]

[comparison.groups]
between = "group"

[comparison.front]
contacts = "y"

[comparison.onset]
contacts = "soz"

[comparison.all]
contacts = "y"
within = "condition"
between = "group"
"""
CONFIGURATION = UNTOUCHED + ERP + MEASURED


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Gives four patients, whose response to `loud` grows by 0.5 µV with each mm toward the front."""
    root, rng = tmp_path_factory.mktemp("patients"), np.random.default_rng(0)
    for patient, (x, y, z) in enumerate(SHAFTS):
        onsets, is_loud = np.round(1 + np.cumsum(rng.uniform(1, 1.3, 60)), 2), rng.permutation(60) < 30
        along, volts = 3.0 * np.arange(8) - 10, 2e-6 * pink_noise(rng, (8, 7500))
        shape = bump(np.arange(50) / 100, 0.2, 0.08)
        shape /= shape[10:31].mean()
        for row, mm in enumerate(along):
            add_responses(
                volts[row : row + 1], 100, onsets[is_loud], (12 + patient + 0.5 * mm) * 1e-6 * shape
            )
        events = {"onset": onsets, "trial_type": np.where(is_loud, "loud", "soft")}
        start = write_run(root, volts, 100, NAMES, events, stem=f"sub-{patient}_task-t", kind="ECOG")
        soz = [["yes", "no"], ["Yes", "No"], [1, 0], ["true", "false"]][patient]
        table = {"name": NAMES, "x": x, "y": y + along, "z": z, "soz": np.repeat(soz, [2, 6])}
        write_table(start.replace("task-t", "space-MNI305_electrodes.tsv"), table)
    people = {"participant_id": [f"sub-{patient}" for patient in range(4)], "group": list("aabb")}
    write_table(root / "participants.tsv", people)
    analyse(root, CONFIGURATION + COMPARISONS)
    analyse(root, level="group")
    return root


def group_result(root, comparison=""):
    part = f"comparison-{comparison}" if comparison else "task-t"
    (record,) = output(root).glob(f"group/ieeg/*{part}_desc-erp_provenance.json")
    return bids_app.load(record)


def means(root, comparison=""):
    rows = group_result(root, comparison).table("effects")
    return rows[rows["quantity"] == "mean"].set_index(["effect", "condition", "region"]).sort_index()


def copy_of(study, tmp_path):
    return shutil.copytree(study, tmp_path / "study")


def test_patients_who_share_no_atlas_region_get_the_planned_test(study):
    result = group_result(study)
    assert result.sensors["participants"].max() == 1
    row = means(study).loc["mean", "loud", "near"]
    values = result.table("individuals").query("condition == 'loud' and region == 'near'")["estimate"]
    assert row.p == pytest.approx(stats.ttest_1samp(values, 0).pvalue, rel=1e-4)
    assert row.p_corrected < 0.05
    assert (row.n, row.n_contacts, row.n_tested, row.n_significant, row.prevalence) == (4, 20, 4, 4, 1)
    (note,) = (note for note in result.provenance.notes if note.code == "group.averaged-not-tested")
    assert "[regions]" in note.text


def test_a_region_of_one_patient_has_a_prevalence_and_no_t(study):
    row = means(study).loc["mean", "loud", "rare"]
    assert np.isnan(row.p)
    assert (row.n, row.n_tested, row.n_significant) == (1, 1, 1)
    assert 0 < row.prevalence_low < 0.25


def test_factors_are_tested_where_the_whole_head_cannot_be(study):
    assert group_result(study, "kinds").details["only_planned"]
    row = means(study, "kinds").loc["condition", "n/a", "near"]
    assert row.p < 0.01
    assert row.n_significant == 4
    patients = group_result(study, "kinds").table("individuals").query("region == 'near'")
    doubled = means(study).loc["mean", "volume", "near"].estimate
    assert patients["estimate"].mean() == pytest.approx(doubled / 2, rel=1e-4)
    assert means(study, "places").loc["condition:depth", "n/a", "n/a"].estimate == pytest.approx(
        -6e-6, rel=0.2
    )
    assert np.isfinite(means(study, "groups").loc["group", "loud", "near"].p)


def test_a_slope_over_contacts_is_a_question_of_its_own(study):
    row = means(study, "front").loc["y", "loud", "near"]
    assert row.estimate == pytest.approx(0.5e-6, rel=0.15)
    assert (row.unit, row.n, row.n_contacts) == ("V/mm", 4, 20)
    assert row.p < 0.01


def test_two_levels_give_a_difference_however_they_are_spelled(study):
    row = means(study, "onset").loc["soz", "loud", "near"]
    assert (row.contrast, row.unit, row.n) == ("yes - no", "V", 4)
    assert row.estimate == pytest.approx(-3.75e-6, rel=0.2)
    assert "both levels" in means(study, "onset").loc["soz", "loud", "far"].note


def test_a_slope_is_crossed_with_the_factors(study):
    rows = means(study, "all").xs(("n/a", "near"), level=["condition", "region"])
    plain = {"group", "condition", "group:condition"}
    assert set(rows.index) == plain | {"y"} | {f"{effect}:y" for effect in plain}
    assert rows.loc["condition:y"].estimate == pytest.approx(0.5e-6, rel=0.2)


def test_contacts_that_were_chosen_by_their_response_get_a_slope(study, tmp_path):
    config = CONFIGURATION.replace(
        '["A6", "A7", "A8"]', '{ responds_to = "loud", window = [0.1, 0.3], best = 4 }'
    )
    root = copy_of(study, tmp_path)
    analyse(root, config + '[comparison.front]\ncontacts = "y"\n', "group")
    row = means(root, "front").loc["y", "loud", "far"]
    assert row.estimate == pytest.approx(0.5e-6, rel=0.2)
    assert (row.n, row.n_contacts) == (4, 16)


def test_an_unknown_column_fails_with_a_suggestion(study, tmp_path):
    config = CONFIGURATION + '[comparison.c]\ncontacts = "hemishpere"\n'
    outcomes = analyse(copy_of(study, tmp_path), config, "group", failing=True)
    (failure,) = (outcome for outcome in outcomes if outcome.status == "failed")
    assert "'hemisphere'" in failure.reason


def test_a_slope_without_planned_measures_says_what_it_needs(study, tmp_path):
    config = UNTOUCHED + ERP + MEASURED.partition("measures.")[0] + '[comparison.c]\ncontacts = "y"\n'
    outcomes = analyse(copy_of(study, tmp_path), config, "group", failing=True)
    (failure,) = (outcome for outcome in outcomes if outcome.status == "failed")
    assert "measures.early" in failure.reason


def test_the_report_counts_patients_and_draws_them(study, tmp_path):
    root = copy_of(study, tmp_path)
    analyse(root, CONFIGURATION + '[comparison.front]\ncontacts = "y"\n', "group", no_reports=False)
    page = html.unescape((output(root) / "group.html").read_text(encoding="utf-8"))
    for words in (
        "n = 4 patients, 20 contacts",
        "4 of 4 patients showed an effect",
        "more positive per mm of y",
        "near has 20 contacts of 4 patients",
        "each patient's estimate",
        "a line for each patient's recording",
        "Ince",
    ):
        assert words in page

"""The automatic plan through the app: one plan for a task, its written form, and onsets in doubt."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.signals import pink_noise
from tests.datasets import ERP, UNTOUCHED, analyse, notes, oddball, result, write_run


def relabelled(root, subject="01", **changes):
    """An oddball run. changes: functions of its events table that give new columns."""
    table = f"{oddball(root, seed=int(subject), stem=f'sub-{subject}_task-t')}_events.tsv"
    pd.read_csv(table, sep="\t").assign(**changes).to_csv(table, sep="\t", index=False)


def pooled_by_type(root, subject="01"):
    relabelled(root, subject, value=lambda rows: rows.trial_type, trial_type="stimulus")


def test_a_split_term_keeps_its_pooled_curve_and_the_written_plan_gives_the_same(tmp_path):
    pooled_by_type(tmp_path)
    analyse(tmp_path)
    automatic = {name: result(tmp_path, name) for name in ("erp", "tf")}
    curves = automatic["erp"].curves
    assert automatic["erp"].table("design")["term"].tolist() == ["stimulus", "standard", "target"]
    assert curves["target"].data.max() == pytest.approx(10e-6, rel=0.2)
    assert {"standard", "target", "stimulus"} <= automatic["tf"].maps.keys()
    analyse(tmp_path, write_config=tmp_path / "plan.toml")
    analyse(tmp_path, config_file=tmp_path / "plan.toml", out=tmp_path / "derivatives" / "written")
    for name, own in automatic.items():
        written = result(tmp_path, name, out=tmp_path / "derivatives" / "written")
        for key, item in {**own.curves, **own.maps}.items():
            np.testing.assert_array_equal(item.data, {**written.curves, **written.maps}[key].data)
    analyse(
        tmp_path,
        ERP + '[analysis.erp.terms.all]\nevents = { trial_type = "stimulus" }\nmay_last = 2',
        out=tmp_path / "derivatives" / "one",
    )
    pooled = result(tmp_path, out=tmp_path / "derivatives" / "one").curves["all"]
    np.testing.assert_allclose(curves["stimulus"].data, pooled.data, atol=1e-10)


def test_everybody_gets_the_same_terms_alone_or_together(tmp_path):
    for subject, n_rare in (("01", 12), ("02", 4), ("03", 7)):
        relabelled(
            tmp_path, subject, trial_type=lambda rows, n=n_rare: ["rare"] * n + list(rows.trial_type[n:])
        )
    analyse(tmp_path, analysis="erp")
    for subject in ("01", "02", "03"):
        analyse(tmp_path, analysis="erp", participant_label=subject, out=tmp_path / "derivatives" / subject)
        for out in (None, tmp_path / "derivatives" / subject):
            terms = result(tmp_path, owner=f"sub-{subject}", out=out).table("design")["term"]
            assert sorted(terms) == ["rare", "standard", "target"]
    # A result is redone when the plan changes, though none of its own files has.
    shutil.rmtree(tmp_path / "sub-01")
    assert analyse(tmp_path, analysis="erp", participant_label="02")[-1].status == "complete"
    assert "other" in result(tmp_path, owner="sub-02").curves


def test_events_that_are_only_in_the_recordings_are_planned_from_them(tmp_path, rng):
    stem = write_run(tmp_path, 1e-5 * pink_noise(rng, (2, 4000)), 100)
    with Path(f"{stem}_eeg.vmrk").open("a") as markers:
        for number, sample in enumerate(np.cumsum(rng.integers(90, 160, 24))):
            markers.write(
                f"Mk{number + 2}={'Stimulus,S  1' if number % 2 else 'SyncStatus,Sync On'},{sample},1,0\n"
            )
    analyse(tmp_path, analysis="erp")
    assert result(tmp_path).table("design")["term"].tolist() == ["Stimulus/S  1"]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"onset": lambda rows: rows.onset * 1000}, 'onset_unit = "milliseconds"'),
        ({"onset": lambda rows: rows.onset + 40}, 'onset_unit = "seconds"'),
        ({"sample": lambda rows: (rows.onset + 9) * 100}, 'onset_column = "onset"'),
    ],
)
def test_doubtful_onsets_stop_only_the_analyses_of_events_until_a_key_is_set(tmp_path, changes, key):
    relabelled(tmp_path, **changes)
    outcomes = {outcome.name: outcome for outcome in analyse(tmp_path)}
    assert [outcomes[name].status for name in ("spectrum", "erp", "tf")] == ["complete", "skipped", "skipped"]
    assert key.split()[0] in outcomes["erp"].reason and key.split()[0] in notes(result(tmp_path, "spectrum"))
    assert analyse(tmp_path, f"[events]\n{key}", analysis="erp")[-1].status == "complete"


def test_samples_counted_at_another_rate_raise_no_doubt(tmp_path):
    relabelled(tmp_path, sample=lambda rows: (rows.onset * 512).round())
    assert analyse(tmp_path, analysis="erp")[-1].status == "complete"


def test_a_result_that_the_plan_no_longer_makes_is_withdrawn(tmp_path):
    relabelled(tmp_path)
    analyse(tmp_path)
    relabelled(tmp_path, trial_type="Sync Off")
    assert {o.name for o in analyse(tmp_path) if o.status == "skipped"} == {"erp", "tf"}
    assert not list(tmp_path.rglob("*desc-erp_ave.fif"))


def test_a_run_that_analyses_nothing_fails(tmp_path, rng):
    write_run(tmp_path, 1e-5 * pink_noise(rng, (2, 1000)), 100)
    assert "Nothing was analysed" in analyse(tmp_path, analysis="erp", failing=True)[-1].reason


@pytest.mark.parametrize(("slip", "is_named"), [("target.", True), ("standrad", True), ("target2", False)])
def test_a_label_that_nearly_matches_a_common_one_is_pointed_out(tmp_path, slip, is_named):
    relabelled(tmp_path, trial_type=lambda rows: [slip, *rows.trial_type[1:]])
    analyse(tmp_path, analysis="erp")
    assert (f"'{slip}' (1) beside" in notes(result(tmp_path))) == is_named


def test_a_loose_lead_that_is_not_brain_can_still_be_the_reference(tmp_path, rng):
    write_run(tmp_path, 1e-5 * pink_noise(rng, (4, 1000)), 100, ["Fz", "Cz", "Pz", "EXG1"])
    analyse(tmp_path, '[preprocess]\nreference = ["EXG1"]')
    found = result(tmp_path, "spectrum")
    assert found.table("sensors")["channel"].tolist() == ["Fz", "Cz", "Pz"]


def test_delay_baseline_and_windows_measure_a_planted_component(tmp_path):
    for seed in range(6):
        oddball(tmp_path, seed, f"sub-0{seed}_task-t", seconds=40)
    keys = "baseline = [-0.2, 0]\nwindows = { P3 = [0.15, 0.35] }\n"
    for level in ("participant", "group"):
        analyse(tmp_path, "[events]\ndelay = 0.05\n" + UNTOUCHED + ERP + keys, level)
    found, group = result(tmp_path), result(tmp_path, owner="group")
    for name in ("target", "target (average)"):
        curve = found.curves[name]
        assert np.abs(curve.data[:, curve.times < 1e-6].mean(axis=1)).max() < 1e-11
    rows = group.table("windows").query("term == 'target' and window == 'P3'")
    # A Gaussian of 10 µV and 0.05 s, which the delay moves from 0.3 to 0.25 s.
    np.testing.assert_allclose(rows[["mean", "peak"]], [[5.76e-6, 10e-6]] * 4, rtol=0.08)
    np.testing.assert_allclose(rows[["peak_time", "half_area_time"]], 0.25, atol=0.011)
    means = group.table("means").query("measure == 'target@P3'")
    np.testing.assert_allclose(means["mean"], rows["mean"], rtol=1e-4)
    assert (means["p"] < 0.001).all()


def test_the_map_of_contacts_reaches_the_broadband_range(tmp_path):
    oddball(tmp_path, seconds=30, rate=500, kind="ECOG", names=["G1", "G2", "G3", "G4"])
    analyse(tmp_path, analysis="tf")
    assert result(tmp_path, "tf").maps["target"].frequencies[[0, 19, -1]].tolist() == [3, 40, 150]

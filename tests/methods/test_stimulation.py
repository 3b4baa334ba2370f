"""Responses to electrical stimulation, from the events to the report."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.errors import UnbraidError
from bids_app.methods.stimulation.sites import milliamperes
from bids_app.plan.pulses import site_contacts
from bids_app.report.parts.content import Plot
from bids_app.report.surface import surface_items
from bids_app.simulate.signals import add_responses, pink_noise
from bids_app.simulate.stimulation import artefact, biphasic, stimulation_study
from tests.datasets import analyse, notes, output, result, write_run, write_table

RATE = 1000
NAMES = [f"A{number}" for number in range(1, 11)]
TIMES = np.arange(0, 0.5, 1 / RATE)
ONSETS = 1 + 1.2 * np.arange(20)
CCEP = '[analysis.ccep]\nmethod = "stimulation"\n'
SITE = "electrical_stimulation_site"


def pulsed(seed=0):
    """Twenty pulses that clip A1 and A2, and evoke -300 µV at 25 ms in A6."""
    volts = 2e-5 * pink_noise(np.random.default_rng(seed), (len(NAMES), 26 * RATE), 1.5)
    evoked = np.tile(1e-3 * artefact(TIMES), (len(NAMES), 1))
    evoked[5] += 3e-4 * biphasic(TIMES, 0.025)
    evoked[:2, TIMES < 0.3] = 1
    add_responses(volts, RATE, ONSETS, evoked)
    return volts.clip(-5e-3, 5e-3)


def written(root, volts=None, kind="SEEG", bad=(), **columns):
    events = {"onset": ONSETS, "trial_type": "electrical_stimulation", SITE: "A1-A2"} | columns
    events = {name: values for name, values in events.items() if values is not None}
    return write_run(root, pulsed() if volts is None else volts, RATE, NAMES, events, kind=kind, bad=bad)


def summary(root, config=CCEP):
    analyse(root, config)
    return result(root, "ccep").table("summary").set_index("channel")


def responding(rows):
    return list(rows.index[rows["p_corrected"] <= 0.01])


def codes(root, name="ccep"):
    return {note.code for note in result(root, name).provenance.notes}


def plan(root):
    bids_app.run(root, output(root), "participant", write_config=root / "plan.toml")
    return tomllib.loads((root / "plan.toml").read_text())["analysis"]


def test_the_real_responses_have_their_known_peaks_without_a_configuration(data, tmp_path):
    outcomes = analyse(data / "recordings" / "stimulation", out=tmp_path)
    assert {"ccep", "spectrum"} <= {outcome.name for outcome in outcomes}
    assert not {"erp", "tf", "broadband"} & {outcome.name for outcome in outcomes}
    rows = result(None, "ccep", out=tmp_path).table("summary").set_index("channel")
    np.testing.assert_allclose(rows["peak"][["A1", "D1"]], [-381e-6, 90e-6], atol=2e-6)
    np.testing.assert_allclose(rows["peak_time"][["A1", "D1"]], [0.0176, 0.042], atol=3e-4)
    assert responding(rows) == ["A1", "B1", "C1", "D1"] and rows["distance"].isna().all()


def test_the_curve_is_the_plain_mean_less_its_baseline(tmp_path):
    written(tmp_path)
    rows = summary(tmp_path, CCEP + "[preprocess]\nline_noise = false")
    trials = pulsed()[5, np.round(ONSETS * RATE).astype(int)[:, None] + np.arange(-500, 501)]
    trials -= trials[:, :481].mean(axis=1, keepdims=True)
    curves = result(tmp_path, "ccep").curves
    np.testing.assert_allclose(curves["A1-A2"].data[5, 110:], trials.mean(axis=0)[510:], atol=1e-9)
    errors = trials.std(axis=0, ddof=1) / 20**0.5
    np.testing.assert_allclose(curves["A1-A2 (se)"].data[5, 110:], errors[510:], atol=1e-9)
    assert np.isnan(curves["A1-A2"].data[:2]).all() and np.nanmax(curves["A1-A2"].data) < 1.5e-4
    assert list(rows.index) == NAMES[2:] and responding(rows) == ["A6"]


@pytest.mark.parametrize(
    ("site", "known", "contacts"),
    [
        ("LA1-LA2", ["LA1", "LA2"], ("la1", "la2")),
        ("la01 - la02", ["EEG LA 1-Ref", "EEG LA 2-Ref"], ("la1", "la2")),
        ("LA 1-LA 2", [], ("la1", "la2")),
        ("LA1-2", ["LA1", "LA2"], ("la1", "la2")),
        ("LA1LA2", ["LA1", "LA2"], ("la1", "la2")),
        ("L-A1-L-A2", ["L-A1", "L-A2"], ("l-a1", "l-a2")),
        ("['A1', 'A2']", ["A1", "A2"], ("a1", "a2")),
        ("A'1,A'2", ["A'1", "A'2"], ("a'1", "a'2")),
        ("LA_1", ["LA1"], ("la1",)),
    ],
)
def test_sites_are_read_in_any_spelling(site, known, contacts):
    assert site_contacts(site, known) == contacts


def test_currents_are_read_in_any_unit():
    assert list(map(milliamperes, ["6.0 mA", "0.006", "6", "6000 µA", "6e-3"])) == [6] * 5


def test_both_orders_are_one_site_and_currents_stay_apart(tmp_path):
    currents = np.repeat(["1.0 mA", "6.0 mA"], 10)
    columns = {SITE: ["A1-A2", "a02-a01"] * 10, "status": ["bad"] + ["good"] * 19}
    written(tmp_path, electrical_stimulation_current=currents, **columns)
    rows = summary(tmp_path).loc["A6"]
    assert rows["term"].tolist() == ["a02-a01 at 1 mA", "a02-a01 at 6 mA"] and rows["n"].tolist() == [9, 10]
    assert summary(tmp_path, CCEP + "current = false").loc["A6", "n"] == 19


def test_a_fault_costs_only_its_channel_and_trial(tmp_path):
    volts = pulsed()
    volts[2, 1100], volts[3, 2200:2260], volts[4, 3400:3414], volts[6, 1001] = np.nan, 5e-3, 5e-3, np.nan
    written(tmp_path, volts, bad=["A10"])
    rows = summary(tmp_path)
    assert rows["n"].to_dict() == {"A3": 19, "A4": 19, "A5": 19, "A6": 20, "A7": 20, "A8": 20, "A9": 20}
    assert "stimulation.trials-left-out" in codes(tmp_path) and responding(rows) == ["A6"]


def test_bad_spans_and_excluded_contacts_are_left_out(tmp_path):
    stem = written(tmp_path)
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t", dtype={"duration": float})
    events.loc[len(events), ["onset", "duration", "trial_type"]] = 1.2, 0.1, "BAD_noise"
    write_table(f"{stem}_events.tsv", events.sort_values("onset"))
    channels = pd.read_csv(f"{stem}_channels.tsv", sep="\t")
    write_table(f"{stem}_channels.tsv", channels.assign(soz=["no"] * 9 + ["yes"]))
    rows = summary(tmp_path, CCEP + '[contacts]\nexclude = ["soz"]')
    assert set(rows["n"]) == {19} and list(rows.index) == NAMES[2:-1]


def test_distances_need_only_the_unit_of_the_positions(tmp_path):
    written(tmp_path)
    stem = tmp_path / "sub-01" / "ieeg" / "sub-01_space-Other"
    write_table(f"{stem}_electrodes.tsv", {"name": NAMES, "x": 1 + 0.4 * np.arange(10), "y": 2, "z": 1})
    system = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateUnits": "cm"}
    stem.with_name(f"{stem.name}_coordsystem.json").write_text(json.dumps(system))
    np.testing.assert_allclose(summary(tmp_path)["distance"], 6 + 4 * np.arange(8))


def test_mains_that_is_locked_to_the_pulses_is_no_response(tmp_path):
    seconds = np.arange(26 * RATE) / RATE
    hum = 2e-4 * np.sin(2 * np.pi * 50 * seconds) + 5e-5 * np.cos(2 * np.pi * 150 * seconds)
    written(tmp_path, pulsed() + hum)
    assert responding(summary(tmp_path)) == ["A6"]
    assert len(responding(summary(tmp_path, CCEP + "[preprocess]\nline_noise = false"))) == 8


@pytest.mark.parametrize("reference", ["median", "quiet", "bipolar", "average", "shaft", "laplacian"])
def test_no_reference_holds_the_stimulated_pair(tmp_path, reference):
    volts = pulsed()
    volts[:2] += 1e-5 * np.random.default_rng(1).standard_normal(volts[:2].shape)  # so no longer clipped
    written(tmp_path, volts)
    rows = summary(tmp_path, CCEP + f'[preprocess]\nreference = "{reference}"')
    assert rows["peak"].abs().max() < 4e-4 and rows["late_peak"].abs().max() < 2e-4
    assert not {"A1", "A2", "A1-A2", "A2-A3"} & set(rows.index)
    if reference == "bipolar":
        assert responding(rows) == ["A5-A6", "A6-A7"]
    if reference == "quiet":
        assert responding(rows) == ["A6"]
    assert ("stimulation.average-spreads" in codes(tmp_path)) == (reference in ("average", "shaft", "median"))
    assert ("stimulation.reference-stimulated" in codes(tmp_path)) == (reference == "laplacian")


def test_a_laplacian_beside_the_site_is_not_called_faulty(tmp_path):
    written(tmp_path)
    rows = summary(tmp_path, CCEP + '[preprocess]\nreference = "laplacian"')
    assert rows.loc["A3", "n"] == 0 and "stimulated contact" in rows.loc["A3", "note"]
    assert "A1-A2 to A3" in notes(result(tmp_path, "ccep"))
    assert not {"stimulation.trials-left-out", "stimulation.too-few-pulses"} & codes(tmp_path)


@pytest.mark.parametrize("key", ["artefact = [-5, 10]", "peak_window = [10, 100]"])
def test_milliseconds_get_a_hint_at_the_unit(tmp_path, key):
    written(tmp_path)
    with pytest.raises(UnbraidError, match=r"is in seconds. For ms, write \[-?0.0"):
        analyse(tmp_path, CCEP + key)


def test_five_pulses_are_no_test_that_found_nothing(tmp_path):
    stimulation_study(tmp_path, participants=2, sites=1, pulses=5)
    analyse(tmp_path, no_reports=False)
    analyse(tmp_path, level="group", no_reports=False)
    assert "stimulation.too-few-pulses" in codes(tmp_path) and "stimulation.few-pulses" not in codes(tmp_path)
    page = (output(tmp_path) / "sub-01.html").read_text()
    assert "No site has the 6 usable pulses" in page and "shows a response" not in page
    assert "No participant has a connection that could" in (output(tmp_path) / "group.html").read_text()


def test_only_sites_with_enough_pulses_count_as_tested(tmp_path):
    written(tmp_path, electrical_stimulation_current=np.repeat(["1 mA", "2 mA", "3 mA"], [5, 6, 9]))
    rows = summary(tmp_path)
    assert result(tmp_path, "ccep").table("sites")["tested"].tolist() == [0, 8, 8]
    assert rows["p"].notna().all() and rows["note"].str.contains("could not").sum() == 8


def test_responds_to_is_refused_with_the_methods_reason(tmp_path):
    written(tmp_path)
    region = '[regions]\nr = { responds_to = "A1-A2", window = [0.01, 0.1] }\n'
    analyse(tmp_path, region + CCEP + 'measures.n1 = { regions = "r", window = [0.02, 0.03] }')
    assert "cannot choose contacts: stimulation keeps only" in notes(result(tmp_path, "ccep"))


def test_excluded_white_matter_still_serves_as_the_reference(tmp_path):
    written(tmp_path, pulsed())
    (path,) = tmp_path.glob("sub-01/ieeg/*_channels.tsv")
    channels = pd.read_csv(path, sep="\t")
    is_white = channels["name"].isin(["A9", "A10"])
    channels.assign(whitematter=np.where(is_white, "yes", "no")).to_csv(path, sep="\t", index=False)
    rows = summary(tmp_path, CCEP + '[preprocess]\nreference = "white"\n[contacts]\nexclude = ["white"]')
    assert responding(rows) == ["A6"] and rows.index.tolist() == [f"A{n}" for n in range(3, 9)]


def test_fast_pulses_shorten_the_default_window_and_no_other(tmp_path):
    onsets, volts = 1 + 0.4 * np.arange(20), 2e-5 * pink_noise(np.random.default_rng(0), (10, 10 * RATE), 1.5)
    add_responses(volts[5], RATE, onsets, 1e-4 * biphasic(TIMES, 0.025))
    written(tmp_path, volts, onset=onsets)
    assert responding(summary(tmp_path)) == ["A6"] and "stimulation.window-shortened" in codes(tmp_path)
    outcomes = analyse(tmp_path, CCEP + "window = [-0.1, 0.6]", failing=True)
    assert any("shorten window" in outcome.reason for outcome in outcomes)


@pytest.mark.parametrize(
    ("kind", "columns", "is_stimulation"),
    [
        ("SEEG", {}, True),
        ("SEEG", {SITE: None}, True),
        ("SEEG", {SITE: None, "trial_type": "pulse", "stim_pair": ["A1-A2", "A3-A4"] * 10}, True),
        ("SEEG", {SITE: None, "trial_type": "picture", "stim_pair": ["cat1-dog2", "cup-pen"] * 10}, False),
        ("EEG", {SITE: None, "trial_type": "picture", "stim_pair": ["A1-A2", "A3-A4"] * 10}, False),
        ("EEG", {SITE: None}, False),
    ],
)
def test_the_plan_tells_pulses_from_other_events(tmp_path, kind, columns, is_stimulation):
    written(tmp_path, kind=kind, **columns)
    analyses = plan(tmp_path)
    assert ("ccep" in analyses) == is_stimulation and ("erp" in analyses) != is_stimulation


@pytest.mark.parametrize("sites", [["A1-A2", "n/a"] * 10, None])
def test_other_events_keep_their_terms(tmp_path, sites):
    written(tmp_path, trial_type=["electrical_stimulation", "tone"] * 10, **{SITE: sites})
    analyses = plan(tmp_path)
    assert "ccep" in analyses and list(analyses["erp"]["terms"]) == ["tone"]


def test_a_study_goes_from_no_configuration_to_the_groups_report(tmp_path):
    truth = stimulation_study(tmp_path, participants=2, sites=3)
    (tmp_path / "code" / "unbraid.toml").unlink()
    analyse(tmp_path, no_reports=False)
    analyse(tmp_path, level="group", no_reports=False)
    rows = result(tmp_path, "ccep").table("summary")
    planted = rows.merge(truth[truth["participant"] == "sub-01"], on=["site", "channel"])
    assert len(planted) == np.sum(planted["p_corrected"] <= 0.05) == np.sum(rows["p_corrected"] <= 0.01) == 9
    np.testing.assert_allclose(1e6 * planted["peak_x"], planted["peak_y"], atol=30)
    assert rows["distance"].iloc[0] == pytest.approx(15, abs=0.5)
    assert "stimulation.artefact-included" in codes(tmp_path, "spectrum")
    assert 'Results of the method "spectrum"' in notes(result(tmp_path, "spectrum"))
    (surface,) = [item for item in surface_items(result(tmp_path, "ccep", "group")) if isinstance(item, Plot)]
    bars = {axes.get_ylabel(): axes.get_yticks() for axes in surface.figure.axes if axes.get_ylabel()}
    assert set(bars) == {"participants", "share of sites"} and not np.any(bars["participants"] % 1)
    assert "test" not in surface.caption and "cluster" not in surface.caption
    connections = result(tmp_path, "ccep", "group").table("connections")
    assert connections["tested"].sum() == 72 and 18 <= connections["significant"].sum() <= 19
    assert "of 36 connections, from 3 of 3 sites" in (output(tmp_path) / "sub-01.html").read_text()
    assert "of 72 connections" in (output(tmp_path) / "group.html").read_text()
    assert list(output(tmp_path).rglob("*fig-brains1*")) and list(output(tmp_path).rglob("*fig-matrix*"))


def test_a_planned_measure_takes_each_site(tmp_path):
    written(tmp_path)
    measure = '[regions]\nfar = ["A6"]\n' + CCEP + "[analysis.ccep.measures.n1]\nwindow = [0.02, 0.03]\n"
    analyse(tmp_path, measure + 'regions = ["far"]')
    rows = result(tmp_path, "ccep").table("measures")
    assert len(rows) == 1 and -3e-4 < rows["mean"].iloc[0] < -2e-4

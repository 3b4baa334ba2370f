"""Connectivity, from the recordings to the group."""

import numpy as np
import pytest
from pydantic import ValidationError

import bids_app
from bids_app.methods.connectivity.settings import Connectivity
from bids_app.methods.job import Job
from bids_app.results import Label, Quantity
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests.datasets import analyse, notes, output, result, write_run

RATE = 128
NAMES = ["Fz", "Cz", "Pz", "Oz"]
LINKS = """
[preprocess]
reference = "none"
detect_bad_channels = false
[analysis.links]
method = "connectivity"
"""
TURNS = {"onset": 8.0 * np.arange(20), "duration": 8.0, "kind": ["off", "on"] * 10}


def volts(seed=0, seconds=160, when=1.0, channels=4):
    """Alpha in the first channel leads that in the third by 3 samples, `when` the link is on."""
    rng, n = np.random.default_rng(seed), seconds * RATE
    data = pink_noise(rng, (channels, n), 1.0)
    leader, other = band_noise(rng, (2, n), RATE, 9, 12)
    data[0] += leader
    data[2] += when * np.roll(leader, 3) + (1 - when) * other
    return 1e-5 * data


def in_turns(seed=0):
    return volts(seed, when=np.repeat([0.0, 1.0] * 10, 8 * RATE))


def links(root, data=None, keys="", events=None, names=NAMES, **options):
    write_run(root, volts() if data is None else data, RATE, names, events, **options)
    analyse(root, LINKS + keys)
    return result(root, "links")


def significant(found, condition="all"):
    rows = found.table("pairs").query("condition == @condition and p_corrected <= 0.01")
    return rows[["first", "second", "band"]].to_numpy().tolist()


def codes(found):
    return {note.code for note in found.provenance.notes}


@pytest.mark.parametrize("metric", ["wpli", "coherence", "imaginary", "plv", "envelope"])
def test_a_planted_link_is_found_at_its_pair_band_and_phase(tmp_path, metric):
    found = links(tmp_path, keys=f'metric = "{metric}"')
    assert significant(found) == [["Fz", "Pz", "alpha"]]
    assert ("connectivity.volume-conduction" in codes(found)) == (metric not in ("wpli", "imaginary"))
    phase = found.table("pairs").query("p_corrected <= 0.01")["phase"].item()
    expected = np.nan if metric == "envelope" else 2 * np.pi * 10.5 * 3 / RATE
    np.testing.assert_allclose(phase, expected, atol=0.15)


def test_one_source_in_all_channels_is_coherent_but_has_no_phase_lag(tmp_path):
    data = volts(when=0.0) + 2e-5 * band_noise(np.random.default_rng(1), (160 * RATE,), RATE, 15, 25)
    assert significant(links(tmp_path / "wpli", data)) == []
    assert len(significant(links(tmp_path / "coherence", data, 'metric = "coherence"'))) == 6


def test_a_contrast_is_tested_in_turns_and_not_in_halves(tmp_path):
    keys = 'condition = "kind"\nmeasures.link = { regions = ["Fz ~ Pz"], band = [9, 12] }'
    found = links(tmp_path / "turns", in_turns(), keys, TURNS)
    assert significant(found, "on - off") == [["Fz", "Pz", "alpha"], ["Fz", "Pz", "9_12Hz"]]
    p = found.table("measures").set_index("condition")["p"]
    assert p["off"] > 0.05 and p["on"] < 0.001 and p["on - off"] < 0.001
    halves = links(tmp_path / "halves", in_turns(), keys, TURNS | {"kind": ["off"] * 10 + ["on"] * 10})
    for table in ("pairs", "measures"):
        rows = halves.table(table).query("condition == 'on - off'")
        assert rows["p"].isna().all() and rows["note"].str.contains("confounded with time").all()


def test_seeds_and_pairs_choose_the_pairs_and_come_first(tmp_path):
    seeded = links(tmp_path / "seed", keys='seeds = ["back"]\n[regions]\nback = ["Pz", "Oz"]')
    points = seeded.labelled[Label("all")].axes[0].points.tolist()
    assert points == ["Pz ~ Fz", "Pz ~ Cz", "Pz ~ Oz", "Oz ~ Fz", "Oz ~ Cz"]
    rows = links(tmp_path / "pair", keys='pairs = [["Pz", "Fz"], ["Fz", "Pz"]]').table("pairs")
    assert len(rows) == 5 and rows.query("band == 'alpha'")["phase"].item() < -1
    with pytest.raises(ValidationError, match="Remove one"):
        Connectivity(method="connectivity", seeds=["Fz"], pairs=[("Fz", "Pz")])


def test_an_evoked_response_is_subtracted_and_named(tmp_path):
    data, onsets, times = volts(when=0.0), 2 + 2.0 * np.arange(75), np.arange(RATE) / RATE
    waves = np.zeros((4, RATE))
    waves[[1, 3]] = 6e-5 * bump(times, 0.4, 0.03), 6e-5 * bump(times, 0.44, 0.03)
    add_responses(data, RATE, onsets, waves)
    events, keys = {"onset": onsets, "kind": "tone"}, 'condition = "kind"\nwindow = [0, 1]\n'
    found = links(tmp_path / "subtracted", data, keys, events)
    assert significant(found, "tone") == []
    assert {"connectivity.evoked-subtracted", "connectivity.band-dropped"} <= codes(found)
    kept = links(tmp_path / "kept", data, keys + "subtract_evoked = false", events)
    assert ["Cz", "Oz", "theta"] in significant(kept, "tone") and "connectivity.evoked-kept" in codes(kept)
    assert "an evoked response" in set(kept.table("pairs").query("p_corrected <= 0.01")["note"])


def test_bipolar_channels_that_share_a_contact_have_no_test_and_no_value_for_the_group(tmp_path):
    write_run(tmp_path, volts(), RATE, ["A1", "A2", "A3", "A4"], kind="SEEG")
    analyse(tmp_path, LINKS.replace('"none"', '"bipolar"') + 'metric = "coherence"')
    found = result(tmp_path, "links")
    rows = found.table("pairs").query("band == 'beta'")
    assert rows["p"].notna().tolist() == [False, True, False] and rows["value"].notna().all()
    assert np.isfinite(found.labelled[Label("all")].data[:, 0]).tolist() == [False, True, False]
    assert "connectivity.shared-contact" in codes(found) and "connectivity.shared-reference" not in codes(
        found
    )


def test_masked_spikes_cost_only_their_own_pairs_and_unmasked_ones_are_named(tmp_path):
    rate, names = 256, ["A1", "B1", "C1", "D1"]
    data = 2e-5 * pink_noise(np.random.default_rng(0), (4, 120 * rate), 1.5)
    times, waves = np.arange(rate // 2) / rate, np.zeros((4, rate // 2))
    waves[0], waves[1] = (4e-4 * bump(times, peak, 0.01) for peak in (0.06, 0.07))
    add_responses(data, rate, 5 + 7.3 * np.arange(15), waves)
    write_run(tmp_path, data, rate, names, kind="ECOG")
    analyse(tmp_path, LINKS + 'metric = "plv"')
    counted = result(tmp_path, "links")
    assert {"connectivity.spikes", "connectivity.shared-reference"} <= codes(counted)
    assert set(counted.table("pairs").query("note == 'spikes'")["second"]) == {"B1"}
    analyse(tmp_path, LINKS + 'metric = "plv"\npreprocess.spikes = "mask"', overwrite=True)
    masked = result(tmp_path, "links")
    n = masked.table("pairs").groupby(["first", "second"])["n"].first()
    assert n["A1", "B1"] < 0.8 * n["C1", "D1"] and "connectivity.spikes" not in codes(masked)
    assert significant(masked) == []


def test_the_frequencies_of_the_mains_notch_are_skipped(tmp_path):
    found = links(tmp_path / "wide", keys="bands = { around = [45, 55] }")
    assert np.isfinite(found.labelled[Label("all")].data).all()
    write_run(tmp_path / "narrow", volts(), RATE, NAMES)
    reason = refusal(tmp_path / "narrow", "bands = { mains = [49.5, 51] }")
    assert "mains notch" in reason


def refusal(root, keys):
    options = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True}
    (root / "c.toml").write_text(LINKS + keys)
    outcomes = bids_app.run(root, output(root), "participant", config_file=root / "c.toml", **options)
    return " ".join(outcome.reason for outcome in outcomes if outcome.name == "links")


@pytest.mark.parametrize(
    ("seconds", "keys", "words"),
    [
        (60, "bands = { high = [70, 150] }", "the data end at"),
        (60, "bands = { slow = [0.5, 2] }", "needs segments of 4 s"),
        (5, "", "needs at least 6 s"),
        (60, 'seeds = ["Fx"]', "no channel or region 'Fx'"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_any_signal_is_read(
    tmp_path, monkeypatch, seconds, keys, words
):
    write_run(tmp_path, volts(seconds=seconds), RATE, NAMES)
    monkeypatch.delattr(Job, "voltage")
    reason = refusal(tmp_path, keys)
    assert words in reason


def test_the_group_finds_the_link_and_its_contrast_and_names_who_has_shorter_segments(tmp_path):
    for number in range(1, 9):
        events = TURNS | {"duration": 1.5} if number == 8 else TURNS
        write_run(tmp_path, in_turns(number), RATE, NAMES, events, stem=f"sub-0{number}_task-t")
    analyse(tmp_path, LINKS + 'condition = "kind"')
    analyse(tmp_path, level="group")
    group = result(tmp_path, "links", "group")
    rows = group.table("clusters").query("p <= 0.05")
    assert set(rows["measure"]) == {"on", "on - off"} and set(rows["band_points"]) == {"alpha"}
    assert all("Fz ~ Pz" in pairs for pairs in rows["pair_points"])
    assert group.labelled[Label("on", Quantity.UNBIASED)].data.shape == (6, 5)
    links = group.table("pairs")
    assert set(links.query("p_corrected <= 0.05")["p_corrected"]) == set(rows["p"])
    assert links.query("condition == 'on'").nlargest(1, "value")["p_corrected"].item() <= 0.05
    assert set(links["n"]) == {7, 8}
    assert {"connectivity.unlike-segments", "connectivity.some-lack-band"} <= codes(group)
    assert "sub-08 (1.5 s)" in notes(group)

"""`phase-opposition` with outcomes that follow time, and with trials that follow each other closely."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import measuring, tables_of
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import NOTE_CODES, Person, analyse, group_level, settings_of
from bids_app.methods.phase_opposition.report import describe, findings
from bids_app.simulate.signals import add_responses, bump

KEYS = {"events": {}, "outcome": "seen", "shuffles": 99, "step": 0.25, "frequencies": [6, 10]}
SETTINGS = settings_of("phase-opposition", **KEYS, channels=["O1"])
TRIAL = np.arange(96)


def analysed(first, rng, interval=2.0, burst=0.0, settings=SETTINGS):
    """The amplitude grows eightfold. A burst may come just before the first outcome's events."""
    onsets = 3 + interval * np.arange(len(first))
    (signal,) = Simulated(64, int(onsets[-1]) + 3)(rng, 1, 2)
    data, times = signal.data.copy(), np.arange(0, 0.5, 1 / 64)
    wave = burst * data.std() * bump(times, 0.25, 0.1) * np.cos(2 * np.pi * 6 * times)
    add_responses(data, 64, onsets[first] - 0.5, wave)
    data *= np.geomspace(1, 8, data.shape[1], dtype=np.float32)
    events = pd.DataFrame({"onset": onsets, "seen": np.where(first, "a", "b"), "side": TRIAL % 2})
    return analyse(Person(replace(signal, data=data), events), settings, rng)


def drifting(rng, slope=0.9):
    return rng.random(96) < 0.5 + slope * (TRIAL / 96 - 0.5)


def p_of(result, test, variant="calibrated"):
    return result.table("tests").query("test == @test and variant == @variant")["p"]


def test_a_drift_passes_only_for_the_published_variant(rng):
    people = [analysed(drifting(rng), rng) for _ in range(12)]
    assert sum(p_of(person, "power_region").item() <= 0.05 for person in people) <= 2
    assert sum(p_of(person, "power_region", "published").item() <= 0.05 for person in people) >= 9
    group = group_level(people, SETTINGS, rng)
    assert p_of(group, "power_region").item() > 0.05 > p_of(group, "power_region", "published").item()
    assert "labels of 12 sessions were shuffled only within stretches" in describe(group, SETTINGS)


def test_an_effect_is_found_beside_a_drift(rng):
    person = analysed(drifting(rng), rng, burst=3)
    assert "phase_opposition.shuffled-locally" in person.details[NOTE_CODES]
    assert p_of(person, "power_region").item() <= 0.05


def test_a_random_order_keeps_the_free_shuffles(rng):
    person = analysed(np.random.default_rng(1).random(96) < 0.5, rng)
    assert "local_labelings" not in person.arrays and "stretches" not in describe(person, SETTINGS)


@pytest.mark.parametrize("first", [TRIAL < 50, TRIAL // 24 % 2 == 0, (TRIAL + 5) // 14 % 4 == 1])
def test_outcomes_in_long_blocks_get_no_calibrated_p_and_a_reason(rng, first):
    people = [analysed(first, rng) for _ in range(6)]
    for result in (people[0], group_level(people, SETTINGS, rng)):
        clusters = result.table("clusters")
        assert clusters["p"].isna().all() and clusters["note"].str.contains("long blocks").all()
        assert p_of(result, "power_region").isna().all() and result.maps["power"].data.any()
        assert p_of(result, "power_region", "published").notna().all()


def test_a_person_with_outcomes_in_halves_adds_nothing_to_the_group(rng):
    others = [analysed(rng.random(96) < 0.5, rng) for _ in range(3)]
    maps = []
    for burst in (0, 9):
        group = group_level(
            [*others, analysed(TRIAL < 50, rng, burst=burst)], SETTINGS, np.random.default_rng(0)
        )
        assert "phase_opposition.outcomes-in-blocks" in group.details[NOTE_CODES]
        maps.append(group.maps["power"].data)
    np.testing.assert_allclose(*maps, atol=1e-5)


@pytest.mark.parametrize("strata", [None, ["side"]])
def test_earlier_results_are_shuffled_anew_unless_they_had_strata(rng, strata):
    settings, people = settings_of("phase-opposition", **KEYS, channels=["O1"], strata=strata), []
    for _ in range(3):
        person = analysed(drifting(rng), rng, settings=settings)
        kept = person.arrays.keys() - {"strata", "local_labelings", "rise_steps"}
        people.append(replace(person, arrays={name: person.arrays[name] for name in kept}))
    group = group_level(people, settings, rng)
    assert p_of(group, "power_region").isna().item() == bool(strata)
    assert group.table("clusters")["note"].str.contains("new participant level").any() == bool(strata)
    assert p_of(group, "power_rise").notna().all()


@pytest.mark.parametrize(
    ("interval", "times"), [(0.9, []), (1.3, [-0.25, 0]), (1.75, [-0.75, -0.5, -0.25, 0])]
)
def test_a_step_in_power_is_tested_only_clear_of_the_previous_trial(rng, interval, times):
    people = [analysed(rng.random(96) < 0.5, rng, interval) for _ in range(3)]
    for result in (people[0], group_level(people, SETTINGS, rng)):
        rises = result.table("tests").query("test == 'power_rise' and variant == 'calibrated'")
        assert sorted(set(rises["time"][rises["p"].notna()])) == times
        assert p_of(result, "power_rise", "published").notna().all()
        assert ("previous trial" in list(findings(result, SETTINGS))[-1].text) == (not times)


@pytest.mark.slow
def test_the_published_check_takes_the_response_to_the_event_for_a_rise():
    table = tables_of("phase-opposition")["Random designs"]
    rates = measuring.rates(
        measuring.count(measuring.run_studies(table.studies, table.columns["Simulated"], 16))
    )
    assert rates["Group: `power_rise`, published"] > 0.8 and rates["Group: `power_rise`"] < 0.3

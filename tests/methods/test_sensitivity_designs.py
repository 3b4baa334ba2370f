"""`sensitivity` where the JND, the levels and alpha all follow time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import measuring, tables_of
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import Person, analyse, group_level, settings_of
from bids_app.simulate.sensitivity import LEVELS, simulated_judgements

SETTINGS = settings_of(
    "sensitivity",
    events={},
    level="level",
    outcome="said",
    positive="yes",
    bootstrap=100,
    frequencies=[8, 10, 12],
    channels=["O1", "O2"],
)
SURVIVES = "Group: “survives the control”"


def analysed(state, rng):
    """The JND and the amplitude both follow a state (144,)."""
    (signal,) = Simulated(64, 180, alpha=2)(rng, 1, 2)
    onsets, levels = 2 + 1.2 * np.arange(144), rng.permutation(np.resize(LEVELS, 144))
    gain = np.exp(0.5 * state[np.searchsorted(onsets, np.arange(180 * 64) / 64).clip(max=143)])
    yes = simulated_judgements(rng, levels, 0.08 * np.exp(state), 0.0)
    events = pd.DataFrame({"onset": onsets, "level": levels, "said": np.where(yes, "yes", "no")})
    return analyse(
        Person(replace(signal, data=(signal.data * gain).astype(np.float32)), events), SETTINGS, rng
    )


def at_the_peak(group):
    return group.table("tests").query("test == 'power_around_peak' and frequency == 0").set_index("variant")


def rates(title, column, n):
    table = tables_of("sensitivity")[title]
    return measuring.rates(measuring.count(measuring.run_studies(table.studies, table.columns[column], n)))


@pytest.mark.parametrize("is_slow", [True, False])
def test_the_calibrated_tests_find_a_state_of_single_trials_but_not_a_shared_slow_one(rng, is_slow):
    slow = 1.4 * np.cos(np.linspace(0, 2 * np.pi, 144))
    group = group_level(
        [analysed(slow if is_slow else rng.normal(size=144), rng) for _ in range(10)], SETTINGS, rng
    )
    tests = at_the_peak(group)
    assert tests["p"]["published"] < 0.01 and tests["estimate"].nunique() == 1
    assert (tests["p"]["calibrated"] > 0.05) == is_slow
    assert group.table("clusters").query("measure == 'power' and p <= 0.05").empty == is_slow


def test_earlier_results_are_averaged_and_get_only_the_published_tests(rng):
    people = []
    for _ in range(6):
        person = analysed(rng.normal(size=144), rng)
        labelled = {label: values for label, values in person.labelled.items() if not label.quantity}
        arrays = {name: values for name, values in person.arrays.items() if "adjusted" not in name}
        people.append(replace(person, labelled=labelled, arrays=arrays))
    group = group_level(people, SETTINGS, rng)
    assert group.maps["power"].n == 6 and at_the_peak(group)["p"].isna().tolist() == [True, False]
    assert group.table("clusters")["note"].str.contains("new participant level").all()


@pytest.mark.slow
def test_the_published_correlation_of_two_effects_finds_their_shared_noise():
    assert rates("Random designs", "Simulated", 40)["Group: `asymmetry_frequency`, published"] > 0.25


@pytest.mark.slow
def test_the_report_tells_a_true_slowing_of_alpha_from_a_change_in_its_power():
    for column in ("One oscillator", "Two oscillators"):
        assert rates("A change in power alone", column, 24)[SURVIVES] < 0.2
    assert rates("Random designs", "Power", 32)[SURVIVES] > 0.6

"""Regions, replicates and messages of one participant's planned measures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.methods import phase_opposition, sensitivity
from bids_app.numerics.regression.deconvolution import jackknife_error
from bids_app.planned.estimates import (
    Condition,
    block_df,
    means_without_each_block,
    packed_estimate,
    stored_estimate,
)
from bids_app.planned.participant import take_measures
from bids_app.planned.regions import find_site
from bids_app.planned.settings import MeasurePlan, Region
from bids_app.results import Label, Notes, Result, at_channels
from tests.methods.tiny import sensors_of

SCALP = sensors_of(["C3", "C4", "T7", "Cz"])
CONTACTS = pd.DataFrame(
    {
        "channel": ["A1", "A2", "B1", "B2", "T7"],
        "type": "seeg",
        "hemisphere": ["L", "L", "R", "L", "n/a"],
        "desikan": ["superiortemporal"] * 3 + ["insula", "n/a"],
    }
)
TIMES = np.arange(10) / 10
WINDOW = {"window": [0.2, 0.5]}


@pytest.mark.parametrize(
    ("sensors", "given", "terms"),
    [
        (SCALP, ["c4", "C3", "C3"], [[0, 1]]),
        (SCALP, ["T3"], [[2]]),
        (SCALP, ["Cz", "Oz"], [[3]]),
        (SCALP, {"weights": {"C4": 1, "C3": -1}}, [[1], [0]]),
        (SCALP, {"weights": {"C4": 1, "Oz": -1}}, []),
        (CONTACTS, ["superiortemporal"], [[0, 1, 2]]),
        (CONTACTS, ["L superiortemporal"], [[0, 1]]),
        (CONTACTS, ["right superiortemporal", "B2"], [[2, 3]]),
        (CONTACTS, {"weights": {"L superiortemporal": 1, "R superiortemporal": -1}}, [[0, 1], [2]]),
        (CONTACTS, ["R insula"], []),
        (CONTACTS, ["T3"], []),
    ],
)
def test_a_region_finds_its_channels(sensors, given, terms):
    assert [rows.tolist() for rows in find_site(Region.model_validate(given), sensors).terms] == terms


def condition_of(blocks, name="a"):
    """Return the mean of curves (blocks, channels, times), with replicates that went through storage."""
    counts, mean = np.ones(len(blocks), int), blocks.mean(axis=0)
    arrays = packed_estimate("x", mean, means_without_each_block(blocks, counts), block_df([1], counts[None]))
    values = at_channels(mean, SCALP, "V", len(blocks), times=TIMES)
    return Condition(name, [stored_estimate(Result(arrays=arrays), "x", values)])


def take(conditions, measures, **regions):
    notes, plan = Notes(), MeasurePlan.model_validate({"measures": measures, "regions": regions})
    table = take_measures(plan, lambda quantity: conditions, SCALP, notes).table("measures")
    return table, [note.code for note in notes]


def test_a_weighted_regions_test_is_scipys_t_over_blocks():
    blocks = np.random.default_rng(0).normal(size=(12, 4, 10))
    side = {"weights": {"C4": 1, "C3": -1}}
    table, _ = take([condition_of(blocks)], {"m": {"regions": ["side"]} | WINDOW}, side=side)
    test = stats.ttest_1samp((blocks[:, 1] - blocks[:, 0])[:, 2:6].mean(axis=1), 0)
    expected = [test.statistic, test.df, test.pvalue, *test.confidence_interval()]
    assert table.loc[0, ["statistic", "df", "p", "ci_low", "ci_high"]].tolist() == pytest.approx(
        expected, rel=0.01
    )


def test_replicates_of_one_byte_keep_the_error_to_a_percent():
    blocks = 1e-12 * np.random.default_rng(1).lognormal(size=(20, 4, 10))
    stored = condition_of(blocks).estimates[0].replicates(np.arange(4))
    np.testing.assert_allclose(jackknife_error(stored), stats.sem(blocks), rtol=0.01)


def test_an_effect_must_hold_on_its_control():
    noise = np.random.default_rng(2).normal(size=(12, 4, 10))
    condition = Condition("a", condition_of(noise + 3).estimates, control=condition_of(noise - 3).estimates)
    table, _ = take([condition], {"m": {"regions": ["Cz"]} | WINDOW})
    assert table.loc[0, "p"] == 1 and "control" in table.loc[0, "note"]


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"regions": ["Cx"]}, "absent-region"),
        ({"regions": ["C3"]}, "unknown-values"),
        ({"window": [0.5, 2]}, "cannot-be-taken"),
        ({"window": [0.21, 0.22]}, "cannot-be-taken"),
        ({"window": None}, "cannot-be-taken"),
        ({"band": [8, 13]}, "cannot-be-taken"),
        ({"band": [8, 13], "relative_to": [1, 30]}, "cannot-be-taken"),
        ({"conditions": ["b"]}, "absent-condition"),
    ],
)
def test_a_measure_that_cannot_be_taken_says_why_and_leaves_the_others(keys, code):
    blocks = np.random.default_rng(3).normal(size=(12, 4, 10))
    blocks[:, 0] = np.nan
    sound = {"regions": ["Cz"]} | WINDOW
    table, codes = take([condition_of(blocks)], {"faulty": sound | keys, "sound": sound})
    assert codes == [f"planned.{code}"]
    assert table.dropna(subset="mean")["measure"].tolist() == ["sound"]
    assert table.query("measure == 'faulty'")["note"].str.len().gt(10).all()


def offered(method, labels, quantity, **details):
    """Return the conditions of a result in which each map holds its place among the labels."""
    labelled = {}
    for place, label in enumerate(labels):
        data = np.full((4, 2, 10), float(place))
        labelled[label] = at_channels(data, SCALP, "1", 50, frequencies=np.array([8, 10]), times=TIMES)
    return list(method.METHOD.conditions(Result(labelled=labelled, details=details), None, quantity))


def test_phase_opposition_offers_its_maps_without_a_null_and_no_p_map():
    labels = [Label("phase"), Label("phase", "p"), Label("phase", "pos"), Label("power:hit")]
    measure = {"m": {"regions": ["Cz"], "band": [8, 10]} | WINDOW}
    for quantity, place in {None: 2, "phase_z": 0, "power": 3}.items():
        conditions = offered(phase_opposition, labels, quantity, outcomes=["hit", "miss"], region=[])
        table, _ = take(conditions, measure)
        assert table["mean"].tolist() == [place] and table[["null", "p"]].isna().all(axis=None)
    assert not offered(phase_opposition, labels, "p")


def test_sensitivity_offers_rho_with_the_adjusted_one_as_its_control():
    conditions = offered(sensitivity, [Label("power"), Label("power", "adjusted")], None)
    table, _ = take(conditions, {"m": {"regions": ["Cz"], "band": [8, 10]} | WINDOW})
    assert table.loc[0, ["mean", "control", "null"]].tolist() == [0, 1, 0] and np.isnan(table.loc[0, "p"])
    assert offered(sensitivity, [Label("power")], None)[0].why_no_group_test

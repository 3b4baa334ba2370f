"""Regions by label, place and response, and the independence of the halves that choose and measure."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import Person, analyse, settings_of
from bids_app.methods.registry import method_named
from bids_app.planned.choice import choose_contacts
from bids_app.planned.estimates import Blocks, Condition, Estimate, Scale, means_without_each_block
from bids_app.planned.halves import in_half, interleaved_half
from bids_app.planned.participant import take_measures
from bids_app.planned.regions import find_site
from bids_app.planned.settings import MeasurePlan, PlannedMeasure, Region
from bids_app.planned.values import measure_channels
from bids_app.results import Notes, Result, at_channels
from bids_app.simulate.signals import pink_noise
from bids_app.workflow.steps.measures import with_trials

CONTACTS = pd.DataFrame(
    {
        "channel": ["A1", "A2", "B1", "B2", "C1", "C2"],
        "type": "seeg",
        "x": [-60, -55, 60, -30, -25, np.nan],
        "y": -20.0,
        "z": 5.0,
        "hemisphere": ["L", "L", "R", "L", "n/a", "n/a"],
        "desikan": ["superiortemporal", "fusiform", "superiortemporal", "precentral", "Left-Amygdala", "n/a"],
        "destrieux": ["G_temp_sup-Lateral", "n/a", "G_temp_sup-Lateral", "n/a", "n/a", "n/a"],
        "authors_label": ["n/a"] * 5 + ["Heschl_R"],
    }
)
TIMES = np.arange(10) / 10
WINDOW = {"window": [0.2, 0.5]}
BUMP = np.exp(-0.5 * ((TIMES - 0.4) / 0.1) ** 2)


@pytest.mark.parametrize(
    ("given", "rows"),
    [
        ({"labels": "superiortemporal"}, [0, 2]),
        ({"labels": "ctx-rh-superiortemporal"}, [2]),
        ({"labels": "L G_temp_sup-Lateral"}, [0]),
        ({"labels": ["temporal"]}, [0, 1, 2]),
        ({"labels": ["left temporal lobe", "L frontal"]}, [0, 1, 3]),
        ({"labels": ["amygdala", "right Heschl"]}, [4, 5]),
        ({"labels": ["R amygdala"]}, []),
        ({"centre": [-60, -20, 5], "radius": 30}, [0, 1, 3]),
        ({"labels": "temporal", "centre": [-60, -20, 5], "radius": 30}, [0, 1]),
        ({"centre": [0, 80, 0], "radius": 5}, []),
        (["R temporal"], [2]),
    ],
)
def test_labels_and_a_sphere_find_their_contacts(given, rows):
    assert find_site(Region.model_validate(given), CONTACTS).rows.tolist() == rows


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "give a list of channels"),
        ({"centre": [0, 0, 0]}, "both a centre and a radius"),
        ({"labels": "insula", "best": 3}, "best needs responds_to"),
        ({"responds_to": "a"}, "needs a window"),
        ({"weights": {"A1": 1}, "labels": "insula"}, "cannot be combined with labels"),
        ({"channels": "A1", "labels": "insula"}, "not both"),
    ],
)
def test_wrong_combinations_are_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        Region.model_validate(given)


def test_a_list_is_dumped_without_the_later_keys():
    region = Region.model_validate(["Cz"])
    assert region.model_dump(mode="json") == {"channels": ["Cz"], "weights": None}
    assert MeasurePlan(regions={"top": region}).stored() == {"regions": {"top": {"channels": ["Cz"]}}}


def condition_of(blocks, name="a", unit="%"):
    """Return the mean of curves (blocks, channels, times), with its replicates."""
    counts = np.ones(len(blocks), int)
    values = at_channels(blocks.mean(axis=0), CONTACTS, unit, len(blocks), times=TIMES)
    replicates = means_without_each_block(blocks, counts)
    estimate = Estimate(values, lambda rows: replicates[:, rows], 19, blocks=Blocks.of_mean(counts))
    return Condition(name, [estimate])


def plan_of(**keys):
    region = {"responds_to": "a"} | WINDOW | keys
    return MeasurePlan.model_validate(
        {"measures": {"m": {"regions": "r"} | WINDOW}, "regions": {"r": region}}
    )


def measured(conditions, **keys):
    notes = Notes()
    return take_measures(plan_of(**keys), lambda _: conditions, CONTACTS, notes), list(notes)


def noise(seed):
    return np.random.default_rng(seed).normal(size=(20, 6, 10))


def test_the_measure_is_that_of_choosing_by_hand():
    blocks, expected, shares = noise(1), [], np.zeros(6)
    for choosing, measuring in [(blocks[::2], blocks[1::2]), (blocks[1::2], blocks[::2])]:
        means = choosing[..., 2:6].mean(axis=-1)
        best = np.argsort(means.mean(axis=0) - 2 * means.std(axis=0, ddof=1) / 10**0.5)[-2:]
        expected.append(measuring[:, best].mean(axis=(0, 1)))
        shares[best] += 0.5
    result, _ = measured([condition_of(blocks)], best=2)
    course = np.mean(expected, axis=0)
    np.testing.assert_allclose(result.table("courses")["value"], course, atol=1e-6)
    assert result.table("measures")["mean"].item() == pytest.approx(course[2:6].mean(), abs=1e-6)
    held_out = result.table("heldout").groupby("half")["value"].mean()
    np.testing.assert_allclose(held_out, np.array(expected)[:, 2:6].mean(axis=1), atol=1e-6)
    members = result.table("members")
    assert members["channel"].tolist() == CONTACTS["channel"][shares > 0].tolist()
    assert members["share"].tolist() == shares[shares > 0].tolist()


def test_the_half_of_a_mean_is_exact_with_unequal_blocks():
    rng = np.random.default_rng(0)
    counts, means = rng.integers(1, 9, 12), rng.random(12)
    data = np.append(np.average(means, weights=counts), means_without_each_block(counts * means, counts))
    estimate, half = Estimate(None, scale=Scale.POWER, blocks=Blocks.of_mean(counts)), np.arange(12) % 2 == 0
    without_each = means_without_each_block((counts * means)[half], counts[half])
    expected = [np.average(means[half], weights=counts[half]), *without_each]
    np.testing.assert_allclose(in_half(data, estimate, half), expected)


def test_conditions_that_alternate_with_the_blocks_are_in_both_halves():
    shares = np.array([np.arange(20) % 2, 1 - np.arange(20) % 2]) / 10
    np.testing.assert_allclose(shares @ interleaved_half(shares), 0.5)


@pytest.mark.parametrize(
    ("unit", "keys", "channels", "sign"),
    [("%", {}, ["A1"], 1), ("V", {}, ["A1", "B1"], 1), ("V", {"polarity": "negative"}, ["B1"], -1)],
)
def test_power_must_rise_and_voltage_takes_its_sign_from_the_choosing_half(unit, keys, channels, sign):
    blocks = noise(2) + np.outer([5, 0, -5, 0, 0, 0], BUMP)
    result, _ = measured([condition_of(blocks, unit=unit)], **keys)
    row = result.table("measures").iloc[0]
    assert result.table("members")["channel"].tolist() == channels
    assert row["mean"] == pytest.approx(sign * 5 * BUMP[2:6].mean(), rel=0.1)
    assert row["p"] < 1e-6
    assert row["peak_time"] == pytest.approx(0.4, abs=0.02)


def test_a_half_that_chooses_nothing_gives_no_value():
    blocks = noise(3)
    blocks[::2, 1] += 5
    result, _ = measured([condition_of(blocks)])
    row = result.table("measures").iloc[0]
    assert row["mean"] == pytest.approx(blocks[1::2, 1, 2:6].mean(), abs=1e-6)
    assert "only one half" in row["note"]
    assert result.table("members")["share"].tolist() == [0.5]


@pytest.mark.parametrize(
    ("keys", "code", "words"),
    [
        ({}, "none-responds", "6 candidates"),
        ({"responds_to": "A"}, "cannot-choose", "Did you mean 'a'?"),
        ({"window": [0, 3]}, "cannot-choose", "reaches outside"),
        ({"labels": "superiortemporl"}, "absent-region", "Did you mean 'superiortemporal'?"),
        ({"centre": [-60, 20, 5], "radius": 5}, "empty-region", "the nearest is 40 mm"),
    ],
)
def test_an_empty_region_is_missing_and_says_why(keys, code, words):
    result, (note,) = measured([condition_of(noise(3))], **keys)
    row = result.table("measures").iloc[0]
    assert np.isnan(row["mean"])
    assert row["note"]
    assert note.code == f"planned.{code}"
    assert words in note.text


def test_nothing_is_chosen_or_measured_without_replicates():
    condition = condition_of(noise(0))
    bare = Condition("b", [Estimate(condition.estimates[0].values)])
    result, notes = measured([condition, bare], best=1)
    assert result.table("measures")["mean"].isna().tolist() == [False, True]
    assert [note.code for note in notes] == ["planned.not-independent"]
    result, _ = measured([condition, bare], best=1, responds_to="b")
    assert result.table("measures")["note"].str.contains("no blocks of time").all()


def test_single_trials_are_not_measured_at_chosen_contacts():
    job = SimpleNamespace(trials=SimpleNamespace(onsets=[0]), notes=Notes())
    assert not with_trials(Result(), job, plan_of()).tables
    assert [note.code for note in job.notes] == ["planned.no-chosen-trials"]


def correlations_of_halves(design, n_channels=1500, seed=0):
    """Correlate each deconvolved response in one half with each in the other, over channels of noise."""
    rng = np.random.default_rng(seed)
    (signal,) = Simulated(20, 130, "ecog", alpha=0)(rng, 1, 1)
    onsets, valid = 2 + np.cumsum(rng.uniform(0.8, 1.5, 100)), signal.valid.copy()
    is_a = rng.permutation(100) < (20 if design in ("rare", "ridge") else 50)
    if design == "alternating":
        is_a = np.arange(100) // 5 % 2 == 0
    elif design == "long blocks":
        is_a = np.arange(100) // 25 % 2 == 0
    elif design == "overlap":
        is_a = np.arange(200) < 100
        onsets = np.concatenate([onsets, onsets + rng.uniform(0.08, 0.36, 100)])
    elif design == "masks":
        for start in rng.integers(len(valid), size=15):
            valid[start : start + 50] = False
    sensors = signal.sensors.iloc[[0] * n_channels].assign(channel=list(map(str, range(n_channels))))
    data = pink_noise(rng, (n_channels, len(valid)), 1.0)
    signal = replace(signal, data=data, valid=valid, sensors=sensors.reset_index(drop=True))
    settings = settings_of(
        "deconvolution",
        window=[-0.1, 0.6],
        terms={kind: {"events": {"kind": kind}} for kind in "ab"},
        contrasts={"difference": {"a": 1, "b": -1}},
        ridge=30 if design == "ridge" else 0,
        flips=0,
        preprocess={"lowpass": False, "highpass": 0.5},
    )
    events = pd.DataFrame({"onset": onsets, "kind": np.where(is_a, "a", "b")})
    result = analyse(Person(signal, events), settings, rng)
    conditions = list(method_named("deconvolution").conditions(result, settings, None))
    halves = choose_contacts(Region(responds_to="a", best=1, **WINDOW), np.arange(2), conditions).halves
    measure, values = PlannedMeasure(regions="r", **WINDOW), []
    for half in halves:
        values += [
            measure_channels(measure, one.estimates, np.arange(n_channels), half)[0] for one in conditions
        ]
    return np.corrcoef(values)[:3, 3:]


@pytest.mark.parametrize("design", ["rare", "ridge", "alternating", "long blocks", "overlap", "masks"])
def test_the_halves_of_a_deconvolution_are_independent(design):
    assert np.abs(correlations_of_halves(design)).max() < 0.12

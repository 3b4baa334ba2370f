"""The prevalence, the slopes over contacts and the tests of a few patients, on tables alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app.errors import LeftOut
from bids_app.group.factorial import Factorial, Within
from bids_app.group.planned import factorial_effects
from bids_app.group.planned.predictors import Predictor, read_predictor
from bids_app.inference.settings import ClusterSettings
from bids_app.planned.settings import MeasurePlan, Region
from bids_app.planned.tables import CONTACTS
from bids_app.results import Table
from tests.group.planned_cohorts import PLAN, codes, cohort_of, effects, groups, labels, measured, plain

Y = Predictor("y")


def patient(label, y, values, **tables):
    """Return a result with contacts at these y, and with their values by condition."""
    values = values if isinstance(values, dict) else {"c": values}
    names = [f"A{number}" for number in range(len(y))]
    place = {"x": -60.0, "y": y, "z": 0.0, "hemisphere": "L", "desikan": "insula"}
    by_condition = [
        pd.DataFrame({"condition": key, "channel": names, "value": values[key]}) for key in values
    ]
    tables |= {
        "sensors": pd.DataFrame({"channel": names, "type": "seeg"} | place),
        CONTACTS: pd.DataFrame({"measure": "m", "region": "Pz", "channel": names, "share": 1.0}),
        "topographies": pd.concat(by_condition).assign(measure="m"),
    }
    result = measured(label, {condition: np.mean(values[condition]) for condition in values})
    return replace(result, tables=result.tables | {key: Table(rows, "", {}) for key, rows in tables.items()})


def compared(cohort, design=None, contacts=Y, plan=PLAN, contrasts=None):
    given = cohort, plan, design or Factorial(), pd.DataFrame(), None, ClusterSettings()
    return effects(factorial_effects(*given, contrasts, contacts))


def shafts(n, slope=0.0):
    """Return each patient's y and values. Their level rises steeply with the place of their shaft."""
    rng = np.random.default_rng(0)
    places = [20.0 * number + 4 * np.arange(5 + number) for number in range(n)]
    return [(y, y.mean() + slope * (y - y.mean()) + rng.normal(size=len(y))) for y in places]


def patients(pairs):
    return cohort_of(patient(label, *pair) for label, pair in zip(labels(len(pairs)), pairs, strict=True))


def test_opposite_signs_are_not_the_same_effect():
    tests = zip(labels(5), [3, 2, -1, 1, 2], [0.001, 0.04, 0.001, 0.3, np.nan], strict=True)
    row = effects(plain(cohort_of(measured(label, {"c": mean}, p=p) for label, mean, p in tests))).loc["mean"]
    assert (row.n, row.n_tested, row.n_significant, row.n_opposite) == (5, 4, 2, 1)
    assert row.prevalence == pytest.approx((2 / 4 - 0.05) / 0.95)


def test_the_side_is_that_of_the_null():
    tests = zip(labels(2), [0.3, 0.4], strict=True)
    cohort = cohort_of(measured(label, {"c": mean}, p=0.01, null=0.5) for label, mean in tests)
    row = effects(plain(cohort)).loc["mean"]
    assert np.isnan(row.p)
    assert (row.n_significant, row.prevalence) == (2, 1)


@pytest.mark.parametrize(("second", "count"), [(1.0, 1), (-0.9, 0)])
def test_sessions_count_once_and_must_agree(second, count):
    sessions = [
        measured("00", {"c": mean}, session=name, p=0.08) for name, mean in (("1", 1.0), ("2", second))
    ]
    result = plain(cohort_of(sessions))
    assert effects(result).loc["mean", ["n_tested", "n_significant"]].tolist() == [1, count]
    if count:
        expected = 2 * stats.combine_pvalues([0.04, 0.04], "stouffer").pvalue
        assert result.table("individuals")["p"].item() == pytest.approx(expected)


@pytest.mark.parametrize(("weights", "count"), [({"a": -1, "b": 1}, 3), ({"a": 1, "b": 1}, np.nan)])
def test_an_effect_takes_the_tests_of_a_contrast_that_equals_it(weights, count):
    means = [{"a": mean, "b": 0.0, "both": -mean} for mean in (1.0, 2.0, 4.0)]
    cohort = cohort_of(measured(*pair, p=0.01) for pair in zip(labels(3), means, strict=True))
    design = Factorial([], [Within("kind", "condition", {"a": ["a"], "b": ["b"]})])
    row = compared(cohort, design, None, contrasts={"both": weights}).loc["kind"]
    assert row.n_significant == pytest.approx(count, nan_ok=True)


@pytest.mark.parametrize("slope", [0.0, -0.5])
def test_the_slope_is_the_t_test_of_each_patients_regression(slope):
    pairs = shafts(4, slope)
    slopes = [stats.linregress(*pair).slope for pair in pairs]
    row = compared(patients(pairs)).loc["y"]
    assert row.estimate == pytest.approx(np.mean(slopes))
    assert row.p == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue)
    assert (row.p < 0.05) == bool(slope)
    assert stats.linregress(*map(np.concatenate, zip(*pairs, strict=True))).slope > 0.5


@pytest.mark.parametrize("y", [[0.0, 20.0], [0.0, 0.3, 0.6], [0.0, 1.0, 2.5], [np.nan] * 3])
def test_a_patient_with_few_or_crowded_contacts_is_left_out(y):
    cohort = patients([*shafts(3, 0.5), (np.array(y), -100.0 * np.arange(len(y)))])
    row = compared(cohort).loc["y"]
    assert row.p == compared(patients(shafts(3, 0.5))).loc["y"].p
    assert (row.n, row.note) == (3, "without sub-03")
    assert "effects.no-slope" in codes(cohort)


def test_two_patients_give_a_slope_without_a_test():
    row = compared(patients(shafts(2, 0.5))).loc["y"]
    assert row.estimate == pytest.approx(0.5, abs=0.15)
    assert np.isnan(row.p)


def test_groups_are_compared_in_their_slopes():
    pairs = shafts(6, 0.5)
    slopes = [stats.linregress(*pair).slope for pair in pairs]
    row = compared(patients(pairs), Factorial([groups(3, 3)])).loc["group:y"]
    assert row.p == pytest.approx(stats.ttest_ind(slopes[:3], slopes[3:], equal_var=False).pvalue)


def test_chosen_contacts_take_their_values_from_the_other_half():
    plan = MeasurePlan(measures=PLAN.measures, regions={"Pz": Region(responds_to="c", window=(0, 1))})
    results, y = [], 5.0 * np.arange(4)
    for label, slope in zip(labels(3), [1.0, 2.0, 3.0], strict=True):
        held_out = pd.DataFrame({"channel": ["A0", "A1", "A2", "A3"], "half": [1, 1, 2, 2]})
        held_out["value"] = slope * y + 50 * held_out["half"]
        results.append(
            patient(label, y, -y, heldout=held_out.assign(measure="m", condition="c", region="Pz"))
        )
    assert compared(cohort_of(results), plan=plan).loc["y"].estimate == pytest.approx(2)


def test_a_few_skewed_patients_keep_t():
    means = [5.0, 5.1, 5.2, 9.0]
    cohort = patients([([0.0], {"a": [mean], "b": [0.0]}) for mean in means])
    design = Factorial([], [Within("kind", "condition", {"a": ["a"], "b": ["b"]})])
    assert compared(cohort, design, None).loc["kind"].p == pytest.approx(stats.ttest_1samp(means, 0).pvalue)


def test_a_column_is_read_across_the_patients_spellings():
    sensors = [pd.DataFrame({"SOZ": ["Yes", "no", "n/a"]}), pd.DataFrame({"soz": [0.0, 1.0]}), pd.DataFrame()]
    predictor = read_predictor("soz", sensors)
    assert predictor.levels == ("yes", "no")
    np.testing.assert_array_equal(predictor.values(sensors[0]), [1, 0, np.nan])
    np.testing.assert_array_equal(predictor.values(sensors[1]), [0, 1])
    assert read_predictor("depth", [pd.DataFrame({"depth": [0, 1, 2]})]) == Predictor("depth")
    with pytest.raises(LeftOut, match="two levels"):
        read_predictor("tissue", [pd.DataFrame({"tissue": ["grey", "white", "outside"]})])

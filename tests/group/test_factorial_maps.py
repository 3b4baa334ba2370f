"""Each effect of a factorial design over the whole head, against an independent fit."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import AnovaRM

from benchmarks.calibration.factorial_maps import design_with, each_effect, measures_of
from bids_app.errors import LeftOut, UnbraidError
from bids_app.group.comparison import compare
from bids_app.group.conditions import across_conditions, of_design
from bids_app.group.factorial import Effect
from bids_app.group.measures import Measure
from bids_app.group.settings import FactorSettings
from bids_app.inference.settings import ClusterSettings
from bids_app.report.comparison import comparison_items, describe_comparison, effect_in_words
from bids_app.results import Label
from bids_app.results.comparisons import ComparisonDetails
from bids_app.workflow.resuming.effects import effect_labels

SETTINGS = ClusterSettings(permutations=19)
PEOPLE = pd.DataFrame(
    {
        "group": list("aaaaaaaabbbbbbbbbbbb"),
        "sex": list("fffmmmmmffffffffmmmm"),
        "age": np.arange(20) * 7 % 23,
    },
    [f"{row:02d}" for row in range(20)],
)
SIDE = {"side": FactorSettings(of="condition", levels={"left": ["x", "y"], "right": ["z"]})}


def results_of(keys, values, rng, factors=SIDE):
    """values: (people, sessions, the conditions x, y and z, channels, times)."""
    design = design_with(keys, PEOPLE, values.shape[1], rng, factors)
    measures = measures_of(values, design, "xyz")
    return {str(d.effect): compare(d, of_design(d, measures), SETTINGS) for d in each_effect(design)}


def first_row(result):
    return result.table("summary").iloc[0]


def test_every_effect_of_four_factors_is_that_of_a_sum_coded_model(rng):
    values = rng.normal(size=(20, 2, 3, 4, 1))
    results = results_of({"between": ["group", "sex"], "within": ["session", "side"]}, values, rng)
    assert len(results) == 15
    sides = np.stack([values[:, :, :2, 0, 0].mean(axis=2), values[:, :, 2, 0, 0]], axis=2)
    codes = {"group": np.where(PEOPLE.group == "a", 0.5, -0.5), "sex": np.where(PEOPLE.sex == "f", 0.5, -0.5)}
    for name, result in results.items():
        factors = name.split(":")
        weights = [[1, -1] if factor in factors else [0.5, 0.5] for factor in ("session", "side")]
        rows = pd.DataFrame(codes | {"y": np.einsum("pab,a,b->p", sides, *weights)})
        fit = smf.ols("y ~ group * sex", rows).fit(cov_type="HC2")
        term = ":".join(factor for factor in factors if factor in codes) or "Intercept"
        row = first_row(result)
        assert [row.estimate, row.statistic] == pytest.approx([fit.params[term], fit.tvalues[term]], rel=1e-4)


def test_three_by_two_within_is_a_repeated_measures_anova(rng):
    values = rng.normal(size=(20, 2, 3, 4, 1))
    results = results_of({"within": [{"condition": ["x", "y", "z"]}, "session"]}, values, rng)
    rows = pd.DataFrame(product(range(20), "ab", "xyz"), columns=["person", "session", "condition"])
    rows["y"] = values[..., 0, 0].ravel()
    anova = AnovaRM(rows, "y", "person", ["condition", "session"]).fit().anova_table["F Value"]
    for name, result in results.items():
        f = first_row(result).statistic ** (2 if name == "session" else 1)
        assert f == pytest.approx(anova[name], rel=1e-4)


def test_each_effect_is_worded_with_its_levels_and_what_it_averages(rng):
    results = results_of(
        {"between": ["group", "age"], "within": "side"}, rng.normal(size=(20, 1, 3, 4, 1)), rng
    )
    words = {name: effect_in_words(ComparisonDetails.of(result)) for name, result in results.items()}
    assert words["side"] == "side (left minus right) averaged over group at the mean of age"
    assert words["group:age:side"] == "group (a minus b) by age by side (left minus right)"
    assert "HC2" in describe_comparison("c", results["side"], SETTINGS)
    for name in ("side", "group:age:side"):
        results[name].table("values").replace("", "n/a", inplace=True)
        assert list(comparison_items(results[name]))


def test_conditions_keep_their_stand_ins_and_second_scales():
    x, y = (Measure(Label(name), tested_as=len, second_scale=abs) for name in "xy")
    others = [Measure(Label("x", "ppc")), Measure(Label("y", "ppc"), compared=False)]
    (measure,) = across_conditions([x, y, *others], ["x", "y"])
    assert [part.source for part in measure.tested_as.parts.values()] == [len, len]
    assert [part.source for part in measure.second_scale.parts.values()] == [abs, abs]


def test_conditions_that_a_method_declines_are_compared_only_across_another_factor(rng):
    design = design_with({"between": "group", "within": "side"}, PEOPLE, 1, rng, SIDE)
    measures = [Measure(Label(name), why_not_between_conditions="they come in blocks") for name in "xyz"]
    designs = {str(one.effect): one for one in each_effect(design)}
    assert of_design(designs["group:side"], measures)
    with pytest.raises(LeftOut, match="since they come in blocks"):
        of_design(designs["side"], measures)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"within": ["side", "other"]}, "no condition has side = 'right' and other = 'p'"),
        ({"within": ["side", "condition"]}, "stands for every condition"),
        ({"within": "sid"}, "side"),
        ({"within": {"side": ["left", "up"]}}, "has no level 'up'"),
        ({"within": "when"}, "nobody has session = '9'"),
        ({"between": "side"}, "differs within participants"),
        ({"between": ["group", "sex"], "participants": {"age": {"min": 8}}}, "each combination needs two"),
        ({"between": "group", "participants": {"sex": {"min": 1}}}, "holds no numbers"),
    ],
)
def test_a_design_that_cannot_be_is_refused_in_plain_words(keys, message, rng):
    factors = SIDE | {"other": FactorSettings(of="condition", levels={"p": ["x"], "q": ["y", "z"]})}
    factors["when"] = FactorSettings(of="session", levels={"early": ["0"], "late": ["9"]})
    with pytest.raises(UnbraidError, match=message):
        design_with(keys, PEOPLE, 2, rng, factors)


def test_a_member_belongs_to_one_level():
    with pytest.raises(ValueError, match="'x' is in two levels"):
        FactorSettings(of="task", levels={"p": ["x"], "q": ["x", "y"]})


def test_a_range_keeps_its_ends(rng):
    design = design_with({"between": "group", "participants": {"age": {"min": 3, "max": 21}}}, PEOPLE, 1, rng)
    assert design.labels == list(PEOPLE.index[PEOPLE.age.between(3, 21)])
    assert design.details.selected == ["age = 3 to 21"]


def test_effects_get_file_names_of_their_own():
    effects = [Effect(("a_b",), ()), Effect(("AB",), ()), Effect(("a_b",), ("ses sion",))]
    assert list(effect_labels(effects).values()) == ["ab", "AB2", "abXsession"]

"""The group's tests of planned measures, against SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import AnovaRM, anova_lm
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

from bids_app.group.factorial import Factorial, Within
from bids_app.group.planned.tables import FactorialDetails
from bids_app.numerics.inference.intraclass import intraclass_correlation
from tests.group.planned_cohorts import (
    codes,
    cohort_of,
    cohort_with,
    compared,
    crossed,
    effects,
    groups,
    labels,
    measured,
    number,
    plain,
)

CONDITIONS = Within("condition", "condition", {})
TWO_BY_TWO = {"": [0.25] * 4, "a": [0.5, 0.5, -0.5, -0.5], "b": [0.5, -0.5, 0.5, -0.5], "a:b": [1, -1, -1, 1]}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_the_plain_mean_is_a_t_test_against_the_null_with_sessions_averaged():
    values = noise(9, 2) + 1.5
    results = []
    for label, row in zip(labels(9), values, strict=True):
        results += [measured(label, {"x": row[s]}, session=str(s), null=0.5) for s in (0, 1)]
    row, expected = (
        effects(plain(cohort_of(results))).loc["mean"],
        stats.ttest_1samp(values.mean(axis=1), 0.5),
    )
    assert [row.estimate, row.statistic, row.df, row.p] == pytest.approx(
        [values.mean(), expected.statistic, 8, expected.pvalue]
    )
    assert (row.ci_low, row.ci_high) == pytest.approx(tuple(expected.confidence_interval()))


def test_conditions_and_contrasts_are_corrected_apart():
    cohort = cohort_with(noise(8, 3) + 1, "xyz", kind=["condition", "condition", "contrast"])
    rows = effects(plain(cohort))
    expected = [*multipletests(rows["p"][:2], method="holm")[1], rows["p"].iloc[2]]
    assert rows["p_corrected"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("n", "options", "words"),
    [
        (2, {}, "needs 3 participants"),
        (6, {"null": np.nan}, "no value to be tested against"),
        (6, {"details": {"why_no_group_test": {"x": "it has no baseline"}}}, "it has no baseline"),
    ],
)
def test_a_mean_that_cannot_be_tested_keeps_its_estimate_and_says_why(n, options, words):
    values = noise(n, 1)
    row = effects(plain(cohort_with(values, "x", **options))).loc["mean"]
    assert np.isnan(row.p) and words in row.note and row.estimate == pytest.approx(values.mean())


@pytest.mark.parametrize("controlled", [[], ["x"]])
def test_the_control_always_counts_against_the_null_and_in_differences_only_if_asked(controlled):
    values, control = noise(10, 2) + np.array([5, 0]), noise(10, 2, seed=1) + np.array([0.5, 0])
    results = []
    for label, (x, y), second in zip(labels(10), values, control, strict=True):
        results.append(measured(label, {"x": x, "y": y}, control=second, details={"controlled": controlled}))
    cohort = cohort_of(results)
    assert effects(plain(cohort))["p"].iloc[0] == pytest.approx(stats.ttest_1samp(control[:, 0], 0).pvalue)
    expected = stats.ttest_rel(*(control if controlled else values).T).pvalue
    assert effects(compared(cohort, Factorial(within=[CONDITIONS])))["p"].item() == pytest.approx(expected)


def test_a_control_of_the_opposite_sign_confirms_nothing():
    results = [measured(f"{i}", {"x": 5 + value}, control=value - 5) for i, value in enumerate(noise(8))]
    assert effects(plain(cohort_of(results)))["p"].item() == 1


@pytest.mark.parametrize("sizes", [(12, 12), (9, 20), (6, 18)])
def test_two_by_two_by_group_agrees_with_statsmodels(sizes):
    within, conditions = crossed(2, 2)
    group, values = groups(*sizes), noise(sum(sizes), 4) + np.array([1, 0, 0.5, 0])
    values[: sizes[0]] *= 2
    rows = effects(compared(cohort_with(values, conditions), Factorial([group], within)))
    assert len(rows) == 7
    for name, weights in TWO_BY_TWO.items():
        data = pd.DataFrame({"y": values @ weights, "g": list(group.values.values())})
        model = smf.ols("y ~ C(g, Sum)", data)
        robust, classical = anova_lm(model.fit(), typ=3, robust="hc2"), anova_lm(model.fit(), typ=3)
        welch = stats.ttest_ind(data.y[data.g == "A"], data.y[data.g == "B"], equal_var=False)
        for term, effect in ("Intercept", name), ("C(g, Sum)", f"group:{name}".rstrip(":")):
            if effect:
                assert rows.statistic[effect] ** 2 == pytest.approx(robust.F[term])
                assert rows.df[effect] == pytest.approx(welch.df)
                assert sizes[0] != sizes[1] or rows.statistic[effect] ** 2 == pytest.approx(classical.F[term])
        row = rows.loc[f"group:{name}".rstrip(":")]
        assert row.statistic == pytest.approx(welch.statistic)
        assert (
            row.p == pytest.approx(welch.pvalue)
            if row.scheme == "sign flips"
            else row.p >= welch.pvalue - 1e-9
        )


def test_three_by_two_agrees_with_a_repeated_measures_anova_and_its_pairs_with_paired_tests():
    within, conditions = crossed(3, 2)
    values = noise(14, 6) + np.array([1, 1, 0.5, 0, 0, 0])
    result = compared(cohort_with(values, conditions), Factorial(within=within))
    rows, cells = effects(result), values.reshape(14, 3, 2)
    anova = (
        AnovaRM(result.table("cells"), "value", "participant_id", ["factor_a", "factor_b"]).fit().anova_table
    )
    assert [rows.statistic["a"], rows.statistic["b"] ** 2, rows.statistic["a:b"]] == pytest.approx(
        anova["F Value"].tolist()
    )
    for effect, scores, name in [
        ("a", cells.mean(axis=2), "a: a{} - a{}"),
        ("a:b", cells[..., 0] - cells[..., 1], "a:b: (a{} - a{}) x (b0 - b1)"),
    ]:
        spread = np.linalg.eigvalsh(np.cov((scores - scores.mean(axis=1, keepdims=True)).T))
        epsilon = spread.sum() ** 2 / (2 * np.sum(spread**2))
        assert rows.p[effect] == pytest.approx(stats.f.sf(rows.statistic[effect], 2 * epsilon, 26 * epsilon))
        pairs = [(0, 1), (0, 2), (1, 2)]
        found = rows.loc[[name.format(*pair) for pair in pairs]]
        paired = [stats.ttest_rel(scores[:, first], scores[:, second]) for first, second in pairs]
        assert found.statistic.tolist() == pytest.approx([test.statistic for test in paired])
        assert found.p_corrected.tolist() == pytest.approx(multipletests(found.p, method="holm")[1])


@pytest.mark.parametrize("sizes", [(10, 10, 10), (8, 11, 16)])
def test_three_groups_by_two_agree_with_welchs_anova_and_their_pairs_with_welchs_t(sizes):
    group, values = groups(*sizes), noise(sum(sizes), 2)
    rows = effects(compared(cohort_with(values, "xy"), Factorial([group], [CONDITIONS])))
    levels, changes = np.array(list(group.values.values())), values[:, 0] - values[:, 1]
    for effect, scores in ("group", values.mean(axis=1)), ("group:condition", changes):
        welch = anova_oneway(scores, levels)
        assert [rows.statistic[effect], rows.df[effect]] == pytest.approx([welch.statistic, welch.df_denom])
    fit = smf.ols("y ~ C(g, Sum)", pd.DataFrame({"y": changes, "g": levels})).fit(cov_type="HC2")
    assert rows.statistic["condition"] == pytest.approx(fit.tvalues["Intercept"])
    for first, second in "AB", "AC", "BC":
        row = rows.loc[f"group:condition: ({first} - {second}) x (x - y)"]
        welch = stats.ttest_ind(changes[levels == first], changes[levels == second], equal_var=False)
        assert [row.statistic, row.df] == pytest.approx([welch.statistic, welch.df])
        assert row.estimate == pytest.approx(
            changes[levels == first].mean() - changes[levels == second].mean()
        )


@pytest.mark.parametrize("sizes", [(12, 12), (9, 20)])
def test_three_levels_by_group_agree_with_a_mixed_anova_whose_variances_are_kept_apart(sizes):
    values = noise(sum(sizes), 3)
    rows = effects(compared(cohort_with(values, "xyz"), Factorial([groups(*sizes)], [CONDITIONS])))
    first, second = np.split(values - values.mean(axis=1, keepdims=True), [sizes[0]])
    error = np.trace(np.cov(first.T)) / sizes[0] + np.trace(np.cov(second.T)) / sizes[1]
    for effect, sign in ("condition", 1), ("group:condition", -1):
        expected = np.sum((first.mean(axis=0) + sign * second.mean(axis=0)) ** 2) / error
        assert rows.statistic[effect] == pytest.approx(expected)
    if sizes[0] == sizes[1]:
        data = pd.DataFrame({"y": values.ravel(), "c": [0, 1, 2] * 24, "who": np.repeat(range(24), 3)})
        without = smf.ols("y ~ C(who) + C(c)", data).fit()
        full = smf.ols("y ~ C(who) + C(c) + I((c == 1) & (who < 12)) + I((c == 2) & (who < 12))", data).fit()
        assert rows.statistic["group:condition"] == pytest.approx(anova_lm(without, full).F[1])


def test_a_slope_with_a_covariate_agrees_with_statsmodels():
    score, age, error = noise(3, 25)
    values = score + age + error
    design = Factorial([number("score", score)], covariates=[number("age", age)])
    result = compared(cohort_with(values[:, None], "x"), design)
    fit = smf.ols("y ~ score + age", pd.DataFrame({"y": values, "score": score, "age": age})).fit(
        cov_type="HC2"
    )
    row = effects(result).loc["score"]
    assert [row.estimate, row.statistic] == pytest.approx([fit.params["score"], fit.tvalues["score"]])
    assert result.table("cells")["factor_score"].tolist() == pytest.approx(score)
    assert FactorialDetails.of(result) == FactorialDetails({"score": []}, {}, {"score": "slope"}, ["age"])


def test_a_level_pools_its_tasks_and_a_factor_spans_regions():
    values, results = noise(8, 3, 2), []
    for label, by_task in zip(labels(8), values, strict=True):
        for task, (left, right) in zip("pqr", by_task, strict=True):
            results.append(measured(label, {("x", "C3"): left, ("x", "C4"): right}, task=task))
    units = {
        task: [str(r.provenance.key) for r in results if r.provenance.key.task == task] for task in "pqr"
    }
    kind = Within("kind", "unit", {"pooled": units["p"] + units["q"], "alone": units["r"]})
    result = compared(cohort_of(results), Factorial(within=[kind, Within("side", "region", {})]))
    row = effects(result).loc["kind:side"]
    expected = (values[:, :2].mean(axis=1) - values[:, 2]) @ [1, -1]
    assert row.statistic == pytest.approx(stats.ttest_1samp(expected, 0).statistic)
    assert (row.condition, row.region, row.contrast) == ("x", "n/a", "(pooled - alone) x (C3 - C4)")
    assert set(result.table("measures")["task"]) == set("pqr")


def test_who_lacks_a_region_is_left_out_of_its_rows_by_name():
    values = noise(8, 4)
    values[2, 3] = np.nan
    cohort = cohort_with(values, [("x", "C3"), ("y", "C3"), ("x", "C4"), ("y", "C4")])
    rows = effects(compared(cohort, Factorial(within=[CONDITIONS])))
    assert rows["n"].tolist() == [8, 7] and rows["note"].tolist() == ["", "without sub-02"]
    assert codes(cohort) == ["effects.left-out"]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (Factorial(within=[Within("f", "condition", {"p": ["x"], "q": ["z"]})]), "no condition 'z'"),
        (Factorial(within=[Within("f", "region", {"p": ["Pz"], "q": ["C3"]})]), "no region 'C3'"),
        (
            Factorial(within=[Within(name, "condition", {"p": ["x"], "q": ["y"]}) for name in "fg"]),
            "is empty",
        ),
        (Factorial([groups(7, 1)]), "'B' has only one participant"),
        (Factorial([groups(4, 4), groups(4, 4, name="sex")]), "'A, B' has no participant"),
    ],
)
def test_an_empty_cell_gives_rows_that_say_so(design, words):
    cohort = cohort_with(noise(8, 2), "xy")
    rows = effects(compared(cohort, design))
    assert rows["p"].isna().all() and rows["note"].str.contains(words).all()
    assert codes(cohort) == ["effects.untested"]


def test_a_factor_of_one_region_is_dropped_and_the_rest_is_tested():
    cohort = cohort_with(noise(8, 2), "xy")
    rows = effects(compared(cohort, Factorial(within=[CONDITIONS, Within("region", "region", {})])))
    assert rows.index.tolist() == ["condition"] and codes(cohort) == ["effects.one-level"]


def test_the_intraclass_correlation_is_that_of_shrout_and_fleiss():
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert intraclass_correlation(np.array(ratings, float)) == pytest.approx(
        (0.2898, 0.0188, 0.7611), abs=1e-4
    )


def test_two_sessions_give_the_reliability_that_statsmodels_mean_squares_give():
    values, results = (
        noise(12, 1) + 0.5 * noise(12, 2, seed=1) + [0, 0.3],
        [measured("99", {"x": 0}, session="1")],
    )
    for label, row in zip(labels(12), values, strict=True):
        results += [measured(label, {"x": row[s]}, session=str(s + 1)) for s in (0, 1)]
    row = effects(plain(cohort_of(results))).loc["reliability"]
    data = {"y": values.ravel(), "who": np.repeat(range(12), 2), "when": [0, 1] * 12}
    people, sessions, error = anova_lm(smf.ols("y ~ C(who) + C(when)", pd.DataFrame(data)).fit())["mean_sq"]
    assert row.estimate == pytest.approx((people - error) / (people + error + (sessions - error) / 6))
    assert row.ci_low < row.estimate < row.ci_high and row.n == 12 and "without sub-99" in row.note

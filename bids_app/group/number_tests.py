"""Tests of single numbers across participants: against a null value, and between conditions."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.classical import TestResult, one_sample, repeated_anova
from bids_app.results import CALIBRATED, Notes, Row
from bids_app.results.statistics import bonferroni, test_row, with_note
from bids_app.settings import Contrasts


def against_null(values: Float, null: float = 0.0, tail: int = 0) -> TestResult:
    """Run a t test of values (participants,). Its estimate is their mean, not the distance from the null."""
    test = one_sample(values - null, tail)
    return replace(test, estimate=test.estimate + null)


SecondTest = Callable[[TestResult, Mapping[str, float] | None], TestResult]
"""Holds a test of some conditions' weighted sum, or without weights their ANOVA, against a further null."""


def above_zero_tests(
    name: str,
    values: Mapping[str, Float],
    variant: str = CALIBRATED,
    second: SecondTest = lambda test, _: test,
) -> list[Row]:
    """Test whether each condition's values (participants,) are above zero."""
    rows = []
    for condition, of_each in values.items():
        test = second(one_sample(of_each, tail=1), {condition: 1.0})
        rows.append(test_row(name, test, variant, condition=condition))
    return rows


def difference_tests(
    name: str,
    values: Mapping[str, Float],
    contrasts: Contrasts,
    variant: str = CALIBRATED,
    second: SecondTest = lambda test, _: test,
) -> list[Row]:
    """Test each contrast of the conditions' values (participants,), and run an ANOVA of three or more."""
    rows = []
    if len(values) > 2:
        rows.append(test_row(f"{name}_anova", second(difference_test(values, None), None), variant))
    usable = {label: weights for label, weights in contrasts.items() if weights.keys() <= values.keys()}
    for label, weights in usable.items():
        test = bonferroni(second(difference_test(values, weights), weights), len(usable))
        rows.append(test_row(f"{name}_contrast", test, variant, condition=label))
    return rows


def difference_test(values: Mapping[str, Float], weights: Mapping[str, float] | None) -> TestResult:
    """Test a weighted sum of the conditions' values (observations,) or, without weights, run their ANOVA."""
    if weights is not None:
        weighted = [weight * values[condition] for condition, weight in weights.items()]
        return one_sample(np.sum(weighted, axis=0))
    cells = np.column_stack(list(values.values()))
    return repeated_anova(cells[np.isfinite(cells).all(axis=1)])[0,]


def factorial_anova(
    rows: pd.DataFrame, column: str, factors: list[str], notes: Notes
) -> dict[str, TestResult]:
    """Test each effect of some within-participant factors on a column, by names such as `a` and `a:b`."""
    levels = [sorted(set(rows[name])) for name in ("participant", *factors)]
    means = rows.groupby(["participant", *factors])[column].mean().reindex(pd.MultiIndex.from_product(levels))
    cells = means.to_numpy().reshape(list(map(len, levels)))
    complete = np.isfinite(cells.reshape(len(cells), -1)).all(axis=1)
    if not complete.all():
        notes.add("group.empty-cells", np.sum(~complete), names=np.array(levels[0])[~complete])
    effects = {}
    for involved, test in repeated_anova(cells[complete]).items():
        effects[":".join(factors[index] for index in involved)] = with_note(test, "estimate: partial η²")
    return effects

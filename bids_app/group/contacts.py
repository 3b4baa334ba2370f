"""Tests on a table of contacts. One person's contacts are alike, so the participants are what is counted.

Each function takes a row for each contact, with the column `participant`. With `count_contacts` it treats
the contacts as independent instead, as many papers do.
"""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from bids_app.errors import listing
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference import classical
from bids_app.numerics.inference.classical import TestResult
from bids_app.results.statistics import with_note

Variables = tuple[str, str, str | None]
"""Names the two columns to correlate, and one to control for."""


def is_one_person(contacts: pd.DataFrame) -> bool:
    return contacts["participant"].nunique() == 1


def noting_one_person(test: TestResult, contacts: pd.DataFrame) -> TestResult:
    note = "describes one participant, with contacts as the units"
    return with_note(test, note) if is_one_person(contacts) else test


def mean_test(
    contacts: pd.DataFrame, column: str, test: Callable[[Float], TestResult], count_contacts: bool = False
) -> TestResult:
    """Apply a one-sample test to each participant's mean of a column."""
    contacts = contacts.dropna(subset=column)
    if count_contacts or is_one_person(contacts):
        return noting_one_person(test(contacts[column].to_numpy()), contacts)
    return test(contacts.groupby("participant")[column].mean().to_numpy())


def rank_correlation(
    contacts: pd.DataFrame, variables: Sequence[Variables], count_contacts: bool = False
) -> TestResult:
    """Test Spearman's rho within participants, averaged over several sets of variables.

    Where the participants have too few contacts for that, it is taken across their means.
    """
    contacts = contacts.dropna(subset=list(filter(None, chain(*variables))))
    if count_contacts or contacts["participant"].nunique() < 2:
        return noting_one_person(_across_rows(contacts, variables), contacts)
    people = pd.factorize(contacts["participant"])[0]
    rhos = []
    for x, y, control in variables:
        rho, sizes = classical.spearman_within(contacts[x], contacts[y], people, contacts.get(control))
        rhos.append(rho)
    test = classical.pooled_within(np.mean(rhos, axis=0), sizes, int(control is not None))
    if np.isfinite(test.p):
        return with_note(test, "within participants")
    means = contacts.groupby("participant").mean(numeric_only=True)
    return with_note(_across_rows(means, variables), "across participants' means")


def conditions_anova(contacts: pd.DataFrame, column: str) -> TestResult:
    """Test whether a column differs between the values of `condition` that most participants have."""
    by_condition = contacts.pivot_table(column, ["participant", "channel"], "condition")
    is_common = by_condition.notna().groupby("participant").any().mean() > 0.5
    complete = by_condition.loc[:, is_common].dropna()
    cells = complete if is_one_person(contacts) else complete.groupby("participant").mean()
    test = TestResult(note="no two shared conditions")
    if complete.shape[1] > 1:
        test = classical.repeated_anova(cells.to_numpy())[0,]
    people = by_condition.index.unique("participant").difference(complete.index.unique("participant"))
    left_out = [*by_condition.columns.difference(complete.columns), *people]
    if left_out:
        test = with_note(test, f"without {listing(left_out)}, for empty cells")
    return noting_one_person(test, contacts)


def _across_rows(rows: pd.DataFrame, variables: Sequence[Variables]) -> TestResult:
    tests = [classical.spearman(rows[x], rows[y], rows.get(control)) for x, y, control in variables]
    if len(tests) == 1 or np.isnan(tests[0].df):
        return tests[0]
    rho = float(np.mean([test.estimate for test in tests]))
    return classical.correlation_test(rho, int(tests[0].df), tests[0].n)

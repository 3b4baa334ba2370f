"""A comparison's warnings begin at their limits, and state each level's own number."""

import numpy as np
import pytest
from scipy import stats

from bids_app.group.balance import Balance
from bids_app.group.cohort import stacked
from bids_app.group.levels import Levels
from bids_app.group.pipeline import Outcome
from bids_app.group.scales import Scales
from bids_app.preprocess.quality import CleaningSteps
from tests.group.cohorts import noted
from tests.group.designs import column_of, design_of, holding, measure_of


def groups_of(first, second, **options):
    return design_of(
        [holding(None) for _ in range(first + second)], ["a"] * first + ["b"] * second, **options
    )


def warn(design, trials=None, is_skewed=False):
    """Give the warnings on a measure that rests on so many trials, and is skewed or symmetric."""
    values = np.ones((len(design.rows), 4))
    if is_skewed:
        values = np.random.default_rng(0).lognormal(0, 2, values.shape)
    levels = Levels(design, measure_of(), stacked(values, [design.cohort.channel_axis], "V", trials))
    balance = Balance(design)
    balance.add(Outcome(levels, Scales(levels), {}, None))
    balance.warn()


def test_trials_are_unequal_beyond_a_quarter_more():
    design = groups_of(3, 4)
    warn(design, np.array([90.0, 90, 120, 125, 125, 125, 125]))
    assert noted(design.cohort) == ""
    warn(design, np.array([90.0, 90, 120, 126, 126, 126, 126]))
    assert "for m: 100 for a, 126 for b." in noted(design.cohort)


def test_trials_are_compared_between_repeats_too():
    people = [[holding(None, "pre"), holding(None, "post")] for _ in range(4)]
    design = design_of(people, repeats=["pre", "post"])
    warn(design, np.tile([60.0, 40.0], 4))
    assert "60 for pre, 40 for post." in noted(design.cohort)


@pytest.mark.parametrize(
    ("seconds", "kept", "expected"),
    [
        (124, 0.9, ""),
        (100, 0.86, ""),
        (100, 0.84, "cleaning removed: 10% for a, 16% for b."),
        (130, 0.9, "usable time: 90 s for a, 117 s for b."),
    ],
)
def test_unequal_time_is_stated_for_each_group(seconds, kept, expected):
    steps = [CleaningSteps(seconds=100, kept=0.9)] * 3 + [CleaningSteps(seconds=seconds, kept=kept)] * 4
    design = design_of([own.attach(holding(None)) for own in steps], list("aaabbbb"))
    warn(design)
    assert expected in noted(design.cohort) and len(list(design.cohort.notes)) == bool(expected)


@pytest.mark.parametrize(
    ("sizes", "small", "skew"), [((7, 14), 1, 0), ((7, 10), 0, 1), ((8, 16), 0, 1), ((8, 8), 0, 1)]
)
def test_a_bootstrap_is_warned_of_with_its_cause(sizes, small, skew):
    warn(design := groups_of(*sizes), is_skewed=True)
    notes = noted(design.cohort)
    assert ["has only 7 people, against 14" in notes, "skewed for m, so a bootstrap" in notes] == [
        small,
        skew,
    ]


def test_skew_is_warned_of_for_a_slope():
    warn(design := design_of([holding(None) for _ in range(16)], list(range(16))), is_skewed=True)
    assert "skewed for m, so the slope" in noted(design.cohort)


@pytest.mark.parametrize("shift", [4, 5, 9])
def test_a_confounded_covariate_is_stated_with_its_squared_correlation(shift):
    ages = np.r_[np.arange(8), np.arange(8) + shift / 1.7]
    shared = stats.pearsonr(ages, np.arange(16) >= 8).statistic ** 2
    notes = noted(groups_of(8, 8, covariates=[column_of("age", ages)]).cohort)
    assert f"they share {shared:.0%} of" in notes if stats.chi2.sf(15 * shared, 1) < 0.05 else notes == ""

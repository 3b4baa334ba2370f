"""Tests across participants: of a whole measure by clusters, at each channel, and between conditions."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.derivatives.columns import CALIBRATED
from bids_app.derivatives.statistics import ALPHA, Row, bonferroni, test_row, with_note
from bids_app.errors import listing
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure
from bids_app.group.settings import ClusterSettings
from bids_app.group.stack import Stack
from bids_app.notes import Notes
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.classical import TestResult, one_sample, repeated_anova
from bids_app.numerics.inference.clusters import Clusters, Lattice
from bids_app.numerics.inference.corrections import mass_test, tfce_test
from bids_app.numerics.inference.linear_model import LinearModel
from bids_app.numerics.inference.residual_flips import ResidualFlips
from bids_app.numerics.inference.sign_flips import cluster_test, sign_flips
from bids_app.settings import Contrasts

_LEAST_FOR_A_TEST = 3
_LEAST_AT_A_CHANNEL = 5


def clusters_against_null(
    cohort: Cohort, measure: Measure, stack: Stack, settings: ClusterSettings
) -> Clusters | None:
    """Whether a measure differs from its null value, by flipping signs. None if too few people have it."""
    tail = settings.tail_or(measure.tail)
    n = stack.n
    distinct_flips = 2 ** (n - (tail == 0))
    if distinct_flips < 1 / ALPHA:
        what = "no cluster test was run" if n < _LEAST_FOR_A_TEST else f"no cluster can reach p = {ALPHA}"
        cohort.notes.warn(
            f"Too few participants have some or all measures: the averages are written, but {what}."
        )
    if n < _LEAST_FOR_A_TEST:
        return None
    testable = testable_channels(cohort, stack)
    taking_part = stack.present[:, testable].any(axis=1)
    data = stack.data[taking_part]
    for values in data:  # one by one, since a copy of all may not fit the memory
        values[:] = measure.scale.for_tests(values) - measure.scale.for_tests(np.asarray(measure.null))
    data[:, ~testable] = np.nan
    if settings.method == "tfce":
        mean_only = LinearModel(np.ones((len(data), 1)), np.empty((len(data), 0)), np.zeros(len(data), int))
        flips = ResidualFlips(mean_only, data.reshape(len(data), 1, -1))
        return clusters_of_model(cohort, flips, measure, stack, settings, tail)
    return cluster_test(
        data,
        neighbours_of(cohort, stack),
        cohort.rng,
        permutations=settings.permutations,
        tail=tail,
        threshold=settings.threshold,
        min_neighbours=settings.min_neighbours_or(measure.min_neighbours),
    )


def clusters_of_model(
    cohort: Cohort,
    flips: ResidualFlips,
    measure: Measure,
    stack: Stack,
    settings: ClusterSettings,
    tail: int = 0,
) -> Clusters:
    """The clusters of a linear model's effect. Only TFCE takes a tail."""
    min_neighbours = settings.min_neighbours_or(measure.min_neighbours)
    lattice = Lattice(neighbours_of(cohort, stack), len(stack.frequencies), len(stack.times), min_neighbours)
    signs = sign_flips(flips.n_participants, settings.permutations, tail, cohort.rng)
    if settings.method == "tfce":
        return tfce_test(flips, signs, lattice, ALPHA, tail)
    return mass_test(flips, signs, lattice, settings.threshold)


def testable_channels(cohort: Cohort, stack: Stack) -> Bool:
    """(channels,). With very few participants, t is so wild that it would set the threshold for all."""
    counts = stack.counts
    testable = counts >= min(_LEAST_AT_A_CHANNEL, counts.max())
    if (untested := ~testable & (counts > 0)).any():
        names = listing(cohort.sensors["channel"][untested])
        cohort.notes.info(f"Too few participants for a corrected or cluster test at {names}.", untested.sum())
    return testable


def neighbours_of(cohort: Cohort, stack: Stack) -> Bool:
    """(channels, channels): between which of the stack's channels a cluster may extend."""
    if not stack.by_channel:
        return np.zeros((1, 1), bool)
    if cohort.scalp and not cohort.neighbours.any():
        cohort.notes.warn("Without channel positions, clusters do not extend across channels.")
    return cohort.neighbours


def against_null(values: Float, null: float = 0.0, tail: int = 0) -> TestResult:
    """A t test of (participants,) values. The estimate is their mean, not its distance from the null."""
    test = one_sample(values - null, tail)
    return replace(test, estimate=test.estimate + null)


def channel_tests(stack: Stack, measure: Measure) -> pd.DataFrame:
    """For one number per channel: its `mean`, `se`, uncorrected `p` and `n` at each."""
    values = stack.data[:, :, 0, 0]
    mean, error = mean_and_error(values)
    p = np.full(len(mean), np.nan)
    if measure.null is not None:
        null = float(measure.scale.for_tests(np.asarray(measure.null)))
        p[:] = [against_null(one, null, measure.tail).p for one in measure.scale.for_tests(values).T]
    return pd.DataFrame({"mean": mean, "se": error, "p": p, "n": stack.counts})


def condition_tests(
    name: str, values: Mapping[str, Float], contrasts: Contrasts, variant: str = CALIBRATED
) -> list[Row]:
    """Whether a measure is above zero in each condition, and whether they differ. values: (participants,)."""
    above_zero = [test_row(name, against_null(values[c], tail=1), variant, condition=c) for c in values]
    return above_zero + difference_tests(name, values, contrasts, variant)


def difference_tests(name: str, values: Mapping[str, Float], contrasts: Contrasts, variant: str) -> list[Row]:
    """Whether conditions differ: an ANOVA of three or more, and each contrast. values: (participants,)."""
    rows = []
    if len(values) > 2:
        cells = np.column_stack(list(values.values()))
        complete = np.isfinite(cells).all(axis=1)
        rows.append(test_row(f"{name}_anova", repeated_anova(cells[complete])[0,], variant))
    usable = {label: weights for label, weights in contrasts.items() if weights.keys() <= values.keys()}
    for label, weights in usable.items():
        sums = np.sum([weight * values[condition] for condition, weight in weights.items()], axis=0)
        test = bonferroni(one_sample(sums), len(usable))
        rows.append(test_row(f"{name}_contrast", test, variant, condition=label))
    return rows


def factorial_anova(
    rows: pd.DataFrame, column: str, factors: list[str], notes: Notes
) -> dict[str, TestResult]:
    """Each effect of some within-participant factors on a column, by names such as `a` and `a:b`."""
    levels = [sorted(set(rows[name])) for name in ("participant", *factors)]
    means = rows.groupby(["participant", *factors])[column].mean().reindex(pd.MultiIndex.from_product(levels))
    cells = means.to_numpy().reshape(list(map(len, levels)))
    complete = np.isfinite(cells.reshape(len(cells), -1)).all(axis=1)
    if not complete.all():
        names = listing(np.array(levels[0])[~complete])
        notes.warn(
            f"Left out of the ANOVA, since they have no trial in some cell: {names}.", np.sum(~complete)
        )
    effects = {}
    for involved, test in repeated_anova(cells[complete]).items():
        effects[":".join(factors[index] for index in involved)] = with_note(test, "estimate: partial η²")
    return effects

"""Comparisons of participants who lack channels or measures, and of data that the tests do not suit."""

from dataclasses import replace

import numpy as np
import pytest

from bids_app.dataset.attributes import Column
from bids_app.entities import Key
from bids_app.errors import LeftOut
from bids_app.group.comparison import compare
from bids_app.group.design import make_design
from bids_app.group.measures import Measure
from bids_app.group.question import Factor, Question
from bids_app.inference.settings import ClusterSettings
from bids_app.results.result import Provenance
from tests.group.cohorts import NAMES, WAVE, cohort_of, noted, scalp, with_curve


def compared(first, second):
    """The result and the notes, for two lists of results."""
    record = Provenance(Key(), "a", "", {})
    cohort = cohort_of(*(replace(result, provenance=record) for result in [*first, *second]))
    groups = dict(zip(cohort.members, "a" * len(first) + "b" * len(second), strict=True))
    question = Question(Factor(Column("group", None, groups), ["a", "b"]))
    design = make_design(question, cohort, list(groups))
    return compare(design, [Measure(WAVE)], ClusterSettings(permutations=99)), noted(cohort)


def people(rng, n, names=NAMES):
    return [with_curve(rng.normal(size=(len(names), 10)), scalp(names)) for _ in range(n)]


def test_groups_without_a_common_channel_are_not_compared(rng):
    with pytest.raises(LeftOut, match="No measure has a channel"):
        compared(people(rng, 6, NAMES[:2]), people(rng, 6, NAMES[2:]))


def test_a_channel_that_one_group_lacks_is_named(rng):
    found, notes = compared(people(rng, 6), people(rng, 6, NAMES[:3]))
    assert notes == "wave: not compared at C3, where a level has under two participants."
    assert np.isnan(found.curves["wave (t)"].data).all(axis=1).tolist() == [False, False, False, True]


def test_whoever_lacks_a_measure_is_named(rng):
    first = people(rng, 6)
    found, notes = compared([replace(first[0], labelled={}), *first[1:]], people(rng, 6))
    assert "wave: compared without sub-00" in notes and found.curves["wave [a]"].n == 5


def test_a_small_group_and_skew_are_warned_of(rng):
    assert compared(people(rng, 10), people(rng, 30))[1] == ""
    assert "only 4 people, against 20" in compared(people(rng, 4), people(rng, 20))[1]
    skewed = [with_curve(np.exp(rng.normal(size=(4, 10)))) for _ in range(40)]
    assert "skewed for wave" in compared(skewed[:10], skewed[10:])[1]

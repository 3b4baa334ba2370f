from itertools import groupby, product

import numpy as np
import pytest

from bids_app.numerics.inference.local_shuffles import STRETCH, locally_shuffled_labels
from bids_app.numerics.inference.opposition import mean_difference, shuffled_labels, standardised
from bids_app.numerics.inference.sequence import outcomes_drift_or_repeat

N = 96
ONE_STRATUM = np.zeros(N, int)


def streaks(rng):
    return np.cumsum(rng.random(N) < 0.2) % 2 == 1


def drift(rng, slope=0.7):
    return rng.random(N) < 0.5 + slope * np.linspace(-0.5, 0.5, N)


def freely(labels, rng, strata=ONE_STRATUM):
    return shuffled_labels(labels, strata, 199, rng)


def rejected(values, labelings):
    z = np.abs(standardised(mean_difference(values, labelings)))
    return np.mean(np.mean(z >= z[0], axis=0) <= 0.05)


def test_the_shuffles_are_all_orders_with_the_same_counts_and_streaks_equally_often(rng):
    labels, strata = np.array([1, 1, 0, 0, 0, 1, 1, 0, 1], bool), np.arange(9) % 2

    def summary(order):
        return sum(order[::2]), sum(order[1::2]), len(list(groupby(order)))

    expected = [order for order in product([False, True], repeat=9) if summary(order) == summary(labels)]
    labelings = locally_shuffled_labels(labels, strata, 20_000, rng)
    orders, counts = np.unique(labelings, axis=0, return_counts=True)
    assert (labelings[0] == labels).all() and list(map(tuple, orders)) == expected
    np.testing.assert_allclose(counts, counts.mean(), rtol=0.2)


def test_no_label_leaves_its_stretch(rng):
    labels = drift(rng)[: 2 * STRETCH + 1]
    labelings = locally_shuffled_labels(labels, np.zeros(len(labels), int), 50, rng)
    counts = np.add.reduceat(labelings.astype(int), [0, STRETCH, 2 * STRETCH], axis=1)
    assert (counts == counts[0]).all() and len(np.unique(labelings, axis=0)) > 45


@pytest.mark.parametrize("outcomes", [streaks, drift])
def test_a_slow_change_passes_free_shuffles_but_not_local_ones_which_still_find_an_effect(rng, outcomes):
    rates = []
    for _ in range(40):
        labels = outcomes(rng)
        values = rng.normal(size=(N, 50)) + 0.3 * np.cumsum(rng.normal(size=(N, 50)), axis=0)
        local = locally_shuffled_labels(labels, ONE_STRATUM, 199, rng)
        with_effect = values + labels[:, None]
        rates.append(
            [rejected(values, freely(labels, rng)), rejected(values, local), rejected(with_effect, local)]
        )
    free_rate, local_rate, power = np.mean(rates, axis=0)
    assert free_rate > 0.15 and local_rate < 0.07 and power > 0.7


def test_a_random_or_alternating_order_seldom_follows_time(rng):
    assert np.mean([outcomes_drift_or_repeat([freely(rng.random(N) < 0.3, rng)]) for _ in range(300)]) < 0.07
    assert not outcomes_drift_or_repeat([freely(np.arange(N) % 2 == 0, rng)])


def test_a_drift_too_weak_for_one_person_shows_in_a_group(rng):
    sessions = [freely(drift(rng, 0.2), rng) for _ in range(20)]
    assert (
        outcomes_drift_or_repeat(sessions)
        and sum(outcomes_drift_or_repeat([session]) for session in sessions) < 10
    )


def test_a_drift_between_strata_needs_no_local_shuffles(rng):
    strata = np.arange(N) // 48
    labels = np.arange(N) % 4 < 1 + 2 * strata
    assert outcomes_drift_or_repeat([freely(labels, rng)]) and not outcomes_drift_or_repeat(
        [freely(labels, rng, strata)]
    )

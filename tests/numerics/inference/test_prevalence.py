"""The Bayesian prevalence, against its posterior on a grid."""

import numpy as np
import pytest
from scipy import stats

from bids_app.numerics.inference.prevalence import population_prevalence


@pytest.mark.parametrize(
    ("k", "n"), [(0, 1), (1, 1), (1, 2), (1, 4), (3, 4), (4, 4), (0, 30), (2, 30), (150, 400)]
)
def test_it_equals_the_densest_part_of_the_posterior_on_a_grid(k, n):
    shares = np.linspace(0, 1, 100_001)
    density = stats.binom.pmf(k, n, 0.05 + 0.95 * shares)
    order = np.argsort(-density)
    inside = shares[order[np.cumsum(density[order]) <= 0.95 * density.sum()]]
    expected = shares[order[0]], inside.min(), inside.max()
    assert population_prevalence(k, n) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("n", [1, 3, 8, 20])
def test_the_interval_covers_95_percent_of_evenly_drawn_prevalences(n):
    shares, coverage = (np.arange(10_000) + 0.5) / 10_000, 0.0
    for k in range(n + 1):
        _, low, high = population_prevalence(k, n)
        coverage += np.mean(stats.binom.pmf(k, n, 0.05 + 0.95 * shares) * (low <= shares) * (shares <= high))
    assert coverage == pytest.approx(0.95, abs=0.001)

"""A channel with gaps gets the least-squares fit without them, and nearly its exact jackknife."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bids_app.numerics.arrays import covered
from bids_app.numerics.regression.deconvolution import Equations, deconvolve
from bids_app.numerics.regression.design import Term

N = 12000


def study(share, seed=0):
    rng = np.random.default_rng(seed)
    onsets = np.sort(rng.choice(N - 100, 150, replace=False))
    values = np.column_stack([np.ones(150), rng.normal(size=150)])
    terms = [Term(onsets, range(-5, 30), values), Term(onsets + rng.integers(5, 40, 150), range(25))]
    signal = 3 + lfilter([1], [1, -0.9], rng.normal(size=(2, N)))
    starts = rng.integers(N, size=round(share * N / 40))
    missing = covered(starts, starts + 40, N)
    signal[:, missing] = 100
    return terms, signal, missing, np.arange(N) // 7000


def fit(terms, signal, missing, runs):
    equations = Equations(terms, np.ones(N, bool), runs)
    return equations.fit(equations.sums(signal, True, missing))


def test_the_kernels_are_those_of_the_written_out_design_without_the_gaps():
    terms, signal, missing, runs = study(0.2)
    columns = []
    for term in terms:
        for weights in term.weights.T:
            columns += [np.bincount(term.samples + lag, weights, N) for lag in term.lags]
    design = np.column_stack([*columns, runs == 0, runs == 1])
    expected = np.linalg.lstsq(design[~missing], signal[0, ~missing])[0]
    ours = [kernels[:, 0].ravel() for kernels in fit(terms, signal, missing, runs).kernels]
    assert np.allclose(np.concatenate(ours), expected[:-2], atol=1e-8)


@pytest.mark.parametrize(("share", "tolerance"), [(0.1, 0.01), (0.6, 0.05)])
def test_the_errors_are_close_to_the_exact_jackknife(share, tolerance):
    terms, signal, missing, runs = study(share)
    ours, exact = fit(terms, signal, missing, runs), deconvolve(signal, terms, valid=~missing, runs=runs)
    ratios = np.concatenate([(a / b).ravel() for a, b in zip(ours.errors, exact.errors, strict=True)])
    assert np.abs(ratios - 1).max() < tolerance
    assert np.allclose(ours.r2, exact.r2, atol=2e-3)

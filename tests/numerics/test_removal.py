"""The deconvolution of a part of the time, and its prediction in all trials."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.numerics.regression.design import Term
from bids_app.numerics.regression.removal import fitted_kernels, sticks_at, training_time


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 1000))
def test_responses_are_predicted_from_the_valid_time_outside_a_channels_gaps(seed):
    rng, n = np.random.default_rng(seed), 3000
    cues = np.cumsum(rng.integers(15, 40, 70))
    presses = cues + rng.integers(2, 14, 70)
    press_response = np.convolve(np.bincount(presses - 3, minlength=n), rng.normal(size=8))[:n]
    cue_response = np.convolve(np.bincount(cues, minlength=n), rng.normal(size=12))[:n]
    signal = np.outer([1, -2], press_response) + cue_response + 5
    valid, in_gap = np.arange(n) < 1400, np.abs(np.arange(n) - 300) < 50
    signal[:, ~valid] = signal[1, in_gap] = 1e3
    terms = [Term(presses, range(-3, 5)), Term(cues, range(12))]
    kernels = fitted_kernels(signal, terms, valid, np.zeros(n, int), [None, in_gap].__getitem__)
    samples = rng.integers(n, size=500)
    predicted = sticks_at(terms[:1], samples, n) @ kernels[0]
    np.testing.assert_allclose(predicted, np.outer(press_response[samples], [1, -2]), atol=0.05)


def test_training_time_stays_in_its_run_and_out_of_held_out_trials():
    onsets, runs = np.array([2, 5, 12, 27]), np.repeat([0, 1], 15)
    is_used = training_time(onsets, range(-2, 3), np.array([True, False, True, False]), runs)
    assert np.flatnonzero(is_used).tolist() == [0, 1, 2, *range(9, 15)]

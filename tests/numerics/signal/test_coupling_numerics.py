"""The filters, the index and the surrogates of phase-amplitude coupling."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bids_app.numerics.signal.coupling import (
    Tier,
    analytic_bands,
    pair_segments,
    pairing_groups,
    surrogate_scores,
    surrogate_weights,
)
from bids_app.simulate.signals import band_noise, pink_noise

RATE, LENGTH = 2000.0, 4000
TIER = Tier(np.array([[5.0, 7.0]]), np.array([[60.0, 100.0]]))


def reader(voltage, starts):
    return lambda begin, end: voltage[starts[:, None] + np.arange(begin, end)].astype(np.float32)


def by_scipy(voltage, band):
    sections = signal.butter(4, band, "band", fs=RATE, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sections, voltage))


@settings(max_examples=15, deadline=None)
@given(low=st.floats(4, 60), width=st.floats(2, 40), seed=st.integers(0, 99))
def test_a_decimated_band_is_that_of_a_butterworth_filter(low, width, seed):
    voltage, band = pink_noise(np.random.default_rng(seed), (30_000,)), np.array([[low, low + width]])
    step = Tier(band, band).step(RATE)
    ours = analytic_bands(reader(voltage, np.array([13_000])), LENGTH, RATE, band, step)[0, 0]
    theirs = by_scipy(voltage, band[0])[13_000:17_000:step]
    # Ours reads only as far past the segment as a filter rings, which costs a few percent.
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_the_mean_vector_is_that_of_tensorpac(rng):
    methods = pytest.importorskip("tensorpac.methods")
    theta = band_noise(rng, (80_000,), RATE, 5, 7)
    gamma = band_noise(rng, (80_000,), RATE, 70, 90) * (1 + 0.6 * np.cos(np.angle(signal.hilbert(theta)) - 1))
    voltage, starts = theta + 0.3 * gamma + pink_noise(rng, (80_000,)), 8000 + LENGTH * np.arange(16)
    pairings = pair_segments(reader(voltage, starts), LENGTH, RATE, TIER, are_trials=False)
    vector = np.trace(pairings.products[..., 0, 0]) / pairings.amplitudes.sum()
    phase = np.angle(by_scipy(voltage, TIER.slow[0]))[None, None, 8000:72_000]
    amplitude = np.abs(by_scipy(voltage, TIER.fast[0]))[None, None, 8000:72_000]
    theirs = methods.mean_vector_length(phase, amplitude / amplitude.mean() - 1).item()
    assert abs(vector) == pytest.approx(theirs, rel=0.01) and theirs > 0.1
    assert np.angle(vector) == pytest.approx(1, abs=0.15)


def test_what_all_trials_share_is_no_coupling():
    times = np.arange(60_000) / RATE
    theta = np.cos(2 * np.pi * 6 * times)
    read = reader(theta + (1 + 0.5 * theta) * np.cos(2 * np.pi * 80 * times), 8000 + LENGTH * np.arange(8))
    as_state, as_trials = (pair_segments(read, LENGTH, RATE, TIER, flag) for flag in (False, True))
    assert np.abs(as_state.products) == pytest.approx(0.25, abs=0.01)
    assert np.abs(as_trials.products).max() < 1e-6


@given(st.lists(st.integers(0, 2), max_size=80))
def test_groups_hold_each_segment_once_and_never_mix_places(places):
    places = np.array(places, int)
    groups = pairing_groups(places)
    assert all(2 <= len(group) <= 16 and len(set(places[group])) == 1 for group in groups)
    paired = [index for index in range(len(places)) if np.sum(places == places[index]) > 1]
    assert sorted(index for group in groups for index in group) == paired


def test_trials_swap_their_phases_and_states_never_keep_their_own(rng):
    trials, states = (surrogate_weights(5, 50, flag, rng).reshape(50, 5, 5) for flag in (True, False))
    assert (trials.sum(axis=1) == 1).all() and (trials.sum(axis=2) == 1).all()
    assert not np.einsum("sii->si", states).any() and np.allclose(np.abs(states).sum(axis=2), 1)


def test_the_maximum_of_the_scores_is_valid_with_few_surrogates(rng):
    sums = rng.normal(size=(20, 2000, 30, 2)).view(complex)[..., 0] * rng.lognormal(size=30)
    maxima = surrogate_scores(sums)[1].max(axis=2)
    assert np.mean(maxima.argmax(axis=0) == 0) == pytest.approx(0.05, abs=0.012)

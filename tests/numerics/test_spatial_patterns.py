"""Common spatial patterns and SPoC, against MNE's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.numerics.signal.spatial_patterns import N_FILTERS, Whitened, trial_covariances

ALL = np.ones(60, bool)


def trials_of(rng, gains, n_channels=8):
    """Return mixed noise whose first sources have these gains (trials, sources), and the mixing."""
    sources = rng.standard_normal((len(gains), n_channels, 200))
    sources[:, : gains.shape[1]] *= gains[..., None]
    mixing = rng.standard_normal((n_channels, n_channels)) + 3 * np.eye(n_channels)
    trials = 1e-5 * mixing @ sources
    return trials - trials.mean(axis=2, keepdims=True), mixing


def log_variances(trials, targets, is_training=ALL):
    whitened = Whitened.of(trial_covariances(trials), is_training)
    features = np.log(whitened.variances(whitened.filters(targets.astype(float))))
    return features - features.mean(axis=0)


@pytest.mark.parametrize("n_first", [30, 12])
def test_the_log_variances_are_those_of_mnes_csp_also_in_held_out_trials(rng, n_first):
    from mne.decoding import CSP

    labels, is_training = rng.permutation(60) < n_first, np.arange(60) < 45
    trials, _ = trials_of(rng, np.c_[1 + labels, 1.5 - 0.5 * labels])
    theirs = CSP(N_FILTERS, log=True).fit(trials[is_training], labels[is_training]).transform(trials)
    ours = log_variances(trials, labels[:, None], is_training)
    np.testing.assert_allclose(ours, theirs - theirs.mean(axis=0), atol=1e-6)


def test_a_number_gets_the_filters_of_mnes_spoc(rng):
    from mne.decoding import SPoC

    number = rng.uniform(1, 2, 60)
    trials, _ = trials_of(rng, number[:, None])
    theirs = SPoC(N_FILTERS, log=True).fit(trials, number).transform(trials)
    np.testing.assert_allclose(
        log_variances(trials, number[:, None]), theirs - theirs.mean(axis=0), atol=1e-6
    )


def test_each_of_three_classes_gets_a_filter_of_its_own(rng):
    targets = np.eye(3)[np.arange(60) % 3]
    features = log_variances(trials_of(rng, 1 + targets)[0], targets)
    assert np.array_equal(features[:, ::N_FILTERS].argmax(axis=1), np.arange(60) % 3)


def test_the_pattern_is_each_channels_change_of_power(rng):
    labels = np.arange(60) % 2
    trials, mixing = trials_of(rng, 1.0 + labels[:, None])
    pattern = Whitened.of(trial_covariances(trials), ALL).power_pattern(labels.astype(float))
    expected = 3 * mixing[:, 0] ** 2 / (np.sum(mixing**2, axis=1) + 1.5 * mixing[:, 0] ** 2)
    np.testing.assert_allclose(pattern, expected, atol=0.06)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 6))
def test_redundant_channels_and_held_out_labels_change_nothing(seed, rank):
    rng = np.random.default_rng(seed)
    labels, is_training = (np.arange(60) % 2)[:, None], np.arange(60) < 40
    trials, _ = trials_of(rng, 1.0 + labels, rank)
    redundant = (np.linalg.qr(rng.standard_normal((9, rank)))[0] @ trials).astype(np.float32)
    assert Whitened.of(trial_covariances(redundant), is_training).whitener.shape == (rank, 9)
    others = np.where(is_training[:, None], labels, rng.normal(size=(60, 1)))
    expected = log_variances(trials, labels, is_training)
    np.testing.assert_allclose(log_variances(redundant, others, is_training), expected, atol=1e-2)

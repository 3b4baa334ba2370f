"""The scores and null distributions that stand in where a plain statistic is skewed or shares its error."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_app.numerics.inference.classical import crossed_spearman
from bids_app.numerics.inference.clusters import Lattice, permutation_p
from bids_app.numerics.inference.corrections import ClusterMass
from bids_app.numerics.inference.opposition import normal_scores
from bids_app.numerics.inference.permutation import permutation_test
from bids_app.numerics.inference.rayleigh import block_scores, equal_subsets, overlap_bias, rayleigh_scores
from bids_app.numerics.inference.rotations import even_shifts, rotated_fits
from bids_app.numerics.inference.sign_flips import flipped_z, sign_flips
from bids_app.numerics.signal.coherence import Repeat, pair_sums
from bids_app.numerics.signal.matching import best_match


@pytest.mark.parametrize("n", [2, 6, 10, 20, 100])
def test_rayleigh_scores_of_uniform_phases_are_standard_normal(rng, n):
    scores = rayleigh_scores(np.abs(np.exp(2j * np.pi * rng.random((40_000, n))).mean(axis=1)), n)
    assert abs(scores.mean()) < 0.015 and abs(scores.std() - 1) < 0.05 and abs(stats.skew(scores)) < 0.35


def test_rayleigh_scores_agree_with_zars_approximation():
    coherence, n = np.linspace(0.02, 0.5, 9), 60
    p = np.exp(np.sqrt(1 + 4 * n + 4 * n**2 * (1 - coherence**2)) - 1 - 2 * n)
    np.testing.assert_allclose(rayleigh_scores(coherence, n), stats.norm.isf(p), rtol=0.035, atol=0.02)


@given(st.integers(2, 60), st.integers(0, 300))
def test_equal_subsets_use_every_trial_and_none_twice_in_one(size, extra):
    subsets = equal_subsets(size + extra, size)
    assert subsets.shape == (-(-(size + extra) // size), size) and (np.diff(subsets) > 0).all()
    assert set(subsets.ravel()) == set(range(size + extra))


def test_normal_scores_are_of_the_observed_labellings_mid_rank(rng):
    maps = rng.integers(0, 9, (50, 30)).astype(float)
    maps[:, 0] = 1
    np.testing.assert_allclose(
        normal_scores(maps), stats.norm.ppf((stats.rankdata(maps, axis=0)[0] - 0.5) / 50)
    )


def test_the_largest_of_twenty_labellings_reaches_five_percent():
    assert permutation_p(np.arange(20.0), 19.0) <= 0.05


def test_a_cluster_of_z_scores_sums_stouffers_z_beyond_the_threshold(rng):
    scores = rng.normal(0, 0.1, (7, 1, 1, 12))
    scores[..., 3:6] += 2
    scores[0, ..., 4] = np.nan
    signs, lattice = sign_flips(7, 1000, 1, rng), Lattice(np.zeros((1, 1), bool), 1, 12)
    found = permutation_test(signs, flipped_z(scores, 1, 0.05), ClusterMass(), lattice)
    z = np.nansum(scores[..., 3:6], axis=0) / np.sqrt([7, 6, 7])
    assert found.masses.tolist() == pytest.approx([np.sum(z - stats.norm.isf(0.05))], rel=1e-5)
    assert found.p.tolist() == [1 / 128]


@pytest.mark.parametrize(
    ("reliable", "shared_error", "related", "low", "high"),
    [(0, 0.9, 0, 0.02, 0.075), (2.5, 0, 0, 0.02, 0.075), (1, 0.9, 0, 0.02, 0.075), (2.5, 0.9, 0.8, 0.7, 1)],
)
def test_crossed_halves_share_no_error_and_find_a_true_relation(
    rng, reliable, shared_error, related, low, high
):
    def pairs(correlation, *shape):
        return np.moveaxis(
            rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], shape), -1, 0
        )

    x, y = reliable * pairs(related, 600, 1, 20) + pairs(shared_error, 600, 2, 20)
    tests = [crossed_spearman(*own, rng, 199) for own in zip(x, y, strict=True)]
    assert low <= np.mean([test.p <= 0.05 for test in tests]) <= high
    rhos = stats.spearmanr(x[0, 0], y[0, 1]).statistic, stats.spearmanr(x[0, 1], y[0, 0]).statistic
    assert tests[0].estimate == pytest.approx(np.mean(rhos))


def test_a_rotated_fit_is_the_fit_to_the_rolled_stimulus(rng):
    stimuli, folds = list(rng.standard_normal((3, 2, 400))), list(np.repeat([[0], [1], [2]], 400, axis=1))
    responses = [np.roll(x[1:], 2, axis=1) + rng.standard_normal((1, 400)) for x in stimuli]
    shifts = np.array([even_shifts(400, 20, rng) for _ in stimuli])
    assert (np.sort(shifts) == np.arange(0, 400, 20)).all() and not shifts[:, 0].any()
    scores, kernels = rotated_fits(stimuli, responses, folds, np.full(3, 400), range(-1, 4), shifts, 8)
    assert kernels.shape == (1, 2, 8, 5) and scores[0, 0] == pytest.approx(0.5**0.5, abs=0.04)
    np.testing.assert_allclose(1.1 * kernels[0, :, 0], [[0] * 5, [0, 0, 0, 1, 0]], atol=0.1)
    rolled = [np.roll(x, shift, axis=1) for x, shift in zip(stimuli, shifts[:, 7], strict=True)]
    score, kernel = rotated_fits(
        rolled, responses, folds, np.full(3, 400), range(-1, 4), 0 * shifts[:, :1], 1
    )
    np.testing.assert_allclose(kernels[0, :, 7], kernel[0, :, 0], atol=0.002)
    assert scores[0, 7] == pytest.approx(score[0, 0], abs=0.002)


def test_a_passages_cosines_are_those_of_every_pair_of_valid_phases(rng):
    phases, valid = rng.integers(0, 256, (3, 2, 6), np.uint8), np.ones((3, 6), bool)
    valid[2, 4] = False
    sums = list(pair_sums([Repeat(5, 0, *own) for own in zip(phases, valid, strict=True)], 4))
    angles = 2 * np.pi * (phases / 256)
    cosines = sum(np.cos(angles[i] - angles[j]) * (valid[i] & valid[j]) for i, j in [(0, 1), (0, 2), (1, 2)])
    assert [(key, pairs) for key, _, pairs in sums] == [((5, 0), 24), ((5, 1), 8)]
    np.testing.assert_allclose(sums[1][1], 2 * cosines[:, 4:].sum(axis=1), atol=1e-4)


def test_the_best_match_is_the_largest_correlation_with_any_stretch_that_varies(rng):
    probe, samples = rng.standard_normal(20), np.r_[rng.standard_normal(100), np.zeros(50)]
    expected = max(stats.pearsonr(probe, samples[first : first + 20]).statistic for first in range(100))
    assert best_match(probe, samples) == pytest.approx(expected) and best_match(0 * probe, samples) == 0


@pytest.mark.parametrize("n_blocks", [3, 5, 20])
def test_block_scores_rank_like_random_turns_of_the_blocks(rng, n_blocks):
    lengths = rng.uniform(0.7, 1.3, (n_blocks, 1))
    scores = block_scores(lengths * np.exp(2j * np.pi * rng.random((n_blocks, 40_000))))
    assert abs(scores.mean()) < 0.03 and abs(scores.std() - 1) < 0.05
    assert np.mean(scores > 1.645) == pytest.approx(0.05, abs=0.025)
    assert block_scores(lengths.astype(complex)) > 1.3 and np.isnan(block_scores(np.ones((1, 1), complex)))


def test_the_bias_of_overlap_is_that_of_wavelets_on_white_noise(rng):
    frequencies, onsets = np.array([4.0, 6.0]), 200 + 25 * np.arange(20)
    noise = rng.standard_normal((1500, 1, 900))
    coefficients = mne.time_frequency.tfr_array_morlet(noise, 100, frequencies, 5, output="complex")
    trials = np.moveaxis(coefficients[:, 0][..., onsets], -1, 0)
    ratio = np.mean(np.abs(trials.sum(axis=0)) ** 2, axis=0) / np.mean(np.abs(trials) ** 2, axis=(0, 1)) / 20
    bias = overlap_bias(onsets[None] / 100, frequencies, 5 / (2 * np.pi * frequencies))
    np.testing.assert_allclose(1 + bias.real, ratio, rtol=0.1)

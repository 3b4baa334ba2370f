"""The metrics of connectivity against mne-connectivity, and the estimates and tests across blocks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs
from scipy import sparse

from bids_app.numerics.inference.clusters import Lattice
from bids_app.numerics.inference.resultants import (
    block_products,
    cross_block_replicates,
    cross_block_square,
    maximum_test,
    resultant_scores,
)
from bids_app.numerics.inference.sign_flips import sign_flips
from bids_app.numerics.signal.connectivity import spectral_links
from bids_app.numerics.signal.envelopes import analytic_signals, envelope_links
from bids_app.numerics.signal.segments import SegmentReader, mean_density

RATE, LENGTH, SEGMENTS = 100.0, 200, 24
ENDS = np.column_stack(np.triu_indices(4, 1))
BLOCKS, GROUPS = np.arange(SEGMENTS) // 3, np.arange(8) // 2
BINS = np.arange(16, 26)  # 8 to 12.5 Hz
ORACLES = {"wpli": "wpli2_debiased", "coherence": "coh", "imaginary": "imcoh", "plv": "plv"}


def linked(rng):
    data = rng.normal(size=(4, SEGMENTS * LENGTH))
    data[1] += np.roll(data[0], 2)
    data[3] += data[2]
    return (1e-5 * data).astype(np.float32)


def reader_of(data, usable=None):
    n = data.shape[1] // LENGTH
    usable = np.ones((n, len(data)), bool) if usable is None else usable
    return SegmentReader(data, LENGTH * np.arange(n), LENGTH, usable)


def links_of(reader, metric, blocks=BLOCKS, groups=GROUPS, ends=ENDS):
    if metric == "envelope":
        return envelope_links(reader, (8, 20), RATE, ends, blocks, groups)
    coefficients = np.empty((len(BINS), *reader.usable.shape), np.complex64)
    mean_density(reader, BINS, RATE, coefficients)
    return spectral_links(coefficients, np.arange(len(BINS)), reader.usable, ends, blocks, groups, metric)


def epochs_of(data):
    return data.astype(float).reshape(len(data), -1, LENGTH).swapaxes(0, 1)


@pytest.mark.parametrize("metric", ORACLES)
def test_each_spectral_metric_agrees_with_mne_connectivity(rng, metric):
    data = linked(rng)
    theirs = spectral_connectivity_epochs(
        epochs_of(data),
        method=ORACLES[metric],
        indices=tuple(ENDS.T),
        sfreq=RATE,
        mode="fourier",
        fmin=8,
        fmax=12.5,
        verbose="error",
    ).get_data()
    expected = (np.abs(theirs) if metric == "imaginary" else theirs).mean(axis=1)
    np.testing.assert_allclose(links_of(reader_of(data), metric).values[0], expected, atol=1e-5)


def test_the_correlation_of_envelopes_agrees_with_mne_connectivity(rng):
    data = linked(rng)
    analytic = analytic_signals(epochs_of(data), (8, 20), RATE)
    theirs = envelope_correlation(analytic, absolute=False, verbose="error").get_data("dense")
    expected = theirs[:, ENDS[:, 0], ENDS[:, 1], 0].mean(axis=0)
    np.testing.assert_allclose(links_of(reader_of(data), "envelope").values[0], expected, atol=1e-5)


def test_a_steady_tone_has_a_flat_envelope_up_to_the_ends_of_its_segment():
    times = np.arange(1000) / RATE
    inside, outside = (
        np.abs(analytic_signals(np.cos(2 * np.pi * hertz * times), (8, 13), RATE)) for hertz in (10.33, 20.1)
    )
    assert np.ptp(inside) < 1e-3 * inside.mean() and outside.max() < 1e-3 * inside.mean()


def test_the_phase_is_the_first_channels_lead(rng):
    phase = links_of(reader_of(linked(rng)), "coherence").phase
    np.testing.assert_allclose(phase[[0, 5]], [2 * np.pi * 10.25 * 2 / RATE, 0], atol=0.15)


@pytest.mark.parametrize("metric", [*ORACLES, "envelope"])
def test_a_replicate_or_a_gap_is_the_estimate_without_those_segments(rng, metric):
    data = linked(rng)
    whole = links_of(reader_of(data), metric)
    shorter = links_of(reader_of(data[:, : 18 * LENGTH]), metric, BLOCKS[:18], GROUPS[:6])
    np.testing.assert_allclose(whole.replicates[:, -1], shorter.values, atol=1e-6)
    usable = np.ones((SEGMENTS, 4), bool)
    usable[18:, 1] = False
    expected = np.where((ENDS == 1).any(axis=1), shorter.values, whole.values)
    np.testing.assert_allclose(links_of(reader_of(data, usable), metric).values, expected, atol=1e-6)


@pytest.mark.parametrize("metric", [*ORACLES, "envelope"])
def test_the_order_of_the_pairs_and_of_their_ends_changes_only_the_phases_sign(rng, metric):
    reader = reader_of(linked(rng))
    plain, turned = links_of(reader, metric), links_of(reader, metric, ends=ENDS[::-1, ::-1])
    np.testing.assert_allclose(turned.values[:, ::-1], plain.values, atol=1e-9)
    np.testing.assert_allclose(turned.phase[::-1], -plain.phase, atol=1e-9)


@settings(deadline=None, max_examples=30)
@given(st.integers(3, 9), st.integers(0, 2**32 - 1))
def test_the_cross_block_square_is_the_mean_product_of_different_blocks(n, seed):
    rng = np.random.default_rng(seed)
    sums, counts = rng.normal(size=n) + 1j * rng.normal(size=n), rng.integers(1, 9, n).astype(float)
    different = ~np.eye(n, dtype=bool)
    expected = np.outer(sums, sums.conj()).real[different].sum() / np.outer(counts, counts)[different].sum()
    assert cross_block_square(sums, counts) == pytest.approx(expected, abs=1e-12)
    first = cross_block_replicates(sums, counts, np.arange(n))[0]
    assert first == pytest.approx(cross_block_square(sums[1:], counts[1:]), abs=1e-12)


def test_flipping_finds_the_one_resultant_and_holds_its_rate_at_the_others(rng):
    sums = rng.normal(size=(16, 2000, 3)) + 1j * rng.normal(size=(16, 2000, 3))
    sums[:, 7] += 2j
    lattice = Lattice(sparse.csr_array((2000, 2000), dtype=bool), 1, 1)
    clusters, p = maximum_test(
        resultant_scores(block_products(sums)), sign_flips(16, 999, 0, rng), 1, lattice
    )
    assert np.flatnonzero(clusters.p_at_points() <= 0.05).tolist() == [7]
    assert np.flatnonzero(clusters.labels == 0).tolist() == [7] and clusters.p[0] <= 0.05
    assert 0.035 < np.mean(p <= 0.05) < 0.065

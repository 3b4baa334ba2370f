import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet

from bids_app.numerics import morlet_power
from bids_app.numerics.signal.wavelets import EpochWavelets, power_law_cycles, unbiased_coherence


def relative(a, b):
    return np.abs(a - b).max() / np.abs(b).max()


@pytest.mark.parametrize(
    ("rate", "decimation", "frequencies"),
    [
        (2000, 20, np.arange(70, 151, 8.0)),
        (400, 4, [70.0, 150.0]),
        (250, 1, [2.0, 9.0]),
        (250, 25, [3.0, 40.0]),
    ],
)
def test_power_equals_mne(rng, rate, decimation, frequencies):
    noise = rng.standard_normal((2, 50 * rate))
    cycles = power_law_cycles(frequencies)
    ours = rate * morlet_power(noise, rate, frequencies, cycles, rate / decimation)
    theirs = tfr_array_morlet(noise[None], rate, frequencies, cycles, True, decim=decimation, output="power")[
        0
    ]
    inner = slice(3 * rate // decimation, -3 * rate // decimation)
    assert relative(ours[..., inner], theirs[..., inner]) < 1e-4


def test_epoch_coefficients_equal_mne(rng):
    frequencies, times = np.arange(1.0, 14), np.arange(-50, 51) / 100
    wavelets = EpochWavelets(200, frequencies, 3, times)
    epochs = rng.standard_normal((5, len(wavelets.lags)))
    ours = np.stack(list(wavelets(epochs)), axis=1) * np.sqrt(200)
    theirs = tfr_array_morlet(epochs[:, None], 200, frequencies, 3, zero_mean=True)[:, 0]
    assert relative(ours, theirs[..., np.round(times * 200).astype(int) - wavelets.lags.start]) < 1e-4


@pytest.mark.parametrize("rate", [512, 999.412110523222])
def test_a_burst_is_found_at_its_time_and_frequency(rate):
    t = np.arange(int(100 * rate)) / rate
    burst = np.exp(-0.5 * ((t - 91.37) / 0.1) ** 2) * np.sin(2 * np.pi * 110 * t)
    frequencies = np.arange(70, 151, 10)
    power = morlet_power(burst, rate, frequencies, 14, 100)
    assert np.unravel_index(power.argmax(), power.shape) == (4, 9137)


def test_power_of_white_noise_is_its_density(rng):
    power = morlet_power(rng.standard_normal(400_000), 500, [10, 100], 5, 50)
    np.testing.assert_allclose(power.mean(axis=1), 2 / 500, rtol=0.05)


def test_onsets_between_samples_keep_their_phase(rng):
    wavelets = EpochWavelets(200, [60.0], 7, np.array([0.0]))
    late = rng.uniform(-0.5, 0.5, 100)
    epochs = np.cos(2 * np.pi * 60 * (np.array(wavelets.lags) - late[:, None]) / 200)
    assert abs(np.sign(next(wavelets(epochs))).mean()) < 0.9
    assert abs(np.sign(next(wavelets(epochs, late))).mean()) > 0.999


@pytest.mark.parametrize("n", [5, 50])
def test_corrected_coherence_of_random_phases_is_zero(rng, n):
    coherence = np.abs(np.exp(2j * np.pi * rng.random((n, 20_000))).mean(axis=0))
    assert abs(unbiased_coherence(coherence, n).mean()) < 0.005


@pytest.mark.parametrize("n", [2, 9])
def test_corrected_coherence_is_the_mean_cosine_between_pairs_of_trials(rng, n):
    phases = rng.vonmises(0, 1.5, (n, 4))
    first, second = np.triu_indices(n, 1)
    coherence = np.abs(np.exp(1j * phases).mean(axis=0))
    expected = np.cos(phases[first] - phases[second]).mean(axis=0)
    np.testing.assert_allclose(unbiased_coherence(coherence, n), expected)

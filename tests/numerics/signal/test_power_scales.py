import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet
from scipy import signal

from bids_app.numerics import morlet_power
from bids_app.numerics.signal.cochlea import band_envelopes, erb_centres
from bids_app.numerics.signal.prestimulus import WindowedPower
from bids_app.numerics.signal.spectra import mains_frequency, welch, window_starts
from bids_app.numerics.signal.wavelets import EpochWavelets, morlet_reach, power_law_cycles


def test_windows_overlap_by_half_and_stay_inside_their_spans():
    assert window_starts(np.array([[0, 20], [25, 34], [40, 59]]), 10).tolist() == [0, 5, 10, 40, 45]
    assert window_starts(np.empty((0, 2), int), 10).size == 0


@pytest.mark.parametrize(("length", "n_fft"), [(16, 40), (15, 15)])
def test_many_hann_windows_padded_or_of_odd_length_equal_scipys(rng, length, n_fft):
    noise = rng.normal(3, 1, (2, 5000))
    ours = welch(noise, 50, window_starts(np.array([[0, 5000]]), length), length, n_fft, "hann")
    theirs = signal.welch(noise, 50, "hann", length, nfft=n_fft)
    np.testing.assert_allclose(ours[0], theirs[0])
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5)


@pytest.mark.parametrize(
    ("at_50", "at_60", "line"),
    [([3.1] * 3, 1, 50), ([2.9] * 3, 1, None), ([1, 1, 900], 1, None), ([1, 4, 4], 1, 50), ([4] * 3, 5, 60)],
)
def test_mains_must_treble_the_background_in_the_median_channel_that_is_not_flat(at_50, at_60, line):
    frequencies = np.arange(0, 100, 0.5)
    density = np.vstack([np.ones((3, 200)), np.zeros((4, 200))])
    density[:3, 101], density[:3, 120] = at_50, at_60
    density[:3, 106] = 1000  # another peak nearby is not background
    assert mains_frequency(frequencies, density) == line


def test_a_line_at_the_end_of_the_spectrum_is_not_judged():
    frequencies = np.arange(0, 61.5, 0.5)
    assert mains_frequency(frequencies, 1 + 4.0 * (frequencies == 50)[None] + 90 * (frequencies == 60)) == 50


def test_an_offset_does_not_leak_into_windowed_power(rng):
    epochs = rng.standard_normal((2, 100))
    power = WindowedPower(100, 100, np.array([2.0, 3.0]), np.array([-0.5]))
    np.testing.assert_allclose(power(epochs + 50), power(epochs), atol=1e-3)
    assert np.isfinite(power(0 * epochs)).all()


def test_cycles_grow_geometrically_from_three_to_twenty():
    np.testing.assert_allclose(power_law_cycles([0.5, 2, 20, 200]), [3, 3, np.sqrt(60), 20])


def test_the_reach_is_that_of_the_longest_wavelet():
    frequencies, cycles = np.array([2.0, 5.0]), np.pi * np.array([1, 4])  # SDs of 0.25 and 0.4 s
    assert morlet_reach(frequencies, cycles) == pytest.approx(2)
    assert morlet_reach(frequencies, cycles, 2) == pytest.approx(0.8)


def test_short_wavelets_at_the_signals_own_rate_equal_mnes_on_the_mirrored_signal(rng):
    noise = rng.normal(2, 1, 300)
    mirrored = np.pad(noise, 100, "reflect")[None, None]
    theirs = tfr_array_morlet(mirrored, 100, [4.0], 1.5, zero_mean=True, output="power")[0, 0, :, 100:-100]
    np.testing.assert_allclose(100 * morlet_power(noise, 100, [4.0], 1.5), theirs, atol=1e-4 * theirs.max())


def test_each_frequency_of_an_epoch_has_its_own_cycles(rng):
    frequencies, cycles = np.array([5.0, 12.0]), np.array([2.0, 7.0])
    wavelets = EpochWavelets(100, frequencies, cycles, np.array([-0.1, 0.1]))
    epochs = rng.standard_normal((3, len(wavelets.lags)))
    theirs = tfr_array_morlet(epochs[:, None], 100, frequencies, cycles, zero_mean=True)[:, 0]
    columns = [wavelets.lags.index(-10), wavelets.lags.index(10)]
    np.testing.assert_allclose(10 * np.stack(list(wavelets(epochs)), axis=1), theirs[..., columns], atol=1e-4)


def test_cochlear_bands_are_evenly_spaced_in_erb_number():
    centres = erb_centres()
    numbers = 21.4 * np.log10(4.37 * centres / 1000 + 1)
    assert (len(centres), centres[0], centres[-1]) == pytest.approx((8, 150, 8000))
    np.testing.assert_allclose(np.diff(numbers, 2), 0, atol=1e-12)


@pytest.mark.parametrize(("bandwidths", "gain"), [(0, 1), (1, 1 / 4), (-2, 1 / 25)])
def test_a_tone_gives_its_compressed_amplitude_through_a_fourth_order_gammatone(bandwidths, gain):
    frequency = 1000 + bandwidths * 1.019 * 132.639  # the ERB at 1 kHz
    sound = 5 * np.sin(2 * np.pi * frequency * np.arange(24_000) / 8000)
    envelope = band_envelopes(sound, 8000, np.array([1000.0]), 50)
    np.testing.assert_allclose(envelope[0, 60:90], (5 * gain) ** 0.3, rtol=1e-3)


def test_a_fast_modulation_survives_only_a_higher_low_pass():
    times = np.arange(24_000) / 8000
    sound = (1 + 0.1 * np.cos(2 * np.pi * 12 * times)) * np.sin(2 * np.pi * 1000 * times)
    expected = (1 + 0.1 * np.cos(2 * np.pi * 12 * np.arange(100, 200) / 100)) ** 0.3
    arguments = sound, 8000, np.array([1000.0]), 100
    np.testing.assert_allclose(band_envelopes(*arguments, lowpass=30)[0, 100:200], expected, atol=1e-3)
    np.testing.assert_allclose(band_envelopes(*arguments)[0, 100:200], expected.mean(), atol=1e-4)

import numpy as np
import pytest

from bids_app.numerics.signal.alpha import find_alpha

HZ = np.arange(1, 40.25, 0.25)


def bump(centre, height=20, width=1.1):
    return height * np.exp(-0.5 * ((HZ - centre) / width) ** 2)


def alpha_of(*channels, windows=1000):
    return find_alpha(HZ, np.array(channels), (7, 13), windows)


def gravity(density, low, high):
    return np.average(HZ, weights=density * (low <= HZ) * (high >= HZ))


@pytest.mark.parametrize("centre", [9.95, 10.05])
def test_a_peak_has_its_frequency_its_density_and_its_mean_height_between_the_inflections(centre):
    density = 1e-12 * (1 + bump(centre))
    found = alpha_of(density)
    area = np.trapezoid((density / density.mean())[np.abs(HZ - 10) <= 1.25], dx=0.25)
    assert found.peaks.tolist() == [10]
    np.testing.assert_allclose(found.power, density.max(), rtol=5e-3)
    np.testing.assert_allclose(found.quality, area / 2.5, rtol=5e-3)


def test_each_channels_peak_keeps_that_channels_density():
    channels = [1 + bump(10), 100 * (1 + bump(10))]
    np.testing.assert_allclose(alpha_of(*channels).power, [21, 2100], rtol=5e-3)


def test_gravity_is_taken_between_the_mean_edges_of_the_channels_that_have_them():
    # The relative slope of these bumps falls below 1 per Hz at 2.75 Hz from their centres.
    channels = [1 + bump(9), 1 + bump(9), 1 + bump(12), 1 / HZ**0.1]
    found = alpha_of(*channels)
    assert found.n_channels_with_edges == 3
    np.testing.assert_array_equal(found.peaks, [9, 9, 12, np.nan])
    np.testing.assert_allclose(found.gravity, [gravity(row, 7.25, 12.75) for row in channels], atol=2e-3)


def test_the_band_ends_at_the_trough_before_a_peak_outside_it():
    density = 1 + bump(10) + bump(14.9)
    found = alpha_of(density)
    assert found.peaks.tolist() == [10]
    np.testing.assert_allclose(found.gravity, gravity(density, 7.5, 12.5), atol=2e-3)


@pytest.mark.parametrize(("second", "peak"), [(15, 12), (17, np.nan)])
def test_a_peak_must_exceed_the_next_by_a_fifth(second, peak):
    found = alpha_of(1 + bump(8, second, 0.8) + bump(12, 20, 0.8))
    np.testing.assert_array_equal(found.peaks, [peak])


def test_a_split_peak_is_one_band():
    found = alpha_of(1 + bump(9, width=0.7) + bump(12, width=0.7))
    assert found.n_channels_with_edges == 1 and found.gravity[0] == pytest.approx(10.5)


@pytest.mark.parametrize(("height", "windows", "peak"), [(1.6, 10, np.nan), (2.3, 10, 10), (1.6, 20, 10)])
def test_a_peak_must_exceed_what_so_few_windows_give_by_chance(height, windows, peak):
    # One in 10,000 means of 10 periodograms exceeds 2.62 times the background; of 20, 2.05 times.
    np.testing.assert_array_equal(alpha_of(1 + bump(10, height, 0.6), windows=windows).peaks, [peak])


def test_a_peak_must_exceed_the_scatter_of_the_spectrum():
    density = 1 + bump(10, 1)
    rough = density * 10 ** (np.cos(np.pi * HZ) * (HZ > 20))
    np.testing.assert_array_equal(alpha_of(density, rough).peaks, [10, np.nan])


def test_power_outside_1_to_40_hertz_is_ignored():
    density = 1 + bump(10)
    wide = find_alpha(np.arange(0, 41.25, 0.25), np.pad(density, 4, constant_values=1e4)[None], (7, 13), 1000)
    assert wide.quality[0] == pytest.approx(alpha_of(density).quality[0])


@pytest.mark.parametrize(("end", "peak"), [(13.75, np.nan), (14, 10)])
def test_the_spectrum_must_reach_one_hertz_past_the_band(end, peak):
    kept = end >= HZ
    found = find_alpha(HZ[kept], 1 + bump(10, width=0.7)[None, kept], (7, 13), 1000)
    np.testing.assert_array_equal(found.peaks, [peak])

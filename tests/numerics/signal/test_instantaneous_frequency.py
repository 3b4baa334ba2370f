import numpy as np
from scipy import ndimage, signal

from bids_app.numerics.signal.prestimulus import InstantaneousFrequency


def test_times_are_the_centres_of_32_bins_that_end_at_the_event():
    times = InstantaneousFrequency(160, 100, (8, 13)).times
    np.testing.assert_allclose(times, np.arange(-1575, 0, 50) / 1000)


def test_frequency_sliding_equals_scipys_filter_hilbert_transform_and_medians(rng):
    # With 129 samples, the phase is read at the samples themselves.
    epochs = 1e-5 * (rng.standard_normal((3, 129)) + 4)
    taps = signal.firls(113, [0, 6.8, 8, 13, 14.95, 64], [0, 0, 1, 1, 0, 0], fs=128)
    period = signal.filtfilt(taps, 1, np.pad(epochs, ((0, 0), (512, 512)), "reflect"))[:, 512:768]
    phase = np.unwrap(np.angle(signal.hilbert(signal.detrend(period, type="constant"))))
    hertz = np.diff(phase[:, :129]) * 128 / (2 * np.pi)
    widths = [3, 7, 13, 19, 25, 31, 35, 41, 47, 53]  # the odd lengths closest to ten steps from 10 to 400 ms
    smooth = np.mean([ndimage.median_filter(hertz, (1, width), mode="mirror") for width in widths], axis=0)
    expected = smooth.reshape(3, 32, 4).mean(axis=2).T
    np.testing.assert_allclose(InstantaneousFrequency(129, 128, (8, 13))(epochs), expected, atol=2e-3)

import numpy as np
import pytest
from scipy import signal

from bids_app.numerics.signal.prestimulus import InstantaneousFrequency, WindowedPower


@pytest.mark.parametrize("rate", [128, 204.8, 1024])
def test_instantaneous_frequency_follows_a_chirp(rate):
    n = int(rate)
    times = np.arange(-n, 0) / rate
    chirps = np.cos(2 * np.pi * (12 * times + 1.5 * times**2) + np.linspace(0, 2 * np.pi, 24)[:, None])
    estimator = InstantaneousFrequency(n, rate, (8, 13))
    central = np.abs(estimator.times + 0.5) < 0.25
    assert np.abs(estimator(chirps) - (12 + 3 * estimator.times)[:, None])[central].max() < 0.3


def test_windowed_power_equals_a_hann_periodogram(rng):
    epochs = rng.standard_normal((3, 200)).astype(np.float32)
    ours = WindowedPower(200, 200, np.arange(4.0, 45, 2), np.array([-0.75, -0.25]))(epochs)
    for index, part in enumerate((epochs[:, :100], epochs[:, 100:])):
        theirs = signal.periodogram(part, 200, "hann")[1][:, 2:23]
        np.testing.assert_allclose(ours[:, index].T, 10 * np.log10(theirs), atol=0.01)

import numpy as np
import pytest
from scipy import signal as sp

from bids_app.numerics.signal.spectra import mains_frequency, welch, window_starts


def tone(frequency, rate, n):
    return np.sin(2 * np.pi * frequency * np.arange(n) / rate + 0.3)[None]


def test_welch_equals_scipy(rng):
    noise = rng.standard_normal((3, 5000)).astype(np.float32)
    frequencies, density = welch(noise, 250, window_starts(np.array([[0, 5000]]), 500), 500)
    expected = sp.welch(noise, 250, "hamming", 500)
    np.testing.assert_allclose(frequencies, expected[0])
    np.testing.assert_allclose(density, expected[1], rtol=1e-4)


@pytest.mark.parametrize("line", [50, 60, None])
def test_the_mains_frequency_is_found_only_when_present(rng, line):
    noise = rng.standard_normal((4, 15_000)) + (0.5 * tone(line, 500, 15_000) if line else 0)
    assert mains_frequency(*welch(noise, 500, window_starts(np.array([[0, 15_000]]), 1000), 1000)) == line

import numpy as np
import pytest
from scipy import signal

from bids_app.numerics.signal.cochlea import band_envelopes, erb_centres
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.simulate.signals import band_noise

RATE = 64


def test_the_envelope_agrees_with_scipys_gammatone_filters(rng):
    sound = rng.standard_normal(22050 * 8) * np.exp(band_noise(rng, (22050 * 8,), 22050, 1, 7))
    bands = [
        signal.lfilter(*signal.gammatone(f, "fir", numtaps=1000, fs=22050), sound) for f in erb_centres()
    ]
    theirs = filter_array(np.abs(signal.hilbert(bands)) ** 0.3, 22050, Filter(lowpass=8), RATE).mean(axis=0)
    ours = band_envelopes(sound, 22050, erb_centres(), RATE).mean(axis=0)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.03)

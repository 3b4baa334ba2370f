import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.numerics.signal import filters
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.simulate.signals import band_noise


def tone(frequency, rate, n):
    return np.sin(2 * np.pi * frequency * np.arange(n) / rate + 0.3)[None]


@given(
    rate=st.sampled_from([128, 500, 999.412110523222, 1024, 2000, 2048, 3051.7578125]),
    out_rate=st.sampled_from([64, 100, 128, 204.8, 250]),
    frequency=st.floats(0.5, 28),
)
def test_resampling_keeps_a_tone_at_its_true_times(rate, out_rate, frequency):
    out = filter_array(tone(frequency, rate, int(20 * rate)), rate, Filter(), out_rate)
    inner = slice(int(3 * out_rate), -int(3 * out_rate))
    np.testing.assert_allclose(out[:, inner], tone(frequency, out_rate, out.shape[1])[:, inner], atol=5e-3)


def test_resampling_does_not_alias():
    out = filter_array(tone(130, 1000, 20_000), 1000, Filter(), 200)
    assert np.abs(out[:, 400:-400]).max() < 1e-5


def test_small_blocks_give_the_result_of_one_large_block(rng, monkeypatch):
    noise = rng.standard_normal((3, 120_000)).cumsum(axis=1)
    design = Filter(highpass=1, lowpass=40, lines=(50,))
    whole = filter_array(noise, 1000, design, 250)
    monkeypatch.setattr(filters, "_BLOCK_VALUES", 1000)
    np.testing.assert_allclose(filter_array(noise, 1000, design, 250), whole, atol=1e-4 * whole.std())


def test_band_pass_agrees_with_mne_outside_the_transitions(rng):
    noise = sum(band_noise(rng, (2, 30_000), 250, *band).astype(float) for band in [(1, 40), (50, 125)]) + 1
    ours = filter_array(noise, 250, Filter(highpass=1, lowpass=40))[:, 2000:-2000]
    theirs = mne.filter.filter_data(noise, 250, 1, 40)[:, 2000:-2000]
    assert np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) < 0.01


@pytest.mark.parametrize(("frequency", "gain"), [(60, 0), (60.1, 0), (180, 0), (57, 1), (90, 1), (0.3, 1)])
def test_the_notch_takes_the_line_and_its_harmonics_only(frequency, gain):
    wave = tone(frequency, 1000, 20_000)
    out = filter_array(wave, 1000, Filter(lines=(60,)))
    np.testing.assert_allclose(out[:, 4000:-4000], gain * wave[:, 4000:-4000], atol=3e-3)


def test_high_pass_removes_a_large_offset_in_float32():
    out = filter_array(np.full((1, 5000), 0.02, np.float32), 200, Filter(highpass=0.1))
    assert np.abs(out).max() < 1e-8

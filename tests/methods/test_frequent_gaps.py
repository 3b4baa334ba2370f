"""A contact that spikes often keeps its spectrum and its test."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal as scipy_signal

from benchmarks.calibration.running import NOTE_CODES
from bids_app.methods.spectrum.gappy import gappy_channels
from bids_app.preprocess.gaps import Gaps
from bids_app.results import Label, Quantity
from tests.methods.test_gaps import UNFILTERED, noise, run

_KEYS = {"condition": "trial_type", "range": [2, 30], "preprocess": UNFILTERED | {"reject": False}}
_ROWS = pd.DataFrame({"onset": 10.0 * np.arange(24), "duration": 9.5, "trial_type": [*"ab"] * 12})
_SHORTENED = "spectrum.short-windows-between-gaps"


def spiking(signal, every):
    starts = np.arange(150, len(signal.valid) - 50, round(every * signal.rate))
    return replace(signal, gaps=Gaps({0: np.column_stack([starts, starts + 50])}))


def test_a_contact_without_room_for_any_whole_window_keeps_its_effect():
    signal = noise()
    signal.data[0] *= np.where(np.arange(len(signal.valid)) // 1000 % 2, 1, 1.5).astype(np.float32)
    result, plain = (run("spectrum", one, _ROWS, **_KEYS) for one in (spiking(signal, 4), signal))
    assert _SHORTENED in result.details[NOTE_CODES]
    assert result.table("clusters")["p"].min() < 0.01
    ours, theirs = (one.labelled[Label("a", Quantity.DENSITY)].data for one in (result, plain))
    assert np.isclose(ours[0].mean(), theirs[0].mean(), rtol=0.05, atol=0)
    assert np.array_equal(ours[1:], theirs[1:])


def test_shortened_windows_give_the_mean_of_their_periodograms():
    signal = spiking(noise(), 4)
    (channel,) = gappy_channels(signal, {"": signal.valid}, 400, False, {}, {}).values()
    windows = signal.data[0, channel.starts[""][:, None] + np.arange(200)]
    frequencies, expected = scipy_signal.periodogram(windows, signal.rate, "hamming", nfft=400)
    result = run("spectrum", signal, _ROWS, range=[2, 30], preprocess=_KEYS["preprocess"])
    ours = result.labelled[Label("spectrum", Quantity.DENSITY)].data[0]
    assert channel.length == 200
    assert np.allclose(ours, expected.mean(axis=0)[(frequencies >= 2) & (frequencies <= 30)], 1e-3, 0)


def test_rare_gaps_leave_the_windows_whole():
    result = run("spectrum", spiking(noise(), 30), _ROWS, **_KEYS)
    assert _SHORTENED not in result.details[NOTE_CODES]

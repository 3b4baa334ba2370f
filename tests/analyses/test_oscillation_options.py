"""`spectrum`, `timefrequency` and the job, away from their defaults."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import welch

from bids_app.analyses.job import Job, planned_timeline
from bids_app.analyses.spectrum import participant as spectrum
from bids_app.analyses.spectrum.settings import Spectrum
from bids_app.analyses.timefrequency import participant as timefrequency
from bids_app.analyses.timefrequency.settings import TimeFrequency
from bids_app.dataset.formats.base import Stretch
from bids_app.notes import Notes
from bids_app.numerics.signal.alpha import Alpha
from bids_app.preprocess.settings import Defaults, Preprocess
from tests.analyses.tiny import events_of, job_of, signal_of


def alpha_row(n_with_edges, **keys):
    peaks, quality, power = np.array([[9, np.nan, 12, 10], [1, np.nan, 5, 2], [7, np.nan, 3, 4]])
    alpha = Alpha(peaks, quality, power, np.array([9.0, 9, 10, 14]), n_with_edges)
    return spectrum._alpha_row(alpha, list("ABCD"), Spectrum(method="spectrum", **keys)).iloc[0]


def test_the_alpha_peak_weights_the_channels_by_their_quality():
    row = alpha_row(3)
    assert row.peak_frequency == pytest.approx((9 + 5 * 12 + 2 * 10) / 8)
    assert (row.channel, row.power, row.centre_of_gravity, row.n_channels) == ("C", 3, 10.5, 3)


def test_the_peak_and_the_centre_of_gravity_each_need_enough_channels():
    assert alpha_row(2)[["peak_frequency", "centre_of_gravity"]].isna().tolist() == [False, True]
    row = alpha_row(4, min_channels=4)
    assert np.isnan(row.peak_frequency) and (row.centre_of_gravity, row.n_channels) == (10.5, 3)


def test_short_stretches_get_the_window_that_most_of_the_data_fit(rng):
    signal = signal_of(rng.standard_normal((1, 700)), 100.0)
    signal.valid[:] = False
    for start, length in [(0, 200), (210, 200), (420, 50), (480, 50), (540, 50)]:
        signal.valid[start : start + length] = True
    job = job_of(signal)
    job.quality = SimpleNamespace(steps=SimpleNamespace(lowpass=20.0))
    found = spectrum.run(job, Spectrum(method="spectrum", segment=5.0, range=(2.0, 30.0)))
    assert (found.details["seconds"], found.details["windows"]) == (2, 2)
    stretches = [signal.data[0, :200], signal.data[0, 210:410]]
    frequencies, density = welch(np.array(stretches), 100, "hamming", 200, nfft=500)
    np.testing.assert_allclose(found.table("spectrum")["frequency"], frequencies[10:101])
    np.testing.assert_allclose(found.table("spectrum")["power"], density.mean(axis=0)[10:101], rtol=1e-3)


def test_a_baseline_outside_the_window_is_pooled_over_the_trials_that_count(monkeypatch):
    monkeypatch.setattr(timefrequency, "_TRIALS_PER_BATCH", 3)
    before, after = [1, 1, 2, 2, 2, 9, 9], [3, 3, 1, 1, 1, 9, 9]
    amplitude = np.repeat(np.column_stack([before, after]).ravel(), 200)
    signal = signal_of(amplitude[None] * np.cos(2 * np.pi * np.arange(2800) / 10), 100.0)
    events = events_of(2 + 4.0 * np.arange(7), kind=[*"aabbbca"], use=[*"yyyyyyn"])
    keys = {"frequencies": [10.0, 49.0], "cycles": 4.0, "window": (0.8, 1.2), "baseline": (-1.2, -0.8)}
    keys |= {"events": {"use": "y"}, "condition": "kind", "contrasts": {"d": {"a": 2, "b": -0.5}}}
    maps = timefrequency.run(job_of(signal, events), TimeFrequency(method="timefrequency", **keys)).maps
    a, b = 100 * (np.array([9, 1]) / ((2 * 1 + 3 * 4) / 5) - 1)
    for name, change, n in [("a", a, 2), ("b", b, 3), ("d", 2 * a - b / 2, 2)]:
        np.testing.assert_allclose(maps[name].data, change, rtol=1e-3)
        assert (maps[name].n, maps[name].frequencies.tolist()) == (n, [10])
    np.testing.assert_allclose(maps["d (ppc)"].data, 1.5, rtol=1e-3)
    assert "c" not in maps


def test_selected_events_without_a_condition_column_are_one_condition():
    settings = TimeFrequency(method="timefrequency", events={"kind": ["a", "c"]})
    conditions = timefrequency._conditions(events_of([1, 2, 3], kind=[*"abc"]), settings, Notes())
    assert {name: mask.tolist() for name, mask in conditions.items()} == {"a+c": [True, False, True]}


def test_wide_voltage_ignores_only_the_users_filters_and_the_first_quality_stays():
    cleaner = SimpleNamespace(voltage=lambda settings, *_: (settings, settings.lowpass))
    job = Job(cleaner, Preprocess(highpass=2.0, lowpass=20.0, resample=50.0, ica=False), Notes(), None)
    assert job.voltage(Defaults(), resample=80.0).resample == 80
    wide = job.wide_voltage(Defaults())
    assert (wide.highpass, wide.lowpass, wide.resample, wide.ica) == ("auto", "auto", "auto", False)
    assert job.quality == 20


@pytest.mark.parametrize(
    ("kind", "recorded", "rate"), [("voltage", 1000, 50), ("broadband", 1000, 100), ((8, 13), 80, 80)]
)
def test_the_planned_timeline_has_the_rate_of_its_kind_of_signal(kind, recorded, rate):
    samples = SimpleNamespace(stretches=[Stretch(0, 2 * recorded, 0.0)])
    task_data = SimpleNamespace(rate=recorded, recordings=[SimpleNamespace(rate=recorded, samples=samples)])
    timeline = planned_timeline(task_data, kind, Preprocess(resample=50.0))
    assert (timeline.rate, len(timeline)) == (rate, 2 * rate)

"""Where the recorded spectrum is sampled, and what is said of the line in it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from bids_app.dataset.formats.base import Stretch
from bids_app.preprocess.mains import line_frequencies, recorded_spectrum
from bids_app.results.notes import Notes
from tests.dataset import writers
from tests.dataset.writers import write_brainvision, write_edf


def recording_of(data, *spans):
    """Channels A, B and C at 10 Hz. `reads` lists the spans that were read."""
    reads = []

    def read(channels, start, stop):
        reads.append((start, stop))
        return data[[channel.index for channel in channels], start:stop]

    channels = [SimpleNamespace(name=name, index=index) for index, name in enumerate("ABC")]
    samples = SimpleNamespace(stretches=[Stretch(start, stop, 0) for start, stop in spans])
    return SimpleNamespace(rate=10, samples=samples, channels=channels, read=read, reads=reads)


def test_the_spectrum_is_welchs_of_the_longest_stretch_with_zeros_for_junk(rng):
    data = rng.normal(size=(3, 120))
    data[0, 40], data[2, 55], data[2, 75] = 0, 0, 0
    expected = signal.welch(data[[0, 2], 30:90], 10, "hamming", 20, noverlap=0)
    data[0, 40], data[2, 55], data[2, 75] = np.nan, -1e13, np.inf
    frequencies, density = recorded_spectrum(recording_of(data, (0, 30), (30, 90), (90, 120)), ["C", "A"])
    np.testing.assert_allclose(frequencies, expected[0])
    np.testing.assert_allclose(density, expected[1], rtol=1e-4)


@pytest.mark.parametrize(
    ("samples", "starts"), [(19, []), (20, [0]), (59, [0, 39]), (940, range(0, 921, 40))]
)
def test_up_to_24_windows_of_two_seconds_are_spread_from_end_to_end(samples, starts):
    recording = recording_of(np.ones((3, samples)), (0, samples))
    assert (recorded_spectrum(recording, ["A"]) is None) == (not starts)
    assert recording.reads == [(start, start + 20) for start in starts]


@pytest.mark.parametrize(
    ("peak", "line", "outcome"),
    [(60, 60, "60 Hz was detected and notched"), (40, None, "no line noise was found")],
)
def test_without_a_sidecar_the_spectrum_decides_and_a_note_says_how(peak, line, outcome):
    frequencies, notes = np.arange(0, 100, 0.5), Notes()
    spectrum = frequencies, np.where(frequencies == peak, 50.0, 1)[None]
    assert line_frequencies([SimpleNamespace(line_frequency=None, rate=200)], "auto", spectrum, notes) == [
        (line,) if line else ()
    ]
    (note,) = notes
    assert (note.level, note.text) == ("info", f"The sidecar gives no PowerLineFrequency; {outcome}.")


@pytest.mark.parametrize("write", [write_brainvision, write_edf])
@pytest.mark.parametrize(("hums", "notched"), [({60: 20}, (50, 60)), ({50: 40, 60: 20}, (50,)), ({}, (50,))])
def test_a_hum_that_contradicts_the_sidecar_is_notched_too(tmp_path, rng, monkeypatch, write, hums, notched):
    monkeypatch.setattr(writers, "RATE", 250)
    data = writers.noise(rng)
    for frequency, size in hums.items():
        data += size * np.sin(2 * np.pi * frequency * np.arange(data.shape[1]) / 250)
    write(writers.start_run(tmp_path), writers.Scene(data))
    recording, notes = writers.Opened(tmp_path).recording, Notes()
    assert line_frequencies([recording], "auto", recorded_spectrum(recording, ["A1", "A2"]), notes) == [
        notched
    ]
    assert [note.level for note in notes] == ["warning"] * (len(notched) - 1)

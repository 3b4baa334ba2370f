"""Interictal spikes are found, stored and shown, and marked seizures draw a warning."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, find_peaks, hilbert, sosfiltfilt

from benchmarks import spikes as planting
from bids_app.group.quality import with_quality
from bids_app.numerics.signal.spikes import CLEAR, find_transients
from bids_app.preprocess.seizures import names_seizure
from bids_app.results import Result
from bids_app.simulate.signals import add_responses, bump, pink_noise
from tests.datasets import analyse, output, result, write_run

RATE, SECONDS = 400, 90
TIMES = np.arange(0, 0.6, 1 / RATE)
SPIKE = -bump(TIMES, 0.1, 0.008) + 0.3 * bump(TIMES, 0.28, 0.05)
PEAKS = np.array([5.2, 13.9, 21.3, 34.6, 47.1, 58.8, 66.4, 79.7])
ONSETS = np.arange(2, SECONDS - 2, 2.0)
NAMES = [f"G{number}" for number in range(1, 7)]
PLAN = """
[analysis.erp]
method = "deconvolution"
signal = "voltage"
terms.tone.events = { trial_type = "tone" }
"""


def background(seed=0):
    noise = pink_noise(np.random.default_rng(seed), (len(NAMES), SECONDS * RATE))
    return 50e-6 * noise / noise.std()


def spiking(peaks=PEAKS, seed=0):
    volts = background(seed)
    add_responses(volts[1:2], RATE, peaks - 0.1, 450e-6 * SPIKE)
    return volts


def analysed(root, volts, settings="", events=None, kind="ECOG"):
    events = events or {"onset": ONSETS, "trial_type": "tone"}
    write_run(root, volts, RATE, NAMES if kind == "ECOG" else None, events, kind=kind)
    analyse(root, settings + PLAN)
    found = result(root)
    return found, {note.code: note for note in found.provenance.notes}


def clear_peaks(trace, usable=None):
    found = find_transients(trace, RATE, np.ones(len(trace), bool) if usable is None else usable)
    return found.peaks[found.scores >= CLEAR] / RATE


def test_plain_spikes_are_those_of_the_published_envelope_rule():
    trace = spiking()[1]
    envelope = np.abs(hilbert(sosfiltfilt(butter(4, [10, 60], "band", fs=RATE, output="sos"), trace)))
    mean, variance = np.log(envelope).mean(), np.log(envelope).var()
    theirs = find_peaks(envelope, 3.65 * (np.exp(mean) + np.exp(mean - variance)), distance=RATE // 8)[0]
    np.testing.assert_allclose(clear_peaks(trace), theirs / RATE, atol=0.01)
    np.testing.assert_allclose(clear_peaks(-trace + 0.01), PEAKS, atol=0.01)


def test_noise_steps_bursts_and_unusable_samples_hold_no_spikes():
    trace = background()[0]
    trace[10 * RATE :] += 1e-3
    for hertz, onset in ((10, 20), (20, 30), (50, 40), (90, 50)):
        burst = 400e-6 * bump(TIMES, 0.3, 0.1) * np.cos(2 * np.pi * hertz * TIMES)
        add_responses(trace[None], RATE, np.array([onset]), burst)
    assert not len(clear_peaks(trace))
    assert not len(clear_peaks(np.zeros(5 * RATE)))
    assert len(clear_peaks(spiking()[1], np.arange(SECONDS * RATE) > 40 * RATE)) == 4


def test_spikes_are_counted_in_their_contact_with_a_warning(tmp_path):
    found, notes = analysed(tmp_path, spiking())
    assert found.sensors["spikes"].tolist() == [0, 8, 0, 0, 0, 0]
    assert found.sensors["spikes_per_minute"][1] == pytest.approx(8 / 1.5, rel=0.01)
    np.testing.assert_allclose(found.table("spikes")["time"], PEAKS, atol=0.01)
    assert 'spikes = "mask"' in notes["spikes.not-masked"].text


def test_the_mask_covers_the_slow_wave_in_one_contact(tmp_path):
    found, notes = analysed(tmp_path, spiking(), '[preprocess]\nspikes = "mask"')
    gaps = found.table("gaps")
    assert set(gaps["channel"]) == {"G2"}
    assert (gaps["start"] < PEAKS - 0.05).all() and (gaps["stop"] > PEAKS + 0.4).all()
    assert "spikes.not-masked" not in notes


def test_spikes_are_not_sought_on_request(tmp_path):
    found, _ = analysed(tmp_path, spiking(), "[preprocess]\nspikes = false")
    assert "spikes" not in found.sensors and "spikes" not in found.tables


def test_a_sharp_response_is_spared(tmp_path):
    found, notes = analysed(tmp_path, spiking(ONSETS + 0.2), '[preprocess]\nspikes = "mask"')
    assert not found.sensors["spikes"].any() and "gaps" not in found.tables
    assert "G2" in notes["spikes.evoked"].text


def test_spikes_that_follow_some_events_draw_a_warning(tmp_path):
    found, notes = analysed(tmp_path, spiking(ONSETS[::4] + 0.2), '[preprocess]\nspikes = "mask"')
    assert found.sensors["spikes"][1] == len(ONSETS[::4])
    assert notes["spikes.locked-and-masked"].level == "warning"


def test_the_reports_show_spikes(tmp_path):
    for number in (1, 2):
        events = {"onset": ONSETS, "trial_type": "tone"}
        write_run(
            tmp_path, spiking(seed=number), RATE, NAMES, events, kind="ECOG", stem=f"sub-0{number}_task-t"
        )
    analyse(tmp_path, '[preprocess]\nspikes = "mask"' + PLAN)
    analyse(tmp_path, participant_label=["01"], no_reports=False)
    page = (output(tmp_path) / "sub-01.html").read_text()
    assert "8 interictal spikes in 1 of 6 channels" in page and "Janca" in page
    assert "masked in single channels" in page


def test_the_group_lists_each_patients_spikes(tmp_path):
    results = [analysed(tmp_path / name, volts)[0] for name, volts in (("a", spiking()), ("b", background()))]
    cohort = Mock(**{"only.return_value.results.return_value": zip("ab", results, strict=True)})
    rows = with_quality(Result(), cohort).table("quality")
    assert rows["spiking_channels"].tolist() == [1, 0]
    np.testing.assert_allclose(rows["spikes_per_minute"], [8 / 1.5 / 6, 0], rtol=0.01)


@pytest.mark.parametrize(
    "label",
    ["sz onset", "SZ EVENT # (PB SZ)", "Z 2.5MIN SZ", "SeizureOnset", "focal_seizure", "ictal", "fnsz"],
)
def test_labels_of_seizures(label):
    assert names_seizure(label)


@pytest.mark.parametrize(
    "label",
    ["onset", "ISI Onset", "offset", "interictal", "inter-ictal", "POST ICTAL", "size", "seizure-free"],
)
def test_labels_of_other_things(label):
    assert not names_seizure(label)
    assert names_seizure(label, is_ictal=True) == (label in ("onset", "offset"))


@pytest.mark.parametrize("kind", ["ECOG", "EEG"])
def test_a_marked_seizure_draws_a_warning_until_its_advice_is_followed(tmp_path, kind):
    labels = ["tone"] * len(ONSETS) + ["sz onset", "sz offset"]
    events = pd.DataFrame({"onset": [*ONSETS, 30.5, 41.2], "trial_type": labels}).sort_values("onset")
    _, notes = analysed(tmp_path, background(), events=dict(events), kind=kind)
    advice = "bad_spans = [{ run = 1, start = 30, stop = 42 }]"
    assert "from 30.5 to 41.2 s" in notes["spikes.seizure"].text and advice in notes["spikes.seizure"].text
    _, notes = analysed(tmp_path, background(), f'[participant."01/task-t"]\n{advice}', dict(events), kind)
    assert "spikes.seizure" not in notes


def test_spikes_in_real_ecog_are_found_and_masking_restores_the_error(data, tmp_path):
    folder = data / "recordings" / "rave_avspeech"
    planting.write_dataset(tmp_path / "bids", planting.with_spikes([1], 8, 10, folder), folder)
    (clean,) = planting.analysed(folder, "count", "none", ["broadband"])
    (masked,) = planting.analysed(tmp_path / "bids", "mask", "none", ["broadband"])
    assert (clean.sensors["spikes_per_minute"] < 1).all()
    assert not any(note.code.startswith("spikes.") for note in clean.provenance.notes)
    planted = planting.spike_times(np.random.default_rng(2), planting.recorded(folder).duration, 10)
    times = masked.table("spikes").query("channel == 'E15'")["time"].to_numpy()
    assert planting.near(planted, times).mean() >= 0.9
    assert planting.errors(masked, clean, [1])[0] < 1.1

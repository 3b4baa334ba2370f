import shutil

import mne
import numpy as np
import pytest

import bids_app
from bids_app.simulate.signals import add_responses, band_noise, bump
from tests.datasets import UNTOUCHED, analyse, result, write_run

RATE, FREQUENCIES = 100, [10.0, 20.0]
MAPS = f"""{UNTOUCHED}
[analysis.maps]
method = "deconvolution"
signal = "spectrogram"
frequencies = {FREQUENCIES}
cycles = 5
step = 0.05
window = [-0.2, 1.4]
terms.cue.events.trial_type = "cue"
terms.press.events.trial_type = "press"
"""


def write_presses(root, rng, delays, seconds_apart):
    """Alpha falls after each cue, and beta bursts after each press. Returns the voltage and both onsets."""
    cues = np.round(20 * np.cumsum(rng.uniform(*seconds_apart, 200))) / 20
    presses = cues + np.round(20 * rng.uniform(*delays, len(cues))) / 20
    n, times = int((presses[-1] + 4) * RATE), np.arange(0, 1, 1 / RATE)
    alpha, beta = np.ones(n), np.zeros(n)
    add_responses(alpha, RATE, cues, -0.6 * bump(times, 0.4, 0.15))
    add_responses(beta, RATE, presses, bump(times, 0.3, 0.1))
    rhythms = 3 * alpha * band_noise(rng, (n,), RATE, 8, 12) + beta * band_noise(rng, (n,), RATE, 17, 23)
    volts = 1e-6 * (rhythms + rng.standard_normal((2, n)))
    events = {"onset": [*cues, *presses], "trial_type": np.repeat(["cue", "press"], len(cues))}
    write_run(root, volts, RATE, events=events)
    return volts, cues, presses


@pytest.fixture(scope="module")
def overlapping(tmp_path_factory):
    root = tmp_path_factory.mktemp("presses")
    planted = write_presses(root, np.random.default_rng(0), (0.2, 0.9), (3, 4))
    analyse(root, MAPS)
    return result(root, "maps"), *planted


def test_the_cues_map_keeps_its_alpha_and_loses_the_beta_of_the_press(overlapping):
    maps = overlapping[0].maps
    late = (maps["cue"].times > 0.5) & (maps["cue"].times < 1.2)
    deconvolved, plain = (maps[name].data[:, 1, late].mean() for name in ("cue", "cue (average)"))
    assert plain > 100 and abs(deconvolved) < plain / 5
    assert -90 < maps["cue"].data[0, 0].min() < -60 and 350 < maps["press"].data[0, 1].max() < 600
    found = overlapping[0].table("clusters").query("p <= 0.05")
    assert {("cue", -1), ("press", 1)} <= set(zip(found["measure"], found["sign"], strict=True))


def test_one_frequency_equals_least_squares_on_mnes_wavelets(overlapping):
    found, volts, *onsets = overlapping
    power = mne.time_frequency.tfr_array_morlet(volts[None], RATE, [20.0], 5, output="power", decim=5)[
        0, 0, 0
    ]
    lags = np.arange(-7, 32)  # the window, and the 0.16 s by which the slower wavelet smears to each side
    design = np.zeros((len(power), 2, len(lags)))
    for term, seconds in enumerate(onsets):
        design[np.round(20 * seconds).astype(int)[:, None] + lags, term, np.arange(len(lags))] = 1
    design = design.reshape(len(power), -1)
    percent = 100 * (power / power[~design.any(axis=1)].mean() - 1)
    fit = np.linalg.lstsq(np.column_stack([design, np.ones(len(power))]), percent)[0][:-1].reshape(2, -1)
    fit[0] -= fit[0, lags / 20 <= -2 * 5 / (2 * np.pi * 20)].mean()  # a stimulus has a baseline, a press none
    np.testing.assert_allclose(
        [found.maps[name].data[0, 1] for name in ("cue", "press")], fit[:, 3:-3], atol=1
    )


def test_without_overlap_the_deconvolved_map_is_the_plain_one(tmp_path, rng):
    write_presses(tmp_path, rng, (2.2, 2.8), (5.5, 6))
    analyse(tmp_path, MAPS)
    maps = result(tmp_path, "maps").maps
    for name in ("cue", "press"):
        np.testing.assert_allclose(maps[name].data, maps[f"{name} (average)"].data, atol=0.1)


def test_the_group_finds_both_effects_and_the_smaller_p300_of_the_patients(studies):
    root = studies("reaction")[0]
    group = result(root, "maps", "group")
    clusters = group.table("clusters").query("p <= 0.05").groupby("measure").first()
    assert clusters["sign"].to_dict() == {"cue": -1, "press": 1}
    deepest = group.channels[group.maps["cue"].data.min(axis=(1, 2)).argmin()]
    assert deepest.startswith("O") and deepest in clusters["channels"]["cue"].split(",")[:4]
    assert clusters["channels"]["press"].startswith("C3")
    assert group.maps["cue (se)"].data.shape == group.maps["cue"].data.shape
    page = (root / "derivatives" / "out" / "group.html").read_text()
    assert "cue: the effect of group (patient minus control) formed" in page


def test_maps_are_compared_between_groups(studies, tmp_path):
    root = studies("reaction")[0]
    out = tmp_path / "out"
    shutil.copytree(root / "derivatives" / "out", out, ignore=shutil.ignore_patterns("group"))
    analyse(root, level="group", out=out, compare="group", analysis="maps", no_reports=False)
    (record,) = out.glob("group/eeg/*comparison-group_desc-maps_provenance.json")
    compared = bids_app.load(record)
    assert compared.maps["cue (difference)"].data.shape == (18, 9, 36)
    assert compared.table("clusters")["p"].min() > 0.01  # none was planted


def test_plain_maps_of_overlapping_events_offer_the_deconvolution(tmp_path, rng):
    write_presses(tmp_path, rng, (0.2, 0.9), (3, 4))
    analyse(tmp_path, write_config=tmp_path / "plan.toml")
    assert 'signal = "spectrogram"' in (tmp_path / "plan.toml").read_text()
    analyse(tmp_path, '[analysis.tf]\nmethod = "timefrequency"\nfrequencies = [10, 20]', no_reports=False)
    assert "spectrogram" in (tmp_path / "derivatives" / "out" / "sub-01.html").read_text()

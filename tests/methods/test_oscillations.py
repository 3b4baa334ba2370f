import mne
import numpy as np
import pytest

from bids_app.simulate.scalp import Cap
from bids_app.simulate.signals import add_responses, band_noise, bump, pink_noise
from tests.datasets import UNTOUCHED, analyse, notes, result, write_run

TF = """
[analysis.tf]
method = "timefrequency"
frequencies = [6, 10, 20]
cycles = 5
contrasts = { more = { locked = 1, induced = -1 } }
"""


def bursts(root, seed):
    """At Fz, a 10 Hz burst at 0.4 s, with one phase after `locked` and any phase after `induced`."""
    rng, times = np.random.default_rng(seed), np.arange(0, 0.8, 0.005)
    volts = 5e-6 * pink_noise(rng, (3, 25_000))
    onsets = 2 + 2 * np.arange(60) + rng.integers(0, 60, 60) / 200
    for trial, onset in enumerate(onsets):
        phase = 0 if trial % 3 else rng.uniform(0, 2 * np.pi)
        add_responses(
            volts[0], 200, [onset], 8e-6 * bump(times, 0.4, 0.1) * np.cos(2 * np.pi * 10 * times + phase)
        )
    write_run(
        root,
        volts,
        200,
        events={"onset": onsets, "trial_type": ["induced", "locked", "locked"] * 20},
        stem=f"sub-0{seed}_task-t",
    )
    return volts, np.round(onsets * 200).astype(int)


def test_power_and_coherence_equal_mnes(tmp_path):
    volts, samples = bursts(tmp_path, 1)
    analyse(tmp_path, UNTOUCHED + TF)
    wavelets = mne.time_frequency.tfr_array_morlet(
        volts[None].astype(float), 200, [6.0, 10, 20], 5, output="complex"
    )[0]
    trials = wavelets[..., samples[:, None] + np.arange(-100, 201, 4)]
    baseline = np.mean(np.abs(trials[..., :16]) ** 2, axis=(2, 3))[..., None]
    induced = trials[:, :, ::3]
    maps = {tfr.comment: tfr for tfr in mne.time_frequency.read_tfrs(next(tmp_path.rglob("*tf_tfr.h5")))}
    np.testing.assert_allclose(
        1 + maps["induced"].data / 100, np.mean(np.abs(induced) ** 2, axis=2) / baseline, rtol=1e-4
    )
    np.testing.assert_allclose(
        maps["induced (itc)"].data, np.abs(np.mean(induced / np.abs(induced), axis=2)), atol=1e-4
    )
    assert maps["induced"].nave == 20
    assert abs(maps["induced (ppc)"].data.mean()) < 0.01 < maps["induced (itc)"].data.mean() ** 2


def test_the_group_finds_the_burst_and_tells_locked_from_induced(tmp_path):
    for seed in range(1, 9):
        bursts(tmp_path, seed)
    analyse(tmp_path, TF)
    analyse(tmp_path, level="group")
    found = (
        result(tmp_path, "tf", "group")
        .table("clusters")
        .query("p <= 0.05 and fmin <= 10 <= fmax")
        .drop_duplicates("measure")
        .set_index("measure")
    )
    assert set(found.index) == {"locked", "induced", "locked (ppc)", "more (ppc)"}
    assert (found["sign"] == 1).all() and found["channels"].str.startswith("Fz").all()
    assert (found["tmin"] < 0.4).all() and (found["tmax"] > 0.4).all()


def test_a_masked_span_near_a_trial_fakes_no_rise_in_power(tmp_path, rng):
    onsets = 3 + 3.0 * np.arange(120)
    events = {
        "onset": [*onsets, *onsets[::2] - 1.3],
        "duration": 0.7,
        "trial_type": ["go"] * 120 + ["BAD_blink"] * 60,
    }
    write_run(
        tmp_path,
        1e-5 * rng.standard_normal((6, 36_600)),
        100,
        events=events | {"side": [*"aabb" * 30, *["n/a"] * 60]},
    )
    opposition = (
        '[analysis.pos]\nmethod = "phase-opposition"\nevents = {}\noutcome '
        '= "side"\nshuffles = 19\nstep = 0.1\n'
    )
    analyse(tmp_path, '[analysis.tf]\nmethod = "timefrequency"\nfrequencies = [3, 4]\n' + opposition)
    power = result(tmp_path, "tf").maps["go"]
    rises = result(tmp_path, "pos").table("tests")
    assert power.n == 60
    assert abs(power.data.mean()) < 8
    assert rises["n"].max() <= 30
    assert rises["estimate"].abs().max() < 2


def test_the_group_never_pools_volts_with_the_laplacian(tmp_path, rng):
    for label, names in enumerate([Cap().names, Cap().names, [f"ch{i}" for i in range(32)]]):
        write_run(tmp_path, Cap().background(rng, 1000), 100, names, stem=f"sub-0{label}_task-t")
    analyse(tmp_path, '[preprocess]\nreference = "laplacian"\n')
    analyse(tmp_path, level="group")
    found = result(tmp_path, "spectrum", "group")
    assert found.details["participants"] == ["00", "01"] and "sub-02 (V)" in notes(found)


def test_the_spectrum_equals_mnes_and_finds_the_alpha_peak(tmp_path, rng):
    volts = 1e-5 * pink_noise(rng, (4, 60_000)) + 6e-6 * band_noise(rng, (4, 60_000), 200, 10.6, 11.4)
    write_run(tmp_path, volts, 200)
    analyse(tmp_path, UNTOUCHED)
    found = result(tmp_path, "spectrum")
    theirs = mne.time_frequency.psd_array_welch(volts.astype(float), 200, 0.5, 90, n_fft=800, n_overlap=400)[
        0
    ]
    np.testing.assert_allclose(found.table("spectrum")["power"], theirs.ravel(), rtol=1e-3)
    alpha = found.table("alpha").iloc[0]
    assert alpha.peak_frequency == pytest.approx(11, abs=0.2)
    assert alpha.centre_of_gravity == pytest.approx(11, abs=0.3)
    assert alpha.n_channels == 4


@pytest.mark.parametrize(("exponent", "seconds"), [(0, 10), (0, 200), (1, 60)])
def test_noise_has_no_alpha_peak(tmp_path, rng, exponent, seconds):
    write_run(
        tmp_path,
        1e-5 * pink_noise(rng, (64, seconds * 100), exponent),
        100,
        [f"G{i}" for i in range(64)],
        kind="ECOG",
    )
    analyse(tmp_path)
    assert (
        result(tmp_path, "spectrum")
        .table("alpha")[["peak_frequency", "centre_of_gravity"]]
        .isna()
        .all(axis=None)
    )

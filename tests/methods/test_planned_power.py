"""Planned measures of maps and spectra, against MNE and SciPy."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import signal as scipy_signal

from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.planned.settings import MeasurePlan
from bids_app.results import Notes
from bids_app.workflow.steps.measures import with_measures
from tests.datasets import UNTOUCHED, analyse, notes, result, write_run

RATE = 100
FREQUENCIES = np.array([8.0, 10.0, 14.0, 20.0])
TIMES = np.arange(-150, 201) / RATE
REGIONS = '[regions]\npair = ["Fz", "Cz"]\nside = { weights = { Fz = 1, Pz = -1 } }\n'
MAPS = """
[analysis.tf]
method = "timefrequency"
condition = "trial_type"
frequencies = [8, 10, 14, 20]
cycles = 4
window = [-0.2, 0.8]
step = 0.05
baseline = [-0.7, -0.4]
flips = 0
contrasts.difference = { a = 1, b = -1 }
"""
MU = 'measures.mu = { regions = ["Fz", "pair", "side"], window = [0.2, 0.6], band = [8, 14] }\n'
SPECTRA = """
[analysis.psd]
method = "spectrum"
segment = 2.0
flips = 0
measures.alpha = { regions = ["Fz", "pair", "side"], band = [8, 13] }
measures.ratio = { regions = ["Fz"], band = [4, 8], relative_to = [13, 30] }
"""


def trials(root, kinds=None, evoked=0.0):
    """Write 80 trials. Fz and Cz are opposite, and 6 dB louder after an `a`. Return the epochs and kinds."""
    rng = np.random.default_rng(0)
    kinds = rng.permutation(["a"] * 30 + ["b"] * 50) if kinds is None else np.array(kinds)
    starts = 300 + 250 * np.arange(80) + rng.integers(0, 30, 80)
    volts = 1e-5 * rng.normal(size=(3, 20700))
    for start, kind in zip(starts, kinds, strict=True):
        volts[0, start : start + 80] *= 2 if kind == "a" else 1
        volts[2, start : start + 80] += evoked * np.cos(0.2 * np.pi * np.arange(80) + 2 * (kind == "a"))
    volts[1] = -volts[0]
    write_run(root, volts, RATE, events={"onset": starts / RATE, "trial_type": kinds})
    return volts[:, starts[:, None] + np.arange(-150, 201)].swapaxes(0, 1), kinds


def morlet(epochs, output="power"):
    return mne.time_frequency.tfr_array_morlet(epochs, RATE, FREQUENCIES, 4, zero_mean=True, output=output)


def at(first, last):
    return np.rint((np.arange(first, last + 0.01, 0.05) - TIMES[0]) * RATE).astype(int)


def in_band(power, first, last):
    return np.average(power[..., :3, at(first, last)].mean(axis=-1), -1, np.gradient(FREQUENCIES)[:3])


def decibels(power):
    return 10 * np.log10(power)


def measured(root, name):
    return result(root, name).table("measures").set_index(["measure", "condition", "region"]).sort_index()


def test_a_maps_measure_is_the_ratio_of_mnes_summed_power_and_has_the_error_of_its_trials(tmp_path):
    epochs, kinds = trials(tmp_path)
    analyse(tmp_path, UNTOUCHED + REGIONS + MAPS + MU, save="trials")
    rows, power = measured(tmp_path, "tf").loc["mu"], morlet(epochs)
    after, before = in_band(power, 0.2, 0.6), in_band(power, -0.7, -0.4).mean(axis=0)
    a, b = after[kinds == "a"], after[kinds == "b"]
    change = decibels(a.mean(axis=0) / before)
    assert rows.loc[("a", "Fz"), "mean"] == pytest.approx(change[0], abs=0.05)
    assert rows.loc[("a", "side"), "mean"] == pytest.approx(change[0] - change[2], abs=0.05)
    assert rows.loc[("a", "pair"), "mean"] == pytest.approx(rows.loc[("a", "Fz"), "mean"], abs=1e-3)
    difference = rows.loc["difference", "Fz"]
    assert difference["mean"] == pytest.approx(decibels(a[:, 0].mean() / b[:, 0].mean()), abs=0.05)
    errors = [part[:, 0].std() / part[:, 0].mean() / np.sqrt(len(part)) for part in (a, b)]
    assert difference["se"] == pytest.approx(10 / np.log(10) * np.hypot(*errors), rel=0.3)
    assert difference["ci_low"] < 6.02 < difference["ci_high"] and difference["p"] < 1e-5
    by_trial = result(tmp_path, "tf").table("trials")["mu_Fz"]
    np.testing.assert_allclose(by_trial, decibels(after[:, 0] / before[0]), atol=0.02)


def test_consistency_and_its_error_are_those_of_mnes_phases(tmp_path):
    epochs, kinds = trials(tmp_path, evoked=4e-6)
    measure = 'measures.%s = { regions = ["Pz"], window = [0.2, 0.6], band = [8, 14], quantity = "%s" }\n'
    analyse(tmp_path, UNTOUCHED + MAPS + measure % ("ppc", "ppc") + measure % ("itc", "itc"))
    rows = measured(tmp_path, "tf")
    phasors = np.exp(1j * morlet(epochs[kinds == "b"], "phase")[:, 2, :3][..., at(0.2, 0.6)])
    itc = np.abs(phasors.mean(axis=0))
    assert rows.loc[("itc", "b", "Pz"), "mean"] == pytest.approx(itc.mean(), abs=1e-3)
    assert rows.loc["itc", "p"].isna().all()
    ppc = rows.loc["ppc", "b", "Pz"]
    assert ppc["mean"] == pytest.approx(np.mean(50 * itc**2 - 1) / 49, abs=1e-3) and ppc["p"] < 0.001
    assert ppc["control"] == pytest.approx(ppc["mean"], abs=0.02)
    without_each = np.mean(np.abs(phasors.sum(axis=0) - phasors) ** 2 - 49, axis=(1, 2)) / (49 * 48)
    assert ppc["se"] == pytest.approx(7 * without_each.std(), rel=0.35)


@pytest.mark.parametrize("trials_per_batch", [512, 30])
def test_induced_power_is_mnes_and_a_trial_of_two_conditions_loses_each_ones_response(
    tmp_path, monkeypatch, trials_per_batch
):
    monkeypatch.setattr("bids_app.methods.timefrequency.averaging._TRIALS_PER_BATCH", trials_per_batch)
    epochs, kinds = trials(tmp_path, evoked=3e-5)
    named = 'conditions = { a = { trial_type = "a" }, b = { trial_type = ["a", "b"] } }'
    keys = MAPS.replace('condition = "trial_type"', named) + "subtract_evoked = true\n"
    analyse(tmp_path, UNTOUCHED + keys + MU.replace('"Fz", "pair", "side"', '"Pz"'), save="trials")
    found, powers = result(tmp_path, "tf"), {}
    for name, chosen in {"a": epochs[kinds == "a"], "b": epochs}.items():
        induced = mne.EpochsArray(chosen, mne.create_info(3, RATE, "eeg"), verbose=False).subtract_evoked()
        powers[name] = morlet(induced.get_data()) * len(chosen) / (len(chosen) - 1)
    baseline = powers["b"][..., at(-0.7, -0.4)].mean(axis=(0, -1))[..., None]
    for name, power in powers.items():
        expected = 100 * (power.mean(axis=0)[..., at(-0.2, 0.8)] / baseline - 1)
        np.testing.assert_allclose(found.maps[name].data, expected, rtol=2e-3, atol=0.2)
    assert abs(measured(tmp_path, "tf").loc[("mu", "a", "Pz"), "mean"]) < 1
    assert found.maps["a (itc)"].data[2, 1, 12] > 0.9
    by_trial = found.table("trials").query("condition == 'a'")["mu_Pz"]
    expected = in_band(powers["a"], 0.2, 0.6)[:, 2] / in_band(powers["b"], -0.7, -0.4)[:, 2].mean()
    np.testing.assert_allclose(by_trial, decibels(expected), atol=0.02)


def test_conditions_in_blocks_are_set_against_their_own_baselines(tmp_path):
    epochs, kinds = trials(tmp_path, (["a"] * 20 + ["b"] * 20) * 2)
    analyse(tmp_path, UNTOUCHED + REGIONS + MAPS + MU)
    a, b = (morlet(epochs[kinds == kind]).mean(axis=0)[0] for kind in "ab")
    changes = [decibels(in_band(power, 0.2, 0.6) / in_band(power, -0.7, -0.4)) for power in (a, b)]
    row = measured(tmp_path, "tf").loc["mu", "difference", "Fz"]
    assert row["mean"] == pytest.approx(changes[0] - changes[1], abs=0.1) and "own baseline" in row["note"]


def test_a_window_outside_the_maps_names_the_key_to_widen_and_the_rest_is_measured(tmp_path):
    trials(tmp_path)
    late = 'measures.late = { regions = ["Fz"], window = [0.5, 3.5], band = [8, 14] }\n'
    high = 'measures.high = { regions = ["Fz"], window = [0.2, 0.6], band = [30, 40] }\n'
    analyse(tmp_path, UNTOUCHED + REGIONS + MAPS + MU + late + high)
    said, rows = notes(result(tmp_path, "tf")), measured(tmp_path, "tf")
    assert said.count("Widen 'window' of the analysis") == said.count("Widen 'frequencies'") == 1
    assert rows.loc["late", "mean"].isna().all() and rows.loc["mu", "mean"].notna().all()


def test_maps_of_an_earlier_release_are_measured_in_percent_and_without_an_error(tmp_path):
    trials(tmp_path)
    analyse(tmp_path, UNTOUCHED + MAPS)
    earlier = replace(result(tmp_path, "tf"), arrays={})
    measure = {"regions": ["Fz"], "window": [0.2, 0.6], "band": [8, 14]}
    plan = MeasurePlan.model_validate({"measures": {"mu": measure}})
    found = with_measures(earlier, TimeFrequency(method="timefrequency"), plan, Notes())
    rows = found.table("measures").set_index("condition")
    assert set(rows["unit"]) == {"%"} and rows["se"].isna().all() and rows.loc["a", "mean"] > 200
    assert set(found.details["why_no_group_test"]) == {"a", "b"}


def rows_of_ten_seconds(root, kinds):
    """Write white noise. Fz and Cz are opposite, and 6 dB louder during an `a`."""
    volts = 1e-5 * np.random.default_rng(1).normal(size=(3, len(kinds) * 1000))
    volts[0] *= np.repeat([2 if kind == "a" else 1 for kind in kinds], 1000)
    volts[1] = -volts[0]
    events = {"onset": 10.0 * np.arange(len(kinds)), "duration": 10.0, "trial_type": list(kinds)}
    write_run(root, volts, RATE, events=events)
    return volts


def test_a_whole_spectrums_measures_are_scipys(tmp_path):
    volts = rows_of_ten_seconds(tmp_path, "b" * 20)
    analyse(tmp_path, UNTOUCHED + REGIONS + SPECTRA)
    rows = measured(tmp_path, "psd").droplevel("condition")
    hertz, _, density = scipy_signal.spectrogram(volts, RATE, "hamming", 200, 100)

    def summed(low, high):
        return density[:, (hertz >= low) & (hertz < high)].sum(axis=1)

    alpha = summed(8, 13) / 10
    expected = decibels(alpha.mean(axis=1))
    assert rows.loc["alpha", "mean"].tolist() == pytest.approx(
        [*expected[:2], expected[0] - expected[2]], abs=1e-3
    )
    ratio = decibels(summed(4, 8)[0].sum() / summed(13, 30)[0].sum())
    assert rows.loc[("ratio", "Fz"), "mean"] == pytest.approx(ratio, abs=1e-3)
    error = 10 / np.log(10) * alpha[0].std() / alpha[0].mean() / np.sqrt(alpha.shape[1])
    assert rows.loc[("alpha", "Fz"), "se"] == pytest.approx(error, rel=0.35)
    assert rows["p"].notna().tolist() == [False, False, True, False]


def test_a_contrast_of_spectra_is_tested_unless_its_conditions_are_halves(tmp_path):
    for folder, kinds in {"turns": "ab" * 10, "halves": "a" * 10 + "b" * 10}.items():
        rows_of_ten_seconds(tmp_path / folder, kinds)
        analyse(tmp_path / folder, UNTOUCHED + REGIONS + SPECTRA + 'condition = "trial_type"\n')
    turns, halves = (
        measured(tmp_path / name, "psd").loc["alpha", "b - a", "Fz"] for name in ("turns", "halves")
    )
    assert turns["ci_low"] < -6.02 < turns["ci_high"] and turns["p"] < 1e-6
    assert halves["mean"] == pytest.approx(-6.02, abs=0.6) and np.isnan(halves["p"])
    assert "confounded with time" in halves["note"]


def test_reordering_the_contrasts_of_a_stored_spectrum_changes_no_measure(tmp_path):
    rows_of_ten_seconds(tmp_path, "abc" * 7)
    keys, tables = UNTOUCHED + REGIONS + SPECTRA + 'condition = "trial_type"\n', []
    contrasts = [
        "x = { a = 1, b = -1 }, y = { c = 1, b = -1 }",
        "y = { b = -1, c = 1 }, x = { b = -1, a = 1 }",
    ]
    for index, given in enumerate(contrasts):
        analyse(tmp_path, keys.replace("ratio", f"ratio{index}") + f"contrasts = {{ {given} }}\n")
        tables.append(measured(tmp_path, "psd").loc["alpha", ["mean", "se", "control"]].to_numpy())
    np.testing.assert_allclose(*tables, rtol=1e-4)


def test_a_band_past_a_stated_filter_is_unknown(tmp_path):
    rows_of_ten_seconds(tmp_path, "b" * 6)
    analyse(tmp_path, UNTOUCHED + "[recording]\nlowpass = 20\n" + REGIONS + SPECTRA)
    rows = measured(tmp_path, "psd")
    assert rows.loc["ratio", "mean"].isna().all() and rows.loc["alpha", "mean"].notna().all()
    assert "past a filter" in notes(result(tmp_path, "psd"))


def test_rejecting_trials_drops_a_whole_stretch_of_a_spectrum(tmp_path):
    volts = 1e-5 * np.random.default_rng(2).normal(size=(3, 6000))
    volts[:, 2800:2810] = np.nan
    write_run(tmp_path, volts, RATE, events={"onset": [5, 20, 35], "duration": 10, "trial_type": "a"})
    keys, windows = UNTOUCHED + REGIONS + SPECTRA + 'condition = "trial_type"\n', []
    for rejects in ("false", "true"):
        analyse(tmp_path, f"{keys}reject_trials = {rejects}\n")
        windows.append(measured(tmp_path, "psd")["n"].iloc[0])
    assert windows[0] > windows[1] == 18


def test_the_lateralized_mu_effect_of_moving_a_fist(data, tmp_path):
    (tmp_path / "mu.toml").write_text("""
        [regions]
        side = { weights = { C3 = 1, C4 = -1 } }

        [analysis.tf]
        method = "timefrequency"
        window = [-0.5, 3.5]
        flips = 0
        contrasts.hand = { left = 1, right = -1 }
        measures.mu = { regions = ["side"], window = [0.5, 3.5], band = [8, 28] }
    """)
    options = {"participant_label": "001", "task_label": "fist", "config_file": tmp_path / "mu.toml"}
    analyse(data / "recordings" / "motor_fists", out=tmp_path / "out", **options)
    row = result(None, "tf", "sub-001", tmp_path / "out").table("measures").set_index("condition").loc["hand"]
    assert row["mean"] == pytest.approx(1.35, abs=0.1) and row["p"] < 0.01

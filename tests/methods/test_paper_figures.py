"""The numbers behind the papers' figures, from the demo's studies."""

import numpy as np
import pytest
from scipy import stats

from bids_app.methods.deconvolution.trials import image_arrays
from tests.datasets import result


def test_the_peaks_and_the_validation_of_metzger_et_al(studies):
    found = result(studies("multisensory")[0], "words", "group")
    peaks = found.table("peaks").query("variant == 'calibrated'").set_index("curve")
    assert peaks["median_peak_time"]["auditory"] == pytest.approx(0.13, abs=0.02)
    assert peaks["peak"]["interaction"] < 0 < peaks["peak"]["measured"] < peaks["peak"]["additive prediction"]
    contacts = found.table("summary").query("variant == 'calibrated' and selected")
    r = stats.pearsonr(contacts["audiovisual_measured"], contacts["audiovisual_predicted"]).statistic
    tests = found.table("tests").set_index(["test", "variant"])["estimate"]
    assert tests["audiovisual_validation", "calibrated"].item() == pytest.approx(r**2, abs=1e-4)


def test_the_outcomes_power_of_theze_et_al_has_one_pooled_baseline(studies):
    maps = [result(studies("phase")[0], "percept").maps[f"power:{said}"] for said in ("auditory", "visual")]
    inside = (maps[0].times > -0.2501) & (maps[0].times < -0.0499)
    levels = [power.data[..., inside].mean(axis=-1) for power in maps]
    np.testing.assert_allclose(np.average(levels, axis=0, weights=[power.n for power in maps]), 0, atol=1e-3)
    assert np.abs(levels[0]).max() > 1


def test_the_baseline_corrected_kernels_of_fu_and_chen(studies):
    curves = result(studies("tracking")[0], "speech", "group").curves
    plain, corrected = curves["envelope:A"], curves["envelope:A (baseline-corrected)"]
    level = plain.data[:, (plain.times > -0.0501) & (plain.times < 1e-4)].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(corrected.data, plain.data - level, atol=1e-5 * np.abs(plain.data).max())


def test_the_interval_of_the_pss_of_london_et_al(studies):
    found = result(studies("sensitivity")[0], "order", "group")
    row = found.table("behaviour").set_index("measure").loc["pss", ["ci_low", "ci_high"]]
    expected = stats.ttest_1samp(found.table("psychometric")["pss"], 0).confidence_interval()
    np.testing.assert_allclose(row.to_numpy(float), expected, rtol=1e-4)


def test_single_trials_lose_the_response_that_follows_the_reaction_time(studies):
    found = result(studies("reaction")[0])
    image = found.details["images"][0]
    trials, latencies = (np.asarray(found.arrays[name]) for name in image_arrays(0))
    assert (image["term"], image["channel"]) == ("cue", "Pz") and (np.diff(latencies) >= 0).all()
    times = np.linspace(image["start"], image["end"], trials.shape[2])
    at_the_wave = np.abs(times - latencies[:, None] - 0.05) < 0.03
    expected = np.broadcast_to(found.curves["cue"].data[found.channels.index("Pz")], trials.shape[1:])
    before, after = (np.mean((epochs - expected)[at_the_wave]) for epochs in trials)
    assert before < -2e-6 and abs(after) < 0.5e-6

"""A quick, seeded version of `make calibrate`."""

from dataclasses import replace

import pytest
from scipy import stats

from benchmarks.calibration import comparisons, rejection_rates

STUDIES = {
    "deconvolution": 200,
    "timefrequency": 200,
    "opposition": 120,
    "tracking": 150,
    "sensitivity": 40,
    "multisensory": 15,
    "contacts": 10,
}


@pytest.mark.parametrize("name", STUDIES)
def test_no_calibrated_test_rejects_more_than_chance_allows(name):
    rates = rejection_rates(name, STUDIES[name])
    assert rates[:, "calibrated"].max() <= stats.binom.isf(0.001, STUDIES[name], 0.05) / STUDIES[name]
    if name == "multisensory":
        assert rates["model_comparison", "published"] == 1
    if name == "tracking":
        assert abs(rates["calibrated r", "mean"]) < 0.005


@pytest.mark.parametrize("name", [name for name in comparisons.SCENARIOS if name != comparisons.SMALL_GROUP])
def test_a_comparison_holds_its_error_rate_and_has_power(name):
    scenario = comparisons.SCENARIOS[name]
    assert comparisons.simulated_rates(scenario, "null", 60).max() <= stats.binom.isf(0.001, 60, 0.05) / 60
    assert comparisons.simulated_rates(replace(scenario, effect=6), "effect", 10)[1:].min() >= 0.8

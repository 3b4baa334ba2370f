"""The findings of each method state the right row of its tables."""

from dataclasses import replace
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bids_app.methods.deconvolution import report as deconvolution
from bids_app.methods.multisensory import report as multisensory
from bids_app.methods.phase_opposition import report as opposition
from bids_app.methods.sensitivity import report as sensitivity
from bids_app.methods.timefrequency import report as timefrequency
from bids_app.methods.tracking import report as tracking
from bids_app.report.parts.content import p_text, sample_sizes, strongest
from bids_app.report.parts.findings import cluster_items
from bids_app.results.result import Curve, Map, Result, Table
from tests.group.cohorts import NAMES, TIMES, scalp
from tests.group.designs import FREQUENCIES


def result_of(curves=None, maps=None, details=None, **tables):
    tables = {name: Table(pd.DataFrame(rows), "", {}) for name, rows in tables.items()}
    return Result({"sensors": scalp()} | tables, curves or {}, maps or {}, details=details or {})


def texts(items, n=1):
    return [item.text for item in islice(items, n)]


def test_p_has_two_digits_down_to_a_thousandth():
    expected = ["p < 0.001", "p = 0.001", "p = 0.0049", "p = 0.046", "no test"]
    assert list(map(p_text, [0.00099, 0.001, 0.00494, 0.0456, np.nan])) == expected


def test_sample_sizes_run_from_the_smallest_to_the_largest():
    assert sample_sizes(Result(), [30, 12, 20]) == "n = 12 to 30 trials"
    assert sample_sizes(Result(details={"participants": ["01"]}), [7, 7]) == "n = 7 participants"


def test_the_strongest_channel_has_the_most_energy_among_those_that_half_have():
    values = np.array([[2, 2, 2], [-4, 0, np.nan], [9, 9, 9], [1, 1, 1]])
    assert strongest(result_of(), values) == 2
    assert strongest(result_of(sensors={"participants": [10, 5, 4, 10]}), values) == 1


def test_without_stored_values_a_finding_gives_the_extent_of_the_clearest_cluster():
    rows = {
        "measure": ["a"] * 5 + ["b"] * 4,
        "p": [0.002, 0.01, 0.02, 0.05, 0.06, 0.051, 0.3, 0.4, 0.5],
        "sign": [-1] + [1] * 8,
        "channels": ["Pz,Cz"] + ["Fz"] * 8,
    } | {"tmin": 0.1, "tmax": 0.25, "fmin": 8.0, "fmax": 12.5}
    masks = {f"significant/{index}": np.zeros((4, 5, 10), bool) for index in range(2)}
    result = replace(result_of(details={"tested": ["a", "b"]}, clusters=rows), arrays=masks)
    found, quiet, listed = cluster_items(result)
    assert found.text == (
        "a: a negative cluster spans 0.10 to 0.25 s, 8 to 12.5 Hz, Pz, Cz (corrected p = 0.002)."
    )
    assert quiet.text == "No significant cluster for b."
    assert listed.rows.index.tolist() == [0, 1, 2, 3, 5, 6, 7]


def test_a_kernels_peak_is_stated_in_microvolts_where_it_leaves_its_baseline():
    data = np.zeros((4, 10))
    data[0], data[2, 5] = 9e-6, -3e-6
    rows = {"term": "tone", "channel": NAMES, "peak": [9e-6, 0, -3e-6, 0], "peak_time": 0.3, "n": 40}
    result = result_of(
        {"tone": Curve(data, TIMES - 0.2, 40, "V")}, None, {"responses": ["tone"]}, summary=rows
    )
    assert texts(deconvolution.items(result, SimpleNamespace(contrasts={}, signal="voltage"))) == [
        "tone: the largest value is −3 µV, at Pz and 0.30 s (n = 40 events)."
    ]


def test_the_largest_change_in_power_is_neither_a_noisy_point_nor_before_the_event():
    data = np.zeros((4, 5, 40))
    data[1, 1:4, 16:25], data[1, 0, 33], data[1, :, :10] = -40, 349, 60
    result = result_of(maps={"a": Map(data, FREQUENCIES, np.arange(-10, 30) / 20, 25, "%")})
    assert timefrequency._largest_change(result, "a").text == (
        "a: the largest change in power is about −40 %, at Cz, 12.5 Hz and 0.50 s (n = 25 trials)."
    )


def test_phase_opposition_is_stated_at_its_highest_z():
    z, p = np.zeros((4, 5, 10)), np.ones((4, 5, 10))
    z[0, 0, 0], z[3, 1, 2], p[3, 1, 2] = -9, 4.26, 0.02
    maps = {name: Map(v, FREQUENCIES, TIMES - 1, 80, "1") for name, v in {"phase": z, "phase (p)": p}.items()}
    tests = {"test": ["power_rise"] * 3 + ["other"], "time": [-0.2, -0.1, 0, -0.3], "p": [0.06, 0.05, 0, 0]}
    tests["variant"] = ["calibrated", "calibrated", "published", "calibrated"]
    stored = result_of(None, maps, {"outcomes": ["hit", "miss"], "region": []}, tests=tests)
    result = replace(stored, arrays={"rise_before": None})
    assert texts(opposition.items(result, SimpleNamespace(cycles=3)), 2) == [
        "Phase opposition between hit and miss peaks at C3, 8 Hz, -0.80 s (z = 4.3, corrected p = 0.02, n = "
        "80 trials).",
        "Power rises before the event, by -0.1 s.",
    ]
    long_wavelet, outdated = texts(opposition.items(stored, SimpleNamespace(cycles=21)), 2)
    assert "reaches past the event" in long_wavelet and "needs a new participant level" in outdated


def test_tracking_counts_channels_by_their_corrected_p():
    rows = {"channel": NAMES, "r": [np.nan, 0.1, 0.2, -0.3], "p": 0.001, "p_corrected": [1, 0.05, 0.01, 0.06]}
    rows |= {"variant": "calibrated", "condition": "all", "n": 9}
    result = result_of(details={"features": ["envelope"], "conditions": ["all"]}, summary=rows)
    assert texts(tracking.items(result, SimpleNamespace(condition=None))) == [
        "Held-out r reaches 0.200 at Pz; 2 of 4 channels beat rotated stimuli after correction."
    ]


def test_the_jnd_and_pss_are_means_of_the_included_fits():
    fits = {"included": [True, True, False], "jnd": [40, 50, 900], "pss": [-10, 4, 900], "n": [100, 120, 50]}
    assert texts(sensitivity.items(result_of(psychometric=fits), SimpleNamespace(level="soa"))) == [
        "JND 45 and PSS -3, in the unit of soa (n = 220 trials)."
    ]


@pytest.mark.parametrize(
    ("p", "expected"),
    [
        ([0.01, 0.05], "at Oz (rho = -0.200, p = 0.01) survives the control for power"),
        ([0.01, 0.06], "does not survive the control for power (p = 0.06)"),
        ([0.06, 0.06], "There is no significant frequency effect at Oz"),
        ([np.nan, np.nan], "No test of the frequency effect against power: why."),
    ],
)
def test_only_the_calibrated_control_decides_whether_the_frequency_effect_survives(p, expected):
    tests = {"test": ["frequency_uncontrolled", "frequency_controlled"] * 2, "p": [*p, 0.001, 0.001]}
    tests |= {"variant": np.repeat(["calibrated", "published"], 2), "estimate": -0.2, "note": "why"}
    details = {"followup_channels": ["Fz"], "flank_channels": ["Oz"]}
    assert (
        expected
        in texts(sensitivity.followup_findings(result_of(None, None, details, tests=tests, flanks={})))[0]
    )


def test_multisensory_amplitudes_are_scaled_but_correlations_are_not():
    tests = {
        "test": ["interaction_sign", "visual_interaction", "interaction_sign"],
        "variant": ["calibrated", "calibrated", "published"],
        "estimate": [-2e-6, -0.5, 1],
    } | {"p": 0.02, "n": 8, "hemisphere": "n/a", "note": "n/a"}
    assert texts(multisensory._test_findings(result_of(tests=tests), 1e6), 3) == [
        "Mean interaction: -2.00 (p = 0.02, or p = 0.04 among these 2 tests, n = 8).",
        "Visual against interaction amplitude, rho: -0.50 (p = 0.02, or p = 0.04 among these 2 tests, "
        "n = 8).",
    ]

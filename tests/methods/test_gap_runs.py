"""Spans that a dataset marks in single contacts, from its files to the results and the exports."""

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app.simulate.signals import add_responses, bump
from tests.datasets import analyse, output, result, write_run
from tests.derivatives.test_exports import errors

CONFIG = """
[preprocess]
reference = "none"

[analysis.erp]
method = "deconvolution"
window = [-0.2, 0.6]
terms = { tone = { events = { trial_type = "tone" } } }
save = ["cleaned", "trials"]

[analysis.maps]
method = "timefrequency"
events = { trial_type = "tone" }
frequencies = [10, 20]
window = [-0.3, 0.5]
baseline = [-0.3, -0.1]
save = ["trials"]

[regions]
first = ["A1"]
second = ["A2"]

[analysis.erp.measures.peak]
window = [0.18, 0.22]
regions = ["first", "second"]

[analysis.maps.measures.beta]
window = [0.1, 0.3]
band = [10, 20]
regions = ["first", "second"]
"""
ONSETS = np.arange(2, 118, 2.0) + np.random.default_rng(0).uniform(0, 0.5, 58).round(2)
SPOILED = ONSETS[::4]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """Every contact has a response of 20 µV, and A1 has a marked artefact on every fourth."""
    root, times = tmp_path_factory.mktemp("gaps"), np.arange(0, 0.5, 1 / 200)
    volts = np.random.default_rng(1).normal(0, 5e-6, (4, 24000))
    add_responses(volts, 200, ONSETS, 20e-6 * bump(times, 0.2, 0.05))
    add_responses(volts[:1], 200, SPOILED, 1e-3 * bump(times, 0.2, 0.02))
    tones = pd.DataFrame({"onset": ONSETS, "duration": 0.0, "trial_type": "tone"})
    marks = pd.DataFrame({"onset": SPOILED + 0.1, "duration": 0.2, "trial_type": "BAD", "channel": "A1"})
    events = pd.concat([tones, marks]).sort_values("onset")
    write_run(root, volts, 200, ["A1", "A2", "A3", "A4"], events, kind="ECOG")
    analyse(root, CONFIG, no_reports=False)
    return root


def test_the_planted_response_is_found_and_only_its_contact_pays(root):
    means = result(root).table("measures")["mean"]
    assert means.to_numpy() == pytest.approx(19e-6, rel=0.1)
    assert result(root).table("usage")["used"].lt(1).tolist() == [True, False, False, False]
    assert result(root, "maps").table("usage")["used"].tolist() == pytest.approx([43 / 58, 1, 1, 1], abs=1e-3)


@pytest.mark.parametrize(("name", "measure"), [("erp", "peak"), ("maps", "beta")])
def test_a_single_trial_has_no_value_in_the_contact_that_lacks_it(root, name, measure):
    trials = result(root, name).table("trials")
    assert trials[f"{measure}_first"].isna().tolist() == np.isin(ONSETS, SPOILED).tolist()
    assert trials[f"{measure}_second"].notna().all()


def test_the_exports_name_the_contact_of_each_gap(root):
    (table,) = output(root).rglob("*desc-erp_events.tsv")
    gaps = pd.read_csv(table, sep="\t").query("trial_type == 'BAD_masked_channel'")
    assert gaps["channel"].tolist() == ["A1"] * len(SPOILED)
    assert np.all(gaps["onset"] <= SPOILED + 0.101) and np.all(gaps["duration"] >= 0.199)
    (file,) = output(root).rglob("*desc-maps_epo.fif")
    epochs = mne.read_epochs(file, verbose="error")
    is_spoiled = np.isin(ONSETS, SPOILED)
    assert (epochs.metadata["masked_channels"] == "A1").tolist() == is_spoiled.tolist()
    assert np.isnan(epochs.get_data()).any(axis=2).sum(axis=0).tolist() == [len(SPOILED), 0, 0, 0]


def test_the_output_is_valid_bids(root):
    assert errors(root) == []

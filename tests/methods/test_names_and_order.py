"""Neither what a configuration calls its terms and conditions, nor their order, changes any result."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.results.clusters import described_by
from bids_app.results.labels import Label
from bids_app.simulate.signals import pink_noise
from tests.datasets import UNTOUCHED, oddball, output, result, write_run, write_table

PEOPLE = [f"sub-{number:02}" for number in range(1, 11)]
KINDS = ("a", "b", "c", "d")
CLASHING = ("face", "face (average)", "face (ppc)", "face (se)")
WAVELETS = {"frequencies": [8.0, 12.0], "cycles": 3.0, "step": 0.05}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Write ten people in two groups. Few permutations of so many are a random sample of all."""
    root = tmp_path_factory.mktemp("names")
    for seed, person in enumerate(PEOPLE):
        oddball(root, seed, f"{person}_task-t", labels=KINDS)
    write_table(root / "participants.tsv", {"participant_id": PEOPLE, "group": ["x", "y"] * 5})
    return root


def analysis_of(kind, selectors, contrasts=()):
    """Return the table of an analysis of the events that each name selects."""
    keys = {"contrasts": dict(contrasts), "flips": 99, "clusters": {"permutations": 99, "threshold": 0.2}}
    if kind == "timefrequency":
        return {"method": kind, "conditions": selectors, **WAVELETS, **keys}
    keys |= {"terms": {name: {"events": selector} for name, selector in selectors.items()}}
    if kind == "spectrogram":
        keys |= {"signal": kind, **WAVELETS}
    return {"method": "deconvolution", "window": [-0.1, 0.5], **keys}


def at_every_level(root, out, analysis):
    """Run an analysis, and return a participant's result, the group's and a comparison's."""
    config = tomllib.loads(UNTOUCHED) | {"analysis": {"it": analysis}}
    options = {"config": config, "nprocs": 1, "skip_bids_validation": True, "no_reports": True}
    outcomes = bids_app.run(root, out, "participant", **options)
    outcomes += bids_app.run(root, out, "group", compare="group", **options)
    assert not [outcome.traceback or outcome.reason for outcome in outcomes if outcome.status == "failed"]
    (plain,) = out.glob("group/eeg/*task-t_desc-it_provenance.json")
    (compared,) = out.glob("group/eeg/*comparison-group_desc-it_provenance.json")
    return result(root, "it", out=out), bids_app.load(plain), bids_app.load(compared)


@pytest.mark.parametrize("kind", ["voltage", "spectrogram", "timefrequency"])
def test_terms_that_read_like_anothers_companions_keep_their_own_arrays(study, tmp_path, kind):
    selectors = [{"trial_type": name} for name in KINDS]
    plain = at_every_level(
        study, tmp_path / "plain", analysis_of(kind, dict(zip(KINDS, selectors, strict=True)))
    )
    named = dict(zip(CLASHING, selectors, strict=True))
    clashing = at_every_level(study, tmp_path / "clashing", analysis_of(kind, named))
    renamed = dict(zip(KINDS, CLASHING, strict=True))
    for expected, found in zip(plain, clashing, strict=True):
        stored = found.curves if kind == "voltage" else found.maps
        assert len(stored) == len(expected.labelled) >= 2 * len(KINDS)
        for label, array in expected.labelled.items():
            name = found.names[replace(label, term=renamed[label.term])]
            np.testing.assert_array_equal(stored[name].data, array.data)
        assert found.table("clusters")["measure"].nunique() == expected.table("clusters")["measure"].nunique()
    for found in clashing[:2]:
        assert [found.names[Label(name)] for name in CLASHING] == list(CLASHING)


def assert_same_p(first, second):
    """Assert that two runs have the same p in every table, and that those could have differed."""
    for one, other in zip(first, second, strict=True):
        assert one.table("clusters")["p"].between(0.05, 0.95).any()
        for suffix in ("clusters", "summary", "means"):
            rows = [found.table(suffix) for found in (one, other)]
            keys = [key for key in ("measure", "term") if key in rows[0]]
            if keys and "p" in rows[0]:
                rows = [frame.sort_values(keys, kind="stable", ignore_index=True) for frame in rows]
                p = [frame.filter([*keys, "p", "p_corrected"]) for frame in rows]
                pd.testing.assert_frame_equal(*p, rtol=1e-4)


@pytest.mark.parametrize("kind", ["voltage", "spectrogram", "timefrequency"])
def test_swapping_terms_and_contrasts_changes_no_p(study, tmp_path, kind):
    selectors = [(name, {"trial_type": name}) for name in KINDS]
    contrasts = [("first", {"a": 1, "b": -1}), ("second", {"c": 1, "d": -1})]
    forward = at_every_level(study, tmp_path / "forward", analysis_of(kind, dict(selectors), contrasts))
    swapped = analysis_of(kind, dict(selectors[::-1]), contrasts[::-1])
    backward = at_every_level(study, tmp_path / "backward", swapped)
    assert [forward[0].terms()[0], backward[0].terms()[0]] == ["a", "d"]
    assert_same_p(forward, backward)


def test_swapping_conditions_that_share_trials_changes_no_p(study, tmp_path):
    selectors = [("some", {"trial_type": ["a", "b"]}), ("more", {"trial_type": ["b", "c", "d"]})]
    forward = at_every_level(study, tmp_path / "forward", analysis_of("timefrequency", dict(selectors)))
    swapped = analysis_of("timefrequency", dict(selectors[::-1]))
    assert_same_p(forward, at_every_level(study, tmp_path / "backward", swapped))
    assert described_by(forward[0], Label("some")) == Label("some", "own baseline")


def test_swapping_the_contrasts_of_spectra_changes_no_p(tmp_path, rng):
    blocks = {"onset": 4 * np.arange(24), "duration": 4, "trial_type": [*"abc"] * 8}
    for person in PEOPLE:
        write_run(tmp_path, 1e-5 * pink_noise(rng, (4, 9600)), 100, events=blocks, stem=f"{person}_task-t")
    write_table(tmp_path / "participants.tsv", {"participant_id": PEOPLE, "group": ["x", "y"] * 5})
    contrasts = [("first", {"a": 1, "b": -1}), ("second", {"c": 1, "b": -1})]
    keys = {"method": "spectrum", "condition": "trial_type", "segment": 1.0, "clusters": {"permutations": 99}}
    forward = at_every_level(tmp_path, output(tmp_path), keys | {"contrasts": dict(contrasts)})
    swapped = keys | {"contrasts": dict(contrasts[::-1])}
    assert_same_p(forward, at_every_level(tmp_path, tmp_path / "derivatives" / "backward", swapped))

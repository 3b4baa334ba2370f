"""ICLabel gets what it was trained on: extended infomax against the average, with activations in µV."""

import mne
import numpy as np
import pandas as pd
import pytest

from bids_app.preprocess import ica, iclabel
from bids_app.preprocess.sample import Sample
from bids_app.simulate.signals import pink_noise

features = pytest.importorskip("mne_icalabel.iclabel.features")


@pytest.fixture(scope="module")
def components():
    """Return three sources of unit variance, their patterns in volts, and the sensors."""
    rng = np.random.default_rng(0)
    points = rng.standard_normal((20, 3))
    points[:, 2] = np.abs(points[:, 2])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    sensors = pd.DataFrame(90 * points, columns=["x", "y", "z"]).assign(type="eeg")
    sensors["channel"] = [f"E{number}" for number in range(20)]
    sources = pink_noise(rng, (3, 2560))
    sources[0] += np.sin(2 * np.pi * 10 * np.arange(2560) / 256)
    patterns = 1e-5 * np.exp(3 * (points @ points[:3].T - 1))
    return sources / sources.std(axis=1, keepdims=True), patterns, sensors


def test_the_network_gets_activations_in_microvolts_as_from_eeglab(components, monkeypatch):
    sources, patterns, sensors = components
    given = []

    def network(raw, decomposition, **_):
        given.append(features._compute_ica_activations(raw, decomposition))
        return np.eye(7)[:3]

    monkeypatch.setattr(iclabel, "network", lambda: network)
    iclabel.classify(Sample(sources, 256), patterns, sensors)
    # Each is the root mean square, over the channels, of what it adds to them against their average.
    microvolts = 1e6 * patterns.std(axis=0)[:, None] * sources
    np.testing.assert_allclose(given[0], microvolts, atol=1e-6)


def test_the_class_does_not_depend_on_how_the_scale_is_split_between_map_and_source(components):
    sources, patterns, sensors = components
    scales = np.array([1e-4, 1.0, 1e3])
    rescaled = iclabel.classify(Sample(sources * scales[:, None], 256), patterns / scales, sensors)
    assert rescaled == iclabel.classify(Sample(sources, 256), patterns, sensors)


def test_infomax_agrees_with_mnes_and_does_not_depend_on_the_reference():
    rng = np.random.default_rng(0)
    sources = np.vstack([rng.laplace(size=(3, 5000)), rng.uniform(-2, 2, 5000)])
    mixing = rng.standard_normal((5, 4))
    volts = 1e-5 * mixing @ sources
    patterns, filters = ica.decompose_by_infomax(Sample(volts, 100), rng)
    np.testing.assert_allclose(filters.sum(axis=1), 0, atol=1e-6 * np.abs(filters).max())
    np.testing.assert_allclose(patterns @ filters @ volts, volts, atol=1e-8)

    raw = mne.io.RawArray(volts - volts.mean(axis=0), mne.create_info(5, 100, "eeg"), verbose="error")
    theirs = mne.preprocessing.ICA(4, method="infomax", fit_params={"extended": True}, random_state=0)
    their_sources = theirs.fit(raw, verbose="error").get_sources(raw).get_data()
    assert np.abs(np.corrcoef(filters @ volts, their_sources)[:4, 4:]).max(axis=1).min() > 0.995

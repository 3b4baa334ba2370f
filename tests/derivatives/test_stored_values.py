"""The written files, as MNE and pandas read them, hold the right positions, axes, counts and units."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne.io.constants import FIFF
from scipy.spatial.distance import pdist

from bids_app.bundled import fsaverage_fif
from bids_app.derivatives import signals, tsv
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.result import Result, Table
from tests.datasets import ERP, UNTOUCHED, analyse, oddball, output, write_table

SCALP = ["Fz", "Oz", "C3", "C4"]
CONTACTS = {
    "name": ["A1", "A2", "B1", "B2"],
    "x": [-30, -35, 40, 45],
    "y": [-20, -20, 10, 10],
    "z": [5, 6, -15, -16],
}
CONFIG = f"""{UNTOUCHED}{ERP}window = [-0.1, 0.6]
[analysis.tf]
method = "timefrequency"
frequencies = [8, 12, 20]
window = [-0.4, 0.6]
baseline = [-0.4, -0.2]
step = 0.05
"""


@pytest.fixture(scope="module")
def scalp(tmp_path_factory):
    root = tmp_path_factory.mktemp("scalp")
    stem = oddball(root, names=SCALP, rate=200)
    # Events near either end are left out, so that every trial that remains is whole.
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t").query("3 < onset < 57")
    write_table(f"{stem}_events.tsv", events)
    analyse(root, CONFIG)
    return root


@pytest.fixture(scope="module")
def depth(tmp_path_factory):
    root = tmp_path_factory.mktemp("depth")
    stem = Path(oddball(root, names=CONTACTS["name"], kind="SEEG", seconds=40))
    write_table(stem.with_name("sub-01_space-MNI305_electrodes.tsv"), CONTACTS | {"size": 4})
    analyse(root, CONFIG)
    return root


def written(root, name, ending):
    (file,) = output(root).glob(f"sub-01/*/*desc-{name}_{ending}")
    return file


def read_with_mne(root, name):
    """The Evoked objects of `erp` or the AverageTFR objects of `tf`, by their comments."""
    if name == "erp":
        items = mne.read_evokeds(written(root, name, "ave.fif"))
    else:
        items = mne.time_frequency.read_tfrs(written(root, name, "tfr.h5"))
    return {item.comment: item for item in items}


def metres(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


@pytest.mark.parametrize("name", ["erp", "tf"])
def test_scalp_positions_are_those_of_a_standard_montage_in_metres(scalp, name):
    standard = mne.create_info(SCALP, 200, "eeg").set_montage("standard_1005")
    # The standard montage is of another head: its distances compare, but not its coordinates.
    on_fsaverage = mne.create_info(SCALP, 200, "eeg").set_montage("fsaverage_1005")
    for item in read_with_mne(scalp, name).values():
        positions = metres(item.info)
        assert item.ch_names == SCALP and item.get_channel_types() == ["eeg"] * 4
        np.testing.assert_allclose(pdist(positions), pdist(metres(standard)), rtol=0.06)
        np.testing.assert_allclose(positions, metres(on_fsaverage), atol=0.005)
        front, back, left, right = positions
        assert left[0] < -0.05 and right[0] > 0.05 and front[1] > 0.05 and back[1] < -0.05


@pytest.mark.parametrize("name", ["erp", "tf"])
def test_contact_positions_are_the_sensors_tables_once_mne_takes_them_to_fsaverage(depth, name):
    millimetres = pd.read_csv(written(depth, name, "sensors.tsv"), sep="\t")[list("xyz")]
    np.testing.assert_allclose(millimetres, pd.DataFrame(CONTACTS)[list("xyz")], atol=1e-3)
    for item in read_with_mne(depth, name).values():
        assert item.ch_names == CONTACTS["name"] and item.get_channel_types() == ["seeg"] * 4
        on_the_brain = mne.transforms.apply_trans(mne.read_trans(fsaverage_fif("trans")), metres(item.info))
        np.testing.assert_allclose(on_the_brain, millimetres / 1000, atol=1e-5)


def test_an_evoked_has_the_times_and_the_volts_of_the_planted_response(scalp):
    target = read_with_mne(scalp, "erp")["target"]
    assert target.info["sfreq"] == 200
    np.testing.assert_allclose(target.times, np.linspace(-0.1, 0.6, 141), atol=1e-7)
    assert {channel["unit"] for channel in target.info["chs"]} == {FIFF.FIFF_UNIT_V}
    response = target.data.mean(axis=0)
    assert target.times[response.argmax()] == pytest.approx(0.3, abs=0.016)
    assert response.max() == pytest.approx(10e-6, rel=0.1)


def test_a_map_has_the_configured_times_and_frequencies(scalp):
    for item in read_with_mne(scalp, "tf").values():
        assert item.info["sfreq"] == 20 and item.freqs.tolist() == [8, 12, 20]
        np.testing.assert_allclose(item.times, np.linspace(-0.4, 0.6, 21), atol=1e-9)


@pytest.mark.parametrize(("name", "comment"), [("erp", "{}"), ("tf", "{} (itc)")])
def test_nave_is_the_number_of_events(scalp, name, comment):
    events = pd.read_csv(next(scalp.glob("sub-01/eeg/*_events.tsv")), sep="\t")
    items = read_with_mne(scalp, name)
    for kind, count in events["trial_type"].value_counts().items():
        assert items[comment.format(kind)].nave == count


def test_percent_change_is_neither_called_volts_nor_rescaled(tmp_path):
    sensors = pd.DataFrame({"channel": ["A1"], "type": "seeg", "x": np.nan, "y": np.nan, "z": np.nan})
    curve = at_channels(np.array([[0.0, 50.0, -25.0]]), sensors, "%", 7, times=[0.0, 0.01, 0.02])
    result = Result({"sensors": Table(sensors, "", {})}, {Label("power"): curve})
    sidecar = signals.write_curves(result, [Label("power")], tmp_path / "a_ave.fif")
    (evoked,) = mne.read_evokeds(tmp_path / "a_ave.fif")
    assert evoked.info["chs"][0]["unit"] == FIFF.FIFF_UNIT_NONE and sidecar["Contents"][0]["Units"] == "%"
    np.testing.assert_allclose(evoked.data, [[0, 50, -25]])


def test_a_table_keeps_eight_significant_digits_at_any_scale(tmp_path):
    rows = pd.DataFrame({"value": [np.pi, -np.pi * 1e-12, np.pi * 1e4, np.inf], "n": 1234567891})
    tsv.write_table(Table(rows, "", {"value": "", "n": ""}), tmp_path / "a.tsv")
    cells = pd.read_csv(tmp_path / "a.tsv", sep="\t", dtype=str, keep_default_na=False)
    assert cells["value"].tolist() == ["3.1415927", "-3.1415927e-12", "31415.927", "n/a"]
    assert set(cells["n"]) == {"1234567891"}

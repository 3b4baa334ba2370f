"""What we take from other libraries beyond their documented interface. setup.cfg bounds their versions."""

import configparser
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement

from bids_app.anatomy.template import desikan_surface, fsaverage
from bids_app.bundled import fsaverage_fif
from bids_app.dataset.index import Run
from bids_app.derivatives.signals import write_curves, write_maps
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.result import Result, Table


@pytest.mark.parametrize("name", ["abagen", "mixedlm", "mne", "mne-bids", "nilearn", "pybids"])
def test_the_version_has_an_upper_bound(name):
    (setup := configparser.ConfigParser()).read(Path(__file__).parents[1] / "setup.cfg")
    required = {r.name: r for r in map(Requirement, setup["options"]["install_requires"].split())}
    assert {specifier.operator for specifier in required[name].specifier} & {"<", "=="}


def test_mne_reads_the_maps_that_are_written_from_its_inner_state(tmp_path, rng):
    sensors = pd.DataFrame({"channel": ["Cz"], "type": "eeg", "x": 0.0, "y": 0.0, "z": 90.0})
    axes = {"frequencies": np.array([4.0, 8]), "times": np.arange(3) / 10}
    maps = {Label(name): at_channels(rng.random((1, 2, 3)), sensors, "dB", 5, **axes) for name in "ab"}
    write_maps(Result({"sensors": Table(sensors, "", {})}, maps), list(maps), tmp_path / "x_tfr.h5")
    for tfr, own in zip(mne.time_frequency.read_tfrs(tmp_path / "x_tfr.h5"), maps.values(), strict=True):
        np.testing.assert_allclose(tfr.data, own.data, rtol=1e-6)


def test_the_files_that_mne_and_abagen_ship_are_where_we_look():
    assert all(fsaverage_fif(name).is_file() for name in ("head", "fiducials", "trans"))
    assert len(fsaverage().pial["L"].vertices) == len(desikan_surface("L")) == 10242


def test_the_entities_of_pybids_parse_a_name():
    entities = Run(Path("/x/sub-01/eeg/sub-01_task-t_run-2_eeg.edf"), (), None, None, (), ()).entities
    assert (entities["subject"], entities["task"], entities["run"]) == ("01", "t", 2)


def test_mnes_fsaverage_transform_takes_a_contact_to_its_place(tmp_path):
    sensors = pd.DataFrame({"channel": ["G1"], "type": "ecog", "x": -64.0, "y": -20.0, "z": 5.0})
    curves = {Label("a"): at_channels(np.zeros((1, 3)), sensors, "V", 5, times=np.arange(3) / 10)}
    write_curves(Result({"sensors": Table(sensors, "", {})}, curves), list(curves), tmp_path / "x_ave.fif")
    (channel,) = mne.read_evokeds(tmp_path / "x_ave.fif", "a").info["chs"]
    on_the_brain = mne.transforms.apply_trans(mne.read_trans(fsaverage_fif("trans")), channel["loc"][:3])
    np.testing.assert_allclose(1000 * on_the_brain, [-64, -20, 5], atol=0.1)

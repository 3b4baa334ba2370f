from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from bids_app.anatomy.scalp import localize_scalp
from bids_app.anatomy.settings import Localize
from bids_app.dataset.electrodes import Electrodes
from bids_app.results.notes import Notes
from bids_app.results.scalp import neighbouring
from bids_app.simulate.scalp import Cap, place


def positions(names, tables=()):
    return localize_scalp(names, tables, Localize(), Notes())


def test_standard_names_are_known_in_any_case():
    found, _ = positions(["CZ", "fpz", "T3", "M1", "Unheard"])
    assert (
        np.linalg.norm(found[:3] - [place("Cz"), place("Fpz"), place("T7")], axis=1).max() < 7
    )  # the montage floats up to 6 mm above the scalp
    assert found[3, 0] < -60 and np.isnan(found[4]).all()


@pytest.mark.parametrize(
    ("montage", "vertex"), [("biosemi128", "A1"), ("GSN-HydroCel-257", "Cz"), ("GSN-HydroCel-129", "Cz")]
)
def test_numbered_caps_are_recognised(montage, vertex):
    names = mne.channels.make_standard_montage(montage).ch_names
    found, _ = positions(names)
    assert np.isfinite(found).all() and np.linalg.norm(found[names.index(vertex)] - place("Cz")) < 25


def test_measured_positions_in_any_frame_are_fitted_by_name():
    cap = Cap()
    stored = Rotation.from_rotvec([0.3, 0.1, 1.5]).apply(cap.positions) / 1000 + 0.02
    found, methods = positions(
        cap.names, [Electrodes(Path("e.tsv"), list(cap.names), stored, pd.DataFrame(), "Other", "m", "", {})]
    )
    assert set(methods) == {"names"} and np.linalg.norm(found - cap.positions, axis=1).max() < 7


def test_neighbours_are_near_and_mutual():
    cap = Cap()
    linked = neighbouring(pd.DataFrame(cap.positions, columns=list("xyz")).assign(type="eeg"))
    assert (linked == linked.T).all() and linked.sum(axis=1).min() >= 2
    assert set(np.array(cap.names)[linked[cap.names.index("Cz")]]) >= {"FC1", "FC2", "CP1", "CP2"}
    assert not linked[cap.names.index("Fp1"), cap.names.index("O1")]

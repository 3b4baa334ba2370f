"""Which channel is which, and what each was recorded against."""

import numpy as np
import pytest

from bids_app.dataset.derivations import find_derivations, online_reference
from bids_app.dataset.names import shafts_and_numbers
from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.results.notes import Notes
from tests.dataset.writers import (
    Opened,
    Scene,
    noise,
    start_run,
    write_bdf,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_nwb,
)
from tests.datasets import write_table
from tests.preprocess.test_cleaning import cleaner_of

TWO_FORMATS = pytest.mark.parametrize("write", [write_brainvision, write_edf])
SCALP = ["Cz", "Fz", "Pz", "M2", "M1"]


@pytest.mark.parametrize("write", [write_brainvision, write_edf, write_eeglab, write_nwb])
@pytest.mark.parametrize("listed", [["X-0", "X-1"], ["X", "X"], ["X", "X_2"]])
def test_a_repeated_label_takes_its_rows_in_order(tmp_path, rng, write, listed):
    stem = start_run(tmp_path, {"name": ["A1", *listed], "type": ["SEEG", "MISC", "SEEG"]})
    write(stem, scene := Scene(noise(rng), ["X", "X", "A1"]))
    np.testing.assert_allclose(Opened(tmp_path).microvolts, scene.microvolts[1:], atol=0.01)


@pytest.mark.parametrize("write", [write_edf, write_bdf])
def test_labels_that_were_cut_find_their_rows(tmp_path, rng, write):
    names = ["Left anterior tibialis", "Left hippocampus 1", "Left hippocampus 2"]
    write(start_run(tmp_path, {"name": names, "type": ["EMG", "SEEG", "SEEG"]}), Scene(noise(rng), names))
    assert Opened(tmp_path).names == names[1:]


@pytest.mark.parametrize("write", [write_brainvision, write_edf, write_eeglab])
@pytest.mark.parametrize("labels", [["", "", ""], ["Ch1", "Ch2", "Ch3"], ["A1", "", "A3"]])
def test_channels_without_names_are_named_in_order(tmp_path, rng, write, labels):
    write(start_run(tmp_path), Scene(noise(rng), labels))
    assert Opened(tmp_path).names == ["A1", "A2", "A3"]


@pytest.mark.parametrize("named", [True, False])
def test_series_that_were_sampled_together_are_joined(tmp_path, rng, named):
    write_nwb(start_run(tmp_path), scene := Scene(noise(rng)), [slice(0, 1), slice(1, 3)], named)
    found = Opened(tmp_path)
    assert found.names == scene.names
    np.testing.assert_allclose(found.microvolts, scene.microvolts, atol=1e-4)


@pytest.mark.parametrize(
    ("names", "scalp", "sites"),
    [
        ("A1-A2 A2-A3 A3-4", False, "A1+A2 A2+A3 A3+A4"),
        ("LH1-1 LH1-2 LA-1", False, "LH1-1 LH1-2 LA-1"),
        ("LH1-1-LH1-2 LH1-2-LH1-3", False, "LH1-1+LH1-2 LH1-2+LH1-3"),
        ("A1-G2 A2-G2 B1-G2 C1-C2", False, "A1 A2 B1 C1+C2"),
        ("A1-AV A2-Ref", False, "A1 A2-Ref"),
        ("B1-L B2-L B3-L B1-R B2-R B3-R", False, "B1-L B2-L B3-L B1-R B2-R B3-R"),
        ("Fp1-F7 Fz-Cz T8-P8-0 T8-P8-1", True, "Fp1+F7 Fz+Cz T8+P8 T8+P8"),
        ("C3-M2 C4-M1 Cz-0 Cz-1", True, "C3 C4 Cz-0 Cz-1"),
        ("Fz-Cz Pz-Cz", True, "Fz Pz"),
    ],
)
def test_names_are_read_among_their_neighbours(names, scalp, sites):
    derivations = find_derivations(names.split(), scalp)
    assert ["+".join(derivation.sites) for derivation in derivations] == sites.split()
    assert [derivation.bipolar for derivation in derivations] == ["+" in own for own in sites.split()]


def test_leads_that_differ_in_case_are_two_only_if_something_says_so():
    def n_leads(names, groups):
        return len({shaft for shaft, _ in shafts_and_numbers(names, groups)})

    assert [n_leads(["A1", "a2"], "xx"), n_leads(["A1", "a2"], "xy"), n_leads(["A1", "a1"], "xx")] == [
        1,
        2,
        2,
    ]


@pytest.mark.parametrize(
    ("stated", "name"),
    [
        ("M1", "M1"),
        ("placed on Cz, ground at Fz", "Cz"),
        ("left mastoid", "M1"),
        ("linked mastoids (M1, M2)", None),
        ("between Cz and CPz", None),
        ("FCz", None),
        ("", None),
    ],
)
def test_the_online_reference_is_read_from_a_description(stated, name):
    assert online_reference(stated, SCALP) == name


def referenced(root, reference="auto"):
    """The signal's channels and microvolts, with nothing done to it but the reference."""
    plain = dict.fromkeys(["line_noise", "highpass", "lowpass", "ica", "reject"], False)
    signal, _ = cleaner_of(root).voltage(Preprocess(reference=reference, **plain), Defaults(), Notes())
    return signal.sensors, signal.data * 1e6


@TWO_FORMATS
@pytest.mark.parametrize(
    ("names", "reference", "pairs"),
    [
        ("LH1-1 LH1-2 LH1-3", "n/a", "LH1-1-LH1-2 LH1-2-LH1-3"),
        ("A1-G2 A2-G2 A3-G2", "n/a", "A1-A2 A2-A3"),
        ("A1 A2 A3", "G2", "A1-A2 A2-A3"),
        ("A1 A2 a1", "n/a", "A1-A2"),
    ],
)
def test_contacts_against_one_reference_are_paired(tmp_path, rng, write, names, reference, pairs):
    stem = start_run(tmp_path, {"name": names.split(), "reference": reference})
    write(stem, scene := Scene(noise(rng), names.split()))
    sensors, data = referenced(tmp_path)
    assert sensors["channel"].tolist() == pairs.split()
    np.testing.assert_allclose(data, -np.diff(scene.microvolts, axis=0)[: len(data)], atol=0.01)


@TWO_FORMATS
@pytest.mark.parametrize(
    ("column", "stated", "x"),
    [(["A2", "A3", "A4"], "n/a", -32.5), ("bipolar", "n/a", -30), ("n/a", "Bipolar", -30)],
)
def test_what_is_bipolar_already_stays_as_recorded(tmp_path, rng, write, column, stated, x):
    write(start_run(tmp_path, {"reference": column}, iEEGReference=stated), scene := Scene(noise(rng)))
    positions = {"name": ["A1", "A2", "A3", "A4"], "x": [-30, -35, -40, -45], "y": -20, "z": 0}
    write_table(tmp_path / "sub-01/ieeg/sub-01_space-MNI305_electrodes.tsv", positions)
    sensors, data = referenced(tmp_path)
    np.testing.assert_allclose(data, scene.microvolts, atol=0.01)
    assert sensors["x"][0] == pytest.approx(x)


@TWO_FORMATS
def test_a_bipolar_scalp_montage_is_not_averaged(tmp_path, rng, write):
    names = ["Fp1-F7", "F7-T7", "T7-P7"]
    write(start_run(tmp_path, {"name": names}, datatype="eeg"), scene := Scene(noise(rng), names))
    sensors, data = referenced(tmp_path, "average")
    np.testing.assert_allclose(data, scene.microvolts, atol=0.01)
    assert (np.diff(sensors["y"]) < -20).all()


@TWO_FORMATS
@pytest.mark.parametrize("n_stored", [5, 4])
def test_an_online_reference_counts_as_zero_whether_or_not_it_is_stored(tmp_path, rng, write, n_stored):
    field = noise(rng, 5)
    scene = Scene((field - field[4])[:n_stored], SCALP[:n_stored])
    write(start_run(tmp_path, {"name": scene.names}, datatype="eeg", EEGReference="M1"), scene)
    sensors, data = referenced(tmp_path, ("M1", "M2"))
    assert sensors["channel"].tolist() == SCALP
    np.testing.assert_allclose(data, field - field[3:].mean(axis=0), atol=0.01)
    assert referenced(tmp_path, "none")[0]["channel"].tolist() == SCALP[:4]

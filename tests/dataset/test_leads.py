"""Eye, heart and muscle leads are known by their names, and no electrode is taken for one."""

import numpy as np
import pytest

from bids_app.dataset.leads import lead_kinds
from tests.datasets import analyse, notes, result, write_run

EYES = [
    "VEO",
    "HEO",
    "VEOU",
    "VEOL",
    "HEOL",
    "HEOR",
    "LHEOG",
    "RVEOG",
    "lEOG",
    "EOGv",
    "HEOG_L",
    "VEO+",
    "VEO-",
    "EYE",
    "LEYE",
    "Eye_R",
    "LOC",
    "ROC-A1",
]
AROUND_THE_EYES = ["IO1", "IO2", "LO1", "LO2", "SO1", "IO", "LIO", "E1-M2", "E2"]


@pytest.mark.parametrize("is_scalp", [True, False])
def test_leads_are_known_on_the_scalp_and_in_an_implant(is_scalp):
    kinds = dict.fromkeys([*EYES, "EEG VEO-Ref", "Left Eye", "POL EOG1"], "eog")
    kinds |= dict.fromkeys(["EKG", "ECG2", "LEKG", "EEG EKG1-Ref"], "ecg")
    kinds |= dict.fromkeys(["EMG chin", "Chin EMG", "POL EMG3", "LEMG", "Chin1-Chin2"], "other")
    assert lead_kinds(list(kinds), is_scalp) == list(kinds.values())


def test_sites_around_the_eyes_are_eye_leads_only_on_the_scalp():
    assert lead_kinds([*AROUND_THE_EYES, "Cz"], True) == [*["eog"] * len(AROUND_THE_EYES), None]
    assert not any(lead_kinds([*AROUND_THE_EYES, "Cz"], False))


@pytest.mark.parametrize("is_scalp", [True, False])
@pytest.mark.parametrize("shaft", ["LO", "SO", "IO", "LOC", "ROC", "HEO", "LHE", "EYE", "E", "ECOG", "LE"])
def test_a_row_of_contacts_is_no_eye_lead(shaft, is_scalp):
    assert not any(lead_kinds([*(f"{shaft}{number}" for number in range(1, 9)), "Cz"], is_scalp))


def test_true_electrodes_are_kept():
    assert not any(
        lead_kinds(
            ["Iz", "I1", "O1", "OI1", "POO1", "Fp1", "LPA", "LM", "LE1", "RE1", "ELE", "A1", "Nz", "Fp1-F7"],
            True,
        )
    )
    assert not any(lead_kinds(["E1", "E2"], True))


@pytest.mark.parametrize(("kind", "brain"), [("EEG", ["Fz", "Cz", "Pz"]), ("SEEG", ["LO1", "LO2", "LO3"])])
def test_eye_leads_with_a_brain_type_are_not_analysed_unless_a_key_keeps_them(tmp_path, kind, brain):
    volts = 1e-5 * np.random.default_rng(0).standard_normal((5, 2000))
    write_run(tmp_path, volts, 100, [*brain, "VEO", "HEOL"], kind=kind)
    config = '[preprocess]\nreference = "none"\n[analysis.psd]\nmethod = "spectrum"\n'
    analyse(tmp_path, config)
    assert result(tmp_path, "psd").channels == brain
    assert "treated as EOG or ECG: VEO, HEOL" in notes(result(tmp_path, "psd"))
    analyse(tmp_path, f'{config}[recording]\nbrain_channels = ["VEO"]\n', overwrite=True)
    assert result(tmp_path, "psd").channels == [*brain, "VEO"]

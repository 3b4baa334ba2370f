"""Units of voltage and of landmarks."""

import json

import numpy as np
import pytest

from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.formats.base import volts_per
from bids_app.dataset.index import FileWithSidecars
from bids_app.results.notes import Notes


@pytest.mark.parametrize(
    ("unit", "volts"),
    [("V", 1), ("mV", 1e-3), ("millivolts", 1e-3), ("µV", 1e-6), ("microV", 1e-6), ("nV", 1e-9), ("%", None)],
)
def test_each_unit_of_voltage_has_its_size(unit, volts):
    assert volts_per(unit) == volts


def test_landmarks_are_converted_to_the_unit_of_the_electrodes(tmp_path):
    table, sidecar = tmp_path / "sub-01_electrodes.tsv", tmp_path / "sub-01_coordsystem.json"
    table.write_text("name\tx\ty\tz\nCz\t0\t0\t9\n")
    description = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "cm",
        "AnatomicalLandmarkCoordinates": {"NAS": [0, 0.1, 0]},
        "AnatomicalLandmarkCoordinateUnits": "m",
    }
    sidecar.write_text(json.dumps(description))
    [electrodes] = read_electrodes([FileWithSidecars(table, (sidecar,))], "eeg", Notes())
    np.testing.assert_allclose(electrodes.landmarks["NAS"], [0, 10, 0])

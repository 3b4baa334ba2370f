"""Several tables of electrodes, and what their sidecars say."""

import json

import numpy as np
import pytest

from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.index import FileWithSidecars
from bids_app.results.notes import Notes


def table_of(folder, entities, rows=("A 1 2 3 G",), **sidecar):
    table, description = folder / f"{entities}_electrodes.tsv", folder / f"{entities}_coordsystem.json"
    table.write_text("\n".join(["name x y z group", *rows]).replace(" ", "\t"))
    description.write_text(json.dumps(sidecar))
    return FileWithSidecars(table, (description,))


@pytest.mark.parametrize(("datatype", "n"), [("ieeg", 3), ("eeg", 2)])
def test_tables_of_one_space_are_joined_but_a_cap_keeps_its_first(tmp_path, datatype, n):
    files = [
        table_of(tmp_path, "run-1_space-P", ["A 1 2 3 G", "B 4 5 6 H"]),
        table_of(tmp_path, "space-Q", ["A 9 9 9 K"]),
        table_of(tmp_path, "run-2_space-P", ["A 1 2 3 I", "C 7 8 9 J"]),
    ]
    joined, other = read_electrodes(files, datatype, notes := Notes())
    assert joined.names == list("ABC")[:n] and joined.details["group"].to_dict() == dict(enumerate("GHJ"[:n]))
    assert joined.positions.tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]][:n]
    assert (joined.system, other.system, other.positions.tolist(), list(notes)) == ("P", "Q", [[9, 9, 9]], [])


def test_repeats_may_differ_by_rounding_and_a_position_needs_all_three_numbers(tmp_path):
    rows = [
        "A 50 2 3 G",
        "A 50.004 2 3 G",
        "B 50 2 3 G",
        "B 50.006 2 3 G",
        "C 1 n/a 3 G",
        "D 1 2 3 G",
        "D 3 2 1 G",
    ]
    (found,) = read_electrodes([table_of(tmp_path, "sub-01", rows)], "ieeg", notes := Notes())
    np.testing.assert_array_equal(found.positions, [[50, 2, 3], *[[np.nan] * 3] * 3])
    assert [(note.count, "for B, D, so" in note.text) for note in notes] == [(2, True)]


def test_the_datatypes_own_keys_give_the_system_the_unit_and_the_hints(tmp_path):
    own = {
        "iEEGCoordinateSystem": "Other",
        "iEEGCoordinateUnits": "m",
        "iEEGCoordinateSystemDescription": "T1",
    }
    table = table_of(tmp_path, "space-P", **own, EEGCoordinateUnits="cm", x={"Description": "rightward"})
    (contacts,), (cap,) = (read_electrodes([table], datatype, Notes()) for datatype in ("ieeg", "eeg"))
    assert (contacts.system, contacts.unit, contacts.hints) == ("Other", "m", "P T1 rightward")
    assert (cap.system, cap.unit, cap.hints) == ("P", "cm", "P rightward")


@pytest.mark.parametrize(
    ("changes", "nasion"),
    [
        ({}, [1, 2, 3]),
        (
            {"AnatomicalLandmarkCoordinateSystem": "captrak", "AnatomicalLandmarkCoordinateUnits": "cm"},
            [10, 20, 30],
        ),
        ({"AnatomicalLandmarkCoordinateUnits": "m", "EEGCoordinateUnits": "n/a"}, [1, 2, 3]),
        ({"AnatomicalLandmarkCoordinateSystem": "CTF"}, [4, 5, 6]),
        ({"AnatomicalLandmarkCoordinates": {"LPA": [0, 0, 1], "NAS": [1, 2]}}, [4, 5, 6]),
        ({"AnatomicalLandmarkCoordinates": "n/a", "FiducialsCoordinateSystem": "CTF"}, None),
    ],
)
def test_fiducials_stand_in_for_landmarks_that_are_malformed_or_in_another_system(tmp_path, changes, nasion):
    sidecar = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "mm",
        "AnatomicalLandmarkCoordinates": {"nas": [1, 2, 3]},
        "FiducialsCoordinates": {"Nas": [4, 5, 6]},
    }
    (found,) = read_electrodes([table_of(tmp_path, "sub-01", **sidecar | changes)], "eeg", Notes())
    assert {name: xyz.tolist() for name, xyz in found.landmarks.items()} == (
        {"NAS": nasion} if nasion else {}
    )

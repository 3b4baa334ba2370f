"""Each recording gets the positions of its table, whatever is selected, unreadable or named otherwise."""

import json
from dataclasses import replace
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import bids_app
from bids_app.anatomy.contacts import coordinates
from bids_app.anatomy.montages import montage_positions, onto_scalp, standard_positions
from bids_app.anatomy.scalp import localize_scalp
from bids_app.anatomy.settings import Localize
from bids_app.dataset.electrodes import Electrodes
from bids_app.dataset.index import Dataset
from bids_app.dataset.reconstructions import t1_for
from bids_app.dataset.uris import resolve_uri
from bids_app.errors import DataError
from bids_app.results import Notes
from tests.datasets import UNTOUCHED, analyse, output, result, write_run, write_table

SPECTRUM = UNTOUCHED + '[analysis.psd]\nmethod = "spectrum"\n'
CAP = ["O1", "Oz", "O2", "P3", "Pz", "P4", "T7", "C3", "Cz", "C4", "T8", "F3", "Fz", "F4", "Fp1", "Fp2"]
NUMBERED = [f"E{number}" for number in range(1, 17)]
LEAD = ["A1", "A2", "A3", "A4"]
SHAFT = np.array([[-25.0 - 5 * contact, -20, -10] for contact in range(4)])


def record(root, rng, entities, names=LEAD, kind="SEEG"):
    volts = 1e-5 * rng.standard_normal((len(names), 1200))
    return write_run(root, volts, 100, names, stem=f"sub-01_{entities}", kind=kind)


def tabulate(root, entities, positions, names=LEAD, datatype="ieeg", sidecar=None, **columns):
    stem = root / "sub-01" / datatype / "_".join(filter(None, ["sub-01", entities]))
    x, y, z = positions.T
    write_table(f"{stem}_electrodes.tsv", {"name": names, "x": x, "y": y, "z": z} | columns)
    prefix = "EEG" if datatype == "eeg" else "iEEG"
    frame = {f"{prefix}CoordinateSystem": "fsaverage", f"{prefix}CoordinateUnits": "mm"}
    Path(f"{stem}_coordsystem.json").write_text(json.dumps(frame | (sidecar or {})))


def sensors(root, entities):
    (file,) = output(root).rglob(f"sub-01_{entities}_desc-psd_provenance.json")
    return bids_app.load(file).table("sensors")[["x", "y", "z"]].to_numpy(float)


def warnings_of(notes):
    return {note.code: note.text for note in notes if note.level == "warning"}


@pytest.mark.parametrize("jobs", [["ab"], ["a", "b"], ["b", "a"]])
def test_each_task_has_the_contacts_of_its_table_in_any_order_of_jobs(tmp_path, rng, jobs):
    places = {"a": SHAFT, "b": SHAFT + np.array([0, 10, 0])}
    for task, positions in places.items():
        record(tmp_path, rng, f"task-{task}")
        tabulate(tmp_path, f"task-{task}", positions)
    for tasks in jobs:
        analyse(tmp_path, SPECTRUM, task_label=list(tasks))
    for task, stem in (("a", "sub-01"), ("b", "sub-01_task-b")):
        np.testing.assert_allclose(sensors(tmp_path, f"task-{task}"), places[task])
        table = pd.read_csv(output(tmp_path) / f"sub-01/ieeg/{stem}_space-MNI305_electrodes.tsv", sep="\t")
        np.testing.assert_allclose(table[["x", "y", "z"]], places[task])
    assert {outcome.status for outcome in analyse(tmp_path)} == {"current"}


@pytest.mark.parametrize(
    ("recordings", "tables"),
    [
        (["task-a", "task-b"], ["task-a", "task-b"]),
        (["task-a_run-1", "task-b_run-2"], ["run-1", "run-2"]),
        (["task-a_acq-x", "task-a_acq-y"], ["acq-x", "acq-y"]),
        (["task-a_acq-x", "task-b_acq-y"], ["task-a", "task-b"]),
    ],
)
def test_each_unit_has_the_cap_of_its_task_run_or_acquisition(tmp_path, rng, recordings, tables):
    caps = [onto_scalp(standard_positions(CAP)), onto_scalp(standard_positions(CAP[::-1]))]
    for entities, table, cap in zip(recordings, tables, caps, strict=True):
        record(tmp_path, rng, entities, NUMBERED, "EEG")
        tabulate(tmp_path, table, cap, NUMBERED, "eeg")
    analyse(tmp_path, SPECTRUM)
    for entities, cap in zip(recordings, caps, strict=True):
        np.testing.assert_allclose(sensors(tmp_path, entities.partition("_run")[0]), cap, atol=0.5)


@pytest.mark.parametrize(("second", "is_warned"), [(CAP, False), (CAP[::-1], True)])
def test_another_cap_in_a_later_run_draws_a_warning(tmp_path, rng, second, is_warned):
    for run, cap in ((1, CAP), (2, second)):
        record(tmp_path, rng, f"task-a_run-{run}", NUMBERED, "EEG")
        tabulate(tmp_path, f"task-a_run-{run}", standard_positions(cap) + run, NUMBERED, "eeg")
    analyse(tmp_path, SPECTRUM)
    warned = warnings_of(result(tmp_path, "anatomy").provenance.notes)
    assert ("run-2_electrodes.tsv" in warned.get("files.caps-differ", "")) == is_warned


def test_jobs_for_different_tasks_write_the_same_localization(tmp_path, rng):
    for task in "ab":
        record(tmp_path, rng, f"task-{task}")
        tabulate(tmp_path, f"task-{task}", SHAFT)
    written = []
    for task in "ab":
        out = tmp_path / "derivatives" / task
        analyse(tmp_path, SPECTRUM, task_label=[task], out=out)
        found = result(tmp_path, "anatomy", out=out)
        written.append((found.provenance.fingerprint, found.provenance.inputs, found.details))
    assert written[0] == written[1]


@pytest.mark.parametrize("kind", ["DBS", "EEG"])
def test_an_unreadable_recording_leaves_the_localization_as_it_is(tmp_path, rng, kind):
    names = CAP if kind == "EEG" else LEAD
    stem = record(tmp_path, rng, "task-a", names, kind)
    if kind == "DBS":
        tabulate(tmp_path, "", SHAFT)
    analyse(tmp_path, SPECTRUM)
    sound = result(tmp_path, "anatomy")
    Path(f"{stem}_{'eeg' if kind == 'EEG' else 'ieeg'}.eeg").write_bytes(b"")
    analyse(tmp_path, failing=True, overwrite=True)
    found = result(tmp_path, "anatomy")
    assert found.provenance.fingerprint == sound.provenance.fingerprint
    pd.testing.assert_frame_equal(found.table("contacts"), sound.table("contacts"))


def link(root, target):
    (root / "dataset_description.json").write_text(json.dumps({"DatasetLinks": {"mri": target}}))


@pytest.mark.parametrize(
    "form", ["../my scans", "../my%20scans/", "file:../my%20scans", "file://../my scans", "uri", "path"]
)
def test_a_uri_is_resolved_through_the_dataset_links(tmp_path, form):
    root, scans = tmp_path / "bids", tmp_path / "my scans"
    root.mkdir()
    scans.mkdir()
    link(root, {"uri": scans.as_uri(), "path": str(scans)}.get(form, form))
    assert resolve_uri("bids:mri:sub-01/x.nii", root).resolve() == scans.resolve() / "sub-01/x.nii"
    assert resolve_uri("bids::sub-01/x.nii", root) == root / "sub-01/x.nii"
    with pytest.raises(DataError, match="no path within a dataset"):
        resolve_uri("bids:mri:../x.nii", root)


@pytest.mark.parametrize(
    ("target", "name", "problem"),
    [
        ("../scans", "mri", ""),
        ("../scans", "other", "DatasetLinks has no 'other'"),
        ("doi:10.0/scans", "mri", "Nothing is downloaded"),
        ("sub-01", "mri", "There is no"),
    ],
)
def test_the_linked_image_is_used_or_its_absence_is_told(tmp_path, rng, target, name, problem):
    root, image = tmp_path / "bids", "sub-01/anat/sub-01_T1w.nii"
    record(root, rng, "task-a")
    for folder in (root, tmp_path / "scans"):
        (folder / image).parent.mkdir(parents=True)
        nib.save(nib.Nifti1Image(np.ones((9, 9, 9), np.uint8), np.eye(4)), folder / image)
    sidecar = {"iEEGCoordinateSystem": "ScanRAS", "IntendedFor": f"bids:{name}:{image}"}
    tabulate(root, "", SHAFT, sidecar=sidecar)
    link(root, target)
    analyse(root, SPECTRUM + "[localize]\nwarp = false")
    warning = warnings_of(result(root, "anatomy").provenance.notes).get("files.scan-not-found", "")
    if problem:
        assert problem in warning and f"bids:{name}:{image}" in warning
    else:
        assert not warning
        assert t1_for(Dataset(root).units("01")[0]).resolve() == (tmp_path / "scans" / image).resolve()


def place_cap(channels, listed, positions, match_by="name", **further):
    table = Electrodes(Path("x_electrodes.tsv"), listed, positions, pd.DataFrame(), "fsaverage", "mm", "", {})
    notes = Notes()
    tables = [replace(table, further=pd.DataFrame(further))]
    return localize_scalp(channels, tables, Localize(match_by=match_by), notes)[0], warnings_of(notes)


def assert_near(positions, names):
    assert np.linalg.norm(positions - onto_scalp(standard_positions(names)), axis=1).max() < 3


@pytest.mark.parametrize("maker", ["GSN-HydroCel-32", "biosemi128"])
def test_no_cap_is_guessed_against_a_table_with_other_names(maker):
    channels = [name for name in mne.channels.make_standard_montage(maker).ch_names if name != "Cz"]
    listed = [*CAP, *(f"{row}{number}" for row in ("FC", "CP", "AF", "PO") for number in range(1, 5))]
    positions, warned = place_cap(channels, listed, standard_positions(listed))
    assert np.isnan(positions).all()
    assert "x_electrodes.tsv" in warned["files.names-differ"] and "match_by" in warned["files.names-differ"]


@pytest.mark.parametrize("evidence", [{"match_by": "order"}, {"label": NUMBERED}])
def test_a_setting_or_another_column_pairs_rows_with_channels(evidence):
    positions, warned = place_cap(NUMBERED, CAP, standard_positions(CAP), **evidence)
    assert_near(positions, CAP)
    assert not warned


def test_the_order_of_rows_counts_where_a_known_cap_bears_it_out():
    sockets = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    listed = mne.channels.make_standard_montage("biosemi64").ch_names
    positions, warned = place_cap(sockets, listed, standard_positions(listed))
    assert_near(positions, listed)
    assert not warned
    assert "files.names-differ" in place_cap(sockets, listed[::-1], standard_positions(listed[::-1]))[1]


def test_partly_matching_names_keep_their_positions_and_the_rest_is_told():
    positions, warned = place_cap([*CAP[:12], "X1", "X2", "X3", "X4"], CAP, standard_positions(CAP))
    assert_near(positions[:12], CAP[:12])
    assert np.isnan(positions[12:]).all() and "X1, X2" in warned["files.names-differ"]


def test_a_table_with_more_or_fewer_electrodes_is_no_mismatch():
    assert not place_cap(CAP[:8], CAP, standard_positions(CAP))[1]
    assert not place_cap(CAP[1:], CAP[:-1], standard_positions(CAP[:-1]))[1]
    net = montage_positions("GSN-HydroCel-32")
    assert not place_cap(list(net), list(net)[:20], np.array(list(net.values()))[:20])[1]


@pytest.mark.parametrize("evidence", ["none", "column", "order"])
def test_contacts_named_otherwise_are_paired_or_draw_a_warning(tmp_path, rng, evidence):
    record(tmp_path, rng, "task-a")
    columns = {"clinical_name": LEAD} if evidence == "column" else {}
    tabulate(tmp_path, "", SHAFT, ["LH1", "LH2", "LH3", "LH4"], **columns)
    analyse(tmp_path, SPECTRUM + ('[localize]\nmatch_by = "order"' if evidence == "order" else ""))
    found = result(tmp_path, "anatomy")
    warned = warnings_of(found.provenance.notes)
    np.testing.assert_allclose(coordinates(found.table("contacts"), "mni305"), SHAFT)
    if evidence == "none":
        assert "sub-01_electrodes.tsv" in warned["files.names-differ"]
    else:
        assert "files.names-differ" not in warned
        np.testing.assert_allclose(sensors(tmp_path, "task-a"), SHAFT)

"""Labels that differ only in case, and the files that macOS and Windows leave behind."""

import shutil

import numpy as np
import pytest

from bids_app.dataset.selection import note_spellings
from bids_app.derivatives.logs import load_warnings
from bids_app.entities import Key
from bids_app.results import Notes
from tests.dataset.writers import Scene, noise, start_run, write_brainvision, write_mef
from tests.datasets import UNTOUCHED, analyse, output, result, write_run, write_table

SPECTRUM = UNTOUCHED + '[analysis.psd]\nmethod = "spectrum"\n'


@pytest.mark.parametrize(
    ("entity", "prefix"), [("subject", "sub"), ("session", "ses"), ("acquisition", "acq")]
)
def test_labels_that_differ_only_in_case_are_named(entity, prefix):
    notes = Notes()
    note_spellings([Key(**{entity: label}) for label in ("pre", "post", "pre", "")], notes)
    assert not list(notes)
    note_spellings([Key(**{entity: label}) for label in ("pre", "post", "Pre")], notes)
    (note,) = notes
    assert note.level == "warning" and f"{prefix}-Pre, {prefix}-pre" in note.text


@pytest.mark.parametrize("kind", ["EEG", "SEEG"])
def test_both_levels_report_both_spellings_of_a_task(tmp_path, rng, kind):
    for stem in ("sub-01_task-rest", "sub-02_task-Rest"):
        write_run(tmp_path, 1e-5 * rng.standard_normal((3, 1200)), 100, stem=stem, kind=kind)
    for level, owner in (("participant", "01"), ("group", "")):
        analyse(tmp_path, SPECTRUM, level, task_label=["rest"])
        assert any("task-Rest, task-rest" in note.text for note in load_warnings(output(tmp_path), owner))


def test_a_sidecar_that_spells_the_task_otherwise_is_told(tmp_path, rng):
    write_run(tmp_path, 1e-5 * rng.standard_normal((3, 1200)), 100, stem="sub-01_task-rest")
    (tmp_path / "task-Rest_eeg.json").write_text("{}")
    analyse(tmp_path, SPECTRUM)
    assert any("task-Rest, task-rest" in note.text for note in load_warnings(output(tmp_path), "01"))


@pytest.mark.parametrize("write", [write_brainvision, write_mef])
def test_what_macos_and_windows_leave_behind_changes_nothing(tmp_path, rng, write):
    write(start_run(tmp_path), Scene(noise(rng)))
    contacts = {"name": ["A1", "A2", "A3"], "x": [-25, -30, -35], "y": -20, "z": -10}
    write_table(tmp_path / "sub-01/ieeg/sub-01_space-MNI305_electrodes.tsv", contacts)
    analyse(tmp_path, SPECTRUM)
    clean = result(tmp_path, "psd")
    shutil.rmtree(tmp_path / "derivatives")
    for path in list(tmp_path.rglob("*")):
        for name in (f"._{path.name}", ".DS_Store", "Thumbs.db"):
            path.with_name(name).write_bytes(b"\0\5\26\7" + bytes(4092))
    analyse(tmp_path)
    found = result(tmp_path, "psd")
    assert found.provenance.fingerprint == clean.provenance.fingerprint
    assert found.provenance.notes == clean.provenance.notes and not load_warnings(output(tmp_path), "01")
    for name, curve in clean.curves.items():
        np.testing.assert_array_equal(found.curves[name].data, curve.data)

"""Recordings that MNE or one of its pipelines has saved."""

import os

import mne
import numpy as np
import pytest

from bids_app.dataset.formats import open_samples
from bids_app.dataset.index import Dataset
from bids_app.dataset.passband import Passband
from bids_app.dataset.selection import with_one_version
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.errors import UnbraidError
from bids_app.plan.task_data import open_unit
from bids_app.results import Notes
from tests.dataset.test_which_file import touch

NAMES = ["Fz", "Cz", "Pz", "Oz", "above", "pulses"]


def make_raw(rng, kind="eeg", n_samples=2000, first_samp=0, date=None):
    info = mne.create_info(NAMES, 100, [kind] * 4 + ["eog", "stim"])
    volts = 1e-5 * rng.standard_normal((6, n_samples))
    volts[5] = 0
    return mne.io.RawArray(volts, info, first_samp, verbose="error").set_meas_date(date)


def save(raw, root, ending="proc-clean_raw.fif", datatype="eeg", **options):
    folder = root / "sub-01" / datatype
    folder.mkdir(parents=True, exist_ok=True)
    return raw.save(folder / f"sub-01_task-t_{ending}", verbose="error", **options)


def opened(root):
    (unit,) = Dataset(root).units("01")
    notes = Notes()
    return open_unit(with_one_version(unit, None), EventSettings(), RecordingSettings(), notes), notes


@pytest.mark.parametrize(
    ("kind", "ending", "date"),
    [("eeg", "proc-clean_raw.fif", None), ("eeg", "eeg.fif", 1e9), ("seeg", "ieeg.fif", None)],
)
def test_samples_types_bad_channels_and_annotations_are_read(tmp_path, rng, kind, ending, date):
    raw = make_raw(rng, kind, first_samp=750, date=date)
    raw.info["bads"] = ["Pz"]
    raw.set_annotations(mne.Annotations([2, 5, 9], [0, 1, 0], ["tone", "BAD_muscle", "tone"]))
    save(raw, tmp_path, ending, "eeg" if kind == "eeg" else "ieeg")
    task_data, notes = opened(tmp_path)
    (recording,) = task_data.recordings
    assert [channel.kind for channel in recording.channels] == [kind] * 4 + ["eog", "other"]
    assert [channel.name for channel in recording.channels if channel.bad] == ["Pz"]
    volts = recording.read(recording.neural[::-1], 10, 500)
    np.testing.assert_allclose(volts, raw.get_data()[3::-1, 10:500], rtol=1e-6)
    np.testing.assert_allclose(task_data.events.onset, [2, 9], atol=1e-5)
    assert [(round(span.onset, 4), span.duration) for span in task_data.bad_spans[0]] == [(5, 1)]
    assert not [note.text for note in notes if note.level == "warning"]


def test_projectors_are_applied_as_mne_would(tmp_path, rng):
    raw = make_raw(rng).set_eeg_reference(projection=True, verbose="error")
    save(raw, tmp_path)
    task_data, notes = opened(tmp_path)
    (recording,) = task_data.recordings
    expected = raw.apply_proj(verbose="error").get_data()[:2]
    np.testing.assert_allclose(recording.read(recording.neural[:2], 0, 2000), expected, atol=1e-11)
    assert "files.projectors-applied" in [note.code for note in notes]


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
def test_split_files_are_one_recording_and_none_may_be_missing(tmp_path, rng, naming):
    raw = make_raw(rng, n_samples=30_000)
    raw.set_annotations(mne.Annotations([1, 290], 0, "tone"))
    files = save(raw, tmp_path, split_size=2**20 + 300_000, split_naming=naming)
    task_data, _ = opened(tmp_path)
    (recording,) = task_data.recordings
    assert len(files) > 2 and set(files) == set(recording.run.files)
    np.testing.assert_allclose(recording.read(recording.neural, 0, 30_000), raw.get_data()[:4], rtol=1e-6)
    np.testing.assert_allclose(task_data.events.onset, [1, 290])
    files[1].unlink()
    with pytest.raises(UnbraidError):
        opened(tmp_path)


def test_the_filters_in_the_header_are_read(tmp_path, rng):
    (file,) = save(make_raw(rng).filter(1, 30, verbose="error"), tmp_path)
    assert open_samples(file, Notes())[0].traces[0].passband == Passband(1, 30)


def test_a_truncated_file_is_refused(tmp_path, rng):
    (file,) = save(make_raw(rng), tmp_path)
    os.truncate(file, file.stat().st_size // 2)
    with pytest.raises(UnbraidError, match=file.name):
        open_samples(file, Notes())


@pytest.mark.parametrize(
    ("read", "unread"),
    [
        (["proc-clean_raw.fif"], ["proc-clean_epo.fif", "ave.fif", "proc-ica_ica.fif", "proc-filt_raw.fif"]),
        (["proc-clean_raw.fif"], ["proc-filt_split-01_raw.fif", "proc-filt_split-02_raw.fif"]),
        (["proc-clean_raw.fif"], ["run-1_proc-filt_raw.fif", "run-2_proc-filt_raw.fif"]),
        (["run-1_proc-clean_raw.fif", "run-2_proc-clean_raw.fif"], ["run-1_proc-filt_raw.fif"]),
        (["split-01_desc-a_eeg.edf", "split-02_desc-a_eeg.edf"], ["desc-b_eeg.edf"]),
        (["eeg.edf"], ["raw.fif"]),
    ],
)
def test_one_version_of_each_run_is_a_recording(tmp_path, read, unread):
    touch(tmp_path, *(f"sub-01/eeg/sub-01_task-t_{ending}" for ending in (*read, *unread)))
    (unit,) = Dataset(tmp_path).units("01")
    assert [run.path.name.removeprefix("sub-01_task-t_") for run in with_one_version(unit, None).runs] == read

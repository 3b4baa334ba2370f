"""Every format gives the same volts at the same times, or a message that names the file."""

import os
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from eeglabio import epochs as eeglab_epochs
from eeglabio import raw as eeglab_raw

from bids_app.errors import DataError, InputMissing
from tests.dataset import writers
from tests.dataset.test_tables import opened
from tests.dataset.writers import Scene
from tests.datasets import write_run

RATE, NAMES = 100, ["A1", "A2", "A3"]


@pytest.fixture
def volts(rng):
    return 2e-5 * rng.standard_normal((3, 1000))


@pytest.fixture
def stem(tmp_path, volts):
    """The tables of a run, without its signal files."""
    stem = write_run(tmp_path, volts, RATE, NAMES, kind="SEEG")
    for extension in ("vhdr", "vmrk", "eeg"):
        Path(f"{stem}_ieeg.{extension}").unlink()
    return f"{stem}_ieeg"


def with_volts(write, **changes):
    return lambda stem, volts: write(stem, Scene(volts * 1e6, **changes))


WRITERS = {form: with_volts(write) for form, write in writers.WRITERS.items()} | {
    "EDF in uv": with_volts(writers.write_edf, unit="uv"),
    "EDF without a unit": with_volts(writers.write_edf, unit=""),
    "EEGLAB by eeglabio": lambda stem, volts: eeglab_raw.export_set(f"{stem}.set", volts, RATE, NAMES),
    "EEGLAB 7.3": lambda stem, volts: eeglab_raw.export_set(f"{stem}.set", volts, RATE, NAMES, fmt="v7.3"),
}


def read(root):
    (recording,) = opened(root)[0].recordings
    return recording, recording.read(recording.neural, 0, recording.samples.n_samples)


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_volts(tmp_path, stem, volts, form):
    WRITERS[form](stem, volts)
    recording, found = read(tmp_path)
    assert [channel.name for channel in recording.neural] == NAMES and recording.rate == RATE
    np.testing.assert_allclose(found, volts, atol=3e-9)
    np.testing.assert_array_equal(recording.read(recording.neural[::-2], 150, 420), found[::-2, 150:420])
    assert form != "EEGLAB 7.3" or h5py.is_hdf5(f"{stem}.set")


def test_brainvision_uses_its_siblings_whatever_the_header_names(tmp_path, volts):
    header = Path(f"{write_run(tmp_path, volts, RATE, NAMES, stem='sub-01_task-t_run-1')}_eeg.vhdr")
    expected = mne.io.read_raw(header).get_data()
    header.write_text(
        header.read_text(encoding="utf-8").replace("sub-01_task-t_run-1_eeg.", "MD5E-s1--old."),
        encoding="utf-8",
    )
    np.testing.assert_allclose(read(tmp_path)[1], expected, rtol=1e-6)


def test_an_edf_gap_keeps_later_samples_at_their_true_time(tmp_path, stem, volts):
    path = writers.write_edf(stem, Scene(volts * 1e6, marks=[(100, 0, "mark")]))
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(9, 4, -1):
        content = content.replace(b"+%d\x14\x14\x00\x00" % second, b"+%d\x14\x14\x00" % (second + 20))
    path.write_bytes(content)
    assert [(s.start, s.stop, s.onset) for s in read(tmp_path)[0].samples.stretches] == [
        (0, 500, 0),
        (500, 1000, 25),
    ]


def test_an_eeglab_boundary_ends_a_segment(tmp_path, stem, volts):
    eeglab_raw.export_set(
        f"{stem}.set", volts, RATE, NAMES, annotations=[["boundary"], np.array([3.995]), np.array([0.0])]
    )
    assert [stretch.start for stretch in read(tmp_path)[0].samples.stretches] == [0, 400]


def test_a_new_brainvision_segment_ends_one(tmp_path, volts):
    with Path(f"{write_run(tmp_path, volts, RATE)}_eeg.vmrk").open("a") as markers:
        markers.write("Mk2=New Segment,,601,1,0\n")
    assert [stretch.start for stretch in read(tmp_path)[0].samples.stretches] == [0, 600]


def test_each_epoch_of_an_epoched_set_is_a_segment(tmp_path, stem, volts):
    events = np.column_stack([np.arange(5) * 200 + 50, np.zeros(5, int), np.ones(5, int)])
    eeglab_epochs.export_set(
        f"{stem}.set", volts.reshape(3, 5, 200).swapaxes(0, 1), RATE, events, -0.5, 1.49, NAMES, {"go": 1}
    )
    recording, found = read(tmp_path)
    assert [stretch.start for stretch in recording.samples.stretches] == [0, 200, 400, 600, 800]
    np.testing.assert_allclose(found, volts, atol=1e-9)


def test_annexed_files_are_followed_and_absent_ones_are_named(tmp_path, volts):
    stem = write_run(tmp_path, volts, RATE)
    store = tmp_path / ".git" / "annex" / "objects"
    store.mkdir(parents=True)
    for number, path in enumerate(sorted(Path(stem).parent.iterdir())):
        path.rename(store / f"key{number}")
        path.symlink_to(os.path.relpath(store / f"key{number}", path.parent))
    np.testing.assert_allclose(read(tmp_path)[1], volts, rtol=1e-6)
    content = Path(f"{stem}_eeg.eeg").resolve()
    for damage in (lambda: content.write_text("/annex/objects/MD5E-s1--a.eeg\n"), content.unlink):
        damage()
        with pytest.raises(InputMissing, match=r"_eeg.eeg.*datalad get"):
            read(tmp_path)


@pytest.mark.parametrize("form", ["EDF", "EEGLAB", "NWB"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_an_empty_or_truncated_file_is_named(tmp_path, stem, volts, form, share):
    WRITERS[form](stem, volts)
    (path,) = (path for path in Path(stem).parent.glob("*_ieeg.*") if path.suffix != ".json")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(DataError, match=path.name):
        read(tmp_path)


def test_a_brainvision_file_cut_between_frames_is_betrayed_by_its_markers(tmp_path, volts):
    stem = f"{write_run(tmp_path, volts, RATE, NAMES)}_eeg"
    with Path(f"{stem}.vmrk").open("a") as markers:
        markers.write(f"Mk8=Stimulus,S  1,50,1,0\nMk9=Stimulus,S  1,{volts.shape[1]},1,0\n")
    assert "truncated" not in str(opened(tmp_path)[1])
    os.truncate(f"{stem}.eeg", 100 * 4 * len(NAMES))
    assert "_eeg.eeg may be truncated: it ends before 1 marker" in str(opened(tmp_path)[1])


def test_a_sidecar_with_another_rate_is_an_error(tmp_path, volts):
    Path(f"{write_run(tmp_path, volts, RATE)}_eeg.json").write_text('{"SamplingFrequency": 250}')
    with pytest.raises(DataError, match=r"100 Hz.*250 Hz"):
        read(tmp_path)

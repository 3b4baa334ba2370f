"""Scales, placeholders, and which runs and files are chosen."""

import numpy as np
import pytest
import soundfile

from bids_app.dataset.channels import read_channels
from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.formats.base import Samples, Trace
from bids_app.dataset.index import Dataset, FileWithSidecars
from bids_app.dataset.recording import Recording
from bids_app.dataset.selection import Selection
from bids_app.dataset.stimuli import read_sound
from bids_app.entities import Key
from bids_app.results.notes import Notes
from tests.datasets import write_table


def test_the_table_scales_only_channels_without_a_unit_of_their_own(tmp_path):
    write_table(table := tmp_path / "channels.tsv", {"name": list("CBA"), "units": ["n/a", "mV", "mV"]})
    samples = Samples(100, [Trace("A", 1), Trace("B"), Trace("C")], 1, lambda *_: np.ones((3, 1)), [])
    channels = read_channels(table, samples, "eeg", Notes())
    volts = Recording(None, "eeg", samples, channels, None).read(channels, 0, 1)
    np.testing.assert_allclose(volts[:, 0], [1, 1e-3, 1e-6], rtol=1e-6)


def test_placeholders_and_contradictions_are_no_positions(tmp_path):
    rows = ["A 0 0 0", "B 1 -999 2", "C 0 0 5", "D 1 2 3", "D 1 2 4", "E n/a n/a n/a", "E 4 5 6"]
    (table := tmp_path / "electrodes.tsv").write_text("\n".join(["name x y z", *rows]).replace(" ", "\t"))
    [found] = read_electrodes([FileWithSidecars(table, ())], "ieeg", notes := Notes())
    unknown = [np.nan] * 3
    np.testing.assert_array_equal(found.positions, [unknown, unknown, [0, 0, 5], unknown, [4, 5, 6]])
    assert [note.count for note in notes] == [1]


def test_a_stereo_sound_is_the_mean_of_its_channels(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile([0.5, -0.25], (10, 1)), 8000)
    sound, rate = read_sound(tmp_path / "a.wav")
    assert rate == 8000 and sound.tolist() == [0.125] * 10


def test_runs_are_in_numeric_order_and_list_every_file_that_they_read(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    endings = ["eeg.vhdr", "eeg.eeg", "eeg.vmrk", "eeg.json", "channels.tsv", "events.tsv"]
    own = [folder / f"sub-01_task-t_run-2_{ending}" for ending in endings]
    shared = [tmp_path / "task-t_eeg.json", tmp_path / "task-t_events.tsv"]
    for path in [*own, *shared, folder / "sub-01_task-t_run-10_eeg.edf"]:
        path.touch()
    second, tenth = Dataset(tmp_path).units("01")[0].runs
    assert set(second.files) == {*own, shared[0]} and tenth.events == shared[1]
    assert second.sidecars == (shared[0], own[3])


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        (Selection(sessions=("a",)), [True, False, True]),
        (Selection(tasks=("u",)), [False, True, True]),
        (Selection(filters={"eeg": {"acquisition": None}}), [True, False, True]),
        (Selection(filters={"eeg": {"acquisition": "*"}}), [False, True, True]),
        (Selection(filters={"ieeg": {"task": "x"}}), [True, True, True]),
    ],
)
def test_a_selection_keeps_its_units_and_the_localization_that_serves_them(selection, expected):
    keys = [Key("01", *labels, "eeg") for labels in [("a", "t", ""), ("b", "u", "x"), ("a", "", "")]]
    assert [selection.includes(key) for key in keys] == expected

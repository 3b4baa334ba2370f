"""The optional parts of file formats, and the choice among several files."""

import h5py
import numpy as np
import pytest

from bids_app.dataset.channels import read_channels
from bids_app.dataset.formats.base import Annotation, Samples, Stretch, Trace
from bids_app.dataset.formats.brainvision import open_brainvision
from bids_app.dataset.formats.edf import open_edf
from bids_app.dataset.formats.nwb import open_nwb
from bids_app.dataset.reconstructions import find_reconstruction
from bids_app.dataset.stimuli import Track
from bids_app.entities import Key
from bids_app.results.notes import Notes
from tests.datasets import write_table


def test_an_edf_with_an_offset_a_slow_channel_and_a_late_clock(tmp_path):
    def fields(width, *values):
        return b"".join(str(value).ljust(width).encode() for value in values)

    header = fields(192, 0) + fields(44, "EDF+D") + fields(8, 3, 0.5) + fields(4, 4)
    header += fields(16, "slow", "A", "B", "EDF Annotations") + fields(80, *[""] * 4)
    for values in (["uV", "mV", "", ""], [0, "1,5", 0, 0], [1, 5.5, 1, 1], [0, -2, 0, 0], [1, 6, 1, 1]):
        header += fields(8, *values)
    header += fields(80, *[""] * 4) + fields(8, 1, 4, 4, 20) + fields(32, *[""] * 4)
    stamps = [b"+10\x14\x14\0", b"+10.5\x14\x14\0+10.75\x150.25\x14go\x14\0", b"+13\x14\x14\0"]
    for index, stamp in enumerate(stamps):
        digits = np.arange(4) + 4 * index - 5
        header += np.array([0, *digits, *-digits], "<i2").tobytes() + stamp.ljust(40, b"\0")
    (path := tmp_path / "a.edf").write_bytes(header)
    slow, samples = open_edf(path, Notes())
    assert (slow.rate, slow.names) == (2, ["slow"])
    assert (samples.rate, samples.names, [t.volts for t in samples.traces]) == (8, ["A", "B"], [1e-3, None])
    assert samples.stretches == [Stretch(0, 8, 0), Stretch(8, 12, 3)]
    assert samples.annotations == [Annotation(0.75, 0.25, "go")]
    digits = np.arange(0, 5)
    expected = [-digits, 1e-3 * (1.5 + (digits + 2) / 2)]
    np.testing.assert_allclose(samples.read([1, 0], 5, 10, [1, 1e-3]), expected, rtol=1e-6)


def test_nwb_applies_both_conversions_then_the_offset_and_splits_at_gaps(tmp_path):
    stored = np.arange(12).reshape(6, 2)
    with h5py.File(path := tmp_path / "a.nwb", "w") as file:
        file["table/label"] = ["A", "B", "C"]
        for name, data in (("acquisition/a", stored[:2]), ("acquisition/b", stored), ("z", np.ones((9, 2)))):
            series = file.create_group(name)
            series.attrs["neurodata_type"] = "ElectricalSeries"
            series["data"], series["electrodes"], series["channel_conversion"] = data, [2, 0], [2.0, 3.0]
            series["timestamps"] = [5, 5.1, 5.2, 5.3, 5.5, 5.6]
            series["data"].attrs.update(conversion=1e-3, offset=0.5)
            series["electrodes"].attrs["table"] = file["table"].ref
    [samples] = open_nwb(path, Notes())
    assert (samples.rate, samples.names) == (10, ["C", "A"])
    assert samples.stretches == [Stretch(0, 4, 0), Stretch(4, 6, 0.5)]
    np.testing.assert_allclose(
        samples.read([1, 0], 1, 3, [1, 1]), [[0.509, 0.515], [0.504, 0.508]], rtol=1e-6
    )


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_integers_get_each_channels_resolution_and_unit(tmp_path, rng, orientation):
    digits = rng.integers(-999, 999, (3, 2500)).astype("<i2")
    (digits.T if orientation == "MULTIPLEXED" else digits).tofile(tmp_path / "a.eeg")
    (path := tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation={orientation}\nNumberOfChannels=3\n"
        "SamplingInterval=1000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=A,,0.5,mV\nCh2=B,,0.1\nCh3=C,,,uV\n"
    )
    expected = digits * np.array([[5e-4], [1e-7], [1e-6]])
    [samples] = open_brainvision(path, Notes())
    found = samples.read([2, 0, 1], 7, 2400, [samples.traces[row].volts for row in (2, 0, 1)])
    np.testing.assert_allclose(found, expected[[2, 0, 1], 7:2400], rtol=1e-6)


def test_channel_kinds_come_from_the_type_and_else_from_the_name(tmp_path):
    names = ["A1", "EKG", "X", "Trig", "B1", "C1-C2", "Y"]
    types = ["SEEG", "ECOG", "VEOG", "n/a", "n/a", "DBS", "EEG"]
    reference = ["Bipolar"] + ["n/a"] * 6
    write_table(table := tmp_path / "channels.tsv", {"name": names, "type": types, "reference": reference})
    channels = read_channels(table, Samples(100, list(map(Trace, names)), 1, None, []), "ieeg", Notes())
    assert [c.kind for c in channels] == ["seeg", "ecg", "eog", "other", "ieeg", "dbs", "eeg"]
    assert [c.name for c in channels if c.derivation.bipolar] == ["A1", "C1-C2"]


@pytest.mark.parametrize("text", ["1\t2\n3\tn/a\n5\t6\n", "a;b\n1;2\n3;n/a\n5;6\n\n"])
def test_a_stimulus_table_gives_the_named_column_with_or_without_a_header(tmp_path, text):
    (path := tmp_path / "stim.tsv").write_text(text)
    np.testing.assert_array_equal(Track(path, 10, 0, ["a", "b"]).read("b"), [2, np.nan, 6])


def test_the_closest_reconstruction_is_preferred(tmp_path):
    (tmp_path / "sub-010" / "mri").mkdir(parents=True)
    assert find_reconstruction([tmp_path], Key("01", "b")) is None
    for name in ["sub-01_ses-a", "sub-01_ses-preop", "01", "sub-01", "sub-01/ses-b", "sub-01_ses-b"]:
        (tmp_path / name / "surf").mkdir(parents=True)
        assert find_reconstruction([tmp_path], Key("01", "b")) == tmp_path / name

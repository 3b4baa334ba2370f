"""Cleaned recordings and single trials, as MNE reads them."""

from pathlib import Path

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_app.dataset.validation import validate
from bids_app.derivatives import epochs
from bids_app.preprocess.scratch import Scratch
from bids_app.simulate.scalp import Cap
from tests.datasets import ERP, UNTOUCHED, analyse, oddball, output, result, write_run

BOTH = ["cleaned", "trials"]
SPAN = '[participant."01"]\nbad_spans = [{ run = 2, start = 10, stop = 14 }]\n'


def raws(root, name, datatype="eeg"):
    files = sorted(output(root).glob(f"sub-*/**/*desc-{name}_{datatype}.vhdr"))
    return [mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file, check=False)) for file in files]


def trials_of(root, name="erp"):
    return mne.read_epochs(next(output(root).rglob(f"*desc-{name}_epo.fif")))


def assert_means_are_kernels(root, name, terms):
    trials = trials_of(root, name)
    for term in terms:
        (kernel,) = mne.read_evokeds(next(output(root).rglob(f"*desc-{name}_ave.fif")), [term])
        mean = trials[term].average(picks="all").crop(kernel.tmin, kernel.tmax)
        assert len(trials[term]) == kernel.nave
        assert_allclose(mean.data, kernel.data, atol=1e-4 * np.abs(kernel.data).max())


def errors(root):
    return [finding for finding in validate(output(root)) if finding.severity == "error"]


@pytest.fixture
def two_runs(tmp_path):
    for run in (1, 2):
        oddball(tmp_path, run, f"sub-01_task-t_run-{run}")
    return tmp_path


def test_untouched_runs_come_back_with_their_events_and_masked_spans(two_runs):
    analyse(two_runs, UNTOUCHED + ERP + SPAN, save=["cleaned"])
    for run, raw in enumerate(raws(two_runs, "erp"), 1):
        stem = two_runs / "sub-01" / "eeg" / f"sub-01_task-t_run-{run}"
        ours, recorded = (
            raw.get_data(reject_by_annotation="NaN"),
            mne.io.read_raw(f"{stem}_eeg.vhdr").get_data(),
        )
        masked = np.isnan(ours[0])
        assert np.flatnonzero(masked).tolist() == list(range(1000, 1400)) * (run == 2)
        assert_allclose(ours[:, ~masked], recorded[:, ~masked], atol=1e-11)
        events = pd.read_csv(f"{stem}_events.tsv", sep="\t")
        own = raw.annotations[raw.annotations.description != "BAD_masked"]
        assert_allclose(own.onset, events["onset"], atol=1e-6)
        assert own.description.tolist() == events["trial_type"].tolist()
    assert run == 2 and not list(output(two_runs).rglob("*_epo.fif"))


@pytest.mark.parametrize("keys", ["", "baseline = [-0.2, 0]\n", "signal = [8, 13]\n"])
def test_the_mean_of_overlapping_trials_is_the_kernel(two_runs, keys):
    analyse(two_runs, f'{ERP}{keys}save = ["trials"]\n{SPAN}')
    assert_means_are_kernels(two_runs, "erp", ["standard", "target"])
    rows = trials_of(two_runs).metadata
    assert rows.sort_values(["run", "onset"]).index.tolist() == rows.index.tolist()
    assert rows["loudness"].between(1, 2).all() and set(rows["run"]) == {1, 2}
    assert set(rows.query("masked > 0 and 8 < onset < 16")["run"]) == {2}


def test_trials_too_large_for_one_file_are_split_and_read_as_one(two_runs, monkeypatch):
    monkeypatch.setattr(epochs, "MOST_BYTES", 100_000)
    analyse(two_runs, ERP, save=["trials"])
    assert len(list(output(two_runs).rglob("*_epo*.fif"))) > 1
    assert_means_are_kernels(two_runs, "erp", ["standard", "target"])


def test_signals_in_files_give_the_same_exports(two_runs, monkeypatch):
    analyse(two_runs, ERP, save=BOTH)
    in_memory = raws(two_runs, "erp")[1].get_data(), trials_of(two_runs).get_data()
    monkeypatch.setattr("bids_app.workflow.running.limits.Scratch", lambda folder: Scratch(folder, 0))
    analyse(two_runs, ERP, save=BOTH, overwrite=True)
    assert_allclose(raws(two_runs, "erp")[1].get_data(), in_memory[0], atol=1e-12)
    assert_allclose(trials_of(two_runs).get_data(), in_memory[1], atol=1e-12)


def test_two_analyses_save_side_by_side_in_a_valid_folder(tmp_path, rng):
    cap, events = Cap(), {"onset": np.arange(3, 56, 2.0), "trial_type": "tone"}
    write_run(tmp_path, cap.background(rng, 6000), 100, cap.names, events)
    second = '[analysis.tf]\nmethod = "timefrequency"\npreprocess.reference = "laplacian"\n'
    analyse(tmp_path, f"[preprocess]\nica = true\n{ERP}{second}", save=BOTH)
    assert [raws(tmp_path, name)[0].ch_names for name in ("erp", "tf")] == [list(cap.names)] * 2
    assert len(trials_of(tmp_path, "tf")) == 27 and errors(tmp_path) == []


def test_asking_later_adds_the_files_and_asking_again_redoes_nothing(two_runs):
    analyse(two_runs, ERP)
    assert not raws(two_runs, "erp")
    analyse(two_runs, save=BOTH)
    assert len(raws(two_runs, "erp")) == 2
    for options in ({"save": BOTH}, {}):
        assert {outcome.status for outcome in analyse(two_runs, **options)} == {"current"}
    next(output(two_runs).rglob("*run-2*.eeg")).unlink()
    analyse(two_runs, save=BOTH)
    assert raws(two_runs, "erp")[1].get_data().any()
    analyse(two_runs, ERP + SPAN)  # files of an earlier cleaning must not pass for this one's
    assert not list(output(two_runs).rglob("*.vhdr")) and not list(output(two_runs).rglob("*_epo.fif"))


@pytest.mark.parametrize(
    ("dataset", "label", "name", "datatype"),
    [
        ("eeglab_attention", "01", "erp", "eeg"),
        ("rave_avspeech", None, "broadband", "ieeg"),
        ("mne_implants", "seeg", "spectrum", "ieeg"),
    ],
)
def test_real_recordings_are_saved_as_valid_bids(data, tmp_path, dataset, label, name, datatype):
    options = {"out": output(tmp_path), "participant_label": label, "analysis": [name], "save": BOTH}
    analyse(data / "recordings" / dataset, **options)
    found = result(tmp_path, name, next(output(tmp_path).glob("sub-*/")).name)
    assert raws(tmp_path, name, datatype)[0].ch_names == found.channels and errors(tmp_path) == []
    if name != "spectrum":
        assert_means_are_kernels(tmp_path, name, ["square" if name == "erp" else "auditory/AV"])


def test_the_validator_sees_the_cleaned_runs(two_runs):
    analyse(two_runs, UNTOUCHED + ERP, save=["cleaned", "trials"])
    events = next(output(two_runs).rglob("*desc-erp_events.tsv"))
    events.write_text(events.read_text().replace("onset", "start"))
    assert {Path(finding.file).name for finding in errors(two_runs)} == {events.name}

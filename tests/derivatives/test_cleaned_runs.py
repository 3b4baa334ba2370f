"""What `--save cleaned` keeps of the raw dataset, as mne-bids and the validator read it."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bids_app.derivatives import epochs
from tests.datasets import ERP, UNTOUCHED, analyse, oddball, output, result, write_run, write_table
from tests.derivatives.test_exports import errors, raws

SPAN = '[participant."01"]\nbad_spans = [{ run = 1, start = 10, stop = 11 }]\n'


def saved(root, ending):
    return next(output(root).rglob(f"*desc-erp_{ending}"))


def change_events(stem, **columns):
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t").assign(**columns)
    write_table(f"{stem}_events.tsv", events)
    return events


def change_sidecar(file, **fields):
    Path(file).write_text(json.dumps(json.loads(Path(file).read_text()) | fields))


@pytest.mark.parametrize("named", [0, 20])
def test_events_without_a_type_are_named_by_their_codes(tmp_path, named):
    stem = oddball(tmp_path)
    events = change_events(
        stem,
        value=lambda rows: rows["trial_type"].map({"standard": 11, "target": 12}),
        trial_type=lambda rows: rows["trial_type"].where(rows.index < named),
    )
    analyse(tmp_path, UNTOUCHED + ERP + SPAN, save=["cleaned"])
    names = raws(tmp_path, "erp")[0].annotations.description.tolist()
    names.remove("BAD_masked")
    assert names == events["trial_type"].astype(object).fillna(events["value"].astype(str)).tolist()


def test_sidecars_hed_and_split_trials_are_kept_in_a_valid_output(tmp_path, monkeypatch):
    monkeypatch.setattr(epochs, "MOST_BYTES", 50_000)
    stem = oddball(tmp_path)
    change_events(stem, HED="Sensory-event", description="=HYPERLINK(1)", gain="-1e-05")
    levels = {"standard": "Frequent.", "target": "Rare."}
    described = {"trial_type": {"Levels": levels, "HED": {"target": "Target"}}, "loudness": {"Units": "sone"}}
    (tmp_path / "task-t_events.json").write_text(json.dumps(described))
    stated = {"Manufacturer": "Acme", "SoftwareVersions": 2.1, "EEGReference": "nose", "EOGChannelCount": 2}
    change_sidecar(f"{stem}_eeg.json", **stated, SoftwareFilters={"Detrend": {"Order": 1}})
    analyse(tmp_path, UNTOUCHED + ERP + SPAN, save=["cleaned", "trials"])

    sidecar = json.loads(saved(tmp_path, "eeg.json").read_bytes())
    assert (sidecar["Manufacturer"], sidecar["EEGReference"], sidecar["EEGChannelCount"]) == (
        "Acme",
        "nose",
        4,
    )
    assert "Detrend" in sidecar["SoftwareFilters"] and "EOGChannelCount" not in sidecar
    columns = json.loads(saved(tmp_path, "events.json").read_bytes())
    assert levels.items() < columns["trial_type"]["Levels"].items() and columns["loudness"]["Units"] == "sone"
    extras = raws(tmp_path, "erp")[0].annotations.extras[0]
    assert (extras["raw_HED"], extras["raw_description"]) == ("Sensory-event", "'=HYPERLINK(1)")
    assert float(extras["gain"]) == -1e-5
    assert saved(tmp_path, "epo-1.fif") and errors(tmp_path) == []


@pytest.mark.parametrize(
    ("ours", "stated", "expected"),
    [
        ((0.5, 40), ("n/a", "n/a"), (0.5, 40)),
        ((0.5, 40), (1, 30), (1, 30)),
        (("false", "false"), (0.1, 35), (0.1, 35)),
        (("false", "false"), ("n/a", "n/a"), (0, 50)),
    ],
)
def test_the_header_has_the_narrower_of_our_filters_and_the_stated_ones(tmp_path, ours, stated, expected):
    stem = oddball(tmp_path)
    channels = pd.read_csv(f"{stem}_channels.tsv", sep="\t")
    write_table(f"{stem}_channels.tsv", channels.assign(low_cutoff=stated[0], high_cutoff=stated[1]))
    cleaning = UNTOUCHED.replace("highpass = false", f"highpass = {ours[0]}")
    analyse(tmp_path, cleaning.replace("lowpass = false", f"lowpass = {ours[1]}") + ERP, save=["cleaned"])
    info = raws(tmp_path, "erp")[0].info
    assert (info["highpass"], info["lowpass"]) == expected


def test_a_scalp_has_the_positions_of_its_curves(tmp_path):
    oddball(tmp_path)
    analyse(tmp_path, UNTOUCHED + ERP, save=["cleaned"])
    infos = raws(tmp_path, "erp")[0].info, mne.read_evokeds(saved(tmp_path, "ave.fif"))[0].info
    assert_allclose(*([channel["loc"][:3] for channel in info["chs"]] for info in infos), atol=1e-6)


def test_bipolar_contacts_of_two_runs_have_positions_in_a_valid_output(tmp_path, rng):
    names, events = ["A1", "A2", "A3", "A4"], {"onset": np.arange(2, 18.0), "trial_type": "tone"}
    for run in (1, 2):
        volts, stem = 1e-5 * rng.standard_normal((4, 2000)), f"sub-01_ses-a_task-t_run-{run}"
        folder = Path(write_run(tmp_path, volts, 100, names, events, stem=stem, kind="SEEG")).parent
    contacts = {"name": names, "x": [30, 35, 40, 45], "y": -20, "z": 10, "size": 1}
    write_table(folder / "sub-01_ses-a_space-fsaverage_electrodes.tsv", contacts)
    frame = {"iEEGCoordinateSystem": "fsaverage", "iEEGCoordinateUnits": "mm"}
    (folder / "sub-01_ses-a_space-fsaverage_coordsystem.json").write_text(json.dumps(frame))
    analyse(tmp_path, UNTOUCHED.replace('"none"', '"bipolar"') + ERP, save=["cleaned"])
    for raw in raws(tmp_path, "erp", "ieeg"):
        assert raw.ch_names == result(tmp_path).channels
        positions = list(raw.get_montage().get_positions()["ch_pos"].values())
        assert_allclose(1000 * np.array(positions), [[x, -20, 10] for x in (32.5, 37.5, 42.5)], atol=1e-3)
    assert errors(tmp_path) == []

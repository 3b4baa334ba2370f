"""Which files make a run, which runs make a unit, and what each inherits."""

import pytest

from bids_app.dataset.index import Dataset
from bids_app.entities import Key
from bids_app.results.notes import make_note


def dataset_of(root, *names, folder="sub-01/eeg"):
    """Empty files. A name with a slash is relative to the root; any other follows `sub-01_` in the folder."""
    for name in names:
        path = root / name if "/" in name else root / folder / f"sub-01_{name}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return Dataset(root)


def endings(paths):
    return [path.name.removeprefix("sub-01_") for path in paths]


def test_participants_are_told_from_misnamed_folders_and_stray_files(tmp_path):
    dataset = dataset_of(tmp_path, "sub-b+1/x", "sub-01/x", "sub-0_2/x", "./sub-03.zip", "code/x")
    assert (dataset.participants, dataset.misnamed) == (["01", "b+1"], ["sub-0_2"])


def test_runs_are_joined_only_within_a_session_task_acquisition_and_datatype(tmp_path):
    names = ["task-t_run-1_eeg.edf", "task-t_run-2_eeg.edf", "task-t_acq-hi.res_eeg.edf", "eeg.edf"]
    later = "sub-01/ses-b/ieeg/sub-01_ses-b_task-go-nogo_ieeg.edf"
    dataset = dataset_of(
        tmp_path, *names, later, "sub-01/eeg/._sub-01_task-t_eeg.edf", "sub-01/sub-01_eeg.edf"
    )
    assert [(unit.key, len(unit.runs)) for unit in dataset.units("01")] == [
        (Key("01", "", "t", "", "eeg"), 2),
        (Key("01", "", "t", "hires", "eeg"), 1),
        (Key("01", "", "unnamed", "", "eeg"), 1),
        (Key("01", "b", "gonogo", "", "ieeg"), 1),
    ]


def test_the_best_format_whose_content_is_present_is_read(tmp_path):
    dataset = dataset_of(tmp_path, "task-t_eeg.bdf", "task-t_eeg.EDF", "task-t_eeg.set")
    (tmp_path / "sub-01/eeg/sub-01_task-t_eeg.vhdr").symlink_to(tmp_path / "absent")
    (run,) = dataset.units("01")[0].runs
    assert [path.suffix for path in (run.path, *run.twins)] == [".EDF", ".bdf", ".set", ".vhdr"]


def test_sidecars_run_from_the_general_to_the_specific_and_ignore_a_runs_padding(tmp_path):
    stem = "sub-01/ses-a/eeg/sub-01_ses-a_task-t"
    sidecars = ["./task-t_run-1_eeg.json", "sub-01/sub-01_eeg.json", "sub-01/ses-a/sub-01_ses-a_eeg.json"]
    sidecars += [f"{stem}_eeg.json", f"{stem}_acq-x_run-1_eeg.json"]
    foreign = [f"{stem}_run-10_eeg.json", "sub-01/ses-b/sub-01_eeg.json", "./task-t_ieeg.json"]
    (run,) = dataset_of(tmp_path, f"{stem}_acq-x_run-01_eeg.set", *sidecars, *foreign).units("01")[0].runs
    assert run.sidecars == tuple(tmp_path / name for name in sidecars)
    assert run.files == [run.path, *run.sidecars]  # a .set need not have a .fdt
    assert [run.entities[name] for name in ("subject", "session", "run", "datatype")] == ["01", "a", 1, "eeg"]


def test_each_stimulus_recording_has_its_nearest_table_and_its_own_sidecars(tmp_path):
    own = ["task-t_recording-a_stim.tsv.gz", "task-t_recording-a_stim.json", "task-u_recording-c_stim.tsv.gz"]
    shared = ["./task-t_recording-a_stim.tsv.gz", "./task-t_recording-b_stim.tsv.gz", "./task-t_stim.json"]
    (run,) = dataset_of(tmp_path, "task-t_eeg.edf", *own, *shared).units("01")[0].runs
    assert [(stim.path.relative_to(tmp_path).as_posix(), endings(stim.sidecars)) for stim in run.stims] == [
        (f"sub-01/eeg/sub-01_{own[0]}", ["task-t_stim.json", own[1]]),
        ("task-t_recording-b_stim.tsv.gz", ["task-t_stim.json"]),
    ]


@pytest.mark.parametrize(
    ("recording", "tables", "used", "implant"),
    [
        ("task-t", ["", "acq-a_"], [""], ""),
        ("task-t", ["acq-a_"], ["acq-a_"], ""),
        ("task-t", ["task-u_run-2_proc-p_desc-d_"], ["task-u_run-2_proc-p_desc-d_"], ""),
        ("task-t_acq-a", [""], [""], ""),
        ("task-t_acq-a", ["acq-a_", "acq-b_"], ["acq-a_"], "a"),
        ("task-t_acq-a", ["acq-b_"], [], ""),
    ],
)
def test_electrodes_serve_every_task_but_no_other_acquisition(tmp_path, recording, tables, used, implant):
    (unit,) = dataset_of(tmp_path, f"{recording}_eeg.edf", *(f"{t}electrodes.tsv" for t in tables)).units(
        "01"
    )
    assert endings(table.path for table in unit.electrodes) == [f"{table}electrodes.tsv" for table in used]
    assert unit.implant == Key("01", "", "", implant, "eeg")


def test_each_space_has_its_own_sidecar_and_coordinate_system(tmp_path):
    kinds = ["electrodes.tsv", "electrodes.json", "coordsystem.json"]
    files = [[f"space-{space}_{kind}" for kind in kinds] for space in "AB"]
    (unit,) = dataset_of(tmp_path, "task-t_eeg.edf", *files[0], *files[1]).units("01")
    assert [endings([table.path, *table.sidecars]) for table in unit.electrodes] == files


def test_only_files_that_belong_to_no_readable_run_are_unread(tmp_path):
    read = ["task-t_eeg.edf", "task-t_eeg.bdf", "task-t_eeg.json", "task-t_events.tsv", "task-u_events.json"]
    unread = [
        "task-u_EEG.edf",
        "task-u_channels.tsv",
        "task-u_eeg.cnt",
        "task-u_eeg.json",
        "task-u_events.tsv",
    ]
    dataset = dataset_of(tmp_path, *read, *unread, "photo.jpg")
    names = dataset.unread_files("01", dataset.units("01"))
    assert names == [f"sub-01_{name}" for name in unread]
    assert make_note("workflow.unread-files", files=names).text.endswith("task-u_eeg.json and 1 more.")

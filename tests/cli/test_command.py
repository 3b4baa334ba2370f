"""The command as a user meets it: exit codes, messages, and what is left behind."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from bids_app.cli.main import main
from tests.datasets import ERP, QUICK, analyse, command, oddball, output, result, saved_numbers


@pytest.fixture
def bids(tmp_path):
    root = tmp_path / "données brutes"
    for label in (1, 2):
        oddball(root, label, f"sub-0{label}_task-t", seconds=30)
    return root


@pytest.fixture
def run(bids, tmp_path, capsys):
    def run(*arguments, config=None, level="participant"):
        if config is not None:
            (tmp_path / "config.toml").write_text(config)
            arguments += ("--config-file", tmp_path / "config.toml")
        code = main([str(bids), str(tmp_path / "out"), level, *QUICK, *map(str, arguments)])
        return code, capsys.readouterr()

    return run


def listing(root):
    return {path: path.stat().st_mtime_ns for path in root.rglob("*")}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--participant_label", "sub-20"], 18, "no participant '20'"),
        (["--task-label", "other"], 18, "The tasks are t."),
        (["--participant-lable", "01"], 64, "Did you mean '--participant-label'?"),
        (["--nprocs", "0"], 64, "at least 1"),
        (["--nprocs", "many"], 64, "invalid int"),
        (["--analysis", "erb"], 64, "Did you mean 'erp'?"),
        (["--config-file", "absent.toml"], 66, "absent.toml"),
        (["--fs-subjects-dir", "absent"], 66, "absent"),
        (["--template", "absent"], 66, "template"),
        (["--reports-only"], 64, "contradict"),
    ],
)
def test_a_mistaken_argument_gets_one_message_and_its_code(run, tmp_path, arguments, code, message):
    found, told = run(*arguments)
    assert found == code and message in told.err and told.err.count("Error") == 1 and not told.out
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("[preprocess]\nhighpas = 1", "preprocess: unknown key 'highpas'. Did you mean 'highpass'?"),
        (
            '[preprocess]\nhighpass = "high"',
            "preprocess.highpass: 'high' is not valid. It should be 'auto' or false, or a number.",
        ),
        ('[analysis.a]\nmethod = "deconvolve"', "Did you mean 'deconvolution'?"),
        ('[analysis.a_b]\nmethod = "spectrum"', "letters and digits"),
        ('[analysis.a]\nmethod = "sensitivity"', "the key 'events' is missing"),
        (f"{ERP}window = [1, 0]", "analysis.erp.window: the first number must be below the second."),
        (f'{ERP}task = "tt"', "Did you mean 't'?"),
        (
            f'{ERP}terms.a.events = {{ trial_typ = "target" }}',
            "no column 'trial_typ'. Did you mean 'trial_type'?",
        ),
        (f'{ERP}terms.a.events = {{ trial_type = "targt" }}', "Did you mean 'target'?"),
        (f'{ERP}terms.a = {{ events = {{}}, formula = "lodness" }}', "Did you mean 'loudness'?"),
        (f"{ERP}summary_window = [300, 500]", "Give both in seconds."),
        ("seed = = 1", "not valid TOML"),
    ],
)
def test_a_mistaken_configuration_gets_one_message_before_any_work(run, tmp_path, config, message):
    code, told = run(config=config)
    assert code == 64
    assert message in told.err
    assert "config.toml" in told.err
    assert not (tmp_path / "out").exists()


def test_folders_and_levels_have_their_own_codes(bids, tmp_path, run):
    (tmp_path / "file").touch()
    assert run(level="session")[0] == 17 and run(level="group")[0] == 66
    assert main([str(tmp_path / "absent"), str(tmp_path / "out"), "participant"]) == 66
    assert main([str(bids), str(tmp_path / "file" / "out"), "participant"]) == 73
    assert main([str(bids), str(bids), "participant"]) == main([str(bids)]) == 64


def test_one_unreadable_recording_stops_nobody_else(bids, run, tmp_path):
    os.truncate(next(bids.glob("sub-01/eeg/*.eeg")), 1001)
    code, told = run()
    assert code == 65 and told.err.count("sub-01_task-t_eeg.eeg") == 1 and "Traceback" not in told.err
    assert not list(tmp_path.glob("out/sub-01/eeg/*task*"))
    assert result(bids, "erp", "sub-02", tmp_path / "out").curves
    assert not list(tmp_path.glob("out/.staging*"))


def test_a_run_without_its_signal_is_named_in_the_report_until_it_is_mended(bids):
    header = Path(f"{oddball(bids, 3, 'sub-01_task-t_run-2', seconds=30)}_eeg.vhdr")
    header.rename(bids / "aside")
    for expected in (True, False):
        analyse(bids, ERP, participant_label="01", no_reports=False)
        warnings = (output(bids) / "sub-01.html").read_text(encoding="utf-8").partition("</section>")[0]
        assert ("run-2_eeg.eeg" in warnings) == expected
        shutil.copy(bids / "aside", header)


def test_what_is_not_analysed_is_named(bids, run):
    next(bids.glob("sub-01/eeg/*.vhdr")).unlink()
    code, told = run(config=f'{ERP}terms.a.events.trial_type = ["standard", "targt"]')
    assert code == 0 and "sub-01_task-t_eeg.eeg" in told.err and "Did you mean 'target'?" in told.err


def test_an_output_folder_serves_one_dataset(bids, run, tmp_path):
    assert run("--analysis", "spectrum")[0] == 0
    oddball(tmp_path / "other")
    (tmp_path / "other" / "dataset_description.json").write_text('{"Name": "another"}')
    assert main([str(tmp_path / "other"), str(tmp_path / "out"), "participant", *QUICK]) == 73


def test_stop_on_first_crash_stops(bids, run, tmp_path):
    os.truncate(next(bids.glob("sub-01/eeg/*.eeg")), 1001)
    assert run("--stop-on-first-crash")[0] == 65 and not list(tmp_path.glob("out/sub-02/eeg/*task*"))


def test_a_dry_run_prints_the_design_and_writes_nothing(run, tmp_path):
    before = listing(tmp_path)
    code, told = run("--dry-run")
    assert code == 0
    assert "rank 121 of 121" in told.out
    assert "tf (timefrequency)" in told.out
    code, told = run("--dry-run", "-v")
    assert code == 0
    assert told.out.count("rank 121 of 121") >= 4  # both terms of both participants
    assert listing(tmp_path) == before


def test_the_written_configuration_reproduces_the_automatic_plan(bids, run, tmp_path):
    before = listing(bids)
    assert run("--write-config", tmp_path / "plan.toml")[0] == 0
    assert run("--write-config", tmp_path / "plan.toml")[0] == 73
    assert set(tomllib.loads((tmp_path / "plan.toml").read_text())["analysis"]["erp"]["terms"]) == {
        "standard",
        "target",
    }
    assert (
        run("--write-config", tmp_path / "plan.json")[0]
        == run("--config-file", tmp_path / "plan.json", "--dry-run")[0]
        == 0
    )
    assert run()[0] == 0
    automatic = saved_numbers(tmp_path / "out")
    assert run("--config-file", tmp_path / "plan.toml")[0] == 0
    assert saved_numbers(tmp_path / "out") == automatic and listing(bids) == before
    assert (
        run("--config-file", max(tmp_path.glob("out/logs/*/config.json"), key=os.path.getmtime))[1].err.count(
            "current"
        )
        == 1
    )


def test_filters_choose_runs_and_warn_of_other_keys(bids, run, tmp_path):
    for number in (1, 2):
        oddball(bids, number, f"sub-03_task-t_run-{number}", seconds=30)
    (tmp_path / "filter.json").write_text(json.dumps({"eeg": {"run": 2}, "bold": {}}))
    code, told = run("--bids_filter_file", tmp_path / "filter.json", config=ERP)
    assert code == 0 and "'bold' is ignored" in told.err and len(list(tmp_path.glob("out/sub-*"))) == 1
    assert not any(
        "run-1" in stamp.uri for stamp in result(bids, "erp", "sub-03", tmp_path / "out").provenance.inputs
    )


def test_a_filter_by_task_keeps_the_groups_anatomy(bids, tmp_path):
    (tmp_path / "filter.json").write_text(json.dumps({"eeg": {"task": "t"}}))
    for level in ("participant", "group"):
        outcomes = analyse(bids, ERP, level, bids_filter_file=tmp_path / "filter.json")
        assert {outcome.name for outcome in outcomes} == {"anatomy", "erp"}


def test_the_validator_sees_only_the_selected_and_stops_only_when_strict(bids, tmp_path, capsys):
    (bids / "sub-02" / "eeg" / "stray.txt").write_text("not BIDS")
    arguments = [
        str(bids),
        str(tmp_path / "out"),
        "participant",
        "--nprocs",
        "1",
        "--analysis",
        "spectrum",
        "--participant-label",
    ]
    assert main([*arguments, "02", "--strict-bids"]) == 16 and not list(tmp_path.glob("out/sub-*"))
    assert main([*arguments, "01", "--strict-bids", "--no-reports"]) == main([*arguments, "02"]) == 0
    assert "stray.txt" in (tmp_path / "out" / "sub-02.html").read_text()


def test_the_execution_specifications_options_stand_for_the_positionals(bids, tmp_path):
    options = [
        "--input-dataset",
        bids,
        "--output_location",
        tmp_path / "out",
        "--analysis-level",
        "subject",
        "--subject-label",
        "02",
    ]
    assert main([*map(str, options), *QUICK, "--analysis", "spectrum"]) == 0
    assert [path.name for path in tmp_path.glob("out/sub-*")] == ["sub-02"]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bids_app", "--help"], capture_output=True, text=True
    )
    assert "--participant-label" in done.stdout
    assert not any(f"| {name}\n" in done.stderr.replace("  ", "") for name in ("numpy", "pydantic", "rich"))
    assert command("--version").stdout.startswith("unbraid ")


def test_the_demo_runs_a_study_and_names_its_reports(tmp_path):
    demo = [
        Path(sys.executable).with_name("unbraid-demo"),
        tmp_path,
        "--study",
        "sensitivity",
        "--participants",
        "1",
        "--nprocs",
        "1",
    ]
    done = subprocess.run(demo, capture_output=True, text=True)
    reports = [Path(line.strip()) for line in done.stdout.splitlines() if line.endswith(".html")]
    assert done.returncode == 0 and len(reports) == 2 and all(report.is_file() for report in reports)

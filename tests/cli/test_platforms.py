import base64
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import boutiques
from bids_app import __version__
from bids_app.cli import brainlife
from bids_app.cli.main import main
from bids_app.cli.parser import build_parser
from bids_app.numerics.geometry.transforms import transform
from bids_app.simulate.brains import write_brain
from tests.anatomy.test_intracranial import SHAFT, implant
from tests.datasets import oddball, result

PROJECT = Path(__file__).parents[2]
DESCRIPTOR, INVOCATION = (str(PROJECT / "boutiques" / name) for name in ("unbraid.json", "invocation.json"))


def test_the_descriptor_is_current_and_valid(capsys):
    assert main(["--bids-exec-spec"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(Path(DESCRIPTOR).read_text()), (
        "Run: make descriptor"
    )
    assert subprocess.run([Path(sys.executable).with_name("bosh"), "validate", DESCRIPTOR]).returncode == 0


def test_the_example_invocation_is_a_command_that_we_understand():
    line = boutiques.execute("simulate", DESCRIPTOR, "-i", INVOCATION).shell_command
    values = build_parser().parse(shlex.split(line)[1:])
    assert (values["level"], values["participant_label"], values["nprocs"]) == (
        "participant",
        ["01", "02"],
        2,
    )


@pytest.mark.parametrize("name", ["Dockerfile", "CITATION.cff"])
def test_files_that_state_the_version_agree(name):
    assert f'"{__version__}"' in (PROJECT / name).read_text()


def test_main_calls_the_container_and_leaves_a_product(tmp_path):
    stem = oddball(tmp_path / "inputs")
    job = tmp_path / "job"
    tools = tmp_path / "tools"
    job.mkdir()
    tools.mkdir()
    (tools / "apptainer").write_text(f'#!/bin/sh\necho "$3" > {tools}/image\nshift 3\nexec "$@"\n')
    (tools / "apptainer").chmod(0o755)
    files = {
        "eeg": f"{stem}_eeg.vhdr",
        "channels": f"{stem}_channels.tsv",
        "events": f"{stem}_events.tsv",
        "electrodes": "../nothing.tsv",
    }
    meta = {"subject": "P_7", "task": "odd ball", "PowerLineFrequency": 50}
    (job / "config.json").write_text(json.dumps(files | {"_inputs": [{"id": "eeg", "meta": meta}]}))
    before = sorted((tmp_path / "inputs").rglob("*"))
    path = os.pathsep.join([str(tools), str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(
        [PROJECT / "main"], cwd=job, env=os.environ | {"PATH": path, "UNBRAID_IMAGE": "ours.sif"}, check=True
    )
    product = json.loads((job / "product.json").read_text())["brainlife"]
    assert {"success", "info"} <= {entry["type"] for entry in product}
    assert base64.b64decode(product[-1]["base64"])[1:4] == b"PNG"
    assert (job / "product.json").stat().st_size < 200_000 and (job / "output" / "sub-P7.html").is_file()
    assert (tools / "image").read_text() == "ours.sif\n"
    assert sorted((tmp_path / "inputs").rglob("*")) == before


@pytest.mark.parametrize("whole", [False, True])
def test_the_adapter_takes_contacts_as_single_files_or_as_a_dataset(tmp_path, monkeypatch, whole):
    brain = write_brain(tmp_path / "subjects" / "sub-01", np.random.default_rng(0))
    implant(tmp_path / "bids", [f"D{i}" for i in range(5)], transform(brain.to_scanner, brain.native(SHAFT)))
    endings = {
        "eeg": ".vhdr",
        "channels": "channels.tsv",
        "electrodes": "electrodes.tsv",
        "coordsystem": "coordsystem.json",
    }
    single = {key: str(next((tmp_path / "bids").rglob(f"*{ending}"))) for key, ending in endings.items()} | {
        "freesurfer": "subjects/sub-01"
    }
    (tmp_path / "config.json").write_text(
        json.dumps({"bids": "bids", "freesurfer": "subjects"} if whole else single)
    )
    monkeypatch.chdir(tmp_path)
    assert brainlife.main() == 0
    assert set(result(None, "anatomy", out=tmp_path / "output").table("contacts")["method"]) == {"affine"}


def test_a_configuration_without_a_recording_gives_an_error_in_the_product(tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text('{"eeg": "absent.edf"}')
    monkeypatch.chdir(tmp_path)
    assert brainlife.main() == 66
    assert json.loads((tmp_path / "product.json").read_text())["brainlife"][0]["type"] == "error"

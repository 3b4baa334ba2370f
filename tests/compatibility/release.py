"""Runs the release's code beside the working tree's."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

RELEASE = "7e1174d"
PROJECT = Path(__file__).parents[2]


def export_release(folder: Path) -> Path:
    """The folder from which the release's `bids_app` can be imported."""
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "bids_app"], cwd=PROJECT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as opened:
            opened.extractall(folder, filter="data")
    return folder


def run_python(code: Path, *arguments: str) -> None:
    """Run Python so that it, and its workers, import `bids_app` from this folder."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=code, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"In {code}, python {' '.join(arguments)} failed:\n{done.stderr[-3000:]}")

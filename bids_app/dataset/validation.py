"""Runs the official BIDS validator on the selected participants only."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from platformdirs import user_cache_path

from bids_app.errors import UnbraidError

_LAUNCH = "from bids_validator_deno import cli; cli()"
_TIMEOUT = 3600  # seconds


@dataclass(frozen=True)
class ValidatorFinding:
    severity: str
    code: str
    file: str
    message: str


def validate(root: Path, participants: Sequence[str] | None = None) -> list[ValidatorFinding]:
    """Return the validator's errors and warnings, for the whole dataset or for some participants."""
    with tempfile.TemporaryDirectory(prefix="unbraid-") as scratch:
        target, answer = root, Path(scratch) / "answer.json"
        if participants is not None:
            target = Path(scratch) / "dataset"
            _mirror_participants(root, target, participants)
        command = [sys.executable, "-c", _LAUNCH, str(target), "--format", "json", "--outfile", str(answer)]
        compiled = Path(scratch) / "deno"
        environment = os.environ | {"DENO_DIR": str(compiled), "DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
        _restore_cache(compiled)
        try:
            done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=_TIMEOUT)
            issues = json.loads(answer.read_text(encoding="utf-8"))["issues"] if answer.exists() else None
        except (OSError, ValueError, subprocess.TimeoutExpired) as error:
            raise UnbraidError(f"The BIDS validator did not finish ({error}).") from error
        if issues is None:
            raise UnbraidError(f"The BIDS validator did not finish ({done.stderr.strip()[-300:]}).")
        _fill_cache(compiled)
    findings = []
    for issue in issues["issues"]:
        message = issues["codeMessages"].get(issue["code"]) or issue.get("issueMessage", "")
        finding = ValidatorFinding(
            severity=issue.get("severity", "error"),
            code=" ".join(filter(None, [issue["code"], issue.get("subCode")])),
            file=issue.get("location", "").lstrip("/"),
            message=" ".join(message.split()),
        )
        findings.append(finding)
    return findings


def _restore_cache(compiled: Path) -> None:
    """Copy the compiled validator from the cache, since compiling it takes longer than running it.

    Each run works on a copy, since Deno's databases cannot be shared among the jobs of a cluster.
    """
    with suppress(OSError, PackageNotFoundError):
        shutil.copytree(_cache(), compiled)


def _fill_cache(compiled: Path) -> None:
    """Fill the cache in one step, unless another run has. Without a writable one, every run compiles."""
    with suppress(OSError, PackageNotFoundError):
        cache = _cache()
        if cache.is_absolute() and not cache.exists():  # it is relative without a home
            cache.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache.parent) as folder:
                copy = Path(folder) / "copy"
                copy.mkdir()
                for database in compiled.glob("*_cache*"):  # a folder beside them links to all of Deno
                    shutil.copy(database, copy)
                copy.rename(cache)


def _cache() -> Path:
    """Return this installation's cache folder. Compiled code serves only the installation that made it."""
    installation = repr([sys.prefix, version("bids-validator-deno"), version("deno")])
    return user_cache_path("unbraid") / f"validator-{zlib.crc32(installation.encode()):08x}"


def _mirror_participants(root: Path, mirror: Path, participants: Sequence[str]) -> None:
    """Make a dataset of links to the top-level files, the stimuli and these participants' files."""
    mirror.mkdir()
    names = {f"sub-{label}" for label in participants}
    for entry in os.scandir(root):
        if entry.name in names or (entry.name == "stimuli" and entry.is_dir()):
            _link_tree(Path(entry.path), mirror / entry.name)
        elif entry.name == "participants.tsv" and entry.is_file():
            kept = []
            for line in Path(entry.path).read_bytes().splitlines(keepends=True):
                first_cell = line.split(b"\t")[0].strip().decode("latin-1")
                if not line.startswith(b"sub-") or first_cell in names:
                    kept.append(line)
            (mirror / entry.name).write_bytes(b"".join(kept))
        elif not entry.name.startswith("sub-") and entry.is_file():
            (mirror / entry.name).symlink_to(entry.path)


def _link_tree(source: Path, target: Path) -> None:
    for folder, _, files in os.walk(source):
        copy = target / Path(folder).relative_to(source)
        copy.mkdir()
        for name in files:
            (copy / name).symlink_to(Path(folder) / name)

"""Runs the official BIDS validator on the selected participants only."""

import glob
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

from bids_app.bundled import cache_folder
from bids_app.dataset.index import is_litter, name_entities
from bids_app.errors import OutOfMemory, UnbraidError

_LAUNCH = "from bids_validator_deno import cli; cli()"
_TIMEOUT = 3600  # seconds
_KILLED = -9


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
            with suppress(OSError, NotImplementedError):  # without links, as on Windows, it reads everyone
                _mirror_participants(root, Path(scratch) / "dataset", participants)
                target = Path(scratch) / "dataset"
        command = [sys.executable, "-c", _LAUNCH, str(target), "--format", "json", "--outfile", str(answer)]
        compiled = Path(scratch) / "deno"
        environment = os.environ | {"DENO_DIR": str(compiled), "DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
        environment["HOME"] = scratch  # Deno stops at a home that it cannot read
        _restore_cache(compiled)
        try:
            done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=_TIMEOUT)
            issues = json.loads(answer.read_text(encoding="utf-8"))["issues"] if answer.exists() else None
        except (OSError, ValueError, subprocess.TimeoutExpired) as error:
            raise UnbraidError(f"The BIDS validator did not finish ({error}).") from error
        if issues is None and done.returncode == _KILLED:
            raise OutOfMemory("The BIDS validator was killed, most likely for lack of memory.")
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
        if not is_litter(Path(finding.file).name):
            findings.append(finding)
    return findings if participants is None else _concerning(findings, root, participants)


def _concerning(
    findings: list[ValidatorFinding], root: Path, participants: Sequence[str]
) -> list[ValidatorFinding]:
    """Drop the findings on other participants, and those that arise only because they were left out."""
    chosen = {f"sub-{label}" for label in participants}
    others = {path.name for path in root.glob("sub-*/")} - chosen
    if not others:
        return findings
    kept = []
    for finding in findings:
        if finding.file.partition("/")[0] in others or finding.code == "UNUSED_STIMULUS":
            continue
        is_orphan = finding.code == "SIDECAR_WITHOUT_DATAFILE" and "/" not in finding.file
        if not (is_orphan and any(_describes_any(finding.file, root / name) for name in others)):
            kept.append(finding)
    return kept


def _describes_any(sidecar: str, folder: Path) -> bool:
    """Return whether a top-level sidecar applies to any data file in a participant's folder."""
    suffix, entities = sidecar.removesuffix(".json").rpartition("_")[2], name_entities(sidecar)
    for path in folder.rglob(f"*_{glob.escape(suffix)}.*"):
        if path.suffix != ".json" and entities.items() <= name_entities(path.name).items():
            return True
    return False


def _restore_cache(compiled: Path) -> None:
    """Copy the compiled validator from the cache, since compiling it takes longer than running it.

    Each run works on a copy, since Deno's databases cannot be shared among the jobs of a cluster.
    """
    with suppress(OSError, PackageNotFoundError):
        cache = _cache()
        if cache:
            shutil.copytree(cache, compiled)


def _fill_cache(compiled: Path) -> None:
    """Fill the cache in one step, unless another run has. Without a writable one, every run compiles."""
    with suppress(OSError, PackageNotFoundError):
        cache = _cache()
        if cache and not cache.exists():
            cache.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache.parent) as folder:
                copy = Path(folder) / "copy"
                copy.mkdir()
                for database in compiled.glob("*_cache*"):  # a folder beside them links to all of Deno
                    shutil.copy(database, copy)
                copy.rename(cache)


def _cache() -> Path | None:
    """Return this installation's cache folder. Compiled code serves only the installation that made it."""
    installation = repr([sys.prefix, version("bids-validator-deno"), version("deno")])
    folder = cache_folder()
    return folder / f"validator-{zlib.crc32(installation.encode()):08x}" if folder else None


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

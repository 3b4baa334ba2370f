"""Writes files so that a reader, another job or a rerun after a kill never meets half a file."""

import hashlib
import json
import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.errors import system_error

_PREFIX = ".staging-"
_OWNED = re.compile(re.escape(_PREFIX) + r"(?P<machine>[0-9a-f]{12})-(?P<process>[0-9]{1,9})-.*")
_ABANDONED_SECONDS = 24 * 3600


@contextmanager
def staging(root: Path) -> Iterator[Path]:
    """Provide a hidden folder in which to write files before renaming them into place."""
    folder = None
    with ExitStack() as stack:
        try:
            with locked(root):
                folder = Path(tempfile.mkdtemp(prefix=f"{_PREFIX}{_machine()}-{os.getpid()}-", dir=root))
                stack.enter_context(locked(folder))
            yield folder
        except OSError as error:
            remedy = "Free some space or check the permissions, then run again."
            raise system_error(error, "writing", remedy, root) from error
        finally:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)


def sweep(root: Path) -> None:
    """Remove the staging folders of jobs that were killed."""
    with locked(root):
        for folder in root.glob(f"{_PREFIX}*"):
            with suppress(OSError):
                if _is_abandoned(folder):
                    shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    """Return whether the job that made a staging folder has ended.

    On NFS a folder's lock holds only within one machine, so another machine's folder is left until nothing
    in it has changed for a day. The lock is still needed, since a container hides other jobs' processes.
    """
    last_change = max(path.stat().st_mtime for path in (folder, *folder.iterdir()))
    if time.time() - last_change > _ABANDONED_SECONDS:
        return True
    owner = _OWNED.fullmatch(folder.name)
    if owner and owner["machine"] != _machine():
        return False
    with locked(folder, wait=False) as is_free:
        return is_free and not (owner and _is_running(int(owner["process"])))


def _is_running(process: int) -> bool:
    """Return whether a process exists. Call it only where locks work, since on Windows it would end one."""
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


@cache
def _machine() -> str:
    """Name the running kernel, which all containers on a machine share, as they share its locks."""
    try:
        name = Path("/proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode()
    return hashlib.sha256(name).hexdigest()[:12]


@contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Hold a lock on a folder, which leaves no file behind. Yields False where none can be had."""
    with ExitStack() as stack:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except (ImportError, OSError):  # Windows, and some network file systems
            held = False
        yield held


def move(staged: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    staged.replace(target)


def write_file(root: Path, path: Path, content: str | bytes) -> None:
    with staging(root) as folder:
        (folder / path.name).write_bytes(content.encode() if isinstance(content, str) else content)
        move(folder / path.name, path)


def write_json(path: Path, document: Any) -> None:
    """Write a document into a staging folder."""
    path.write_text(to_json(document), encoding="utf-8")


def to_json(document: Any) -> str:
    """Return strict JSON, in which NumPy values are plain and what is not finite is null."""
    return json.dumps(_plain(document), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value

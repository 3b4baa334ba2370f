"""Decides how many processes to run, and how much each may keep in memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import joblib

from bids_app.dataset.index import Unit
from bids_app.errors import CannotCreate
from bids_app.preprocess.scratch import Scratch
from bids_app.workflow.options import Options

_BASE_MB = 600  # the libraries, and the blocks in flight
_SIGNALS_IN_MEMORY = 3  # cleaned, filtered, and what an analysis makes of them


@dataclass(frozen=True)
class Resources:
    cores: int
    workers: int
    scratch: Scratch


def resources_for(options: Options, units: Sequence[Unit]) -> Resources:
    cores = options.nprocs or joblib.cpu_count()  # which respects affinity and cgroup limits
    scratch, workers = Scratch(options.work_dir), cores
    if options.work_dir:
        try:
            options.work_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CannotCreate(
                f"the folder cannot be created ({error.strerror}).",
                "Name another --work-dir.",
                options.work_dir,
            ) from None
    if options.mem_mb:
        largest_mb = min(max(map(_stored_bytes, units), default=0), scratch.most_bytes) / 2**20
        workers = int(min(max(options.mem_mb // (_BASE_MB + _SIGNALS_IN_MEMORY * largest_mb), 1), cores))
        signal_mb = max(options.mem_mb / workers - _BASE_MB, 30) / _SIGNALS_IN_MEMORY
        scratch = Scratch(options.work_dir, min(scratch.most_bytes, int(signal_mb * 2**20)))
    return Resources(cores, workers, scratch)


def _stored_bytes(unit: Unit) -> int:
    """Twice the files' size, since 16-bit samples double as float32."""
    size = 0
    for run in unit.runs:
        size += sum(path.stat().st_size for path in run.signal_files if path.exists())
    return 2 * size

"""Decides how many processes to run, and where they keep long signals."""

from dataclasses import dataclass

import joblib

from bids_app.errors import CannotCreate
from bids_app.preprocess.scratch import Scratch
from bids_app.workflow.options import Options

_WORKER_MB = 700  # the libraries, the blocks in flight, and the signals that are too short for a file


@dataclass(frozen=True)
class Resources:
    cores: int
    workers: int
    scratch: Scratch


def resources_for(options: Options) -> Resources:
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
        workers = min(max(options.mem_mb // _WORKER_MB, 1), cores)
    return Resources(cores, workers, scratch)

"""Decides how many processes to run, and where they keep long signals."""

from dataclasses import dataclass

from bids_app.errors import CannotCreate
from bids_app.preprocess.scratch import Scratch
from bids_app.workflow.options import Options
from bids_app.workflow.running.limits import allowed_cores, allowed_megabytes

_WORKER_MB = 700  # the libraries, the blocks in flight, and the signals that are too short for a file


@dataclass(frozen=True)
class Resources:
    cores: int
    workers: int
    scratch: Scratch


def resources_for(options: Options) -> Resources:
    cores = options.nprocs or allowed_cores()
    scratch, workers = Scratch(options.work_dir), cores
    if options.work_dir:
        try:
            options.work_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = f"the folder cannot be created ({error.strerror})."
            raise CannotCreate(cause, "Name another --work-dir.", options.work_dir) from None
    megabytes = options.mem_mb or allowed_megabytes()
    if megabytes:
        workers = min(max(megabytes // _WORKER_MB, 1), cores)
    return Resources(cores, workers, scratch)

"""What `space = "sources"` adds to a participant's whole run, once the forward model is kept."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.recordings import measure, write_participant

_MOTOR = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")).absolute() / "recordings" / "motor_fists"
_METHODS = {"erp": "deconvolution", "tf": "timefrequency", "spectrum": "spectrum"}
_REPEATS = 2


def sources(scratch: Path) -> Iterator[str]:
    """Kernels, maps and spectra with their cleaning and their report, in CPU time on one core."""
    write_participant(scratch / "long", "01", 20, 64, "EEG")
    studies = {"Simulated, 20 min at 2 kHz": (scratch / "long", "01", "av")}
    if _MOTOR.is_dir():
        studies["`motor_fists`, sub-001, 6 min at 160 Hz"] = _MOTOR, "001", "fist"
    for name, study in studies.items():
        seconds = {"sources": [], "sensors": []}
        for _ in range(_REPEATS):  # the first run may have to make the forward model
            for space, runs in seconds.items():
                runs.append(_run(scratch, *study, space))
        (plain, plain_memory), (ours, memory) = min(seconds["sensors"]), min(seconds["sources"])
        measured = f"{plain:.1f} s, {plain_memory:.2f} GB | {ours:.1f} s, {memory:.2f} GB"
        yield f"| {name} | {measured} | {ours / plain:.2f}× |"


def _run(scratch: Path, root: Path, participant: str, task: str, space: str) -> tuple[float, float]:
    """Return the seconds of CPU time of one run, and its peak memory in GB."""
    tables = []
    for name, method in _METHODS.items():
        tables.append(f'[analysis.{name}]\nmethod = "{method}"\ntask = "{task}"\nspace = "{space}"\n')
    configuration = scratch / f"{space}.toml"
    configuration.write_text("".join(tables))
    options = ("--participant-label", participant, "--config-file", configuration, "--nprocs", 1)
    out, before = scratch / f"{task}-{space}", _cpu_seconds()
    _, memory = measure(root, out, "participant", *options, "--skip-bids-validation", "--overwrite")
    return _cpu_seconds() - before, memory


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime

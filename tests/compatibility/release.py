"""Exports the releases from the repository's history, runs them, and keeps their outputs.

Below the folder of the check, each release has a folder named after its commit:

    <commit>/code                     the package and its manual
    <commit>/studies/<study>          the studies as that release simulates them
    <commit>/outputs/<case>-<digest>  the outputs; a file of that name ending in .done marks them complete
"""

import fcntl
import hashlib
import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.compatibility.cases import Case

FIRST_RELEASE = "7e1174d"
LATEST_RELEASE = "d952f22"
"""The only release whose numbers are compared."""
RELEASES = [LATEST_RELEASE, FIRST_RELEASE]

PROJECT = Path(__file__).parents[2]
DATA = Path(os.environ.get("UNBRAID_TEST_DATA", PROJECT.parent / "shared" / "data")).absolute()
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Inputs:
    """A dataset, and the configuration with which one case analyses it."""

    dataset: Path
    configuration: Path | None = None
    """Without one, the dataset's own applies, or else the automatic plan."""

    def run(self, code: Path, output: Path, level: str, *options: str) -> None:
        """Run one level of the app in `code`, on one core."""
        arguments = [str(self.dataset), str(output), level, "--skip-bids-validation", "--nprocs", "1"]
        if self.configuration:
            arguments += ["--config-file", str(self.configuration)]
        run_python(code, "-m", "bids_app", *arguments, *options)

    def run_both_levels(self, code: Path, output: Path) -> None:
        """Analyse everybody into an empty folder. Reports are slow, so only one participant gets one."""
        shutil.rmtree(output, ignore_errors=True)
        first = min(path.name for path in self.dataset.glob("sub-*"))
        self.run(code, output, "participant", "--no-reports")
        self.run(code, output, "participant", "--reports-only", "--participant-label", first)
        self.run(code, output, "group")

    def go_on(self, code: Path, stored: Path, output: Path) -> None:
        """Let the app in `code` open, report and join a copy of some stored results."""
        shutil.rmtree(output, ignore_errors=True)
        shutil.copytree(stored, output)
        arguments = [str(self.dataset), str(output)]
        if self.configuration:
            arguments.append(str(self.configuration))
        run_python(code, str(Path(__file__).with_name("go_on.py")), *arguments)


@dataclass(frozen=True)
class Release:
    """One release, with the folder in which all releases keep their code, studies and outputs."""

    commit: str
    folder: Path

    def code(self) -> Path:
        """Return the folder from which the release's `bids_app` can be imported."""
        code = self.folder / self.commit / "code"
        with _made_once(code) as is_missing:
            if is_missing:
                command = ["git", "archive", self.commit, "bids_app", "docs"]
                archive = subprocess.check_output(command, cwd=PROJECT)
                with tarfile.open(fileobj=io.BytesIO(archive)) as opened:
                    opened.extractall(code, filter="data")
        return code

    def inputs(self, case: Case) -> Inputs:
        """Return the dataset and configuration of a case, as this release runs it."""
        dataset = self._study(case.study) if case.study else DATA / "recordings" / case.recording
        if not case.configuration:
            return Inputs(dataset)
        return Inputs(dataset, self._configuration(case))

    def outputs(self, case: Case) -> Path:
        """Return the release's output folder for a case, which is made on the first call."""
        output = self.folder / self.commit / "outputs" / _versioned_name(case)
        with _made_once(output) as is_missing:
            if is_missing:
                self.inputs(case).run_both_levels(self.code(), output)
        return output

    def _study(self, name: str) -> Path:
        dataset = self.folder / self.commit / "studies" / name
        with _made_once(dataset) as is_missing:
            if is_missing:
                script = f"import sys, bids_app.simulate; bids_app.simulate.{name}_study(sys.argv[1])"
                run_python(self.code(), "-c", script, str(dataset))
        return dataset

    def _configuration(self, case: Case) -> Path:
        text = case.configuration
        if case.study == "multisensory" and self.commit != FIRST_RELEASE:
            # The warp takes a minute for each simulated T1, and the real implants exercise it.
            text = f"localize.warp = false\n{text}"
        file = self.folder / self.commit / "configurations" / f"{_versioned_name(case)}.toml"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        return file


def run_python(code: Path, *arguments: str) -> str:
    """Run Python so that it imports `bids_app` from this folder, and return what it printed."""
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(code)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"In {code}, python {' '.join(arguments)} failed:\n{done.stderr[-3000:]}")
    return done.stdout


def _versioned_name(case: Case) -> str:
    """Return a name that changes with the case, so that an edited case is run again."""
    definition = f"{case.study}|{case.recording}|{case.configuration}"
    return f"{case.name}-{hashlib.sha256(definition.encode()).hexdigest()[:8]}"


@contextmanager
def _made_once(folder: Path) -> Iterator[bool]:
    """Say whether a folder has still to be made, and keep other processes waiting until it is."""
    marker = folder.with_name(f"{folder.name}.done")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if marker.exists():
            yield False
            return
        shutil.rmtree(folder, ignore_errors=True)
        yield True
        marker.touch()

"""Fails if the working tree changes a result of the release, or cannot go on from the release's results."""

import argparse
import hashlib
import os
import shutil
import sys
from pathlib import Path

import bids_app
from tests.compatibility.cases import CASES, Case
from tests.compatibility.comparing import Difference, compare_folders
from tests.compatibility.corrections import unexplained
from tests.compatibility.release import PROJECT, RELEASE, export_release, run_python

DATA = Path(os.environ.get("UNBRAID_TEST_DATA", PROJECT.parent / "shared" / "data")).absolute()
_MOST_PRINTED = 25


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"among {', '.join(case.name for case in CASES)}")
    parser.add_argument("--folder", type=Path, default=PROJECT / "build" / "compatibility")
    parser.add_argument("--stored-only", action="store_true", help="only go on from the release's results")
    parser.add_argument("--wording", action="store_true", help="compare sentences and figures too")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {case.name for case in CASES}:
        parser.error(f"there is no case {min(unknown)}")
    if not (DATA / "recordings").is_dir():
        parser.error(f"there are no real recordings in {DATA}; set UNBRAID_TEST_DATA")

    failures = 0
    for case in CASES:
        if case.name not in (arguments.names or [case.name]):
            continue
        runs = Runs(case, arguments.folder.absolute())
        outputs = {"from stored results": runs.continued}
        if not arguments.stored_only:
            outputs["from the recordings"] = runs.fresh
        for title, run in outputs.items():
            differences = compare_folders(runs.released(), run(), arguments.wording)
            failures += _tell(case, title, differences)
    return int(failures > 0)


class Runs:
    """The output folders of one case. The release's is kept between calls; the others are made anew."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        self.release = export_release(folder / RELEASE)
        self.dataset = self._simulated() if case.study else DATA / "recordings" / case.recording
        self.options = ["--skip-bids-validation"]
        if case.configuration:
            (folder / f"{case.name}.toml").write_text(case.configuration)
            self.options += ["--config-file", str(folder / f"{case.name}.toml")]

    def released(self) -> Path:
        digest = hashlib.sha256(repr(self.case).encode()).hexdigest()[:8]
        output = self.folder / "released" / f"{self.case.name}-{digest}"
        if not (output / "group.html").exists():
            self._both_levels(self.release, output)
        return output

    def fresh(self) -> Path:
        output = self.folder / "fresh" / self.case.name
        shutil.rmtree(output, ignore_errors=True)
        self._both_levels(PROJECT, output, *self._without_warp())
        return output

    def continued(self) -> Path:
        """The working tree opens and reports all that the release stored, then joins the participants."""
        output = self.folder / "continued" / self.case.name
        shutil.rmtree(output, ignore_errors=True)
        shutil.copytree(self.released(), output)
        for record in output.glob("[sg]*/**/*_provenance.json"):
            result = bids_app.load(record)
            list(result.curves.values()), list(result.maps.values())
        self._run(PROJECT, output, "participant", "--reports-only", "--participant-label", self._first())
        self._run(PROJECT, output, "group", "--reports-only")
        shutil.rmtree(output / "group")
        self._run(PROJECT, output, "group")
        return output

    def _both_levels(self, code: Path, output: Path, *options: str) -> None:
        """Reports take longest, so only the first participant and the group get one."""
        self._run(code, output, "participant", "--no-reports", *options)
        self._run(
            code, output, "participant", "--reports-only", "--participant-label", self._first(), *options
        )
        self._run(code, output, "group", *options)

    def _without_warp(self) -> list[str]:
        """The warp only adds columns, and takes a minute for each simulated T1. The real ones get it."""
        if self.case.study != "multisensory":
            return []
        text = self.case.configuration or (self.dataset / "code" / "unbraid.toml").read_text()
        (file := self.folder / f"{self.case.name}-unwarped.toml").write_text(f"localize.warp = false\n{text}")
        return ["--config-file", str(file)]

    def _first(self) -> str:
        return min(path.name for path in self.dataset.glob("sub-*"))

    def _run(self, code: Path, output: Path, *arguments: str) -> None:
        run_python(
            code,
            "-m",
            "bids_app",
            str(self.dataset),
            str(output),
            *arguments[:1],
            *self.options,
            *arguments[1:],
        )

    def _simulated(self) -> Path:
        dataset = self.folder / "studies" / self.case.study
        if not (dataset / "code" / "truth.tsv").exists():
            shutil.rmtree(dataset, ignore_errors=True)
            call = f"import sys, bids_app.simulate as s; s.{self.case.study}_study(sys.argv[1])"
            run_python(self.release, "-c", call, str(dataset))
        return dataset


def _tell(case: Case, title: str, differences: list[Difference]) -> int:
    """Print what differs, and return how many differences no correction explains."""
    faults = unexplained(differences, case.name)
    corrected = len(differences) - len(faults)
    print(f"{case.name}, {title}: {len(faults)} differences, {corrected} deliberate corrections", flush=True)
    for difference in faults[:_MOST_PRINTED]:
        print(f"  {difference}", flush=True)
    return len(faults)


if __name__ == "__main__":
    sys.exit(main())

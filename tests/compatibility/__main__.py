"""Fails if the code lacks a name of a release, cannot go on from its results, or changes a number."""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from tests.compatibility.cases import CASES, Case
from tests.compatibility.comparing import compare_folders
from tests.compatibility.corrections import unexplained
from tests.compatibility.names import lost_output_names, offered_names, promised_names
from tests.compatibility.release import DATA, FIRST_RELEASE, LATEST_RELEASE, PROJECT, RELEASES, Release

PARTS = ["names", "fresh", "stored"]
_MOST_PRINTED = 25

Faults = dict[str, list[str]]
"""What each check found wrong, by the check's title."""


def main() -> int:
    """Run the chosen checks, print what each finds, and return the exit code."""
    arguments = parse_arguments()
    code, folder = arguments.code.resolve(), arguments.folder.resolve()
    start, count = time.monotonic(), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        checks = {}
        if "names" in arguments.only:
            checks[pool.submit(check_names, code, folder)] = "Python, flags and keys"
        for case in arguments.cases:
            if "fresh" in arguments.only:
                checks[pool.submit(check_fresh, case, code, folder, arguments.reuse)] = case.name
        for case in arguments.cases:
            if "stored" in arguments.only:
                checks[pool.submit(check_stored, case, code, folder, arguments.reuse)] = case.name
        for check in as_completed(checks):
            error = check.exception()
            faults = {"the run": [f"{type(error).__name__}: {error}"]} if error else check.result()
            count += print_faults(checks[check], faults, arguments.all)
    print(f"{count} differences in all, after {time.monotonic() - start:.0f} s.")
    return int(count > 0)


def parse_arguments() -> argparse.Namespace:
    """Read the command line, and add the chosen `cases` to it."""
    names = [case.name for case in CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="CASE", help=f"among {', '.join(names)}; by default all")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts of the check to run")
    add("--code", type=Path, default=PROJECT, help="the folder that holds bids_app and docs")
    add("--folder", type=Path, default=PROJECT / "build" / "compatibility", help="where outputs are kept")
    add("--jobs", type=int, default=2, help="how many processes to run at once")
    add("--reuse", action="store_true", help="compare the outputs of the last check, and run nothing")
    add("--all", action="store_true", help=f"print every difference, not only the first {_MOST_PRINTED}")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in names:
            parser.error(f"there is no case {name}")
    arguments.cases = [case for case in CASES if case.name in (arguments.names or names)]
    needs_data = arguments.only != ["names"] and any(case.recording for case in arguments.cases)
    if needs_data and not (DATA / "recordings").is_dir():
        parser.error(f"there are no real recordings in {DATA}; set UNBRAID_TEST_DATA")
    return arguments


def check_names(code: Path, folder: Path) -> Faults:
    """Check that the code has each release's Python names, flags and configuration keys."""
    offered, faults = offered_names(code), {}
    for commit in RELEASES:
        lost = promised_names(Release(commit, folder).code()) - offered
        faults[f"names of {commit}"] = [f"lost: {name}" for name in sorted(lost)]
    return faults


def check_fresh(case: Case, code: Path, folder: Path, reuse: bool) -> Faults:
    """Analyse a case once. Compare it with the latest release in full, and with the first by its names."""
    latest, output = Release(LATEST_RELEASE, folder), folder / "fresh" / case.name
    if not reuse:
        latest.inputs(case).run_both_levels(code, output)
    differences = unexplained(compare_folders(latest.outputs(case), output))
    faults = {f"names and numbers of {LATEST_RELEASE}": list(map(str, differences))}
    if case.in_first_release:
        first = Release(FIRST_RELEASE, folder)
        faults[f"output names of {FIRST_RELEASE}"] = lost_output_names(first.outputs(case), output)
    return faults


def check_stored(case: Case, code: Path, folder: Path, reuse: bool) -> Faults:
    """Check that what each release stored opens, reports and joins."""
    faults = {}
    for commit in RELEASES:
        if commit == FIRST_RELEASE and not case.in_first_release:
            continue
        release, output = Release(commit, folder), folder / "continued" / commit / case.name
        stored = release.outputs(case)
        if not reuse:
            release.inputs(case).go_on(code, stored, output)
        if commit == LATEST_RELEASE:
            found = list(map(str, unexplained(compare_folders(stored, output, "group/**/*"))))
        else:
            found = list_unjoined(stored, output)
        faults[f"going on from {commit}"] = found
    return faults


def list_unjoined(stored: Path, output: Path) -> list[str]:
    """Return the group results that a release made of its participants, and the code did not."""
    unjoined = []
    for record in sorted(stored.glob("group/*/*_provenance.json")):
        name = record.relative_to(stored)
        if not (output / name).exists():
            unjoined.append(f"{name} was not joined")
    return unjoined


def print_faults(subject: str, faults: Faults, in_full: bool) -> int:
    """Print what some checks found, and return how many faults that is."""
    for title, found in faults.items():
        print(f"{subject}, {title}: {len(found)} differences", flush=True)
        for fault in found if in_full else found[:_MOST_PRINTED]:
            print(f"  {fault}", flush=True)
    return sum(map(len, faults.values()))


if __name__ == "__main__":
    sys.exit(main())

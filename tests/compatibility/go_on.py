"""Opens, reports and joins what a release stored, with the importable `bids_app` and its public names only.

It runs as a script beside the code under test: `go_on.py DATASET OUTPUT [CONFIGURATION]`.
"""

import json
import shutil
import sys
from pathlib import Path

import bids_app

OUTCOME_FIELDS = ["key", "name", "status", "reason", "exit_code"]
CURVE_FIELDS = ["data", "times", "n", "unit"]


def open_every_result(output: Path) -> None:
    """Read every table, curve and map through the names that the manual lists for a loaded result."""
    for record in sorted(output.glob("[sg]*/**/*_provenance.json")):
        result = bids_app.load(record)
        stem = record.name.removesuffix("provenance.json")
        for table in record.parent.glob(f"{stem}*.tsv"):
            columns = table.read_text(encoding="utf-8").partition("\n")[0].split("\t")
            opened = result.table(table.stem.removeprefix(stem))
            assert set(columns) <= set(opened.columns), f"{table.name} opens without some of its columns."
        check_responses(result.curves, record.with_name(f"{stem}ave.json"), CURVE_FIELDS, result.channels)
        map_fields = [*CURVE_FIELDS, "frequencies"]
        check_responses(result.maps, record.with_name(f"{stem}tfr.json"), map_fields, result.channels)


def check_responses(responses: dict, sidecar: Path, fields: list[str], channels: list[str]) -> None:
    """Check that each curve or map that a sidecar lists opens with its unit, count and shape."""
    if not sidecar.exists():
        return
    for entry in json.loads(sidecar.read_bytes())["Contents"]:
        values = {field: getattr(responses[entry["Name"]], field) for field in fields}
        shape = [len(channels), len(values["times"])]
        if "frequencies" in values:
            shape.insert(1, len(values["frequencies"]))
        found = (values["unit"], values["n"], list(values["data"].shape))
        assert found == (entry["Units"], entry["N"], shape), f"{entry} of {sidecar.name} opens as {found}."


def run(dataset: Path, output: Path, level: str, **options: object) -> None:
    """Run one level, and stop if any of its steps failed."""
    for outcome in bids_app.run(dataset, output, level, nprocs=1, skip_bids_validation=True, **options):
        values = {field: getattr(outcome, field) for field in OUTCOME_FIELDS}
        assert outcome.status != "failed", values


def main(dataset: Path, output: Path, configuration: Path | None = None) -> None:
    """Go on from the stored results, which leaves a new group result in their folder."""
    open_every_result(output)
    for page in output.glob("*.html"):
        page.unlink()
    first = min(path.name for path in dataset.glob("sub-*"))
    reports = {"config_file": configuration, "reports_only": True}
    run(dataset, output, "participant", participant_label=[first], **reports)
    run(dataset, output, "group", **reports)
    for owner in (first, "group"):
        assert (output / f"{owner}.html").exists(), f"There is no report of {owner}."
    shutil.rmtree(output / "group")
    run(dataset, output, "group", config_file=configuration, no_reports=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

"""Measures the tables of docs/calibration.md, stores their rates, and fails if a test rejects too often."""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass

import joblib
import pandas as pd

from benchmarks.calibration import SECTIONS, measuring, storage, tables_of
from benchmarks.calibration.page import table_lines
from benchmarks.calibration.storage import Measured
from benchmarks.calibration.tables import BATCH, Table

_DOUBLINGS = 2
"""A column with a rate in doubt is doubled, at most so often. Only the enlarged column is kept."""


@dataclass(frozen=True)
class Column:
    section: str
    table: Table
    name: str

    @property
    def names(self) -> tuple[str, str, str]:
        return self.section, self.table.title, self.name

    def failures(self, counts: pd.DataFrame) -> list[str]:
        """Return the rows that reject too often, other than the table's known limits."""
        if not self.table.columns[self.name].is_null:
            return []
        return [row for row in measuring.too_high(counts) if (row, self.name) not in self.table.limits]


def main() -> int:
    arguments = _parse_arguments()
    columns = list(_chosen_columns(arguments))
    with joblib.Parallel(arguments.jobs) as parallel:
        if arguments.stale:
            columns = _stale(columns, parallel)
        commit = storage.current_commit()
        if commit is None and not arguments.trial:
            sys.exit("Commit your changes first, since rates are stored with their commit. Or use --trial.")
        failures = []
        for column in columns:
            measured = _measure(column, arguments.trial, commit or "", parallel)
            print(f"\n{', '.join(column.names[:2])}: {measured.seconds:.0f} s")
            print("\n".join(table_lines({column.name: measured})), flush=True)
            if not arguments.trial:
                _store(column, measured)
                failures += [f"{', '.join(column.names)}: {row}" for row in column.failures(measured.counts)]
    for failure in failures:
        print(f"Too many false positives in {failure}")
    return int(bool(failures))


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=SECTIONS, help=f"among {', '.join(SECTIONS)}")
    parser.add_argument("--tables", nargs="+", metavar="TITLE", help="only these")
    parser.add_argument("--columns", nargs="+", metavar="TITLE", help="only these")
    parser.add_argument("--stale", action="store_true", help="only the columns whose p-values have changed")
    parser.add_argument("--trial", type=int, metavar="BATCHES", help=f"of {BATCH} studies; stores nothing")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    unknown = set(arguments.sections) - set(SECTIONS)
    if unknown:
        parser.error(f"there is no section {min(unknown)}")
    return arguments


def _chosen_columns(arguments: argparse.Namespace) -> Iterator[Column]:
    for section in arguments.sections:
        for title, table in tables_of(section).items():
            for name in table.columns:
                if title in (arguments.tables or [title]) and name in (arguments.columns or [name]):
                    yield Column(section, table, name)


def _stale(columns: list[Column], parallel: joblib.Parallel) -> list[Column]:
    """Return the columns that were never measured, or whose first studies now give other p-values."""
    probes = parallel(joblib.delayed(measuring.probe)(*column.names) for column in columns)
    stale = []
    for column, probe in zip(columns, probes, strict=True):
        stored = storage.load(column.section).get(column.table.title, {}).get(column.name)
        if stored is None or stored.probe != probe:
            stale.append(column)
    print(f"{len(stale)} of {len(columns)} columns are stale.", flush=True)
    return stale


def _measure(column: Column, trial: int | None, commit: str, parallel: joblib.Parallel) -> Measured:
    n_batches = trial or column.table.columns[column.name].batches
    batches = parallel(joblib.delayed(_timed_batch)(*column.names, seed) for seed in range(n_batches))
    for _ in range(0 if trial else _DOUBLINGS):
        if column.failures(_total(batches)):
            further = range(len(batches), 2 * len(batches))
            batches += parallel(joblib.delayed(_timed_batch)(*column.names, seed) for seed in further)
    probe = "" if trial else parallel([joblib.delayed(measuring.probe)(*column.names)])[0]
    seconds = round(sum(seconds for _, seconds in batches))
    return Measured(_total(batches), BATCH * len(batches), seconds, commit, probe)


def _timed_batch(section: str, title: str, column: str, seed: int) -> tuple[pd.DataFrame, float]:
    start = time.process_time()
    return measuring.count_batch(section, title, column, seed), time.process_time() - start


def _total(batches: list[tuple[pd.DataFrame, float]]) -> pd.DataFrame:
    return pd.concat([counts for counts, _ in batches]).groupby("row", sort=False).sum()


def _store(column: Column, measured: Measured) -> None:
    """Store a column beside the others of its section, and drop any that the tables no longer have."""
    stored = storage.load(column.section)
    stored.setdefault(column.table.title, {})[column.name] = measured
    kept: storage.Section = {}
    for title, table in tables_of(column.section).items():
        for name in table.columns:
            if name in stored.get(title, {}):
                kept.setdefault(title, {})[name] = stored[title][name]
    storage.save(column.section, kept)


if __name__ == "__main__":
    sys.exit(main())

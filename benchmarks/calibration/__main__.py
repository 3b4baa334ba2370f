"""Prints the tables of docs/calibration.md, and fails if a calibrated test rejects too often."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd
from scipy import stats

from benchmarks.calibration import METHODS, Case, Effect, Study, comparisons, rejection_rates, studies_of

COMPARISONS = ("comparisons-null", "comparisons-skewed", "comparisons-effect", "comparisons-real")
_RECORDINGS = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")) / "recordings"
_MOST_FALSE_POSITIVES = 0.07
_SHARES = {"No effect": 1.0, "Other effect": 0.3, "Real, equal": 0.2, "Real, unequal": 0.2, "Power": 0.2}
"""Each column's studies, as a share of --studies."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    names = (*METHODS, *COMPARISONS)
    parser.add_argument("names", nargs="*", default=names, help=f"among {', '.join(names)}")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--cleaned", type=Path, help="a folder in which to keep the cleaned recordings")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--tables", nargs="+", metavar="TITLE", help="of a method's tables, only these")
    parser.add_argument("--columns", nargs="+", choices=_SHARES, default=list(_SHARES), help="only these")
    arguments, failed = parser.parse_args(), []
    if unknown := set(arguments.names) - set(names):
        parser.error(f"there is no {min(unknown)}")
    if not _RECORDINGS.is_dir():
        print(f"Real noise is not measured, since there is no {_RECORDINGS}. Set UNBRAID_TEST_DATA.")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.names:
            if name in COMPARISONS:
                failed += _comparisons(name, arguments.studies, arguments.jobs, Path(folder))
            else:
                failed += _method(name, arguments, arguments.cleaned or Path(folder))
    for row in failed:
        print(f"Too many false positives: {row}")
    return int(bool(failed))


def _method(name: str, arguments: argparse.Namespace, folder: Path) -> list[str]:
    """Print a table for each of a method's studies, and return the calibrated rows that fail."""
    failed = []
    for title, study in studies_of(name).items():
        if title not in (arguments.tables or [title]):
            continue
        cells = {}
        for column, case in _cases(study, folder).items():
            if column not in arguments.columns:
                continue
            n = max(round(_SHARES[column] * arguments.studies), 1)
            rates = rejection_rates(study, case, range(n), arguments.jobs).query("studies > 0")
            cells[column] = _percent(rates["rate"]) + rates["studies"].map(
                lambda k, n=n: f" ({k})" * (k < 0.95 * n)
            )
            if case.effect is not Effect.PLANTED:
                too_high = (rates["rate"] > _limit(rates["studies"])) & ~rates.index.str.contains("published")
                failed += [f"{name}, {title}, {column}: {row}" for row in rates.index[too_high]]
        if cells:
            print(f"\n{name}: {title}\n")
            _print_table("Test", pd.DataFrame(cells).fillna("").sort_index(key=_reading_order))
    return failed


def _cases(study: Study, folder: Path) -> dict[str, Case]:
    cases = {}
    if study.simulated:
        cases["No effect"] = Case(study.simulated)
        if study.has_neighbouring_effect:
            cases["Other effect"] = Case(study.simulated, Effect.NEIGHBOURING)
    if study.recorded and _RECORDINGS.is_dir():
        recorded = study.recorded.cleaned(_RECORDINGS, folder)
        cases["Real, equal"] = Case(recorded, equal=True)
        if study.has_trial_counts:
            cases["Real, unequal"] = Case(recorded)
    return cases | ({"Power": Case(study.simulated, Effect.PLANTED)} if study.simulated else {})


def _limit(studies: pd.Series) -> pd.Series:
    """7 % of a thousand studies or, of fewer, what a rate of 5 % exceeds as rarely."""
    rarity = stats.binom.sf(1000 * _MOST_FALSE_POSITIVES, 1000, 0.05)
    return (stats.binom.isf(rarity * 1.001, studies, 0.05) / studies).clip(lower=_MOST_FALSE_POSITIVES)


def _reading_order(rows: pd.Index) -> pd.Index:
    """One person before the group, and each published variant after its calibrated one."""
    return rows.str.replace("One person", "A").str.replace("`", " ")


def _comparisons(name: str, studies: int, jobs: int, folder: Path) -> list[str]:
    """Likewise. Power is no error rate, and skewed data are a known limit, so those two never fail."""
    kind, dataset = name.removeprefix("comparisons-"), _RECORDINGS / "mental_arithmetic"
    print(f"\n{name}\n")
    if kind != "real":
        failed = _designs(
            comparisons.SCENARIOS,
            lambda row: comparisons.simulated_rates(comparisons.SCENARIOS[row], kind, studies, jobs),
        )
        return failed if kind == "null" else []
    if not dataset.is_dir():
        return []
    comparisons.analyse_recordings(dataset, output := folder / "comparisons")
    return _designs(comparisons.REAL, lambda row: comparisons.real_rates(row, dataset, output, studies, jobs))


def _designs(designs: Iterable[str], rates_of: Callable[[str], pd.Series]) -> list[str]:
    rates = pd.DataFrame({design: rates_of(design) for design in designs}).T
    _print_table("Design", rates.apply(_percent))
    return list(rates.index[rates.max(axis=1) > _MOST_FALSE_POSITIVES].difference([comparisons.SMALL_GROUP]))


def _print_table(first_column: str, cells: pd.DataFrame) -> None:
    print(f"| {first_column} | {' | '.join(cells.columns)} |\n|---{'|---' * len(cells.columns)}|")
    for name, row in cells.iterrows():
        print(f"| {name} | {' | '.join(row)} |", flush=True)


def _percent(rates: pd.Series) -> pd.Series:
    return (100 * rates).map("{:.1f}".format)


if __name__ == "__main__":
    sys.exit(main())

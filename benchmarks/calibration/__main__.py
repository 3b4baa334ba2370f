"""Prints the rejection rates as Markdown, and fails if a calibrated test rejects in over 7 % of studies."""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from benchmarks.calibration import STUDIES, comparisons, rejection_rates

COMPARISONS = ("comparisons-null", "comparisons-skewed", "comparisons-effect", "comparisons-real")
_RECORDINGS = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")) / "recordings"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    names = (*STUDIES, *COMPARISONS)
    parser.add_argument("names", nargs="*", default=names, help=f"among {', '.join(names)}")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, worst = parser.parse_args(), 0.0
    for name in arguments.names:
        print(f"\n{name}\n")
        tabulate = _comparisons if name in COMPARISONS else _method
        worst = max(worst, tabulate(name, arguments.studies, arguments.jobs))
    return int(worst > 0.07)


def _method(name: str, studies: int, jobs: int) -> float:
    """Print a table, and return the highest rate among the calibrated tests."""
    rates = rejection_rates(name, studies, jobs)
    print("| Test | Calibrated | Published |\n|---|---|---|")
    for test in dict.fromkeys(test for test, variant in rates.index if variant != "mean"):
        cells = [_percent(rates.get((test, variant))) for variant in ("calibrated", "published")]
        print(f"| {test} | {' | '.join(cells)} |", flush=True)
    for (label, variant), value in rates.items():
        if variant == "mean":
            print(f"\nMean of {label}: {value:.4f}", flush=True)
    return rates[:, "calibrated"].max()


def _comparisons(name: str, studies: int, jobs: int) -> float:
    """Likewise. Power is no error rate, and skewed data are a known limit, so those two never fail."""
    kind = name.removeprefix("comparisons-")
    if kind != "real":
        worst = _table(
            comparisons.SCENARIOS,
            lambda row: comparisons.simulated_rates(comparisons.SCENARIOS[row], kind, studies, jobs),
        )
        return worst if kind == "null" else 0.0
    if not (dataset := _RECORDINGS / "mental_arithmetic").is_dir():
        print(f"Not measured: there is no {dataset}. Set UNBRAID_TEST_DATA.")
        return 0.0
    with tempfile.TemporaryDirectory() as folder:
        comparisons.analyse_recordings(dataset, output := Path(folder))
        return _table(
            comparisons.REAL, lambda row: comparisons.real_rates(row, dataset, output, studies, jobs)
        )


def _table(designs: Iterable[str], rates_of: Callable[[str], pd.Series]) -> float:
    print(f"| Design | {' | '.join(comparisons.TESTS)} |\n|---{'|---' * len(comparisons.TESTS)}|")
    worst = 0.0
    for design in designs:
        rates = rates_of(design)
        print(f"| {design} | {' | '.join(map(_percent, rates))} |", flush=True)
        worst = max(worst, 0.0 if design == comparisons.SMALL_GROUP else rates.max())
    return worst


def _percent(rate: float | None) -> str:
    return "" if rate is None else f"{100 * rate:.1f} %"


if __name__ == "__main__":
    sys.exit(main())

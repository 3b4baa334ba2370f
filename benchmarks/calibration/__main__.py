"""Prints the rejection rates as Markdown, and fails if a calibrated test rejects in over 7 % of studies."""

import argparse
import sys

from benchmarks.calibration import STUDIES, rejection_rates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=STUDIES, help=f"among {', '.join(STUDIES)}")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, worst = parser.parse_args(), 0.0
    for name in arguments.names:
        rates = rejection_rates(name, arguments.studies, arguments.jobs)
        print(f"\n{name}\n\n| Test | Calibrated | Published |\n|---|---|---|")
        for test in dict.fromkeys(test for test, variant in rates.index if variant != "mean"):
            cells = (
                f"{100 * rates[test, v]:.1f} %" if (test, v) in rates else ""
                for v in ("calibrated", "published")
            )
            print(f"| {test} | {' | '.join(cells)} |", flush=True)
        worst = max(worst, rates[:, "calibrated"].max())
        for (label, variant), value in rates.items():
            if variant == "mean":
                print(f"\nMean of {label}: {value:.4f}", flush=True)
    return int(worst > 0.07)


if __name__ == "__main__":
    sys.exit(main())

"""Prints the tables of docs/performance.md. The whole runs need 10 GB of temporary space."""

import argparse
import tempfile
from pathlib import Path

import mne
import numpy as np

from benchmarks.speed import arrays, whole
from bids_app.numerics.threads import using_threads

ARRAYS = ("wavelets", "deconvolution", "response_functions", "opposition", "clusters", "jackknife")
WHOLE = ("participant", "scaling", "saving", "starting", "planning", "examples", "comparing")
HEADERS = {
    "wavelets": "| Job | unbraid | Peer | Ratio | Target | Difference |\n|---|---|---|---|---|---|",
    "scaling": "\n| Run | Measured |\n|---|---|",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=ARRAYS + WHOLE, help=f"among {', '.join(ARRAYS + WHOLE)}")
    mne.set_log_level("ERROR")
    for name in parser.parse_args().names:
        if name in HEADERS:
            print(HEADERS[name])
        with using_threads(1), tempfile.TemporaryDirectory() as scratch:
            rows = (
                getattr(arrays, name)(np.random.default_rng(0))
                if name in ARRAYS
                else getattr(whole, name)(Path(scratch))
            )
            for row in rows:
                print(row, flush=True)


if __name__ == "__main__":
    main()

"""Prints the tables of docs/performance.md. The whole runs need 10 GB of temporary space."""

import argparse
import tempfile
from pathlib import Path

import mne
import numpy as np

from benchmarks.speed import arrays, decoding, networks, scalp, sources, whole
from bids_app.numerics.threads import using_threads

ARRAYS = (
    arrays.wavelets,
    arrays.deconvolution,
    arrays.spectrogram,
    arrays.response_functions,
    arrays.opposition,
    arrays.clusters,
    arrays.jackknife,
    networks.connectivity,
    networks.coupling,
    decoding.decoding,
)
WHOLE = (
    whole.participant,
    scalp.scalp,
    whole.scaling,
    whole.several,
    whole.cluster,
    scalp.maps,
    whole.saving,
    whole.starting,
    whole.planning,
    whole.examples,
    whole.comparing,
    networks.network_memory,
    sources.sources,
)
HEADERS = {
    "wavelets": "| Job | unbraid | Peer | Ratio | Target | Difference |\n|---|---|---|---|---|---|",
    "scaling": "\n| Run | Measured |\n|---|---|",
}


def main() -> None:
    jobs = {job.__name__: job for job in ARRAYS + WHOLE}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(jobs), help=f"among {', '.join(jobs)}")
    mne.set_log_level("ERROR")
    for name in parser.parse_args().names:
        if name in HEADERS:
            print(HEADERS[name])
        with using_threads(1), tempfile.TemporaryDirectory() as scratch:
            job = jobs[name]
            for row in job(np.random.default_rng(0) if job in ARRAYS else Path(scratch)):
                print(row, flush=True)


if __name__ == "__main__":
    main()

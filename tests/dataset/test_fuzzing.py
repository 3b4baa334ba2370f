"""Whatever is done to a header or a table, opening the run gives a result or a clear error, within limits."""

import re
import resource
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from bids_app.dataset.electrodes import read_electrodes
from bids_app.dataset.index import Dataset
from bids_app.errors import UnbraidError
from bids_app.results.notes import Notes
from tests.dataset.writers import Opened, Scene, noise, start_run, write_bdf, write_brainvision, write_edf
from tests.datasets import write_table

TARGETS = {
    "EDF": (write_edf, "*.edf"),
    "BDF": (write_bdf, "*.bdf"),
    "BrainVision": (write_brainvision, "*.v*"),
    "BrainVision text": (lambda stem, scene: write_brainvision(stem, scene, "text"), "*_ieeg.[ev]*"),
    "tables": (write_brainvision, "*.tsv"),
    "sidecars": (write_brainvision, "*.json"),
}
ROUNDS, MOST_SECONDS, MOST_BYTES = 120, 120, 2**30
ODD = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"1e-308",
    b"99999999",
    b"9" * 30,
    b"nan",
    b"inf",
    b"n/a",
    b"0.5",
    b'"',
    b"\t",
]
ODD += [b"\n", b"\0", b"\xff\xfe", b",", b"[]", b"{}", b"null", b"BAD", b"boundary", b"A1", b"-" * 5000]


def mutated(content, rng, in_place):
    """in_place: keep the later bytes where they are, as a binary header needs."""
    for _ in range(rng.integers(1, 4)):
        words = list(re.finditer(rb"[\w.+-]+", content[:4000])) or [re.match(b"", content)]
        start, stop = words[rng.integers(len(words))].span()
        kind, odd = rng.integers(10), ODD[rng.integers(len(ODD))]
        if kind == 0:
            content = content[: rng.integers(len(content) + 1)]
        elif kind == 1:
            content = content[:start] + rng.bytes(stop - start) + content[stop:]
        elif in_place:
            odd = odd[:8].ljust(min(stop - start, 8))
            content = content[:start] + odd + content[start + len(odd) :]
        else:
            content = content[:start] + odd + content[stop:]
    return content


def fuzz(target, root, rounds, seed=0):
    """Returns how many of the damaged datasets could still be read."""
    rng, (write, pattern) = np.random.default_rng(seed), TARGETS[target]
    events = {
        "onset": [1, 2, 3, 4],
        "duration": [0, 1, 0, 0],
        "trial_type": ["go", "BAD_x", "boundary", "go"],
    }
    events |= {"sample": [100, 200, 300, 400], "channel": ["n/a", "A1", "n/a", "n/a"]}
    sidecar = {"SamplingFrequency": 100, "RecordingDuration": 6, "RecordingType": "epoched", "EpochLength": 2}
    columns = {"status": "good", "reference": ["A2", "A3", "A4"], "group": "A"}
    stem = start_run(root, columns, events if target == "tables" else None, iEEGReference="A4", **sidecar)
    scene = Scene(noise(rng, seconds=6), marks=[(100, 0, "go"), (200, 50, "BAD_x")])
    write(stem, scene)
    folder = Path(stem).parent
    write_table(folder / "sub-01_electrodes.tsv", {"name": scene.names, "x": [1, 2, 3], "y": 4, "z": 5})
    originals, n_read = {path: path.read_bytes() for path in sorted(folder.glob(pattern))}, 0
    for path in rng.choice(list(originals), rounds):
        path.write_bytes(mutated(originals[path], rng, in_place=path.suffix in (".edf", ".bdf")))
        try:
            assert Opened(root).microvolts.ndim == 2
            read_electrodes(Dataset(root).units("01")[0].electrodes, "ieeg", Notes())
            n_read += 1
        except UnbraidError as error:
            assert error.file and error.remedy, str(error)
            assert "could not be read" not in error.cause, f"a parser of ours failed by accident: {error}"
        path.write_bytes(originals[path])
    return n_read


def test_damaged_headers_and_tables_give_a_result_or_a_clear_error(tmp_path):
    command = [sys.executable, "-m", "tests.dataset.test_fuzzing", tmp_path, str(ROUNDS)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr[-3000:]
    counts = [int(count) for count in done.stdout.split()]
    assert len(counts) == len(TARGETS) and all(0 < count < ROUNDS for count in counts)


if __name__ == "__main__":  # in a process of its own, which the system ends if it passes a limit
    rounds = int(sys.argv[2])
    with suppress(OSError):  # macOS neither has this file nor limits memory
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + MOST_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS * max(rounds // ROUNDS, 1),) * 2)
    warnings.simplefilter("error", RuntimeWarning)
    for name in TARGETS:
        print(fuzz(name, Path(sys.argv[1]) / name, rounds, *map(int, sys.argv[3:])))

"""Prints the tables of docs/spikes.md: spikes planted in real ECoG, found, masked and timed.

Name any of `detection`, `mimics`, `recovery` and `speed` to run only those.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pybv
from scipy.signal import resample_poly

import bids_app
from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import unbroken
from bids_app.numerics.arrays import Float
from bids_app.preprocess import contacts
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.spikes import Spikes, find_spikes
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.results import Result

RECORDING = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")) / "recordings" / "rave_avspeech"
STEM = "sub-01/ieeg/sub-01_task-avspeech"
RATE = 2000
TIMES = np.arange(-0.2, 0.6, 1 / RATE)
_MATCH = 0.05  # seconds within which a detection is the planted spike
_PLAN = """
[preprocess]
reference = "{reference}"
spikes = {spikes}
"""
_ANALYSIS = """
[analysis.{signal}]
method = "deconvolution"
signal = "{signal}"
window = [-0.2, 1.0]
terms.auditory.events = {{ trial_type = "auditory" }}
terms.visual.events = {{ trial_type = "visual" }}
"""
SIGNALS = ("voltage", "broadband")


@cache
def recorded(folder: Path = RECORDING) -> mne.io.BaseRaw:
    return mne.io.read_raw_edf(folder / f"{STEM}_ieeg.edf", preload=True, verbose="error")


def spike_shape(rng: np.random.Generator) -> Float:
    """Draw a spike over `TIMES` with a peak of 1 and a base of 20 to 70 ms. Half have a slow wave."""
    base = rng.uniform(0.02, 0.07)
    triangular = np.interp(TIMES, [-0.4 * base, 0, 0.6 * base], [0, 1, 0])
    rounded = _bump(0, base / 5)
    biphasic = _bump(0, base / 4) - 0.4 * _bump(0.7 * base, base / 3)
    sharp = (triangular, rounded, biphasic)[rng.integers(3)]
    slow = rng.choice([0, 0, -0.4, 0.4]) * _bump(rng.uniform(0.13, 0.25), rng.uniform(0.04, 0.08))
    return sharp / sharp.max() + slow


def spike_times(rng: np.random.Generator, seconds: float, per_minute: float) -> Float:
    """Draw the seconds (spikes,) of peaks, which are at least 0.1 s apart."""
    times = 1 + np.cumsum(0.1 + rng.exponential(60 / per_minute - 0.1, round(seconds * per_minute)))
    return times[times < seconds - 1]


def add_wave(trace: Float, seconds: float, wave: Float) -> None:
    """Add a wave over `TIMES` to a trace (samples,) at `RATE`, in place."""
    first = round((seconds + TIMES[0]) * RATE)
    trace[first : first + len(wave)] += wave


def detected(volts: Float, rate: int, is_averaged: bool = False, onsets: Float | None = None) -> list[Float]:
    """Return the seconds of the spikes of each contact of volts (contacts, samples), sought at `rate` Hz.

    The onsets (events,) are in seconds.
    """
    data = resample_poly(volts.astype(np.float32), 1, RATE // rate, axis=1)
    if is_averaged:
        data -= np.median(data, axis=0)  # as cleaning does, to search under an average
    n_samples = data.shape[1]
    timeline = Timeline(rate, (Segment(0, unbroken(n_samples)[0], rate, slice(0, n_samples)),))
    task_data = None
    if onsets is not None:
        events = Events(
            pd.DataFrame({"trial_type": ["tone"] * len(onsets)}), onsets, np.zeros(len(onsets), int)
        )
        task_data = mock.Mock(events=events, unit=mock.Mock(run_numbers=[1]))
    spikes = find_spikes(data, timeline, np.ones(n_samples, bool), Gaps(), task_data)
    return [spikes.times.get(row, np.empty(0)) / rate for row in range(len(data))]


def near(times: Float, others: Float, reach: float = _MATCH) -> np.ndarray:
    """Mark the times that lie within reach of any of the others."""
    return (np.abs(times[:, None] - others) < reach).any(axis=1)


def detection() -> None:
    """Plant spikes of each size in every contact in turn, alone or with two neighbours at 70 %."""
    volts = _notched()
    minutes = volts.shape[1] / RATE / 60
    conditions = [(400, False), (400, True), (200, False)]
    for rate, is_averaged in conditions:
        counts = [len(times) for times in detected(volts, rate, is_averaged)]
        print(f"Unplanted, {rate} Hz, average {is_averaged}: {np.round(np.array(counts) / minutes, 2)}")
    print("| Size | Planted | Found, % | Under an average | At 200 Hz | In neighbours | False a minute |")
    print("|---" * 7 + "|")
    sizes = [(f"{size} SD", size * volts.std(axis=1)) for size in (4, 5, 6, 7, 8, 10)]
    sizes += [(f"{size} µV", np.full(len(volts), size * 1e-6)) for size in (300, 600, 1000)]
    rng = np.random.default_rng(1)
    for label, heights in sizes:
        hits, beside, false = [[] for _ in conditions], [], []
        for row, per_minute in np.ndindex(len(volts), 3):
            times = spike_times(rng, 60 * minutes, (3, 10, 30)[per_minute])
            neighbours = [(row + step) % len(volts) for step in (-1, 1) if (row + per_minute) % 2]
            planted, sign = volts.copy(), rng.choice([-1, 1])
            for seconds in times:
                wave = sign * spike_shape(rng)
                for target in (row, *neighbours):
                    add_wave(planted[target], seconds, heights[target] * wave * (1 if target == row else 0.7))
            found = [detected(planted, *condition) for condition in conditions]
            for tally, by_contact in zip(hits, found, strict=True):
                tally.extend(near(times, by_contact[row]))
            for target in neighbours:
                beside.extend(near(times, found[0][target]))
            false.append(np.sum(~near(found[0][row], times)) / minutes)
        shares = " | ".join(f"{100 * np.mean(tally):.0f}" for tally in (*hits, beside))
        print(f"| {label} | {len(hits[0])} | {shares} | {np.mean(false):.2f} (at most {max(false):.2f}) |")


def mimics() -> None:
    """Plant what is no spike, every 3 s in each contact, and count how much of it is taken for one."""
    volts = _notched()
    waves = {
        "Evoked potential, peaks at 100 and 200 ms": _bump(0.1, 0.025) - 0.8 * _bump(0.2, 0.04),
        "Slow wave": _bump(0.2, 0.06),
        "High-gamma burst": _bump(0.2, 0.08) * np.sin(2 * np.pi * (80 * TIMES + 60 * TIMES**2)),
        "Alpha burst": _bump(0.2, 0.12) * np.cos(2 * np.pi * 10 * TIMES),
        "Beta burst": _bump(0.2, 0.06) * np.cos(2 * np.pi * 20 * TIMES),
        "Mains, switched on and off": (np.abs(TIMES - 0.2) < 0.3) * np.sin(2 * np.pi * 50 * TIMES),
    }
    times = np.arange(2, volts.shape[1] / RATE - 2, 3.0)
    print("| Planted | Counted at 3 SD, % | At 6 SD | At 6 SD, with no events listed |\n|---|---|---|---|")
    for label, wave in waves.items():
        shares = []
        for size, onsets in ((3, times), (6, times), (6, None)):
            planted = volts.copy()
            for trace, sd in zip(planted, volts.std(axis=1), strict=True):
                for seconds in times:
                    add_wave(trace, seconds, size * sd * wave)
            hits = [near(times + 0.2, found, 0.35) for found in detected(planted, 400, onsets=onsets)]
            shares.append(f"{100 * np.mean(hits):.1f}")
        print(f"| {label} | {' | '.join(shares)} |")


def write_dataset(root: Path, volts: Float, folder: Path = RECORDING) -> None:
    """Copy the recording's dataset, with other volts (channels, samples) in place of its own."""
    shutil.copytree(
        folder, root, ignore=shutil.ignore_patterns("*.edf", "*_scans.tsv"), copy_function=shutil.copyfile
    )
    for path in (root, *root.rglob("*")):
        path.chmod(0o755)
    base = root / f"{STEM}_ieeg"
    names = recorded(folder).ch_names
    pybv.write_brainvision(
        data=volts, sfreq=RATE, ch_names=names, fname_base=base.name, folder_out=base.parent
    )


def analysed(
    root: Path, spikes: str | bool, reference: str, signals: Sequence[str] = SIGNALS
) -> list[Result]:
    """Run the participant level on a dataset, and return its result for each signal."""
    with tempfile.TemporaryDirectory() as folder:
        plan, out = Path(folder) / "plan.toml", Path(folder) / "out"
        analyses = "".join(_ANALYSIS.format(signal=signal) for signal in signals)
        plan.write_text(_PLAN.format(reference=reference, spikes=json.dumps(spikes)) + analyses)
        options = {"nprocs": 1, "skip_bids_validation": True, "no_reports": True}
        bids_app.run(root, out, "participant", config_file=plan, **options)
        results = [bids_app.load(next(out.rglob(f"*desc-{signal}_provenance.json"))) for signal in signals]
        return [replace(result, labelled=dict(result.labelled), arrays={}) for result in results]


def with_spikes(rows: Sequence[int], size: float, per_minute: float, folder: Path = RECORDING) -> Float:
    """Return the recording's volts with spikes of `size` SDs, which the contacts in these rows share."""
    rng = np.random.default_rng(2)
    volts = recorded(folder).get_data()
    sds = volts.std(axis=1)
    for seconds in spike_times(rng, volts.shape[1] / RATE, per_minute):
        wave = -size * spike_shape(rng)
        for row in rows:
            add_wave(volts[row], seconds, sds[row] * wave)
    return volts


def errors(result: Result, clean: Result, rows: Sequence[int]) -> tuple[float, float]:
    """Return a result's standard error, and its distance from the clean kernels, over the clean error.

    Each is a root mean square over both kernels, and then a mean over the contacts in these rows.
    """

    def stacked(source: Result, suffix: str) -> Float:
        curves = [source.curves[name + suffix] for name in ("auditory", "visual")]
        return np.hstack([curve.data for curve in curves])[list(rows)].astype(float)

    unit = np.linalg.norm(stacked(clean, " (se)"), axis=1)
    distance = np.linalg.norm(stacked(result, "") - stacked(clean, ""), axis=1)
    return np.mean(np.linalg.norm(stacked(result, " (se)"), axis=1) / unit), np.mean(distance / unit)


def recovery() -> None:
    """Compare kernels with spikes, counted or masked, with those of the recording as it is."""
    print("| Reference | Spikes | Signal | Error, counted | Masked | Distance, counted | Masked | Others |")
    print("|---" * 8 + "|")
    rows, others = (0, 1), (2, 3, 4, 5)
    cases = {"none": [(8, 3), (5, 10), (8, 10), (15, 10), (8, 30)], "average": [(8, 10), (15, 10)]}
    for reference, plantings in cases.items():
        clean = analysed(RECORDING, "count", reference)
        for size, per_minute in plantings:
            with tempfile.TemporaryDirectory() as folder:
                root = Path(folder) / "bids"
                write_dataset(root, with_spikes(rows, size, per_minute))
                counted, masked = (analysed(root, spikes, reference) for spikes in ("count", "mask"))
            for index, signal in enumerate(SIGNALS):
                before, after = (errors(results[index], clean[index], rows) for results in (counted, masked))
                elsewhere = errors(masked[index], clean[index], others)[0]
                ratios = before[0], after[0], before[1], after[1], elsewhere
                cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
                print(f"| {reference} | {size} SD, {per_minute} a minute | {signal} | {cells} |", flush=True)


def speed() -> None:
    """Time the search within a participant's run, on 96 contacts that are shifted copies of the real ones."""
    seconds = []

    def timed(*arguments: object) -> Spikes:
        start = time.process_time()
        spikes = find_spikes(*arguments)
        seconds.append(time.process_time() - start)
        return spikes

    volts = recorded().get_data()[:6].astype(np.float32)
    volts = np.vstack([np.roll(volts, 17 * RATE * copy, axis=1) for copy in range(16)])
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(contacts, "find_spikes", timed):
        base = Path(folder) / f"{STEM}_ieeg"
        names = [f"G{number}" for number in range(len(volts))]
        pybv.write_brainvision(
            data=volts, sfreq=RATE, ch_names=names, fname_base=base.name, folder_out=base.parent
        )
        for name in ("dataset_description.json", f"{STEM}_events.tsv", f"{STEM}_ieeg.json"):
            shutil.copyfile(RECORDING / name, Path(folder) / name)
        analysed(RECORDING, "count", "average")  # so that the imports are not timed
        for signal in SIGNALS:
            seconds.clear()
            start = time.process_time()
            analysed(Path(folder), "count", "average", [signal])
            print(f"{signal}: {sum(seconds):.2f} of {time.process_time() - start:.2f} CPU-seconds")


def _bump(centre: float, width: float) -> Float:
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


def _notched() -> Float:
    """Return the six contacts (contacts, samples) without their mains, as cleaning hands them on."""
    volts = mne.filter.notch_filter(recorded().get_data()[:6], RATE, [60, 120, 180], verbose="error")
    return volts.astype(np.float32)


if __name__ == "__main__":
    for part in (detection, mimics, recovery, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

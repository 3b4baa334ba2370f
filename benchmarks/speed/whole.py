"""Whole runs of the installed command: against an MNE script, and how they scale."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from distributed import LocalCluster

from benchmarks.speed import Row, difference
from benchmarks.speed.recordings import CHANNELS, RATE, measure, write_maps, write_participant
from bids_app.numerics.signal.wavelets import power_law_cycles

_QUICK = ("--skip-bids-validation", "--no-reports", "--overwrite", "--analysis", "broadband")
_TIMED_CHANNELS = 4
_RECORDINGS = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")).absolute() / "recordings"


def participant(scratch: Path) -> Iterator[Row]:
    header = write_participant(scratch / "one", "01", 20)
    ours = min(_run(scratch / "one", 1)[0] for _ in range(2))
    (kernels,) = mne.read_evokeds(next((scratch / "one-out").rglob("*_ave.fif")), ["auditory"])
    peer, theirs = _script(header)
    yield Row("Whole participant", ours, peer, 120, difference(kernels.data[:_TIMED_CHANNELS], theirs), 0.03)


def scaling(scratch: Path) -> Iterator[str]:
    write_participant(scratch / "short", "01", 20)
    (one, memory), (two, shared_memory) = (
        min(_run(scratch / "short", cores) for _ in range(2)) for cores in (1, 2)
    )
    yield f"| 20 min participant, one core | {one:.1f} s, {memory:.2f} GB |"
    yield f"| The same, two cores | {two:.1f} s ({one / two:.2f}×), {shared_memory:.2f} GB |"
    write_participant(scratch / "long", "01", 200)
    (alone, peak), (seconds, shared_peak) = (_run(scratch / "long", cores) for cores in (1, 2))
    yield f"| 200 min participant, one core | {alone:.1f} s, {peak:.2f} GB ({peak / memory:.2f}×) |"
    yield f"| The same, two cores | {seconds:.1f} s ({alone / seconds:.2f}×), {shared_peak:.2f} GB |"


def several(scratch: Path) -> Iterator[str]:
    for label in ("01", "02", "03", "04", "05", "06"):
        write_participant(scratch / "short", label, 20)
    many = [_run(scratch / "short", cores)[0] for cores in (1, 2)]
    yield (
        f"| Six such participants, one core and two | {many[0]:.1f} s, {many[1]:.1f} s "
        f"({many[0] / many[1]:.2f}×) |"
    )


def cluster(scratch: Path) -> Iterator[str]:
    """The 72 recordings of `mental_arithmetic`, on a Dask cluster with its default settings."""
    if not (root := _RECORDINGS / "mental_arithmetic").is_dir():
        return

    def seconds(name: str, *options: object) -> float:
        return measure(root, scratch / name, "participant", *_QUICK[:2], *options)[0]

    one, pool = (seconds(f"cores{cores}", "--nprocs", cores) for cores in (1, 2))
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as workers:
        dask = seconds("dask", "--dask-scheduler", workers.scheduler_address)
    measured = f"{one:.0f} s, {pool:.0f} s ({one / pool:.2f}×), {dask:.0f} s ({one / dask:.2f}×)"
    yield f"| `mental_arithmetic` in one process, a pool of two, and on two Dask workers | {measured} |"


def saving(scratch: Path) -> Iterator[str]:
    """The cleaned recording and the trials of a deconvolution, on one core."""
    for kind, channels in (("ECOG", CHANNELS), ("EEG", 64)):
        peaks = []
        for minutes in (6, 60):
            write_participant(root := scratch / "saving", "01", minutes, channels, kind)
            options = ("--analysis", "erp", "--save", "cleaned", "trials", "--nprocs", 1, *_QUICK[:3])
            peaks.append(measure(root, root / "derivatives" / "out", "participant", *options)[1])
            shutil.rmtree(root)
        measured = f"{peaks[0]:.2f} GB, {peaks[1]:.2f} GB ({peaks[1] / peaks[0]:.2f}×)"
        yield f"| `--save cleaned trials` for 6 and 60 min of {channels} {kind} channels | {measured} |"


def planning(scratch: Path) -> Iterator[str]:
    """Each participant has 2,000 events. Only one has a second task, so all are searched for it."""
    for size in (1, 1000):
        source = write_participant(scratch / f"many{size}", "0", 1, channels=2).parent
        rng = np.random.default_rng(0)
        events = {"onset": np.sort(rng.uniform(1, 58, 2000)), "duration": 0, "trial_type": "stimulus"}
        table = pd.DataFrame(events).assign(value=rng.integers(1, 5, 2000))
        table.to_csv(next(source.glob("*_events.tsv")), sep="\t", index=False)
        _link_participants(source, size)
        for file in list(source.iterdir()):
            os.link(file, source / file.name.replace("_task-", "_task-rare"))
    arguments = (
        "participant",
        "--participant-label",
        "0",
        "--write-config",
        scratch / "plan.toml",
        "--overwrite",
    )
    small, large = (
        min(measure(scratch / f"many{n}", scratch / f"out{n}", *arguments)[0] for _ in range(3))
        for n in (1, 1000)
    )
    yield f"| Planning for one participant, alone and among 1,000 | {small:.1f} s, {large:.1f} s |"


def _link_participants(source: Path, size: int) -> None:
    """Fill the dataset up to so many participants with links to the files of sub-0's folder."""
    for label in range(1, size):
        (folder := source.parents[1] / f"sub-{label}" / "ieeg").mkdir(parents=True)
        for file in source.iterdir():
            os.link(file, folder / file.name.replace("sub-0", f"sub-{label}"))


def starting(scratch: Path) -> Iterator[str]:
    yield f"| `unbraid --help` | {min(measure('--help')[0] for _ in range(5)):.2f} s |"
    for size in (1, 1000):
        _link_participants(write_participant(scratch / f"many{size}", "0", 1, channels=2).parent, size)
    arguments = ("participant", "--participant-label", "0", "--analysis", "spectrum", "--overwrite")
    small, large = (
        min(measure(scratch / f"many{n}", scratch / f"out{n}", *arguments)[0] for _ in range(3))
        for n in (1, 1000)
    )
    yield (
        f"| One participant with validator and report, alone and among 1,000 | {small:.1f} s, {large:.1f} s |"
    )
    groups = []
    for count in (20, 200):
        chosen = ("--participant-label", *range(count), "--nprocs", 1, *_QUICK)
        groups.append(
            sum(
                measure(scratch / "many1000", scratch / f"group{count}", level, *chosen)[0]
                for level in ("participant", "group")
            )
        )
    yield f"| Both levels for 20 and for 200 small participants | {groups[0]:.1f} s, {groups[1]:.1f} s |"
    seconds = []
    for count in (20_000, 200_000):
        header = write_participant(scratch / f"events{count}", "0", count // 2000, channels=2)
        onsets = np.random.default_rng(0).uniform(0, count * 0.03, count).round(3)
        pd.DataFrame({"onset": onsets, "duration": 0}).to_csv(
            str(header).replace("ieeg.vhdr", "events.tsv"), sep="\t", index=False
        )
        seconds.append(_run(scratch / f"events{count}", 1)[0])
    yield f"| 20,000 events in 10 min and 200,000 in 100 min | {seconds[0]:.1f} s, {seconds[1]:.1f} s |"


def examples(scratch: Path) -> Iterator[str]:
    if (implants := _RECORDINGS / "mne_implants").is_dir():
        seconds = measure(implants, scratch / "implants", "participant", "--participant-label", "ecog")[0]
        yield f"| 394 contacts: localization, spectrum, validator and report | {seconds:.1f} s |"
    yield f"| `unbraid-demo` | {measure(scratch / 'demo', program='unbraid-demo')[0]:.0f} s |"


def comparing(scratch: Path) -> Iterator[str]:
    """The whole group level, with its plain result and its report, on one core."""
    write_maps(scratch, 1000)
    runs = {}
    for count in (250, 1000):
        chosen = ("--participant-label", *range(count), "--nprocs", 1, "--overwrite")
        runs[count] = measure(scratch / "bids", scratch / "out", "group", "--compare", "group", *chosen)
    (few, _), (many, memory) = runs.values()
    measured = f"{few:.0f} s, {many:.0f} s ({many / few:.1f}×); {memory:.2f} GB"
    yield f"| Maps of 250 and of 1,000 participants compared | {measured} |"
    with (scratch / "bids" / "code" / "unbraid.toml").open("a") as file:
        file.write('clusters.method = "tfce"\n')
    seconds, memory = measure(scratch / "bids", scratch / "out", "group", "--compare", "group", *chosen)
    yield f"| The 1,000 by TFCE | {seconds:.0f} s; {memory:.2f} GB |"


def _run(root: Path, cores: int) -> tuple[float, float]:
    shutil.rmtree(out := root.with_name(f"{root.name}-out"), ignore_errors=True)
    return measure(root, out, "participant", "--nprocs", cores, *_QUICK)


def _script(header: Path) -> tuple[float, np.ndarray]:
    """The same analysis in MNE. Its wavelets are timed on four channels and scaled, the rest on all."""
    start = time.perf_counter()
    raw = (
        mne.io.read_raw(header, preload=True)
        .notch_filter([60, 120, 180], notch_widths=1.0, trans_bandwidth=2.0)
        .set_eeg_reference()
    )
    table = pd.read_csv(str(header).replace("ieeg.vhdr", "events.tsv"), sep="\t")
    samples = np.round(table["onset"].to_numpy() * 100).astype(int)
    frequencies = np.arange(70.0, 151, 2)
    quiet = np.ones(raw.n_times // 20, bool)
    quiet[samples[:, None] + np.arange(-20, 101)] = False
    percent = np.zeros((CHANNELS, len(quiet)))
    before = time.perf_counter()
    for channel in range(_TIMED_CHANNELS):
        power = mne.time_frequency.tfr_array_morlet(
            raw.get_data([channel])[None],
            RATE,
            frequencies,
            power_law_cycles(frequencies),
            decim=20,
            output="power",
        )[0, 0]
        percent[channel] = 100 * np.mean(power / power[:, quiet].mean(axis=1, keepdims=True), axis=0) - 100
    untimed = (time.perf_counter() - before) * (CHANNELS / _TIMED_CHANNELS - 1)
    events = np.column_stack([samples, 0 * samples, 1 + (table["trial_type"] == "visual")])
    broadband = mne.io.RawArray(percent, mne.create_info(raw.ch_names, 100, "ecog"))
    evokeds = mne.stats.linear_regression_raw(broadband, events, {"auditory": 1, "visual": 2}, -0.2, 1.0)
    mne.write_evokeds(header.parents[3] / "peer-ave.fif", list(evokeds.values()), overwrite=True)
    return time.perf_counter() - start + untimed, evokeds["auditory"].data[:_TIMED_CHANNELS]

"""The participant step of `coupling`."""

from functools import partial

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.errors import Unsupported
from bids_app.inference.participant import BlockTests
from bids_app.methods import imbalance
from bids_app.methods.contrasts import configured_or_pairwise, weighted_sum
from bids_app.methods.coupling import outputs
from bids_app.methods.coupling.bands import LEAST_SEGMENTS, Grid, choose_grid, segment_seconds
from bids_app.methods.coupling.comodulogram import (
    Channel,
    Comodulogram,
    examine,
    measure,
)
from bids_app.methods.coupling.planned import QUANTITIES, stored_name
from bids_app.methods.coupling.settings import Coupling
from bids_app.methods.job import Job
from bids_app.methods.segments import Segments, cut_segments, event_onsets, overlaps_earlier
from bids_app.methods.states import CONFOUNDED
from bids_app.methods.usage import note_unestimated, usage_tables
from bids_app.numerics.arrays import Float
from bids_app.numerics.inference.block_flips import effective_blocks, jackknife_parts
from bids_app.numerics.inference.clusters import Exceedances
from bids_app.numerics.inference.resultants import ListedMaximum
from bids_app.numerics.signal.waveshape import CYCLES, PHASES
from bids_app.numerics.threads import thread_map
from bids_app.planned.estimates import packed_estimate
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.results import ALPHA, Axis, Label, LabelledArray, Notes, Quantity, Result, Table
from bids_app.results.axes import AMPLITUDE_FREQUENCY, PHASE_FREQUENCY, channel_axis, lattice_of
from bids_app.results.cluster_table import ClusterTable, ClusterTest

_FLIPS = 1000
_RESPONSE = 0.5  # s after each event in which the analysis of a state looks for an evoked response


def run(job: Job, settings: Coupling) -> Result:
    """Measure each condition's comodulograms, test them and their contrasts, and flag other causes."""
    job.honours_gaps = True
    seconds = segment_seconds(settings)
    highest = choose_grid(settings, job.band, job.task_data.rate, seconds, Notes()).highest
    signal = job.wide_voltage(Defaults(highpass=None, scalp_lowpass=None, highest=highest))
    segments = _usable_segments(job, signal, settings, seconds)
    seconds = next(iter(segments.values())).length / signal.rate
    grid = choose_grid(settings, job.band, job.task_data.rate, seconds, job.notes)
    contrasts = configured_or_pairwise(settings.contrasts, list(segments), job.notes)
    axes = (
        channel_axis(signal.sensors),
        Axis(PHASE_FREQUENCY, grid.phase_frequencies, "Hz"),
        Axis(AMPLITUDE_FREQUENCY, grid.amplitude_frequencies, "Hz"),
    )

    labelled: dict[Label, LabelledArray] = {}
    arrays: dict[str, np.ndarray] = {}
    table = ClusterTable()
    summaries, replicates, decibels = {}, {}, {}
    rows = range(len(signal.data))
    n_groups = max(cut.replicates.max() for cut in segments.values()) + 1
    for name, cut in segments.items():
        channels = [Channel.of(signal, row, cut.starts, cut.length, cut.places) for row in rows]
        seed = int(job.rng.integers(2**63))
        comodulograms = thread_map(
            partial(measure, segments=cut, grid=grid, surrogates=settings.surrogates, seed=seed), channels
        )
        labelled |= _maps(name, comodulograms, axes, max(map(len, channels)))
        p = _test_condition(name, labelled[Label(name)], comodulograms, table)
        summaries[name], shapes = _strongest_points(job, name, cut, channels, comodulograms, grid, p)
        labelled |= shapes
        decibels[name] = 10 * np.log10([channel.power for channel in comodulograms]) - 120  # from µV² to V²
        df = effective_blocks(np.bincount(cut.replicates)) - 1
        for index, quantity in enumerate(QUANTITIES):
            values = labelled[Label(name, quantity)].data
            without = _jackknife_replicates(values, comodulograms, index, n_groups)
            arrays |= packed_estimate(stored_name(list(segments), name, quantity), values, without, df)
            if contrasts and quantity == Quantity.UNBIASED:
                replicates[name] = without

    for name, weights in contrasts.items():
        for quantity in QUANTITIES:
            parts = [labelled[Label(part, quantity)] for part in weights]
            labelled[Label(name, quantity)] = weighted_sum(weights.values(), parts)
        _test_contrast(name, weights, labelled, replicates, segments, settings, table)

    tables = _tables(signal, grid, summaries, decibels, seconds, job.notes)
    imbalance.warn_of_contrasts(tables["power"], contrasts, job.notes)
    widths = np.diff(grid.fast).max(axis=(1, 2)).round(6).tolist()
    confounded = [name for name, cut in segments.items() if not cut.takes_turns]
    details = outputs.CouplingDetails(
        list(segments), dict(contrasts), seconds, grid.slow.round(6).tolist(), widths, confounded
    )
    return table.attach(Result(tables, labelled, arrays, details.stored()))


def _usable_segments(job: Job, signal: Signal, settings: Coupling, seconds: float) -> dict[str, Segments]:
    """Return the segments of each condition that has enough of them."""
    usable, lost = {}, []
    for name, segments in cut_segments(job, signal, settings, seconds, overlap=False).items():
        overlaps = overlaps_earlier(segments.starts, segments.length)
        places = np.zeros(len(overlaps), int) if segments.places is None else segments.places
        if np.bincount(places[~overlaps]).max() >= LEAST_SEGMENTS:
            usable[name] = segments
        else:
            lost.append(name)
    if not usable:
        cause = f"No condition has {LEAST_SEGMENTS} usable trials, or segments of {seconds:.2g} s."
        raise Unsupported(cause, "Select more time, or join conditions.")
    if lost:
        job.notes.add("spectrum.too-little-time", conditions=lost)
    return usable


def _maps(
    name: str, comodulograms: list[Comodulogram], axes: tuple[Axis, ...], n: int
) -> dict[Label, LabelledArray]:
    """Stack the channels' index, its unbiased square, and z."""
    maps = {
        Label(name): [np.abs(channel.vectors) for channel in comodulograms],
        Label(name, Quantity.UNBIASED): [channel.unbiased for channel in comodulograms],
        Label(name, outputs.Z): [channel.z for channel in comodulograms],
    }
    return {label: LabelledArray(np.array(maps[label], np.float32), axes, "1", n) for label in maps}


def _jackknife_replicates(
    values: Float, comodulograms: list[Comodulogram], quantity: int, n_groups: int
) -> Float:
    """Return the values (channels, slow, fast) without each group of blocks, (n_groups, channels, ...).

    quantity: its place in `QUANTITIES`. A group that the condition lacks leaves the values as they are.
    """
    known = np.stack([channel.replicates[quantity] for channel in comodulograms], axis=1)
    without = np.repeat(values[None], n_groups, axis=0)
    without[: len(known)] = known
    return without


def _test_condition(
    name: str, index: LabelledArray, comodulograms: list[Comodulogram], table: ClusterTable
) -> Float:
    """Test a condition against each surrogate's highest score, and return p (channels, slow, fast)."""
    maxima = np.max([channel.maxima for channel in comodulograms], axis=0)
    if len(maxima) < 1 / ALPHA:
        reason = f"with {len(maxima) - 1} surrogates no effect can reach p = {ALPHA}"
        table.add(Label(name), ClusterTest.not_run(index.axes, index.n, reason))
        return np.full(index.data.shape, np.nan)
    scores = Exceedances.everywhere(np.reshape([channel.scores for channel in comodulograms], (1, -1)))
    clusters = ListedMaximum().decide([scores], maxima, lattice_of(index.axes))
    table.add(Label(name), ClusterTest(index.axes, index.n, clusters))
    return clusters.p_at_points().reshape(index.data.shape)


def _test_contrast(
    name: str,
    weights: dict[str, float],
    labelled: dict[Label, LabelledArray],
    replicates: dict[str, Float],
    segments: dict[str, Segments],
    settings: Coupling,
    table: ClusterTable,
) -> None:
    """Test a contrast of the unbiased squares by flipping what each turn adds to it."""
    contrast = labelled[Label(name, Quantity.UNBIASED)]
    if not settings.surrogates or not all(segments[part].takes_turns for part in weights):
        reason = CONFOUNDED if settings.surrogates else "surrogates is 0"
        table.add(Label(name), ClusterTest.not_run(contrast.axes, contrast.n, reason))
        return
    n_turns = max(segments[part].turns.max() for part in weights) + 1
    without, variances = np.zeros((n_turns, *contrast.data.shape), np.float32), np.zeros(n_turns)
    for part, weight in weights.items():
        counts = np.bincount(segments[part].turns, minlength=n_turns)
        without += weight * replicates[part][:n_turns]
        variances += counts * (weight / counts.sum()) ** 2
    parts = np.nan_to_num(jackknife_parts(contrast.data, without, variances))
    BlockTests(n_turns, _FLIPS, table=table).add(Label(name), contrast, parts.astype(np.float32))


def _strongest_points(
    job: Job,
    name: str,
    segments: Segments,
    channels: list[Channel],
    comodulograms: list[Comodulogram],
    grid: Grid,
    p: Float,
) -> tuple[pd.DataFrame, dict[Label, LabelledArray]]:
    """Return the summary of each channel's strongest point, and the arrays that describe it."""
    signal, n = channels[0].signal, max(map(len, channels))
    by_phase = np.full((len(channels), len(PHASES)), np.nan)
    waves = np.full((len(channels), len(CYCLES)), np.nan)
    places = segments.places
    onsets = event_onsets(job, signal, segments) if places is None else segments.starts[places == 0]
    length = round(_RESPONSE * signal.rate) if places is None else segments.length
    beyond_chance = max(maps.maxima[1:].max(initial=0) for maps in comodulograms)

    def summarize(row: int) -> dict[str, object]:
        channel, maps = channels[row], comodulograms[row]
        summary = {"condition": name, "channel": signal.channels[row], "n": len(channel), "note": ""}
        if np.isnan(maps.vectors).all():
            return summary
        trials = Channel.of(signal, row, onsets, length)
        cell = maps.strongest(beyond_chance)
        shape, causes = examine(channel, trials, grid.cell(*cell), np.angle(maps.vectors[cell]))
        by_phase[row], waves[row] = shape.amplitude_by_phase, 1e-6 * shape.wave
        return summary | {
            "phase_frequency": grid.phase_frequencies[cell[0]],
            "amplitude_frequency": grid.amplitude_frequencies[cell[1]],
            "index": np.abs(maps.vectors[cell]),
            "z": maps.z[cell],
            "p_corrected": p[row][cell],
            "preferred_phase": np.angle(maps.vectors[cell]),
            "locked_share": shape.locked_share,
            "note": "; ".join(causes),
        }

    rows = pd.DataFrame(thread_map(summarize, range(len(channels))), columns=list(outputs.SUMMARY_COLUMNS))
    note_unestimated(signal.channels, rows["index"].isna().to_numpy(), repr(name), job.notes)
    axis = channel_axis(signal.sensors)
    return rows, {
        Label(name, outputs.BY_PHASE): LabelledArray(by_phase, (axis, Axis("phase", PHASES, "rad")), "1", n),
        Label(name, outputs.WAVE): LabelledArray(
            waves, (axis, Axis("cycle", CYCLES, "cycles")), signal.unit, n
        ),
    }


def _tables(
    signal: Signal,
    grid: Grid,
    summaries: dict[str, pd.DataFrame],
    decibels: dict[str, Float],
    seconds: float,
    notes: Notes,
) -> dict[str, Table]:
    """Return the tables, and warn of the channels whose coupling may have another cause."""
    summary = pd.concat(summaries.values(), ignore_index=True)
    for name, rows in summaries.items():
        for cause in outputs.CAUSES:
            channels = outputs.flagged(rows, cause)["channel"].tolist()
            if channels:
                notes.add("coupling.other-cause", condition=name, cause=cause, channels=channels)
    bands = [*(f"{frequency:g} Hz" for frequency in grid.phase_frequencies), "the fast bands"]
    held = {name: rows["n"].to_numpy() * seconds for name, rows in summaries.items()}
    used = np.sum(list(held.values()), axis=0)
    return {
        "summary": outputs.summary_table(summary),
        "power": imbalance.power_table(signal.channels, bands, decibels, held),
        "sensors": sensor_table(signal.sensors),
    } | usage_tables(signal.channels, used / max(used.max(), seconds), "time", notes)

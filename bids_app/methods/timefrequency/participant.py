"""The participant step of `timefrequency`."""

from dataclasses import replace
from itertools import chain

import numpy as np

from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.events import plain_values
from bids_app.errors import Unsupported, UsageError
from bids_app.inference.participant import OwnTests
from bids_app.methods.contrasts import usable_contrasts
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.timefrequency.averaging import Averager, Subsets
from bids_app.methods.timefrequency.blocks import BlockSums, blocks_of
from bids_app.methods.timefrequency.outputs import COMMON_SIZE, MEASURES, MapDetails, StandIn, summary_table
from bids_app.methods.timefrequency.overlap import overlapped_share
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.methods.wavelet_settings import below_nyquist, time_grid
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.pages import release
from bids_app.numerics.signal.wavelets import (
    EpochWavelets,
    morlet_reach,
    power_law_cycles,
    unbiased_coherence,
)
from bids_app.numerics.threads import thread_map
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.spans import silent_samples
from bids_app.preprocess.timeline import whole_trials
from bids_app.results.labels import Quantity
from bids_app.results.notes import Notes, counted
from bids_app.results.result import Map, Result
from bids_app.settings import Contrasts

_MOST_CONDITIONS = 100


def run(job: Job, settings: TimeFrequency) -> Result:
    conditions = _conditions(job.task_data, settings, job.notes)
    frequencies = np.array(settings.frequencies)
    times = time_grid(settings.window, settings.step)
    baseline_times = time_grid(settings.baseline, min(settings.step, float(np.ptp(settings.baseline)) / 3))
    cycles = power_law_cycles(frequencies)
    if settings.cycles != "auto":
        cycles = np.full(len(frequencies), settings.cycles)
    signal = job.voltage(Defaults(scalp_lowpass=None, highest=np.max(frequencies * (1 + 3 / cycles))))
    usable = below_nyquist(frequencies, cycles, signal.rate, job.notes)

    chosen = np.flatnonzero(np.any(list(conditions.values()), axis=0))
    onsets = signal.timeline.locate(job.events.run[chosen], job.events.onset[chosen])
    all_times = np.concatenate([times, baseline_times])
    span, reach = (all_times.min(), all_times.max()), morlet_reach(frequencies, cycles, 2)
    # To the tests, which take a root of power, silence is as gross an outlier as an artefact.
    is_silent = silent_samples(signal.data, signal.valid, signal.rate)
    valid = signal.valid & ~(is_silent & job.preprocess.reject)
    whole = whole_trials(signal.timeline, valid, onsets, span, job.notes, reach)
    members = _with_two_trials(conditions, chosen[whole], job.notes)
    kept = np.isin(np.arange(len(job.events)), chosen[whole])
    job.trials = SingleTrials.whole(signal, job.events, conditions, kept, span)

    wavelets = EpochWavelets(signal.rate, frequencies[usable], cycles[usable], all_times)
    counts = {name: int(mask.sum()) for name, mask in members.items()}
    contrasts = usable_contrasts(settings.contrasts, members, "condition", job.notes)
    subsets = _subsets(counts, contrasts)
    blocks = blocks_of(onsets[whole], span, signal.timeline)
    averager = Averager(
        wavelets, onsets[whole], np.array(list(members.values())), list(subsets.values()), blocks
    )
    by_block = BlockSums(members, blocks, (len(signal.data), usable.sum(), len(times)), job.cleaner.scratch)

    def of_channel(channel: int) -> tuple[Float, ...]:
        averages = averager(signal.data[channel])
        by_block.add(channel, averages)
        release(signal.data)
        return averages.power, averages.root, averages.coherence, averages.scores

    by_channel = thread_map(of_channel, range(len(signal.data)))
    power, root, coherence, scores = (np.stack(part, axis=1) for part in zip(*by_channel, strict=True))
    change, root_change = (
        _percent_change(values, len(times), _baseline_weights(members)) for values in (power, root)
    )

    maps: dict[str, Map] = {}
    shown = slice(len(times))
    for index, (name, n) in enumerate(counts.items()):
        maps[name] = Map(change[index, ..., shown], frequencies[usable], times, n, "%")
        itc = maps[Quantity.ITC.of(name)] = replace(maps[name], data=coherence[index, ..., shown], unit="1")
        maps[Quantity.PPC.of(name)] = replace(itc, data=unbiased_coherence(itc.data, n))
    maps |= _contrast_maps(contrasts, maps)
    for index, name in enumerate(counts if len(counts) > 1 else ()):
        own = _percent_change(power[index : index + 1], len(times), [1])[0]
        maps[Quantity.OWN_BASELINE.of(name)] = replace(maps[name], data=own[..., shown])
    names = [*members, *contrasts]
    tables = {"sensors": sensor_table(signal.sensors), "summary": summary_table(signal.channels, names, maps)}
    roots = dict(zip(counts, root_change[..., shown], strict=True))
    arrays = _values_to_test(roots, dict(zip(subsets, scores[..., shown], strict=True)), counts, contrasts)
    tests = OwnTests(signal.sensors, by_block.n_blocks, settings.flips)
    by_block.test(maps, contrasts, tests)
    details = MapDetails(names, overlapped_share(job.task_data, kept, settings.window))
    return tests.table.attach(Result(tables, maps=maps, arrays=arrays, details=details.stored()))


def preview(task_data: TaskData, settings: TimeFrequency, notes: Notes) -> list[str]:
    conditions = _conditions(task_data, settings, notes)
    return [f"{name}: {counted(mask.sum(), 'event')}" for name, mask in conditions.items()]


def _conditions(task_data: TaskData, settings: TimeFrequency, notes: Notes) -> dict[str, Bool]:
    """For each condition, which (events,) belong to it."""
    events = task_data.events
    if settings.condition:
        conditions = events.split(settings.events or {}, settings.condition, notes)
    elif settings.events is None:
        selectors = (
            settings.conditions
            or events.commonest_first(task_data.proposal.conditions)
            or events.frequent_kinds()
        )
        conditions = {name: events.matching(selector) for name, selector in selectors.items()}
    else:
        name = "+".join(chain.from_iterable(plain_values(settings.events).values()))
        conditions = {name or "event": events.matching(settings.events)}
    if not any(mask.any() for mask in conditions.values()):
        raise Unsupported("There are no events to analyse.", "Check events.tsv.", events.source)
    if len(conditions) > _MOST_CONDITIONS:
        cause = f"'{settings.condition}' has over {_MOST_CONDITIONS} values."
        raise UsageError(cause, "Name a column of conditions.")
    return conditions


def _with_two_trials(conditions: dict[str, Bool], trials: Int, notes: Notes) -> dict[str, Bool]:
    """From masks (events,) to masks (trials,). trials: the indices of the usable events."""
    members = {}
    for name, mask in conditions.items():
        if (n := mask[trials].sum()) >= 2:
            members[name] = mask[trials]
        else:
            notes.warn(f"'{name}' has fewer than two usable trials and was left out.", n)
    if not members:
        raise Unsupported(
            "No condition has two trials that lie wholly in usable data.", "Shorten the window."
        )
    return members


def _baseline_weights(members: dict[str, Bool]) -> list[int]:
    """Each condition's trials, or none if an earlier one has any of them, so that no trial counts twice."""
    masks = np.array(list(members.values()))
    is_repeat = (np.cumsum(masks, axis=0) > 1) & masks
    return (masks.sum(axis=1) * ~is_repeat.any(axis=1)).tolist()


def _percent_change(values: Float, n_shown: int, counts: list[int]) -> Float:
    """Against the baseline of all trials. values: (conditions, channels, frequencies, times), in which the
    baseline's times follow those that are shown.
    """
    baseline = np.average(values[..., n_shown:].mean(axis=-1, keepdims=True), axis=0, weights=counts)
    return 100 * (values / np.where(baseline > 0, baseline, np.nan) - 1)


def _subsets(counts: dict[str, int], contrasts: Contrasts) -> dict[tuple[str, int], Subsets]:
    """By condition and size: one size that all share, and for each contrast that of its rarest part."""
    wanted = [(name, COMMON_SIZE) for name, n in counts.items() if n >= COMMON_SIZE]
    for weights in contrasts.values():
        wanted += [(name, min(map(counts.__getitem__, weights))) for name in weights]
    return {(name, size): (list(counts).index(name), size) for name, size in wanted}


def _values_to_test(
    roots: dict[str, Float],
    scores: dict[tuple[str, int], Float],
    counts: dict[str, int],
    contrasts: Contrasts,
) -> dict[str, Float]:
    """The arrays that stand in for the maps in the group's tests. All are (channels, frequencies, times)."""
    unknown = np.full_like(next(iter(roots.values())), np.nan)
    arrays = {}
    for index, name in enumerate([*counts, *contrasts]):
        weights = contrasts.get(name, {name: 1.0})
        parts = {
            StandIn.POWER_ROOT: [roots[part] for part in weights],
            StandIn.COMMON_SCORE: [scores.get((part, COMMON_SIZE), unknown) for part in weights],
        }
        if name in contrasts:
            rarest = min(map(counts.__getitem__, weights))
            parts[StandIn.CONTRAST_SCORE] = [scores[part, rarest] for part in weights]
        for kind, values in parts.items():
            arrays[kind.of(index)] = np.tensordot(list(weights.values()), values, 1).astype(np.float32)
    return arrays


def _contrast_maps(contrasts: Contrasts, maps: dict[str, Map]) -> dict[str, Map]:
    contrast_maps = {}
    for name, weights in contrasts.items():
        for quantity in MEASURES.values():
            parts = [maps[quantity.of(label)] for label in weights]
            data = np.tensordot(list(weights.values()), [part.data for part in parts], 1)
            contrast_maps[quantity.of(name)] = replace(parts[0], data=data, n=min(part.n for part in parts))
    return contrast_maps

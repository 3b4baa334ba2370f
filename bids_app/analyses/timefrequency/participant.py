"""The participant step of `timefrequency`."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bids_app.analyses.contrasts import usable_contrasts
from bids_app.analyses.job import Job
from bids_app.analyses.timefrequency.outputs import MEASURES, MapDetails, summary_table
from bids_app.analyses.timefrequency.settings import TimeFrequency
from bids_app.analyses.wavelet_settings import below_nyquist, time_grid
from bids_app.anatomy.sensors import sensor_table
from bids_app.dataset.events import Events
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Map, Result
from bids_app.errors import Unsupported, UsageError
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Complex, Float, Int, batches
from bids_app.numerics.signal.wavelets import (
    EpochWavelets,
    morlet_reach,
    power_law_cycles,
    unbiased_coherence,
)
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.settings import Contrasts

_MOST_CONDITIONS = 100
_TRIALS_PER_BATCH = 512


def run(job: Job, settings: TimeFrequency) -> Result:
    conditions = _conditions(job.events, settings, job.notes)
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
    whole = whole_trials(signal.timeline, signal.valid, onsets, span, job.notes, reach)
    members = _with_two_trials(conditions, chosen[whole], job.notes)

    wavelets = EpochWavelets(signal.rate, frequencies[usable], cycles[usable], all_times)
    power, coherence = _averages(signal, onsets[whole], np.array(list(members.values())), wavelets)
    counts = np.array([mask.sum() for mask in members.values()])
    baseline = np.average(power[..., len(times) :].mean(axis=-1, keepdims=True), axis=0, weights=counts)
    change = 100 * (power / np.where(baseline > 0, baseline, np.nan) - 1)

    maps: dict[str, Map] = {}
    shown = slice(len(times))
    for index, (name, n) in enumerate(zip(members, counts.tolist(), strict=True)):
        maps[name] = Map(change[index, ..., shown], frequencies[usable], times, n, "%")
        itc = maps[Quantity.ITC.of(name)] = replace(maps[name], data=coherence[index, ..., shown], unit="1")
        maps[Quantity.PPC.of(name)] = replace(itc, data=unbiased_coherence(itc.data, n))
    contrasts = usable_contrasts(settings.contrasts, members, "condition", job.notes)
    maps |= _contrast_maps(contrasts, maps)
    names = [*members, *contrasts]
    tables = {"sensors": sensor_table(signal.sensors), "summary": summary_table(signal.channels, names, maps)}
    return Result(tables, maps=maps, details=MapDetails(names).stored())


def preview(task_data: TaskData, settings: TimeFrequency, notes: Notes) -> list[str]:
    conditions = _conditions(task_data.events, settings, notes)
    return [f"{name}: {counted(mask.sum(), 'event')}" for name, mask in conditions.items()]


def _conditions(events: Events, settings: TimeFrequency, notes: Notes) -> dict[str, Bool]:
    """For each condition, which (events,) belong to it."""
    if settings.condition:
        conditions = events.split(settings.events or {}, settings.condition, notes)
    elif settings.events is None:
        conditions = {name: events.matching(selector) for name, selector in events.frequent_kinds().items()}
    else:
        name = "+".join(chain.from_iterable(settings.events.values()))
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


def _averages(signal: Signal, onsets: Onsets, members: Bool, wavelets: EpochWavelets) -> tuple[Float, Float]:
    """members: (conditions, trials). Returns power and ITC, (conditions, channels, frequencies, times)."""
    weights = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
    sums: Any = 0.0
    for batch in batches(len(onsets), _TRIALS_PER_BATCH):
        index, late = onsets[batch].index(wavelets.lags), onsets[batch].late
        sums_at_channel = partial(_weighted_sums, wavelets, index, late, weights[:, batch])
        sums = sums + np.array(thread_map(sums_at_channel, signal.data), complex)
    power, resultant = sums.transpose(2, 3, 0, 1, 4)
    return power.real, np.abs(resultant)


def _weighted_sums(
    wavelets: EpochWavelets, index: Int, late: Float, weights: Float, row: Float
) -> list[tuple[Float, Complex]]:
    """For each frequency, the sums (conditions, times) of the trials' power and of their unit phasors.

    index: (trials, lags) and late: (trials,), in samples. weights: (conditions, trials). row: (samples,).
    """
    sums = []
    for coefficients in wavelets(row[index], late):
        amplitude = np.abs(coefficients)
        coefficients *= 1 / np.maximum(amplitude, np.float32(1e-30))
        sums.append((weights @ amplitude**2, (weights @ coefficients.view(np.float32)).view(np.complex64)))
    return sums


def _contrast_maps(contrasts: Contrasts, maps: dict[str, Map]) -> dict[str, Map]:
    contrast_maps = {}
    for name, weights in contrasts.items():
        for quantity in MEASURES.values():
            parts = [maps[quantity.of(label)] for label in weights]
            data = np.tensordot(list(weights.values()), [part.data for part in parts], 1)
            contrast_maps[quantity.of(name)] = replace(parts[0], data=data, n=min(part.n for part in parts))
    return contrast_maps

"""The participant step of `phase-opposition`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels, sensor_table
from bids_app.dataset.events import Events
from bids_app.errors import listing
from bids_app.methods.job import Job
from bids_app.methods.phase_opposition import rise
from bids_app.methods.phase_opposition.behaviour import outcome_rates, rates_table
from bids_app.methods.phase_opposition.broadband import broadband_trials
from bids_app.methods.phase_opposition.compact import combined, compact, scores
from bids_app.methods.phase_opposition.course import course_at_peak, power_changes
from bids_app.methods.phase_opposition.maps import TAILS, OppositionDetails, ShuffleResults
from bids_app.methods.phase_opposition.settings import PhaseOpposition
from bids_app.methods.phase_opposition.trials import answered, require_both, typical_covariance
from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.wavelet_settings import below_nyquist, time_grid
from bids_app.numerics.arrays import Bool, Float, Int, all_if_none
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.opposition import phase_opposition, same_as_observed, shuffled_labels
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.numerics.signal.filters import PASSBAND, Filter, filter_array
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.numerics.threads import thread_map
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.power import bank_for, holds_broadband
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.labels import Quantity
from bids_app.results.notes import Notes, counted
from bids_app.results.result import Curve, Map, Result
from bids_app.results.statistics import tests_table


def run(job: Job, settings: PhaseOpposition) -> Result:
    events, outcomes, first = answered(job.events, settings, job.notes)
    rates = outcome_rates(events, first, outcomes[0], settings.factors or ())
    frequencies = np.array(settings.frequencies)
    times = time_grid(settings.window, settings.step)
    broadband = holds_broadband(job.task_data)
    defaults = _defaults(job, frequencies[-1] * (1 + 3 / settings.cycles), broadband)
    signal = job.voltage(defaults)
    frequencies = frequencies[below_nyquist(frequencies, settings.cycles, signal.rate, job.notes)]

    onsets = signal.timeline.locate(events.run, events.onset)
    kept = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    if settings.covariance_z and job.preprocess.reject and not job.task_data.intracranial and kept.sum() > 2:
        kept[kept] = typical_covariance(signal, onsets[kept], settings, job.notes)
    conditions = dict(zip(outcomes, (first, ~first), strict=True))
    job.trials = SingleTrials.whole(signal, events, conditions, kept, settings.window)
    events, onsets, first = events[kept], onsets[kept], first[kept]
    require_both(first, outcomes, settings, events)

    wavelets = EpochWavelets(signal.rate, frequencies, settings.cycles, times)
    arrays, mean_powers = _trials(signal, onsets, first, wavelets)
    arrays["labelings"] = _labelings(events, first, settings, job)
    if broadband:
        arrays["trials/broadband"] = broadband_trials(job, settings, events, signal.channels, times)
    region = _region(signal, settings, job.notes)
    ties = same_as_observed(arrays["labelings"])
    shuffled = ShuffleResults(signal.sensors, frequencies, times, len(events), settings, ties)
    if shuffled.reason:
        job.notes.warn(f"Phase and power were not tested, because {shuffled.reason}.")
    for measure in TAILS:
        if f"trials/{measure}" in arrays:
            arrays |= _test_measure(measure, arrays, region, shuffled)
    opposition = _opposition_sum(arrays["trials/phase"], first, shuffled.maps["phase"])
    maps = shuffled.maps | {Quantity.OPPOSITION_SUM.of("phase"): opposition}

    curves, trials_of = shuffled.curves, dict(zip(outcomes, (first, ~first), strict=True))
    maps |= power_changes(mean_powers, trials_of, maps["phase"], settings, job.notes)
    arrays |= course_at_peak(signal, onsets, first, maps["phase"], settings)
    for outcome, trials in trials_of.items():
        curves[f"trace:{outcome}"] = _trace(signal, onsets[trials], settings.trace_band, times)
        if broadband:
            mean = arrays["trials/broadband"][:, trials].mean(axis=1)
            curves[f"broadband:{outcome}"] = Curve(mean, times, int(trials.sum()), "%")

    tests, without_highpass = shuffled.tests, job.voltage(defaults, highpass=False)
    powers = {
        CALIBRATED: rise.power_before(without_highpass, onsets, all_if_none(region), settings, job.notes),
        PUBLISHED: rise.power_as_published(signal, onsets, all_if_none(region), settings, job.notes),
    }
    for variant, power in powers.items():
        tests += rise.rise_tests({outcome: power[trials] for outcome, trials in trials_of.items()}, variant)
        arrays[rise.ARRAYS[variant]] = np.array(
            [mean_of_known(power[trials]) for trials in trials_of.values()]
        )
    tables = {
        "sensors": sensor_table(signal.sensors),
        "summary": shuffled.summary(),
        "tests": tests_table(tests),
        "rates": rates_table(rates),
    }
    details = OppositionDetails(outcomes, signal.sensors["channel"][region].tolist()).stored()
    return shuffled.clusters.attach(Result(tables, curves, maps, arrays | shuffled.arrays, details))


def preview(task_data: TaskData, settings: PhaseOpposition, notes: Notes) -> list[str]:
    _, outcomes, first = answered(task_data.events, settings, notes)
    counts = zip(outcomes, (first.sum(), np.sum(~first)), strict=True)
    return [f"{outcome}: {counted(n, 'trial')}" for outcome, n in counts]


def _defaults(job: Job, highest: float, broadband: bool) -> Defaults:
    """With broadband power to come, the cleaning is done at its rate, and so only once."""
    hilbert = job.preprocess.model_copy(update={"broadband_method": "hilbert"})
    needed = bank_for("broadband", hilbert, job.task_data.rate, Notes()).tops.max() if broadband else highest
    highpass = 0.1 if job.task_data.intracranial else 1.0
    lowpass, rate = max(30.0, highest / 2), max(128.0, highest / PASSBAND)
    return Defaults(highpass, lowpass, highest=max(needed, highest), rate=rate)


def _trials(
    signal: Signal, onsets: Onsets, first: Bool, wavelets: EpochWavelets
) -> tuple[dict[str, Any], Float]:
    """Phase and power as bytes, each (channels, trials, points); and mean power (channels, outcomes, points).

    first: (trials,), which have the first outcome.
    """
    index, late = onsets.index(wavelets.lags), onsets.late
    weights = np.array([own / own.sum() for own in (first, ~first)], np.float32)

    def of_channel(row: Float) -> tuple[Int, Int, Float]:
        coefficients = np.hstack(list(wavelets(row[index], late)))
        return *compact(coefficients), weights @ np.square(np.abs(coefficients))

    phases, powers, means = map(np.array, zip(*thread_map(of_channel, signal.data), strict=True))
    return {"trials/phase": phases, "trials/power": powers}, means


def _labelings(events: Events, first: Bool, settings: PhaseOpposition, job: Job) -> Bool:
    """first: (trials,), which have the first outcome. Returns (1 + shuffles, trials), starting with it."""
    strata = np.zeros(len(events), int)
    if settings.strata:
        columns = pd.DataFrame({name: events.labels(name) for name in settings.strata})
        strata = columns.groupby(list(columns)).ngroup().to_numpy()
    return shuffled_labels(first, strata, settings.shuffles, job.rng)


def _region(signal: Signal, settings: PhaseOpposition, notes: Notes) -> Bool:
    """Which (channels,) the settings name."""
    names = settings.channels or ()
    if absent := [name for name in names if not matching_channels(signal.sensors, [name]).any()]:
        notes.warn(f"These names in 'channels' match no channel or region: {listing(absent)}.", len(absent))
    return matching_channels(signal.sensors, names)


def _test_measure(measure: str, arrays: dict[str, Any], region: Bool, into: ShuffleResults) -> dict[str, Any]:
    """Test each channel, then the region (channels,). Returns the region's `Scores`, for the group."""
    at_channel = partial(scores, arrays, measure)
    into.test_channels(measure, at_channel)
    if not region.any():
        return {}
    shape = into.settings.shuffles + 1, arrays[f"trials/{measure}"].shape[2]
    z, published = combined([map(at_channel, np.flatnonzero(region).tolist())], shape)
    into.test_region(measure, (z, published), into.n)
    return {f"shuffled/{measure}": z.astype(np.float16), f"stouffer/{measure}": published}


def _opposition_sum(phases: Int, first: Bool, grid: Map) -> Map:
    """phases: (channels, trials, points), as bytes. first: (trials,), which have the first outcome."""
    sums = np.array([phase_opposition(to_phasors(channel), first[None]) for channel in phases])
    return replace(grid, data=sums.reshape(grid.data.shape), unit="1")


def _trace(signal: Signal, onsets: Onsets, band: tuple[float, float], times: Float) -> Curve:
    """The mean over trials, filtered to a band in Hz. times: (times,), in s."""
    design = Filter(*band)
    lags = signal.timeline.lags((times[0] - design.reach, times[-1] + design.reach))
    index = onsets.index(lags)
    mean = filter_array(np.array([row[index].mean(axis=0) for row in signal.data]), signal.rate, design)
    at_times = np.array([np.interp(times, np.array(lags) / signal.rate, row) for row in mean])
    return Curve(at_times, times, len(onsets), signal.unit)

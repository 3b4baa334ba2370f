"""The participant step of `phase-opposition`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.job import Job
from bids_app.analyses.phase_opposition.behaviour import outcome_rates, rates_table
from bids_app.analyses.phase_opposition.broadband import broadband_trials
from bids_app.analyses.phase_opposition.compact import combined, compact, scores
from bids_app.analyses.phase_opposition.maps import TAILS, OppositionDetails, ShuffleResults
from bids_app.analyses.phase_opposition.rise import pre_event_power, rise_tests
from bids_app.analyses.phase_opposition.settings import PhaseOpposition
from bids_app.analyses.phase_opposition.trials import answered, require_both, typical_covariance
from bids_app.analyses.wavelet_settings import below_nyquist, time_grid
from bids_app.anatomy.sensors import matching_channels, sensor_table
from bids_app.dataset.events import Events
from bids_app.dataset.task_data import TaskData
from bids_app.derivatives.quantities import Quantity
from bids_app.derivatives.result import Curve, Map, Result
from bids_app.derivatives.statistics import tests_table
from bids_app.errors import listing
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, all_if_none
from bids_app.numerics.averages import mean_and_error
from bids_app.numerics.inference.opposition import phase_opposition, shuffled_labels
from bids_app.numerics.signal.coherence import to_phasors
from bids_app.numerics.signal.filters import PASSBAND, Filter, filter_array
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.power import bank_for, holds_broadband
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, whole_trials


def run(job: Job, settings: PhaseOpposition) -> Result:
    events, outcomes, first = answered(job.events, settings, job.notes)
    rates = outcome_rates(events, first, outcomes[0], settings.factors or ())
    frequencies = np.array(settings.frequencies)
    times = time_grid(settings.window, settings.step)
    broadband = holds_broadband(job.task_data)
    signal = job.voltage(_defaults(job, frequencies[-1] * (1 + 3 / settings.cycles), broadband))
    frequencies = frequencies[below_nyquist(frequencies, settings.cycles, signal.rate, job.notes)]

    onsets = signal.timeline.locate(events.run, events.onset)
    kept = whole_trials(signal.timeline, signal.valid, onsets, settings.window, job.notes)
    if settings.covariance_z and job.preprocess.reject and not job.task_data.intracranial and kept.sum() > 2:
        kept[kept] = typical_covariance(signal, onsets[kept], settings, job.notes)
    events, onsets, first = events[kept], onsets[kept], first[kept]
    require_both(first, outcomes, settings, events)

    wavelets = EpochWavelets(signal.rate, frequencies, settings.cycles, times)
    arrays = _trials(signal, onsets, wavelets) | {"labelings": _labelings(events, first, settings, job)}
    if broadband:
        arrays["trials/broadband"] = broadband_trials(job, settings, events, signal.channels, times)
    region = _region(signal, settings, job.notes)
    found = ShuffleResults(signal.sensors, frequencies, times, len(events), settings)
    for measure in [measure for measure in TAILS if f"trials/{measure}" in arrays]:
        found.test_channels(measure, partial(scores, arrays, measure))
        if region.any():
            parts = (scores(arrays, measure, channel) for channel in np.flatnonzero(region).tolist())
            z, published = combined([parts], (settings.shuffles + 1, arrays[f"trials/{measure}"].shape[2]))
            found.test_region(measure, (z, published), len(events))
            arrays |= {f"shuffled/{measure}": z.astype(np.float16), f"stouffer/{measure}": published}

    observed = np.array([phase_opposition(to_phasors(own), first[None]) for own in arrays["trials/phase"]])
    found.maps[Quantity.OPPOSITION_SUM.of("phase")] = Map(
        observed.reshape(found.maps["phase"].data.shape), frequencies, times, len(events), "1"
    )
    power = pre_event_power(
        signal, onsets, all_if_none(region), settings.rise_band, settings.cycles, job.notes
    )
    members = {outcomes[0]: first, outcomes[1]: ~first}
    for outcome, own in members.items():
        found.curves[f"trace:{outcome}"] = _trace(signal, onsets[own], settings.trace_band, times)
        if broadband:
            found.curves[f"broadband:{outcome}"] = Curve(
                arrays["trials/broadband"][:, own].mean(axis=1), times, int(own.sum()), "%"
            )
    arrays["rise"] = np.array([mean_and_error(power[own])[0] for own in members.values()])
    tests = found.tests + rise_tests({outcome: power[own] for outcome, own in members.items()})
    tables = {
        "sensors": sensor_table(signal.sensors),
        "summary": found.summary(),
        "tests": tests_table(tests),
        "rates": rates_table(rates),
    }
    details = OppositionDetails(outcomes, signal.sensors["channel"][region].tolist()).stored()
    return found.clusters.attach(Result(tables, found.curves, found.maps, arrays | found.arrays, details))


def preview(task_data: TaskData, settings: PhaseOpposition, notes: Notes) -> list[str]:
    _, outcomes, first = answered(task_data.events, settings, notes)
    return [
        f"{outcome}: {counted(own.sum(), 'trial')}"
        for outcome, own in zip(outcomes, (first, ~first), strict=True)
    ]


def _defaults(job: Job, highest: float, broadband: bool) -> Defaults:
    """With broadband power to come, the cleaning is done at its rate, and so only once."""
    hilbert = job.preprocess.model_copy(update={"broadband_method": "hilbert"})
    needed = bank_for("broadband", hilbert, job.task_data.rate, Notes()).tops.max() if broadband else highest
    highpass = 0.1 if job.task_data.intracranial else 1.0
    return Defaults(
        highpass, max(30.0, highest / 2), highest=max(needed, highest), rate=max(128.0, highest / PASSBAND)
    )


def _trials(signal: Signal, onsets: Onsets, wavelets: EpochWavelets) -> dict[str, Any]:
    index, late = onsets.index(wavelets.lags), onsets.late
    phases, powers = zip(
        *thread_map(lambda row: compact(np.hstack(list(wavelets(row[index], late)))), signal.data),
        strict=True,
    )
    return {"trials/phase": np.array(phases), "trials/power": np.array(powers)}


def _labelings(events: Events, first: Bool, settings: PhaseOpposition, job: Job) -> Bool:
    columns = pd.DataFrame(
        {name: events.labels(name) for name in settings.strata or ()} or {"all": np.zeros(len(events))}
    )
    labelings = shuffled_labels(
        first, columns.groupby(list(columns)).ngroup().to_numpy(), settings.shuffles, job.rng
    )
    if (labelings == first).all(axis=1).mean() > 0.05:
        job.notes.warn("The strata leave almost no labels to shuffle, so no effect can reach significance.")
    return labelings


def _region(signal: Signal, settings: PhaseOpposition, notes: Notes) -> Bool:
    if absent := [
        name for name in settings.channels or () if not matching_channels(signal.sensors, [name]).any()
    ]:
        notes.warn(f"'channels' names what is no channel or region here: {listing(absent)}.", len(absent))
    return matching_channels(signal.sensors, settings.channels or ())


def _trace(signal: Signal, onsets: Onsets, band: tuple[float, float], times: Float) -> Curve:
    design = Filter(*band)
    lags = signal.timeline.lags((times[0] - design.reach, times[-1] + design.reach))
    index = onsets.index(lags)
    mean = filter_array(np.array([row[index].mean(axis=0) for row in signal.data]), signal.rate, design)
    return Curve(
        np.array([np.interp(times, np.array(lags) / signal.rate, row) for row in mean]),
        times,
        len(onsets),
        signal.unit,
    )

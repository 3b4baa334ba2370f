"""The participant step of `sensitivity`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.methods.alpha_peak import NO_ALPHA
from bids_app.methods.job import Job
from bids_app.methods.sensitivity import behaviour
from bids_app.methods.sensitivity.correlations import TIMES, correlate
from bids_app.methods.sensitivity.followup import posterior_channels
from bids_app.methods.sensitivity.outputs import ADJUSTED, FREQUENCY, POWER, summary_rows, tables_of
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.methods.single_trials import SingleTrials
from bids_app.methods.wavelet_settings import below_nyquist
from bids_app.numerics.arrays import Int
from bids_app.numerics.inference.jackknife import confounds
from bids_app.numerics.regression.psychometric import jnd_without_each
from bids_app.numerics.signal.alpha import find_alpha
from bids_app.numerics.signal.spectra import welch
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import whole_trials
from bids_app.results import Result, at_channels

_PADDED_SECONDS = 4
_NARROW = 100.0  # cycles; power in a Hann window needs almost no room above its frequency


def run(job: Job, settings: Sensitivity) -> Result:
    """Fit the psychometric curve, and correlate its jackknifed JND with alpha just before each trial."""
    answered = behaviour.judgements(job.events, settings, job.notes)
    reason = behaviour.exclusion_reason(answered, settings)
    if reason:
        return _excluded(answered, reason, job, settings)
    job.band.require(settings.alpha_band)
    frequencies = np.array(settings.frequencies)
    frequencies = frequencies[job.band.usable(frequencies, _NARROW, job.notes)]
    signal = job.voltage(Defaults(0.5, max(45.0, frequencies[-1]), "laplacian", highest=frequencies[-1] + 4))
    frequencies = frequencies[below_nyquist(frequencies, _NARROW, signal.rate, job.notes)]
    below_nyquist(np.array([1.2 * settings.alpha_band[1]]), _NARROW, signal.rate, job.notes)  # or it raises
    onsets = signal.timeline.locate(answered.events.run, answered.events.onset)
    n_samples = round(signal.rate)
    last_second = -n_samples / signal.rate, -1 / signal.rate
    whole = whole_trials(signal.timeline, signal.valid, onsets, last_second, job.notes)
    responses = {"positive": answered.positive, "negative": ~answered.positive}
    job.trials = SingleTrials.whole(signal, answered.events, responses, whole, last_second)
    trials = answered[whole]
    index = onsets[whole].index(range(-n_samples, 0))
    reason = behaviour.exclusion_reason(trials, settings)
    if reason:
        return _excluded(answered, f"{reason} after artefact rejection", job, settings)

    jnds = jnd_without_each(trials.levels, trials.positive, settings.lapse)
    regressors = confounds(jnds, trials.levels, trials.events.run)
    arrays, bins = correlate(signal, index, jnds, regressors, frequencies, settings.alpha_band)
    sensors, n = signal.sensors, len(jnds)
    power = at_channels(arrays.pop("power"), sensors, "rho", n, frequencies=frequencies, times=TIMES)
    frequency = at_channels(arrays.pop("frequency"), sensors, "rho", n, times=bins)
    labelled = {FREQUENCY: frequency, POWER: power}
    for label, adjusted in ADJUSTED.items():
        labelled[adjusted] = replace(labelled[label], data=arrays.pop(f"{label.term}_adjusted"))
    result = Result({"sensors": sensor_table(sensors)}, labelled, arrays)
    rows = behaviour.psychometric_tables(answered, "", settings, job.rng)
    rows["summary"] = summary_rows(result, settings.alpha_band)
    rows["alpha"] = _alpha_row(signal, index, settings, job)
    return replace(result, tables={**result.tables, **tables_of(rows)})


def _excluded(trials: behaviour.Judgements, reason: str, job: Job, settings: Sensitivity) -> Result:
    job.notes.add("sensitivity.excluded", reason=reason)
    return Result(tables_of(behaviour.psychometric_tables(trials, reason, settings, job.rng)))


def _alpha_row(signal: Signal, index: Int, settings: Sensitivity, job: Job) -> pd.DataFrame:
    """Find the alpha peak in the second before each event, whose samples are `index` (trials, samples)."""
    posterior = posterior_channels(signal.sensors, settings, job.notes)
    rows, length = np.flatnonzero(posterior), index.shape[1]
    epochs = [signal.for_power[row] for row in rows]
    frequencies, density = welch(epochs, signal.rate, index[:, 0], length, _PADDED_SECONDS * length, "hann")
    held = job.band.holds(frequencies)
    alpha = find_alpha(frequencies[held], density[:, held], settings.alpha_band, len(index))
    row = dict(NO_ALPHA)
    if np.isfinite(alpha.peaks).any():
        best = np.nanargmax(alpha.quality)
        row["peak_frequency"], row["centre_of_gravity"] = alpha.peaks[best], alpha.gravity[best]
        row["power"], row["channel"] = alpha.power[best], signal.channels[rows[best]]
    return pd.DataFrame([row | {"n_channels": np.isfinite(alpha.peaks).sum()}])

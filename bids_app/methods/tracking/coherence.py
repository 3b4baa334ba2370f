"""Each trial's phases, and their coherence over one participant's repeats of a stimulus."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import Unsupported
from bids_app.methods.tracking.folds import RecordedTrial, trial_onsets
from bids_app.methods.tracking.settings import Tracking
from bids_app.methods.wavelet_settings import below_nyquist
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.signal.coherence import Coherence, Repeat, phases_to_bytes, stimulus_coherence
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.held_band import HeldBand
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets
from bids_app.results import Notes

MEASURES = ("within", "across", "consistency")
STEP = 0.5  # phases this far apart are nearly independent, and their mean over time is all that is kept
COHERENCE_BAND = (1.0, 8.0)


def trial_phases(
    trials: Sequence[RecordedTrial],
    signal: Signal,
    conditions: list[str],
    settings: Tracking,
    notes: Notes,
    band: HeldBand | None = None,
) -> dict[str, Any]:
    """Return the arrays from which either level computes coherence.

    bytes: (channels, frequencies, points) and valid: (points,), with the trials' points end to end.
    trials: (trials, 3), the condition, stimulus and number of points of each.
    """
    frequencies = np.array(settings.coherence_frequencies)
    cycles = np.geomspace(*settings.coherence_cycles, len(frequencies))
    try:
        usable = below_nyquist(frequencies, cycles, signal.rate, notes)
        if band:
            usable[usable] = band.usable(frequencies[usable], cycles[usable], notes)
    except Unsupported as error:
        notes.add("tracking.coherence-not-computed", error=error)
        return {}
    wavelets = EpochWavelets(signal.rate, frequencies[usable], cycles[usable], np.zeros(1))
    starts = trial_onsets([recorded.trial for recorded in trials], signal.timeline)
    offsets, valid, rows = [], [], []
    for recorded in trials:
        points = np.arange(STEP / 2 * signal.rate, len(recorded.valid), STEP * signal.rate)
        offsets.append(points)
        valid.append(recorded.valid[points.astype(int)])
        rows.append((conditions.index(recorded.trial.condition), recorded.trial.stimulus, len(points)))
    trial_of = np.repeat(np.arange(len(trials)), list(map(len, offsets)))
    centres = Onsets(starts.positions[trial_of] + np.concatenate(offsets), starts.limits[trial_of])
    index, late = centres.index(wavelets.lags), centres.late

    def phases_of(row: Float) -> Int:
        return phases_to_bytes(np.hstack(list(wavelets(row[index], late))).T)

    return {
        "phases/bytes": np.array(thread_map(phases_of, signal.data)),
        "phases/frequencies": frequencies[usable],
        "phases/valid": np.concatenate(valid),
        "phases/trials": np.array(rows),
    }


def within_participant(arrays: Mapping[str, Any], conditions: list[str]) -> dict[str, Float]:
    """Return the coherence (channels, measures, frequencies) of each condition that repeats a stimulus."""

    def of_channel(condition: int, phases: Int) -> Coherence | None:
        return stimulus_coherence(repeats_in(arrays, phases, condition, 0), 1)

    by_condition = {}
    for index, condition in enumerate(conditions):
        channels = thread_map(partial(of_channel, index), arrays["phases/bytes"])
        if channels[0] is not None:
            by_condition[condition] = np.array([measures_of(channel) for channel in channels if channel])
    return by_condition


def coherence_rows(means: Mapping[str, Float], channels: list[str], frequencies: Float) -> pd.DataFrame:
    """Tabulate each condition's means (channels, measures, frequencies). frequencies: in Hz."""
    frames = []
    for condition, values in means.items():
        same, other, consistency = values.swapaxes(0, 1).reshape(len(MEASURES), -1)
        places = pd.MultiIndex.from_product([channels, [condition], frequencies])
        rows = places.to_frame(name=["channel", "condition", "frequency"])
        frames.append(rows.assign(within=same, across=other, coherence=same - other, consistency=consistency))
    return pd.concat(frames, ignore_index=True)


def measures_of(coherence: Coherence) -> Float:
    """Return the `MEASURES` as one array (measures, frequencies)."""
    return np.array([coherence.within, coherence.across, coherence.consistency])


def repeats_in(arrays: Mapping[str, Any], phases: Int, condition: int, owner: int) -> list[Repeat]:
    """Return the trials of one condition at one channel. phases: (frequencies, points), as bytes."""
    trials, valid, repeats = arrays["phases/trials"], arrays["phases/valid"], []
    for (trial_condition, stimulus, n), stop in zip(trials, np.cumsum(trials[:, 2]), strict=True):
        if trial_condition == condition and n:
            repeats.append(Repeat(stimulus, owner, phases[:, stop - n : stop], valid[stop - n : stop]))
    return repeats

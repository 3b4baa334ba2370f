"""Phase coherence over repeats of a stimulus, within a participant or across participants."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.cohort import Cohort
from bids_app.analyses.tracking.folds import Recorded
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.trials import identify
from bids_app.numerics.arrays import Float
from bids_app.numerics.coherence import Coherence, Repeat, stimulus_coherence, to_bytes
from bids_app.numerics.filters import PASSBAND
from bids_app.numerics.threads import thread_map
from bids_app.numerics.wavelets import EpochWavelets
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets

MEASURES = ("within", "across", "consistency")
_STEP = 0.5  # phases this far apart are nearly independent, and their mean over time is all that is kept


def trial_phases(
    trials: Sequence[Recorded], signal: Signal, conditions: list[str], settings: Tracking
) -> dict[str, Any]:
    """The arrays from which either level computes coherence."""
    frequencies = np.array(settings.coherence_frequencies)
    cycles = np.geomspace(*settings.coherence_cycles, len(frequencies))
    held = frequencies * (1 + 1 / cycles) <= PASSBAND * signal.rate
    if not held.any():
        return {}
    wavelets = EpochWavelets(signal.rate, frequencies[held], cycles[held], np.zeros(1))
    starts = signal.timeline.locate(
        np.array([own.trial.run for own in trials]), np.array([own.trial.onset for own in trials])
    )
    offsets = [np.arange(_STEP / 2 * signal.rate, len(own.valid), _STEP * signal.rate) for own in trials]
    owner = np.repeat(np.arange(len(trials)), [len(own) for own in offsets])
    centres = Onsets(starts.positions[owner] + np.concatenate(offsets), starts.limits[owner])
    index, late = centres.index(wavelets.lags), centres.late
    longest = {
        own.trial.stimulus: own.trial.features[0] for own in sorted(trials, key=lambda own: len(own.valid))
    }
    return {
        "phases/bytes": np.array(
            thread_map(lambda row: to_bytes(np.hstack(list(wavelets(row[index], late))).T), signal.data)
        ),
        "phases/frequencies": frequencies[held],
        "phases/valid": np.concatenate(
            [own.valid[at.astype(int)] for own, at in zip(trials, offsets, strict=True)]
        ),
        "phases/trials": np.array(
            [
                (conditions.index(own.trial.condition), own.trial.stimulus, len(at))
                for own, at in zip(trials, offsets, strict=True)
            ]
        ),
        **{f"stimuli/{stimulus}": row.astype(np.float16) for stimulus, row in longest.items()},
    }


def within_participant(arrays: Mapping[str, Any], conditions: list[str]) -> dict[str, Float]:
    """For each condition that repeats a stimulus, the measures (channels, measures, frequencies)."""
    found = {}

    def of_channel(condition: int, phases: np.ndarray) -> Coherence | None:
        return stimulus_coherence(_repeats(arrays, phases, condition, 0), 1)

    for index, condition in enumerate(conditions if arrays else ()):
        own = thread_map(partial(of_channel, index), arrays["phases/bytes"])
        if own[0] is not None:
            found[condition] = np.array([_measures(channel) for channel in own if channel])
    return found


def across_participants(cohort: Cohort, conditions: list[str], rate: float) -> dict[str, tuple[Float, Float]]:
    """For each condition the measures (sensors, measures, frequencies), and each participant's share in the
    consistency (participants, sensors, frequencies): jackknife pseudo-values, which serve as samples.
    """
    results = [
        (list(cohort.members).index(label), r) for label, r in cohort.results() if "phases/bytes" in r.arrays
    ]
    n_frequencies = min((r.arrays["phases/frequencies"].shape[0] for _, r in results), default=0)
    heard = [(id(r), name) for _, r in results for name in r.arrays if name.startswith("stimuli/")]
    signatures = [
        np.asarray(r.arrays[name], float)
        for _, r in results
        for name in r.arrays
        if name.startswith("stimuli/")
    ]
    numbers = dict(zip(heard, identify(signatures, rate), strict=True))
    small = {
        id(r): {name: np.asarray(r.arrays[name]) for name in ("phases/trials", "phases/valid")}
        for _, r in results
    }
    rows = {id(r): cohort.membership(r) for _, r in results}
    measures = np.full((len(conditions), len(cohort.sensors), len(MEASURES), n_frequencies), np.nan)
    shares = np.full((len(conditions), len(cohort.members), len(cohort.sensors), n_frequencies), np.nan)
    for sensor in range(len(cohort.sensors)):
        phases = [
            (o, r, r.arrays["phases/bytes"][c][:n_frequencies])
            for o, r in results
            for c in np.flatnonzero(rows[id(r)][sensor])
        ]
        for index, condition in enumerate(conditions):
            repeats: dict[tuple[int, int], Repeat] = {}
            for owner, result, own in (
                entry for entry in phases if condition in entry[1].details["conditions"]
            ):
                for repeat in _repeats(
                    small[id(result)], own, result.details["conditions"].index(condition), owner
                ):
                    stimulus = numbers[id(result), f"stimuli/{repeat.stimulus}"]
                    repeats.setdefault(
                        (owner, stimulus), Repeat(stimulus, owner, repeat.phases, repeat.valid)
                    )
            if found := stimulus_coherence(list(repeats.values()), len(cohort.members)):
                owners = sorted({owner for owner, _ in repeats})
                measures[index, sensor] = _measures(found)
                shares[index, owners, sensor] = (
                    len(owners) * found.consistency - (len(owners) - 1) * found.without[owners]
                )
    return {
        name: (m, s) for name, m, s in zip(conditions, measures, shares, strict=True) if np.isfinite(m).any()
    }


def coherence_rows(found: Mapping[str, Float], channels: list[str], frequencies: Float) -> pd.DataFrame:
    frames = []
    for condition, values in found.items():
        within, across, consistency = values.swapaxes(0, 1).reshape(len(MEASURES), -1)
        where = {
            "channel": np.repeat(channels, len(frequencies)),
            "condition": condition,
            "frequency": np.tile(frequencies, len(channels)),
        }
        frames.append(
            pd.DataFrame(
                where
                | {
                    "within": within,
                    "across": across,
                    "coherence": within - across,
                    "consistency": consistency,
                }
            )
        )
    return pd.concat(frames, ignore_index=True)


def _measures(found: Coherence) -> Float:
    return np.array([found.within, found.across, found.consistency])


def _repeats(arrays: Mapping[str, Any], phases: np.ndarray, condition: int, owner: int) -> list[Repeat]:
    trials, valid = arrays["phases/trials"], arrays["phases/valid"]
    return [
        Repeat(stimulus, owner, phases[:, stop - n : stop], valid[stop - n : stop])
        for (own, stimulus, n), stop in zip(trials, np.cumsum(trials[:, 2]), strict=True)
        if own == condition and n
    ]

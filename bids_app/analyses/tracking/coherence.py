"""Phase coherence over repeats of a stimulus, within a participant or across participants."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tracking.folds import RecordedTrial
from bids_app.analyses.tracking.outputs import TrackingDetails
from bids_app.analyses.tracking.settings import Tracking
from bids_app.analyses.tracking.trials import identify
from bids_app.analyses.wavelet_settings import below_nyquist
from bids_app.derivatives.result import Result
from bids_app.errors import Unsupported
from bids_app.group.cohort import Cohort
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.signal.coherence import Coherence, Repeat, stimulus_coherence, to_bytes
from bids_app.numerics.signal.wavelets import EpochWavelets
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets

MEASURES = ("within", "across", "consistency")
_STEP = 0.5  # phases this far apart are nearly independent, and their mean over time is all that is kept
COHERENCE_BAND = (1.0, 8.0)


def trial_phases(
    trials: Sequence[RecordedTrial], signal: Signal, conditions: list[str], settings: Tracking, notes: Notes
) -> dict[str, Any]:
    """The arrays from which either level computes coherence."""
    frequencies = np.array(settings.coherence_frequencies)
    cycles = np.geomspace(*settings.coherence_cycles, len(frequencies))
    try:
        held = below_nyquist(frequencies, cycles, signal.rate, notes)
    except Unsupported as error:
        notes.warn(f"No phase coherence. {error}")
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


@dataclass(frozen=True)
class GroupCoherence:
    repeats: str
    frequencies: Float
    means: dict[str, Float]
    """For each condition, (channels, measures, frequencies)."""
    shares: dict[str, Float]
    """For each condition, each participant's consistency: (participants, channels, frequencies)."""


def group_coherence(cohort: Cohort, conditions: list[str], settings: Tracking) -> GroupCoherence | None:
    phased = [result for _, result in cohort.results() if "phases/bytes" in result.arrays]
    if not phased:
        return None
    frequencies = min((np.asarray(result.arrays["phases/frequencies"]) for result in phased), key=len)
    repeats = settings.repeats
    if repeats == "auto":
        repeating = cohort.only(lambda result: "coherence" in result.tables)
        repeats = "within" if len(repeating.members) == len(cohort.members) or not cohort.scalp else "across"
    found = {}
    if repeats == "within":
        found = _within_participants(cohort, conditions, len(frequencies))
    elif cohort.scalp:
        found = _across_participants(cohort, conditions, TrackingDetails.of(phased[0]).rate or 0)
    if not found:
        cohort.notes.info(f"No phase coherence: no stimulus is repeated {repeats} participants.")
        return None
    return GroupCoherence(
        repeats, frequencies, {c: found[c][0] for c in found}, {c: found[c][1] for c in found}
    )


def _within_participants(
    cohort: Cohort, conditions: list[str], n_frequencies: int
) -> dict[str, tuple[Float, Float]]:
    def stored(condition: str, result: Result) -> Float | None:
        rows = result.table("coherence")
        if rows.empty or (rows := rows[rows["condition"] == condition]).empty:
            return None
        values = rows[list(MEASURES)].to_numpy().reshape(len(result.channels), -1, len(MEASURES))
        return values.swapaxes(1, 2)[..., :n_frequencies]

    found = {}
    for condition in conditions:
        if any(stored(condition, result) is not None for _, result in cohort.results()):
            values = cohort.align(partial(stored, condition))
            found[condition] = mean_of_known(values), values[:, :, MEASURES.index("consistency")]
    return found


def _across_participants(
    cohort: Cohort, conditions: list[str], rate: float
) -> dict[str, tuple[Float, Float]]:
    """For each condition the measures (sensors, measures, frequencies), and each participant's share in the
    consistency (participants, sensors, frequencies): jackknife pseudo-values, which serve as samples.
    """
    listeners = _listeners(cohort, rate)
    n_frequencies = min(own.result.arrays["phases/frequencies"].shape[0] for own in listeners)
    measures = np.full((len(conditions), len(cohort.sensors), len(MEASURES), n_frequencies), np.nan)
    shares = np.full((len(conditions), len(cohort.members), len(cohort.sensors), n_frequencies), np.nan)
    for sensor in range(len(cohort.sensors)):
        repeats: dict[str, dict[tuple[int, int], Repeat]] = defaultdict(dict)
        for listener in listeners:
            for channel in cohort.rows_at(listener.result, sensor):
                for condition, repeat in listener.repeats(channel, n_frequencies):
                    repeats[condition].setdefault((repeat.owner, repeat.stimulus), repeat)
        for index, condition in enumerate(conditions):
            if found := stimulus_coherence(list(repeats[condition].values()), len(cohort.members)):
                owners = sorted({owner for owner, _ in repeats[condition]})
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


@dataclass(frozen=True)
class _Listener:
    owner: int
    result: Result
    trials: dict[str, np.ndarray]
    """Its small arrays, read once, with the stimuli numbered as for the whole group."""

    def repeats(self, channel: int, n_frequencies: int) -> Iterator[tuple[str, Repeat]]:
        phases = self.result.arrays["phases/bytes"][channel, :n_frequencies]
        for index, condition in enumerate(TrackingDetails.of(self.result).conditions):
            yield from ((condition, repeat) for repeat in _repeats(self.trials, phases, index, self.owner))


def _listeners(cohort: Cohort, rate: float) -> list[_Listener]:
    phased = [(label, r) for label, r in cohort.results() if "phases/bytes" in r.arrays]
    heard = [(r, name) for _, r in phased for name in r.arrays if name.startswith("stimuli/")]
    signatures = [np.asarray(r.arrays[name], float) for r, name in heard]
    numbers = dict(zip(heard, identify(signatures, rate), strict=True))
    listeners = []
    for label, result in phased:
        small = {name: np.array(result.arrays[name]) for name in ("phases/trials", "phases/valid")}
        small["phases/trials"][:, 1] = [
            numbers[result, f"stimuli/{own}"] for own in small["phases/trials"][:, 1]
        ]
        listeners.append(_Listener(list(cohort.members).index(label), result, small))
    return listeners


def _measures(found: Coherence) -> Float:
    return np.array([found.within, found.across, found.consistency])


def _repeats(arrays: Mapping[str, Any], phases: np.ndarray, condition: int, owner: int) -> list[Repeat]:
    trials, valid = arrays["phases/trials"], arrays["phases/valid"]
    return [
        Repeat(stimulus, owner, phases[:, stop - n : stop], valid[stop - n : stop])
        for (own, stimulus, n), stop in zip(trials, np.cumsum(trials[:, 2]), strict=True)
        if own == condition and n
    ]

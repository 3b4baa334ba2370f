"""Phase coherence over repeats of a stimulus, within a participant or across participants."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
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
from bids_app.group.measures import Measure, column
from bids_app.group.stack import NO_AXIS, Stack
from bids_app.notes import Notes
from bids_app.numerics.arrays import Float, all_if_none, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.signal.coherence import Coherence, Repeat, phases_to_bytes, stimulus_coherence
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
            thread_map(
                lambda row: phases_to_bytes(np.hstack(list(wavelets(row[index], late))).T), signal.data
            )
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
    means: dict[str, Float] = field(default_factory=dict)
    """For each condition, (channels, measures, frequencies)."""
    shares: dict[str, Stack] = field(default_factory=dict)
    """For each condition, each participant's consistency."""

    def mean_in_band(self) -> dict[str, Float]:
        """For each condition, the (participants,) consistency over all channels."""
        band = all_if_none(within(self.frequencies, COHERENCE_BAND))
        return {c: mean_of_known(s.data[:, :, band, 0].mean(axis=2), axis=1) for c, s in self.shares.items()}


def group_coherence(cohort: Cohort, conditions: list[str], settings: Tracking) -> GroupCoherence | None:
    phased = [result for _, result in cohort.results() if "phases/bytes" in result.arrays]
    if not phased:
        return None
    frequencies = min((np.asarray(result.arrays["phases/frequencies"]) for result in phased), key=len)
    all_repeat = (
        cohort.only(lambda result: "coherence" in result.tables).members.keys() == cohort.members.keys()
    )
    usual = "within" if all_repeat or not cohort.scalp else "across"
    coherence = GroupCoherence(usual if settings.repeats == "auto" else settings.repeats, frequencies)
    if coherence.repeats == "within":
        _add_within_participants(coherence, cohort, conditions)
    elif cohort.scalp:
        _add_across_participants(coherence, cohort, conditions)
    if not coherence.means:
        cohort.notes.info(f"No phase coherence: no stimulus is repeated {coherence.repeats} participants.")
    return coherence if coherence.means else None


def stored_coherence(condition: str, measure: str) -> Measure:
    """One of `MEASURES` over a participant's own repeats."""
    return Measure(measure, column("coherence", measure, "1", {"condition": condition}))


def _add_within_participants(coherence: GroupCoherence, cohort: Cohort, conditions: list[str]) -> None:
    kept = slice(len(coherence.frequencies))
    for condition in conditions:
        if stacks := list(filter(None, (cohort.stack(stored_coherence(condition, m)) for m in MEASURES))):
            coherence.means[condition] = np.stack([stack.mean()[:, kept, 0] for stack in stacks], axis=1)
            coherence.shares[condition] = Stack(
                stacks[-1].data[:, :, kept], coherence.frequencies, NO_AXIS, "1"
            )


def _add_across_participants(coherence: GroupCoherence, cohort: Cohort, conditions: list[str]) -> None:
    """A participant's share in the consistency is their jackknife pseudo-value, which serves as a sample."""
    listeners = _listeners(cohort, TrackingDetails.of(cohort.first).rate or 0)
    n_frequencies = len(coherence.frequencies)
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
                without_each = (len(owners) - 1) * found.without[owners]
                shares[index, owners, sensor] = len(owners) * found.consistency - without_each
    for index in np.flatnonzero(np.isfinite(measures).any(axis=(1, 2, 3))).tolist():
        coherence.means[conditions[index]] = measures[index]
        coherence.shares[conditions[index]] = Stack(
            shares[index, ..., None], coherence.frequencies, NO_AXIS, "1"
        )


def coherence_rows(found: Mapping[str, Float], channels: list[str], frequencies: Float) -> pd.DataFrame:
    """found: for each condition, (channels, measures, frequencies). frequencies: in Hz."""
    frames = []
    for condition, values in found.items():
        same, other, consistency = values.swapaxes(0, 1).reshape(len(MEASURES), -1)
        places = pd.MultiIndex.from_product([channels, [condition], frequencies])
        rows = places.to_frame(name=["channel", "condition", "frequency"])
        frames.append(rows.assign(within=same, across=other, coherence=same - other, consistency=consistency))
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

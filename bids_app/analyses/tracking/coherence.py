"""Phase coherence over repeats of a stimulus, within a participant or across participants."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.tracking.folds import RecordedTrial, trial_onsets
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
from bids_app.numerics.arrays import Float, Int, all_if_none, within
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
    """The arrays from which either level computes coherence.

    bytes: (channels, frequencies, points) and valid: (points,), with the trials' points end to end.
    trials: (trials, 3), the condition, stimulus and number of points of each.
    """
    frequencies = np.array(settings.coherence_frequencies)
    cycles = np.geomspace(*settings.coherence_cycles, len(frequencies))
    try:
        usable = below_nyquist(frequencies, cycles, signal.rate, notes)
    except Unsupported as error:
        notes.warn(f"Phase coherence was not computed. {error}")
        return {}
    wavelets = EpochWavelets(signal.rate, frequencies[usable], cycles[usable], np.zeros(1))
    starts = trial_onsets([recorded.trial for recorded in trials], signal.timeline)
    offsets, valid, rows = [], [], []
    for recorded in trials:
        points = np.arange(_STEP / 2 * signal.rate, len(recorded.valid), _STEP * signal.rate)
        offsets.append(points)
        valid.append(recorded.valid[points.astype(int)])
        rows.append((conditions.index(recorded.trial.condition), recorded.trial.stimulus, len(points)))
    trial_of = np.repeat(np.arange(len(trials)), [len(points) for points in offsets])
    centres = Onsets(starts.positions[trial_of] + np.concatenate(offsets), starts.limits[trial_of])
    index, late = centres.index(wavelets.lags), centres.late

    def phases_of(row: Float) -> Int:
        """row: (samples,). Returns (frequencies, points), as bytes."""
        return phases_to_bytes(np.hstack(list(wavelets(row[index], late))).T)

    arrays = {
        "phases/bytes": np.array(thread_map(phases_of, signal.data)),
        "phases/frequencies": frequencies[usable],
        "phases/valid": np.concatenate(valid),
        "phases/trials": np.array(rows),
    }
    for recorded in sorted(trials, key=lambda recorded: len(recorded.valid)):  # the longest repeat stays
        arrays[f"stimuli/{recorded.trial.stimulus}"] = recorded.trial.features[0].astype(np.float16)
    return arrays


def within_participant(arrays: Mapping[str, Any], conditions: list[str]) -> dict[str, Float]:
    """For each condition that repeats a stimulus, the measures (channels, measures, frequencies)."""
    by_condition = {}

    def of_channel(condition: int, phases: Int) -> Coherence | None:
        """phases: (frequencies, points), as bytes."""
        return stimulus_coherence(_repeats(arrays, phases, condition, 0), 1)

    for index, condition in enumerate(conditions if arrays else ()):
        channels = thread_map(partial(of_channel, index), arrays["phases/bytes"])
        if channels[0] is not None:
            by_condition[condition] = np.array([_measures(channel) for channel in channels if channel])
    return by_condition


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
    with_repeats = cohort.only(lambda result: "coherence" in result.tables)
    all_repeat = with_repeats.members.keys() == cohort.members.keys()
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
            consistency = stacks[-1].data[:, :, kept]
            coherence.shares[condition] = Stack(consistency, coherence.frequencies, NO_AXIS, "1")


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
            if pooled := stimulus_coherence(list(repeats[condition].values()), len(cohort.members)):
                owners = sorted({owner for owner, _ in repeats[condition]})
                measures[index, sensor] = _measures(pooled)
                without_each = (len(owners) - 1) * pooled.without[owners]
                shares[index, owners, sensor] = len(owners) * pooled.consistency - without_each
    for index in np.flatnonzero(np.isfinite(measures).any(axis=(1, 2, 3))).tolist():
        condition = conditions[index]
        coherence.means[condition] = measures[index]
        coherence.shares[condition] = Stack(shares[index, ..., None], coherence.frequencies, NO_AXIS, "1")


def coherence_rows(means: Mapping[str, Float], channels: list[str], frequencies: Float) -> pd.DataFrame:
    """means: for each condition, (channels, measures, frequencies). frequencies: in Hz."""
    frames = []
    for condition, values in means.items():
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
    heard = []
    for _, result in phased:
        heard += [(result, name) for name in result.arrays if name.startswith("stimuli/")]
    signatures = [np.asarray(r.arrays[name], float) for r, name in heard]
    numbers = dict(zip(heard, identify(signatures, rate), strict=True))
    listeners = []
    for label, result in phased:
        small = {name: np.array(result.arrays[name]) for name in ("phases/trials", "phases/valid")}
        stimuli = small["phases/trials"][:, 1]
        stimuli[:] = [numbers[result, f"stimuli/{stimulus}"] for stimulus in stimuli]
        listeners.append(_Listener(list(cohort.members).index(label), result, small))
    return listeners


def _measures(coherence: Coherence) -> Float:
    """(measures, frequencies)."""
    return np.array([coherence.within, coherence.across, coherence.consistency])


def _repeats(arrays: Mapping[str, Any], phases: Int, condition: int, owner: int) -> list[Repeat]:
    """The trials of one condition at one channel. phases: (frequencies, points), as bytes."""
    trials, valid, repeats = arrays["phases/trials"], arrays["phases/valid"], []
    for (trial_condition, stimulus, n), stop in zip(trials, np.cumsum(trials[:, 2]), strict=True):
        if trial_condition == condition and n:
            repeats.append(Repeat(stimulus, owner, phases[:, stop - n : stop], valid[stop - n : stop]))
    return repeats

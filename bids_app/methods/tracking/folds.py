"""Pairs trials with their responses, and folds them so that no stretch of a stimulus is on both sides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.errors import Unsupported
from bids_app.methods.tracking.trials import Trial
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.regression.moments import Moments, lagged_moments
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Onsets, Timeline
from bids_app.results import Notes, counted

_LEAST_SECONDS, _LEAST_FOLDS = 10.0, 3
_STRETCH = 3  # kernel lengths


@dataclass(frozen=True)
class RecordedTrial:
    trial: Trial
    signal: Signal
    index: Int
    """Gives the signal's sample for each of the trial's (samples,)."""
    valid: Bool

    @property
    def response(self) -> Float:
        """Return the trial's (channels, samples), in the signal's unit."""
        return self.signal.data[:, self.index]


@dataclass(frozen=True)
class Folds:
    count: int
    of_stimulus: dict[int, Int]
    """Gives the fold of each of a stimulus's (samples,), or -1 for the guard between two stretches."""
    by_time: bool

    def pieces(self, recorded: RecordedTrial) -> Iterator[tuple[int, slice]]:
        fold_of = self.of_stimulus[recorded.trial.stimulus][: len(recorded.valid)]
        for fold in np.unique(fold_of[fold_of >= 0]):
            for start, stop in true_spans(recorded.valid & (fold_of == fold)):
                yield fold, slice(start, stop)

    def moments(
        self,
        trials: Sequence[RecordedTrial],
        sides: Callable[[RecordedTrial], tuple[Float, Float]],
        lags: range,
    ) -> list[Moments]:
        """Return each fold's sums. sides: gives a trial's predictors and targets, each (rows, samples)."""
        sums: dict[int, Moments] = {}
        for recorded in trials:
            x, y = sides(recorded)
            for fold, rows in self.pieces(recorded):
                part = lagged_moments(x, y, lags, rows)
                sums[fold] = sums[fold] + part if fold in sums else part
        return [sums[fold] for fold in range(self.count)]


def trial_onsets(trials: Sequence[Trial], timeline: Timeline) -> Onsets:
    runs, onsets = np.array([(trial.run, trial.onset) for trial in trials]).T
    return timeline.locate(runs.astype(int), onsets)


def with_responses(trials: Sequence[Trial], signal: Signal, notes: Notes) -> list[RecordedTrial]:
    onsets = trial_onsets(trials, signal.timeline)
    usable, n_partial = [], 0
    for trial, first, (start, stop) in zip(trials, onsets.samples, onsets.limits, strict=True):
        wanted = first + np.arange(len(trial.known))
        index = np.clip(wanted, start, stop - 1)
        complete = (index == wanted) & trial.known
        n_partial += np.sum(~complete) > 0.1 * signal.rate
        valid = complete & signal.valid[index]
        if valid.sum() >= 2:
            usable.append(RecordedTrial(trial, signal, index, valid))
    if n_partial:
        notes.add("tracking.partial-trials", n_partial)
    if len(usable) < len(trials):
        notes.add("tracking.unusable-trials", len(trials) - len(usable))
    return usable


def without_masked(trials: Sequence[RecordedTrial], notes: Notes) -> list[RecordedTrial]:
    """Return the trials of which no sample is masked."""
    whole = [recorded for recorded in trials if recorded.signal.valid[recorded.index].all()]
    if trials and not whole:
        raise Unsupported("No trial lies wholly in usable data.", "Unset reject_trials.")
    if len(whole) < len(trials):
        notes.add_loss("preprocess.trials-in-bad-spans", len(trials) - len(whole), len(trials))
    return whole


def assign_folds(trials: Sequence[RecordedTrial], count: int, lags: range, rate: float) -> Folds:
    """Deal whole stimuli to the folds if there are enough of them, and else cut each stimulus in time."""
    usable: dict[int, Bool] = {}
    for recorded in sorted(trials, key=lambda recorded: -len(recorded.valid)):
        n = len(recorded.valid)
        usable.setdefault(recorded.trial.stimulus, np.zeros(n, bool))[:n] |= recorded.valid
    order = sorted(usable, key=lambda stimulus: (-usable[stimulus].sum(), stimulus))
    longest = usable[order[0]].sum()
    total = sum(recorded.valid.sum() for recorded in trials)
    stretches = min(count, longest // (_STRETCH * len(lags)))
    if total < _LEAST_SECONDS * rate:
        data = f"{counted(len(trials), 'trial')} with {total / rate:.1f} s of usable data"
        cause = f"The data are too short to validate a kernel: {data}."
        raise Unsupported(cause, f"At least {_LEAST_SECONDS:g} s are needed.")
    if max(stretches, len(order)) < _LEAST_FOLDS:
        needed = _LEAST_FOLDS * _STRETCH * len(lags) / rate
        cause = f"Validation needs {_LEAST_FOLDS} different stimuli, or one of {needed:.1f} s."
        present = f"The data have {len(order)}, and the longest lasts {longest / rate:.1f} s."
        raise Unsupported(f"{cause} {present}", "Shorten 'window'.")
    by_time = bool(len(order) < stretches)
    count = stretches if by_time else min(count, len(order))
    folds: dict[int, Int] = {}
    for rank, stimulus in enumerate(order):
        if by_time:
            folds[stimulus] = _stretches(usable[stimulus], count, len(lags))
        else:
            folds[stimulus] = np.full(len(usable[stimulus]), rank % count)
    return Folds(count, folds, by_time)


def _stretches(usable: Bool, count: int, gap: int) -> Int:
    """Return folds (samples,) that share the usable samples equally, parted by `gap` samples of -1."""
    fold = np.maximum(np.cumsum(usable) - 1, 0) * count // usable.sum()
    after_gap = np.minimum(np.arange(len(fold)) + gap, len(fold) - 1)
    return np.where(fold == fold[after_gap], fold, -1)

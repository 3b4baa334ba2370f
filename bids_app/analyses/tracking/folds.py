"""Pairs trials with their responses, and folds them so that no stretch of a stimulus is on both sides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.tracking.trials import Trial
from bids_app.errors import Unsupported
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.regression.moments import Moments, lagged_moments
from bids_app.preprocess.signal import Signal

_LEAST_SECONDS, _LEAST_FOLDS = 10.0, 3
_STRETCH = 3  # kernel lengths


@dataclass(frozen=True)
class RecordedTrial:
    trial: Trial
    signal: Signal
    index: Int
    """The signal's sample for each of the trial's."""
    valid: Bool

    @property
    def response(self) -> Float:
        return self.signal.data[:, self.index]


@dataclass(frozen=True)
class Folds:
    count: int
    of_stimulus: dict[int, Int]
    """The fold of each sample of each stimulus; -1 for the guard between two stretches."""
    by_time: bool

    def pieces(self, recorded: RecordedTrial) -> Iterator[tuple[int, slice]]:
        fold_of = self.of_stimulus[recorded.trial.stimulus][: len(recorded.valid)]
        for fold in np.unique(fold_of[fold_of >= 0]):
            yield from ((fold, slice(*span)) for span in true_spans(recorded.valid & (fold_of == fold)))

    def moments(
        self,
        trials: Sequence[RecordedTrial],
        sides: Callable[[RecordedTrial], tuple[Float, Float]],
        lags: range,
    ) -> list[Moments]:
        """The sums of each fold. sides: gives a trial's predictors, and what they are to predict."""
        sums: dict[int, Moments] = {}
        for own in trials:
            x, y = sides(own)
            for fold, rows in self.pieces(own):
                part = lagged_moments(x, y, lags, rows)
                sums[fold] = sums[fold] + part if fold in sums else part
        return [sums[fold] for fold in range(self.count)]


def record(trials: Sequence[Trial], signal: Signal, notes: Notes) -> list[RecordedTrial]:
    onsets = signal.timeline.locate(np.array([t.run for t in trials]), np.array([t.onset for t in trials]))
    found, cut = [], 0
    for trial, first, (start, stop) in zip(trials, onsets.samples, onsets.limits, strict=True):
        wanted = first + np.arange(len(trial.known))
        index = np.clip(wanted, start, stop - 1)
        cut += np.sum((index != wanted) | ~trial.known) > 0.1 * signal.rate
        found.append(
            RecordedTrial(trial, signal, index, (index == wanted) & signal.valid[index] & trial.known)
        )
    if cut:
        notes.warn(f"Only a part of {counted(cut, 'trial')} has both a recording and a stimulus.", cut)
    if lost := sum(own.valid.sum() < 2 for own in found):
        notes.warn(f"Left out {counted(lost, 'trial')} without usable samples.", lost)
    return [own for own in found if own.valid.sum() >= 2]


def assign_folds(trials: Sequence[RecordedTrial], count: int, lags: range, rate: float) -> Folds:
    """Whole stimuli go to folds if there are enough of them; else each stimulus is cut in time."""
    usable: dict[int, Bool] = {}
    for own in sorted(trials, key=lambda own: -len(own.valid)):
        usable.setdefault(own.trial.stimulus, np.zeros(len(own.valid), bool))[: len(own.valid)] |= own.valid
    order = sorted(usable, key=lambda stimulus: (-usable[stimulus].sum(), stimulus))
    longest = usable[order[0]].sum()
    total = sum(own.valid.sum() for own in trials)
    stretches = min(count, longest // (_STRETCH * len(lags)))
    if total < _LEAST_SECONDS * rate:
        cause = (
            f"{counted(len(trials), 'trial')} with {total / rate:.1f} s of usable data is too short to "
            "validate a kernel."
        )
        raise Unsupported(cause, f"That takes {_LEAST_SECONDS:g} s.")
    if max(stretches, len(order)) < _LEAST_FOLDS:
        cause = (
            f"Validation needs {_LEAST_FOLDS} different stimuli, or one of "
            f"{_LEAST_FOLDS * _STRETCH * len(lags) / rate:.1f} s"
        )
        raise Unsupported(
            f"{cause}; here are {len(order)}, of at most {longest / rate:.1f} s.", "Shorten 'window'."
        )
    if len(order) >= stretches:
        count = min(count, len(order))
        return Folds(count, {s: np.full(len(usable[s]), i % count) for i, s in enumerate(order)}, False)
    return Folds(stretches, {s: _stretches(usable[s], stretches, len(lags)) for s in order}, True)


def _stretches(usable: Bool, count: int, gap: int) -> Int:
    """Equal shares of the usable samples, with a gap before each, so that no two share any context."""
    fold = np.maximum(np.cumsum(usable) - 1, 0) * count // usable.sum()
    return np.where(fold == fold[np.minimum(np.arange(len(fold)) + gap, len(fold) - 1)], fold, -1)

"""Pairs trials with their responses, and folds them so that no stretch of a stimulus is on both sides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.analyses.tracking.trials import Trial
from bids_app.errors import Unsupported
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.preprocess.signal import Signal

_LEAST_SECONDS = 10.0


@dataclass(frozen=True)
class Recorded:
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

    def pieces(self, recorded: Recorded) -> Iterator[tuple[int, slice]]:
        fold_of = self.of_stimulus[recorded.trial.stimulus][: len(recorded.valid)]
        for fold in np.unique(fold_of[fold_of >= 0]):
            yield from ((fold, slice(*span)) for span in true_spans(recorded.valid & (fold_of == fold)))


def record(trials: Sequence[Trial], signal: Signal, notes: Notes) -> list[Recorded]:
    onsets = signal.timeline.locate(np.array([t.run for t in trials]), np.array([t.onset for t in trials]))
    found, cut = [], 0
    for trial, first, (start, stop) in zip(trials, onsets.samples, onsets.limits, strict=True):
        wanted = first + np.arange(len(trial.known))
        index = np.clip(wanted, start, stop - 1)
        cut += np.sum((index != wanted) | ~trial.known) > 0.1 * signal.rate
        found.append(Recorded(trial, signal, index, (index == wanted) & signal.valid[index] & trial.known))
    if cut:
        notes.warn(f"Only a part of {counted(cut, 'trial')} has both a recording and a stimulus.", cut)
    if lost := sum(own.valid.sum() < 2 for own in found):
        notes.warn(f"Left out {counted(lost, 'trial')} without usable samples.", lost)
    return [own for own in found if own.valid.sum() >= 2]


def assign_folds(trials: Sequence[Recorded], count: int, lags: range, rate: float) -> Folds:
    """Whole stimuli go to folds if there are enough of them; else each stimulus is cut in time."""
    lengths: dict[int, int] = {}
    for own in trials:
        lengths[own.trial.stimulus] = max(lengths.get(own.trial.stimulus, 0), len(own.valid))
    by_time = len(lengths) < count and max(lengths.values(), default=0) >= 3 * len(lags) * count
    if by_time:
        stretches = {
            s: (np.arange(n) * count // n, (np.arange(n) + len(lags)) * count // n)
            for s, n in lengths.items()
        }
        folds = Folds(
            count,
            {
                s: np.where((own == ahead) | (own == count - 1), own, -1)
                for s, (own, ahead) in stretches.items()
            },
            True,
        )
    else:
        order = sorted(lengths, key=lambda stimulus: -lengths[stimulus])
        folds = Folds(
            min(count, len(order)), {s: np.full(lengths[s], i % count) for i, s in enumerate(order)}, False
        )
    sizes = np.zeros(folds.count)
    for own in trials:
        for fold, rows in folds.pieces(own):
            sizes[fold] += rows.stop - rows.start
    if folds.count < 3 or sizes.sum() < _LEAST_SECONDS * rate or sizes.min() < len(lags):
        held = (
            f"{counted(len(trials), 'trial')} with "
            f"{sum(own.valid.sum() for own in trials) / rate:.1f} s of usable "
            "data"
        )
        raise Unsupported(
            f"{held} is too short to cross-validate a kernel.",
            f"That takes {_LEAST_SECONDS:g} s, spread over the folds.",
        )
    return folds

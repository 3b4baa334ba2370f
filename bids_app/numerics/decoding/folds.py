"""Cuts trials, which come in order of time, into folds of whole runs or long blocks."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from bids_app.numerics.arrays import Bool, Float, Int

_LEAST_RUNS, _BLOCKS, _MOST_FOLDS = 3, 5, 10
_LEAST_OF_A_CLASS, _LEAST_OF_A_NUMBER = 2, 5  # the trials that a fold needs for a score


@dataclass(frozen=True)
class Folds:
    numbers: Int
    """Gives each of the (trials,) its fold, from zero."""
    kind: str
    """Is "runs" or "blocks"."""
    n_planned: int
    """Counts the folds before those that could not be scored were joined with a neighbour."""
    is_split_by_outcome: bool = False
    """Says that no two stretches of time could be scored, so that a fold has a block of each outcome."""

    def __len__(self) -> int:
        return int(self.numbers.max()) + 1


def make_folds(runs: Int, targets: Float, has_classes: bool) -> Folds:
    """Return folds that can each be scored, given each trial's run (trials,) and targets (trials, columns).

    Three or more runs are the folds, joined into ten at most. Fewer are cut into five or six blocks.
    """
    runs = np.unique(runs, return_inverse=True)[1]
    n_runs = int(runs.max()) + 1
    numbers: Int
    if n_runs >= _LEAST_RUNS:
        kind, numbers = "runs", runs * min(n_runs, _MOST_FOLDS) // n_runs
    else:
        n_blocks = ceil(_BLOCKS / n_runs)
        kind, numbers = "blocks", runs * n_blocks + _blocks_within(runs, n_blocks)
    n_planned = len(np.unique(numbers))
    numbers = _joined(numbers, targets, has_classes)
    if numbers.max() > 0:
        return Folds(numbers, kind, n_planned)
    if has_classes:
        outcomes = np.unique(targets, axis=0, return_inverse=True)[1].ravel()
    else:
        outcomes = (targets[:, 0] > targets.mean()).astype(int)
    return Folds(_joined(_blocks_within(outcomes, _BLOCKS), targets, has_classes), "blocks", _BLOCKS, True)


def training_trials(is_test: Bool, onsets: Int, length: int) -> Bool:
    """Mark the (trials,) whose windows of so many samples share none with a test trial's.

    onsets: (trials,), ascending, in samples.
    """
    test_onsets = onsets[is_test]
    n_ended_before = np.searchsorted(test_onsets, onsets - length, "right")
    n_begun_before_end = np.searchsorted(test_onsets, onsets + length, "left")
    return n_begun_before_end == n_ended_before


def _blocks_within(groups: Int, n_blocks: int) -> Int:
    """Cut each group's trials into successive blocks of about one size, and number those (trials,)."""
    blocks = np.zeros(len(groups), int)
    for group in np.unique(groups):
        size = np.sum(groups == group)
        blocks[groups == group] = np.arange(size) * n_blocks // size
    return blocks


def _joined(numbers: Int, targets: Float, has_classes: bool) -> Int:
    """Join each fold that cannot be scored with the next, and what is left over with the last."""
    joined, waiting, n_made = np.zeros(len(numbers), int), np.zeros(len(numbers), bool), 0
    for fold in np.unique(numbers):
        waiting |= numbers == fold
        if _can_be_scored(targets[waiting], has_classes):
            joined[waiting] = n_made
            waiting[:] = False
            n_made += 1
    joined[waiting] = max(n_made - 1, 0)
    return joined


def _can_be_scored(targets: Float, has_classes: bool) -> bool:
    """Return whether a fold's targets (trials, columns) vary enough for an AUC or a correlation."""
    if not has_classes:
        return len(targets) >= _LEAST_OF_A_NUMBER and bool(np.ptp(targets) > 0)
    n_inside, n_outside = np.sum(targets > 0, axis=0), np.sum(targets < 0, axis=0)
    return bool(min(n_inside.min(), n_outside.min()) >= _LEAST_OF_A_CLASS)

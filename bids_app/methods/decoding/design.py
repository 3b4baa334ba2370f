"""Chooses a participant's folds and relabellings, and says where the design allows no test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import Events
from bids_app.errors import LeftOut
from bids_app.methods.decoding.outcomes import Outcomes, outcomes_of, refuse_if_few
from bids_app.methods.decoding.outputs import REPEATS, WITH_RUNS, WITH_TIME
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Int
from bids_app.numerics.decoding import relabellings
from bids_app.numerics.decoding.folds import Folds, make_folds, training_trials
from bids_app.numerics.decoding.validation import Fold
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Onsets, Timeline
from bids_app.results import ALPHA

_TOO_FEW = f"permutations is too low for any score to reach p = {ALPHA}"
_FEW_TRIALS = "so few trials have too few distinct relabellings"
_TURNED_OFF = "permutations is 0"
_LEAST_TRAINING = 5


@dataclass(frozen=True)
class Validation:
    """Says which trials train and test in each fold, and under which labellings."""

    outcomes: Outcomes
    folds: Folds
    training: list[Bool]
    """Marks each fold's training (trials,)."""
    orders: Int
    """Says whose outcome each trial takes, (labellings, trials). The first row is the observed labelling."""
    why_no_test: str

    def each_fold(self) -> Iterator[Fold]:
        """Yield one fold after another, with the targets of all labellings."""
        for number in range(len(self.folds)):
            yield self.fold(number, slice(None))

    def fold(self, number: int, labellings: slice) -> Fold:
        """Return one fold, with the targets of some labellings."""
        is_test, outcomes = self.folds.numbers == number, self.outcomes
        orders = self.orders[labellings]
        return Fold.of(self.training[number], is_test, outcomes.targets, orders, outcomes.has_classes)


def plan_validation(job: Job, trials: SingleTrials, outcomes: Outcomes, settings: Decoding) -> Validation:
    """Cut the trials into runs or long blocks, and rotate their outcomes for the test."""
    folds = _folds(trials.events, outcomes, settings)
    if len(folds) < 2:
        cause = f"'{settings.outcome}' varies in too few usable trials to train on some and test on others."
        raise LeftOut(cause, "Select more events, or name another outcome.", trials.events.source)
    if len(folds) < folds.n_planned:
        job.notes.add("decoding.folds-joined", planned=folds.n_planned, folds=len(folds))
    training = _training_trials(job, trials, folds)

    orders = relabellings.rotations(len(folds.numbers), settings.permutations, job.rng)
    reason = _confound(trials.events, trials.onsets, outcomes, folds)
    if reason:
        job.notes.add("decoding.confounded", outcome=settings.outcome, reason=reason)
    elif not settings.permutations:
        reason = _TURNED_OFF
    elif relabellings.share_of_repeats(outcomes.targets, orders) > ALPHA:
        reason = _TOO_FEW if len(orders) * ALPHA < 1 else REPEATS
        if len(folds.numbers) * ALPHA < 1:  # even a sequence that only reads alike backwards has no test
            reason = _FEW_TRIALS
        job.notes.add("decoding.no-test", reason=reason)
    return Validation(outcomes, folds, training, orders[:1] if reason else orders, reason)


def foresee_confound(task_data: TaskData, conditions: Mapping[str, Bool], settings: Decoding) -> str:
    """Say from the events alone why there will be no test if cleaning keeps every trial, or nothing."""
    events = task_data.events[np.any(list(conditions.values()), axis=0)]
    events = events[np.lexsort((events.onset, events.run))]
    outcomes = outcomes_of(events, list(conditions), settings)
    folds = _folds(events, outcomes, settings)
    onsets = Timeline.of(task_data, task_data.rate).locate(events.run, events.onset)
    return _confound(events, onsets, outcomes, folds)


def _folds(events: Events, outcomes: Outcomes, settings: Decoding) -> Folds:
    """Cut the trials into folds. Few trials that fill no two are refused, and not taken for a confound."""
    folds = make_folds(events.run, outcomes.targets, outcomes.has_classes)
    if folds.is_split_by_outcome or len(folds.numbers) - np.bincount(folds.numbers).max() < _LEAST_TRAINING:
        refuse_if_few(outcomes, settings, events)
    return folds


def _training_trials(job: Job, trials: SingleTrials, folds: Folds) -> list[Bool]:
    """Mark each fold's training (trials,), which share no sample with its test trials."""
    training, n_left_out = [], 0
    for number in range(len(folds)):
        is_test = folds.numbers == number
        training.append(training_trials(is_test, trials.onsets.samples, len(trials.lags)))
        n_left_out = max(n_left_out, int(np.sum(~is_test & ~training[-1])))
    if min(is_training.sum() for is_training in training) < _LEAST_TRAINING:
        cause = "nearly all training trials overlap the test trials in time."
        raise LeftOut(cause, "Shorten the window, or select more events.", trials.events.source)
    if n_left_out:
        job.notes.add("decoding.training-overlaps", trials=n_left_out)
    return training


def _confound(events: Events, onsets: Onsets, outcomes: Outcomes, folds: Folds) -> str:
    """Say why a score above chance need not come from the outcome, or nothing."""
    targets = outcomes.targets
    if relabellings.follows_runs(targets, events.run):
        return WITH_RUNS
    if folds.is_split_by_outcome or relabellings.comes_in_few_blocks(targets):
        return WITH_TIME
    for clock in (onsets.positions, events.onset):  # the time in the session, and in the run
        if relabellings.follows_clock(targets, clock, folds.numbers):
            return WITH_TIME
    return ""

"""Takes the responses to other events out of the trials, by a deconvolution of the training folds' time.

The decoded events share one kernel whatever their outcome, so the corrected trials serve every relabelling.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bids_app.dataset.events import Events, columns_of, in_order
from bids_app.errors import LeftOut, listing
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.regression.collinearity import fixed_lag
from bids_app.numerics.regression.design import Term
from bids_app.numerics.regression.removal import fitted_kernels, sticks_at, training_time
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Onsets
from bids_app.results import Notes

LEAST_EVENTS = 10  # the kernel of fewer is mostly noise, which would be subtracted too
_MOST_REGRESSORS = 4000  # each fold solves equations of this size
_RARE = 0.1  # an event is absent from a class that has it this much less often than another
_NEARLY_ALL = 0.9  # a term with fewer events for each trial of a class cannot be at a fixed lag from them
_TICK = 0.01  # s; lags are compared in these steps, whatever the signal's rate
_POOLED = "other events"


@dataclass(frozen=True)
class OtherEvents:
    """Marks the events (events,) of each term that is not decoded."""

    removed: Mapping[str, Bool]
    left_in: Mapping[str, Bool]
    """Holds those that are fitted, so that no other kernel takes up their responses, but not subtracted."""


def require_removed_events(events: Events, settings: Decoding) -> None:
    """Leave out a participant in whom a term of `remove` matches nothing, since it may be misnamed."""
    for name, selector in (settings.remove or {}).items():
        if events.matching(selector).any():
            continue
        remedy = "If this participant has no such event, give them an analysis without that term."
        for column in filter(events.has, columns_of(selector)):
            remedy = f"'{column}' holds {listing(in_order(events.labels(column)), 12)}. {remedy}"
        raise LeftOut(f"no event matches remove.{name}.", remedy, events.source)


def other_events(task_data: TaskData, settings: Decoding, trials: SingleTrials, notes: Notes) -> OtherEvents:
    """Find the terms whose responses reach the trials, and name those that cannot be removed."""
    removed, left_in = {}, {}
    events, timeline = task_data.events, trials.signal.timeline
    (start, end), (earliest, latest) = settings.window, settings.remove_window
    reach = range(round((start - latest) / _TICK), round((end - earliest) / _TICK) + 1)
    onsets = _ticks(trials.onsets, timeline.rate)
    for name, members in _terms(task_data, settings, notes).items():
        ticks = np.sort(_ticks(timeline.locate(events.run[members], events.onset[members]), timeline.rate))
        before, after = np.searchsorted(ticks, [onsets + reach.start, onsets + reach.stop])
        if not np.any(after > before):
            continue
        if len(ticks) < LEAST_EVENTS:
            notes.add("decoded.too-few-to-remove", term=name, least=LEAST_EVENTS)
        elif _is_separable(name, ticks, trials, reach, notes):
            removed[name] = members
        else:
            left_in[name] = members
    most_terms = _MOST_REGRESSORS // len(timeline.lags(settings.remove_window)) - len(left_in)
    return OtherEvents(_pooled(removed, most_terms, notes), left_in)


def _ticks(onsets: Onsets, rate: float) -> Int:
    """Return the onsets (events,) in steps of 10 ms, from those of a signal at `rate` Hz."""
    return np.round(onsets.positions / rate / _TICK).astype(int)


def _terms(task_data: TaskData, settings: Decoding, notes: Notes) -> dict[str, Bool]:
    """Mark the events (events,) of each term to remove. None is decoded, and none is in two terms."""
    events, terms = task_data.events, {}
    selectors = task_data.proposal.terms if settings.remove is None else settings.remove
    is_taken = events.matching(settings.events)
    for name, selector in selectors.items():
        members = events.matching(selector) & ~is_taken
        is_taken = is_taken | members
        if members.any():
            terms[name] = members
        elif settings.remove is not None:
            notes.add("decoded.nothing-to-remove", term=name)
    return terms


def _is_separable(name: str, ticks: Int, trials: SingleTrials, reach: range, notes: Notes) -> bool:
    """Return whether a term's sorted (events,) can be told from the trials' classes, and note it if not.

    reach: the ticks from a trial at which an event's response still falls into it.
    """
    onsets = _ticks(trials.onsets, trials.signal.rate)
    classes = {label: trials.conditions == label for label in dict.fromkeys(trials.conditions)}
    # An event is a trial's own if no other trial lies between them.
    first = np.maximum(onsets + reach.start, np.r_[onsets[0] + reach.start, onsets[:-1] + 1])
    last = np.minimum(onsets + reach.stop, np.r_[onsets[1:], onsets[-1] + reach.stop])
    counts = np.diff(np.searchsorted(ticks, [first, onsets, last]), axis=0)
    is_preceded, is_followed = counts > 0
    has_own = is_followed if is_followed.sum() >= is_preceded.sum() else is_preceded
    shares = {label: has_own[members].mean() for label, members in classes.items()}
    present = [label for label, share in shares.items() if share > _RARE * max(shares.values())]
    if 0 < len(present) < len(classes) and has_own.sum() >= LEAST_EVENTS:
        notes.add("decoded.only-in-some-classes", term=name, classes=present)
        return False

    lags = []
    for members in classes.values():
        is_common = len(ticks) >= _NEARLY_ALL * members.sum()
        lags.append(fixed_lag(onsets[members], ticks, reach) if is_common else None)
    if None in lags:
        return True
    milliseconds = 1000 * _TICK * np.array(lags)
    if np.ptp(np.array(lags)) <= 1:
        notes.add("decoded.fixed-lag", term=name, lag=milliseconds[0])
    else:
        notes.add("decoded.lag-tells-class", term=name, least=milliseconds.min(), most=milliseconds.max())
    return False


def _pooled(terms: dict[str, Bool], most: int, notes: Notes) -> dict[str, Bool]:
    """Join the rarest terms into one, if there are more than `most`."""
    if len(terms) <= max(most, 2):
        return terms
    names = sorted(terms, key=lambda name: -terms[name].sum())
    rare = names[max(most, 2) - 1 :]
    notes.add("decoded.terms-pooled", terms=rare, name=_POOLED)
    common = {name: members for name, members in terms.items() if name not in rare}
    return common | {_POOLED: np.any([terms[name] for name in rare], axis=0)}


@dataclass(frozen=True)
class Overlap:
    """Holds the deconvolution that predicts what other events add to the trials."""

    trials: SingleTrials
    others: OtherEvents
    terms: list[Term]
    """Holds the removed terms, then those that are left in, and last the decoded events."""

    @classmethod
    def of(
        cls, task_data: TaskData, settings: Decoding, trials: SingleTrials, others: OtherEvents
    ) -> "Overlap | None":
        """Set up the deconvolution of the trials' signal, or return None if there is nothing to remove."""
        if not others.removed:
            return None
        events, timeline = task_data.events, trials.signal.timeline

        def term(members: Bool, window: tuple[float, float]) -> Term:
            onsets = timeline.locate(events.run[members], events.onset[members])
            return Term(onsets.samples, timeline.lags(window), limits=onsets.limits)

        terms = []
        for members in [*others.removed.values(), *others.left_in.values()]:
            terms.append(term(members, settings.remove_window))
        # What the decoded events evoke outside their kernel would be taken for a removed response.
        ends = [*settings.window, *settings.remove_window]
        terms.append(term(events.matching(settings.events), (min(ends), max(ends))))
        return cls(trials, others, terms)

    def kernels(self, is_training: Bool) -> Float:
        """Fit the removed terms' kernels (lags of all, channels) to the time of the training (trials,)."""
        signal, runs = self.trials.signal, self.trials.signal.timeline.runs
        valid = signal.valid & training_time(self.trials.onsets.samples, self.trials.lags, is_training, runs)

        def gaps(row: int) -> Bool | None:
            return signal.gaps.mask(row, len(valid)) if row in signal.gaps.spans else None

        kernels = fitted_kernels(signal.data, self.terms, valid, runs, gaps if signal.gaps else None)
        return np.vstack(kernels[: len(self.others.removed)]).astype(np.float32)

    def responses(self, kernels: Float, trials: Int, columns: slice = slice(None)) -> Float:
        """Return what the removed events add (trials, channels, times) to some (trials,) at some lags."""
        n_lags = len(self.trials.lags)
        rows = trials[:, None] * n_lags + np.arange(n_lags)[columns]
        responses = self._sticks[rows.ravel()] @ kernels
        return responses.reshape(*rows.shape, -1).swapaxes(1, 2)

    @cached_property
    def _sticks(self) -> sparse.csr_array:
        samples = self.trials.onsets.index(self.trials.lags).ravel()
        removed = self.terms[: len(self.others.removed)]
        return sticks_at(removed, samples, len(self.trials.signal.valid)).astype(np.float32)

"""The terms of a deconvolution, placed on a timeline."""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.errors import Unsupported
from bids_app.methods.deconvolution.predictors import MOST_REGRESSORS, Predictors, predictors, too_large
from bids_app.methods.deconvolution.settings import Deconvolution, TermSettings
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.design import Design, Term, ValidSpans
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Onsets, Timeline, whole_trials
from bids_app.results import Notes

_TAIL_GRAIN = 0.1  # s between the corners of a tail, which so holds waves up to about 3 Hz
_RARE_COINCIDENCE = 0.02  # of a term's rows; were they copies, its kernel would be 4 % too small
_LONGEST_BOUNCE = 0.04  # s between two rows that may be one event
_LEAST_PAUSE = 0.2  # s before and after such a pair, which no rapid stream leaves


@dataclass(frozen=True, eq=False)
class Response:
    name: str
    events: Events
    onsets: Onsets
    lags: range
    predictors: Predictors
    wanted_tail: range = range(0)
    """Holds the lags from the end of the configured window to `fit_until`."""
    tail: range = range(0)
    """Holds those of them that are fitted, as a slow wave that is not shown."""
    tail_spacing: int = 2
    """Counts the lags between the corners of the broken line that models the tail."""
    unestimated: tuple[str, ...] = ()
    """Names the coefficients of the formula that an empty cell rules out."""

    @property
    def fitted_lags(self) -> range:
        """Return the lags of the window and of the tail."""
        return range(self.lags.start, self.tail.stop) if self.tail else self.lags

    @property
    def is_shortened(self) -> bool:
        """Return whether its window ends earlier than was configured."""
        return self.lags.stop < self.wanted_tail.start

    @property
    def term(self) -> Term:
        return Term(self.onsets.samples, self.lags, self.predictors.values, self.onsets.limits)

    @property
    def coefficients(self) -> list[str]:
        return [f"{self.name}:{column}" if column else self.name for column in self.predictors.names]

    @property
    def effects(self) -> dict[str, Float]:
        return {f"{self.name}:{name}": weights for name, weights in self.predictors.effects.items()}

    def keeping(self, events: Bool) -> "Response":
        """Return the response to the events that a mask (events,) marks."""
        kept = replace(self.predictors, values=self.predictors.values[events])
        return replace(self, events=self.events[events], onsets=self.onsets[events], predictors=kept)

    def without_formula(self) -> "Response":
        """Return the same response with an intercept as its only predictor."""
        n = len(self.onsets)
        return replace(self, predictors=Predictors(np.ones(n, bool), np.ones((n, 1)), [""]))


def model_terms(responses: list[Response]) -> list[Term]:
    """Return the term of each response, and then one for each tail."""
    terms = [response.term for response in responses]
    for response in responses:
        if response.tail:
            terms.append(replace(response.term, lags=response.tail, spacing=response.tail_spacing))
    return terms


@dataclass(frozen=True)
class Model:
    responses: list[Response]
    unexplained: Bool
    """Marks the (samples,) in the windows of events that are rejected or lack a predictor, and not fitted."""
    matched: dict[str, int]
    """Counts the events that each term selects."""


def with_terms(settings: Deconvolution, task_data: TaskData) -> Deconvolution:
    """Give settings without terms the proposed ones or, if none is proposed, the frequent kinds of event."""
    if settings.terms:
        return settings
    proposal = task_data.proposal
    selectors = task_data.events.commonest_first(proposal.terms) or task_data.events.frequent_kinds()
    ends = proposal.may_last if settings.plans_tails else {}
    terms = {}
    for name, selector in selectors.items():
        terms[name] = TermSettings(events=selector, may_last=ends.get(name), nuisance=name in proposal.rests)
    inseparable = "error" if settings.inseparable == "error" else "adjust"
    update = {"terms": terms, "extra": proposal.extra | settings.extra, "inseparable": inseparable}
    return settings.model_copy(update=update)


def build_model(
    events: Events,
    settings: Deconvolution,
    timeline: Timeline,
    valid: Bool,
    notes: Notes,
    extra: bool = False,
) -> Model:
    """Place the terms on a timeline with these valid (samples,). With `extra`, build the second model."""
    first = _extra_terms(events, settings) if extra else {}
    terms, taken = first | settings.terms, np.zeros(len(events), bool)
    responses, n_matched = [], {}
    unexplained = np.zeros(len(timeline), bool)
    unused = np.ones(len(events), bool)
    for name, term in terms.items():
        lags = timeline.lags(term.window or settings.window)
        tail = _wanted_tail(term, settings, lags, timeline)
        fitted = range(lags.start, tail.stop)
        matched = events.matching(term.events)
        if name in first:
            taken |= matched
        else:
            matched &= ~taken
        unused &= ~matched
        n_matched[name] = int(matched.sum())
        chosen, onsets = _shifted(events[matched], name, term, timeline, notes)
        if settings.reject_trials:
            is_whole = whole_trials(timeline, valid, onsets, term.window or settings.window, Notes())
            if not is_whole.all():
                notes.add_loss("deconvolution.rejected-trials", np.sum(~is_whole), len(is_whole), term=name)
            unexplained |= timeline.covering(onsets[~is_whole], fitted)
            chosen, onsets = chosen[is_whole], onsets[is_whole]
        columns = predictors(chosen, name, term, len(lags))
        for factor in columns.references:
            lost = _in_unobserved_levels(chosen.labels(factor), onsets, lags, valid)
            if lost.any():
                levels = dict.fromkeys(chosen.labels(factor)[lost])
                notes.add(
                    "deconvolution.unobserved-levels", lost.sum(), term=name, column=factor, levels=levels
                )
                unexplained |= timeline.covering(onsets[lost], fitted)
                chosen, onsets = chosen[~lost], onsets[~lost]
                columns = predictors(chosen, name, term, len(lags))
        for factor in columns.references:
            if len(set(chosen.labels(factor)) - {MISSING}) == 1:
                notes.add("deconvolution.one-level", term=name, column=factor)
        complete = columns.complete
        if not complete.all():
            notes.add("deconvolution.missing-predictor", np.sum(~complete), term=name)
            unexplained |= timeline.covering(onsets[~complete], fitted)
        if complete.any():
            response = Response(name, chosen[complete], onsets[complete], lags, columns, tail)
            response = _counted_once(response, notes)
            _note_pairs(response, timeline.rate, notes)
            responses.append(replace(response, tail_spacing=max(round(_TAIL_GRAIN * timeline.rate), 2)))
        else:
            # A term for whatever the others leave may well be empty.
            is_rest = (term.nuisance or name.rpartition("/")[2] == "other") and not matched.any()
            notes.add("deconvolution.term-without-events", is_routine=is_rest, term=name)
    if not responses and settings.reject_trials and unexplained.any():
        raise Unsupported(
            "No trial lies wholly in usable data.", "Shorten the window, or unset reject_trials."
        )
    if not responses:
        remedy = "They need an events.tsv, with onsets in seconds from the start."
        raise Unsupported("There are no events to model.", remedy, events.source)
    if not settings.keeps_overlap and sum(response.term.size for response in responses) > MOST_REGRESSORS:
        raise too_large("The model")
    if unused.any() and events.has("trial_type"):
        kinds = dict.fromkeys(events[unused].texts("trial_type"))
        notes.add("deconvolution.unselected-kinds", unused.sum(), kinds=kinds)
    elif unused.any():
        notes.add("deconvolution.unselected-events", unused.sum())
    return Model(responses, unexplained, n_matched)


def _extra_terms(events: Events, settings: Deconvolution) -> dict[str, TermSettings]:
    """Return a term for each extra response, which is fitted as long as the terms that it replaces."""
    terms = {}
    for name, selector in settings.extra.items():
        ends = []
        for term in settings.terms.values():
            if term.fit_until is None:
                continue
            if np.any(events.matching(term.events) & events.matching(selector)):
                ends.append(term.fit_until)
        terms[name] = TermSettings(events=selector, fit_until=max(ends, default=None))
    return terms


def _wanted_tail(term: TermSettings, settings: Deconvolution, lags: range, timeline: Timeline) -> range:
    """Return the lags from the end of a term's window to its `fit_until`, which may be none."""
    end = settings.fit_until if term.fit_until is None else term.fit_until
    stop = timeline.lags((0, end)).stop if isinstance(end, float) else lags.stop
    return range(lags.stop, max(stop, lags.stop))


def _shifted(
    events: Events, name: str, term: TermSettings, timeline: Timeline, notes: Notes
) -> tuple[Events, Onsets]:
    shift = events.seconds(term.shift) if term.shift else np.zeros(len(events))
    if term.shift and term.shift.casefold() in events.units:
        notes.add("deconvolution.shift-converted", term=name, column=term.shift)
    known = np.isfinite(shift)
    if not known.all():
        notes.add("deconvolution.missing-shift", np.sum(~known), term=name, column=term.shift)
    events, shift = events[known], shift[known]
    return events, timeline.locate(events.run, events.onset + shift)


def _counted_once(response: Response, notes: Notes) -> Response:
    """Keep one of a term's rows that share a time and their predictors, which would share the response too.

    In a dense or long sequence, distinct events meet by chance. Those add up, and stay.
    """
    order = np.argsort(response.onsets.positions, kind="stable")
    gaps = np.diff(response.onsets.positions[order], prepend=-np.inf)
    coincides = gaps < 0.99  # less than a sample, whatever the rounding
    if not coincides.any():
        return response
    by_chance = max(np.sum(gaps[~coincides] < 4.5), _RARE_COINCIDENCE * len(gaps), 2)
    if coincides.sum() <= by_chance:
        notes.add("deconvolution.rows-coincide", is_routine=True, term=response.name, rows=coincides.sum())
        return response
    rows = np.column_stack([np.cumsum(~coincides), response.predictors.values[order]])
    kept = np.zeros(len(order), bool)
    kept[order[np.unique(rows, axis=0, return_index=True)[1]]] = True
    if not kept.all():
        notes.add("deconvolution.selected-twice", np.sum(~kept), term=response.name)
    n_distinct = coincides.sum() - np.sum(~kept)
    if n_distinct:
        notes.add("deconvolution.rows-coincide", term=response.name, rows=n_distinct)
    return response.keeping(kept)


def _note_pairs(response: Response, rate: float, notes: Notes) -> None:
    """Warn if many of a term's rows come in lone pairs, so close that each pair may be one event."""
    order = np.argsort(response.onsets.positions, kind="stable")
    gaps = np.diff(response.onsets.positions[order])
    is_pause = np.r_[True, gaps >= _LEAST_PAUSE * rate, True]
    is_pair = (gaps >= 0.99) & (gaps <= _LONGEST_BOUNCE * rate) & is_pause[:-2] & is_pause[2:]
    is_pair &= ~np.diff(response.predictors.values[order], axis=0).any(axis=1)
    # Different events that go together, such as a beat and a step, also lie further apart at times.
    n_other_short_gaps = np.sum(~is_pause[1:-1] & ~is_pair)
    if is_pair.sum() > max(5 * n_other_short_gaps, _RARE_COINCIDENCE * len(order), 2):
        apart = 1000 * np.median(gaps[is_pair]) / rate
        notes.add("deconvolution.rows-in-pairs", term=response.name, pairs=is_pair.sum(), apart=apart)


def _in_unobserved_levels(labels: np.ndarray, onsets: Onsets, lags: range, valid: Bool) -> Bool:
    """Mark the (events,) whose level misses lags that the whole term reaches. valid: (samples,)."""
    index = onsets.index(lags)
    seen = valid[index] & (index == onsets.samples[:, None] + np.array(lags))
    levels, reached = set(labels) - {MISSING}, seen.any(axis=0)
    lost = [level for level in levels if (reached & ~seen[labels == level].any(axis=0)).any()]
    return np.isin(labels, lost) if len(lost) < len(levels) else np.zeros(len(labels), bool)


def observed(responses: list[Response], rows: ValidSpans, rate: float, notes: Notes) -> list[Response]:
    """Drop the events that no valid sample shows, and cut windows to the lags that some event reaches."""
    kept = []
    for response in responses:
        term = replace(response.term, values=None)
        first = np.maximum(term.samples + term.lags.start, response.onsets.limits[:, 0])
        last = np.minimum(term.samples + term.lags.stop, response.onsets.limits[:, 1])
        meets_a_span = np.searchsorted(rows.stops, first, "right") < np.searchsorted(rows.starts, last)
        seen = (last > first) & meets_a_span
        if not seen.all():
            notes.add("deconvolution.outside-usable-data", np.sum(~seen), term=response.name)
        if not seen.any():
            continue
        lags = reached_lags(term, rows)
        if lags != response.lags:
            notes.add(
                "deconvolution.window-cut", term=response.name, start=lags[0] / rate, end=lags[-1] / rate
            )
        kept.append(replace(response.keeping(seen), lags=lags))
    if not kept:
        raise Unsupported("No event lies in the usable data.", "Check the onsets and the bad spans.")
    return kept


def reached_lags(term: Term, rows: ValidSpans) -> range:
    """Return a term's lags from the first to the last at which some event meets a valid sample."""
    ones = np.broadcast_to(np.float32(1), (1, rows.stops[-1]))
    reached = np.flatnonzero(Design([replace(term, values=None)], rows, 0).project(ones))
    return term.lags[reached[0] : reached[-1] + 1] if len(reached) else range(0)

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
from bids_app.preprocess.timeline import Onsets, Timeline
from bids_app.results import Notes


@dataclass(frozen=True, eq=False)
class Response:
    name: str
    events: Events
    onsets: Onsets
    lags: range
    predictors: Predictors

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


@dataclass(frozen=True)
class Model:
    responses: list[Response]
    unexplained: Bool
    """Marks the (samples,) in the windows of events that lack a predictor. They leave the equations."""
    matched: dict[str, int]
    """Counts the events that each term selects."""


def with_terms(settings: Deconvolution, task_data: TaskData) -> Deconvolution:
    """Give settings without terms the proposed ones or, if none is proposed, the frequent kinds of event."""
    if settings.terms:
        return settings
    proposal = task_data.proposal
    selectors = task_data.events.commonest_first(proposal.terms) or task_data.events.frequent_kinds()
    terms = {name: TermSettings(events=selector) for name, selector in selectors.items()}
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
    first = {name: TermSettings(events=selector) for name, selector in settings.extra.items() if extra}
    terms, taken = first | settings.terms, np.zeros(len(events), bool)
    responses, n_matched = [], {}
    unexplained = np.zeros(len(timeline), bool)
    unused = np.ones(len(events), bool)
    for name, term in terms.items():
        lags = timeline.lags(term.window or settings.window)
        matched = events.matching(term.events)
        if name in first:
            taken |= matched
        else:
            matched &= ~taken
        unused &= ~matched
        n_matched[name] = int(matched.sum())
        chosen, onsets = _shifted(events[matched], name, term, timeline, notes)
        columns = predictors(chosen, name, term, len(lags))
        for factor in columns.references:
            lost = _in_unobserved_levels(chosen.labels(factor), onsets, lags, valid)
            if lost.any():
                levels = dict.fromkeys(chosen.labels(factor)[lost])
                notes.add(
                    "deconvolution.unobserved-levels", lost.sum(), term=name, column=factor, levels=levels
                )
                unexplained |= timeline.covering(onsets[lost], lags)
                chosen, onsets = chosen[~lost], onsets[~lost]
                columns = predictors(chosen, name, term, len(lags))
        for factor in columns.references:
            if len(set(chosen.labels(factor)) - {MISSING}) == 1:
                notes.add("deconvolution.one-level", term=name, column=factor)
        complete = columns.complete
        if not complete.all():
            notes.add("deconvolution.missing-predictor", np.sum(~complete), term=name)
            unexplained |= timeline.covering(onsets[~complete], lags)
        if complete.any():
            responses.append(Response(name, chosen[complete], onsets[complete], lags, columns))
        else:
            # A term for whatever the others leave may well be empty.
            is_rest = name.rpartition("/")[2] == "other" and not matched.any()
            notes.add("deconvolution.term-without-events", is_routine=is_rest, term=name)
    if not responses:
        remedy = "They need an events.tsv, with onsets in seconds from the start."
        raise Unsupported("There are no events to model.", remedy, events.source)
    if sum(response.term.size for response in responses) > MOST_REGRESSORS:
        raise too_large("The model")
    if unused.any() and events.has("trial_type"):
        kinds = dict.fromkeys(events[unused].texts("trial_type"))
        notes.add("deconvolution.unselected-kinds", unused.sum(), kinds=kinds)
    elif unused.any():
        notes.add("deconvolution.unselected-events", unused.sum())
    return Model(responses, unexplained, n_matched)


def _shifted(
    events: Events, name: str, term: TermSettings, timeline: Timeline, notes: Notes
) -> tuple[Events, Onsets]:
    shift = events.numbers(term.shift) if term.shift else np.zeros(len(events))
    known = np.isfinite(shift)
    if not known.all():
        notes.add("deconvolution.missing-shift", np.sum(~known), term=name, column=term.shift)
    events, shift = events[known], shift[known]
    return events, timeline.locate(events.run, events.onset + shift)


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
        ones = np.broadcast_to(np.float32(1), (1, rows.stops[-1]))
        reached = np.flatnonzero(Design([term], rows, 0).project(ones))
        lags = response.lags[reached[0] : reached[-1] + 1]
        if lags != response.lags:
            notes.add(
                "deconvolution.window-cut", term=response.name, start=lags[0] / rate, end=lags[-1] / rate
            )
        kept.append(replace(response.keeping(seen), lags=lags))
    if not kept:
        raise Unsupported("No event lies in the usable data.", "Check the onsets and the bad spans.")
    return kept

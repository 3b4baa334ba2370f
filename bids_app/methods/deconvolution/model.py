"""The terms of a deconvolution, placed on a timeline."""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.errors import Unsupported, listing
from bids_app.methods.deconvolution.predictors import MOST_REGRESSORS, Predictors, predictors, too_large
from bids_app.methods.deconvolution.settings import Deconvolution, TermSettings
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.design import Design, Term, ValidSpans
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.timeline import Onsets, Timeline
from bids_app.results.notes import Notes, counted


@dataclass(frozen=True)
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
    def labels(self) -> list[str]:
        return [f"{self.name}:{column}" if column else self.name for column in self.predictors.names]

    def keeping(self, events: Bool) -> "Response":
        """events: (events,), which to keep."""
        kept = replace(self.predictors, values=self.predictors.values[events])
        return replace(self, events=self.events[events], onsets=self.onsets[events], predictors=kept)


@dataclass(frozen=True)
class Model:
    responses: list[Response]
    unexplained: Bool
    """The (samples,) in the windows of events that lack a predictor, which must leave the equations."""
    matched: dict[str, int]
    """How many events each term selects."""

    def busy(self, timeline: Timeline) -> Bool:
        """Which (samples,) lie in the window of any event."""
        windows = [timeline.covering(response.onsets, response.lags) for response in self.responses]
        return np.any([self.unexplained, *windows], axis=0)


def with_terms(settings: Deconvolution, task_data: TaskData) -> Deconvolution:
    """The settings with the proposed terms, if they name none. If none are proposed, with what there is."""
    if settings.terms:
        return settings
    proposal = task_data.proposal
    selectors = task_data.events.commonest_first(proposal.terms) or task_data.events.frequent_kinds()
    return settings.model_copy(
        update={
            "terms": {name: TermSettings(events=selector) for name, selector in selectors.items()},
            "extra": proposal.extra | settings.extra,
            "inseparable": "adjust" if settings.inseparable == "auto" else settings.inseparable,
        }
    )


def build_model(
    events: Events,
    settings: Deconvolution,
    timeline: Timeline,
    valid: Bool,
    notes: Notes,
    extra: bool = False,
) -> Model:
    """valid: (samples,), which are usable. extra: build the second model, which has the extra responses."""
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
            if (lost := _in_unobserved_levels(chosen.labels(factor), onsets, lags, valid)).any():
                levels = f"{factor} = {listing(dict.fromkeys(chosen.labels(factor)[lost]))}"
                text = f"Term '{name}': {levels} has no usable data at some lags, and was left out."
                notes.warn(text, lost.sum())
                unexplained |= timeline.covering(onsets[lost], lags)
                chosen, onsets = chosen[~lost], onsets[~lost]
                columns = predictors(chosen, name, term, len(lags))
        for factor in columns.references:
            if len(set(chosen.labels(factor)) - {MISSING}) == 1:
                notes.warn(f"Term '{name}': '{factor}' has only one level, so it gets no coefficient.")
        if n := int(np.sum(~columns.complete)):
            text = f"Term '{name}' leaves out {counted(n, 'event')} with a missing predictor."
            notes.warn(f"{text} The data in their windows are left out too.", n)
            unexplained |= timeline.covering(onsets[~columns.complete], lags)
        if columns.complete.any():
            responses.append(
                Response(name, chosen[columns.complete], onsets[columns.complete], lags, columns)
            )
        else:
            # A term for whatever the others leave may well be empty.
            is_rest = name.rpartition("/")[2] == "other" and not matched.any()
            (notes.info if is_rest else notes.warn)(f"Term '{name}' has no events here and was left out.")
    if not responses:
        remedy = "They need an events.tsv, with onsets in seconds from the start."
        raise Unsupported("There are no events to model.", remedy, events.source)
    if sum(response.term.size for response in responses) > MOST_REGRESSORS:
        raise too_large("The model")
    if n := int(unused.sum()):
        text = f"The model leaves out {counted(n, 'event')} that no term selects"
        if events.has("trial_type"):
            text += f" ({listing(dict.fromkeys(events[unused].texts('trial_type')), 6)})"
        notes.info(f"{text}.", n)
    return Model(responses, unexplained, n_matched)


def _shifted(
    events: Events, name: str, term: TermSettings, timeline: Timeline, notes: Notes
) -> tuple[Events, Onsets]:
    shift = events.numbers(term.shift) if term.shift else np.zeros(len(events))
    if n := int(np.isnan(shift).sum()):
        notes.warn(f"Term '{name}' leaves out {counted(n, 'event')} without a value of '{term.shift}'.", n)
    events, shift = events[np.isfinite(shift)], shift[np.isfinite(shift)]
    return events, timeline.locate(events.run, events.onset + shift)


def _in_unobserved_levels(labels: np.ndarray, onsets: Onsets, lags: range, valid: Bool) -> Bool:
    """Which (events,) have a level that misses lags which the whole term reaches. valid: (samples,)."""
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
        if n := int(np.sum(~seen)):
            notes.warn(f"Term '{response.name}' leaves out {counted(n, 'event')} outside the usable data.", n)
        if not seen.any():
            continue
        ones = np.broadcast_to(np.float32(1), (1, rows.stops[-1]))
        reached = np.flatnonzero(Design([term], rows, 0).project(ones))
        lags = response.lags[reached[0] : reached[-1] + 1]
        if lags != response.lags:
            start, end = lags[0] / rate, lags[-1] / rate
            notes.info(f"Term '{response.name}': the data reach only from {start:.3g} to {end:.3g} s.")
        kept.append(replace(response.keeping(seen), lags=lags))
    if not kept:
        raise Unsupported("No event lies in the usable data.", "Check the onsets and the bad spans.")
    return kept

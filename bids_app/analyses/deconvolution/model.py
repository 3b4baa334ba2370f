"""The terms of a deconvolution, placed on a timeline."""

from dataclasses import dataclass, replace

import numpy as np

from bids_app.analyses.deconvolution.predictors import MOST_REGRESSORS, Predictors, predictors, too_large
from bids_app.analyses.deconvolution.settings import Deconvolution, TermSettings
from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.errors import Unsupported, listing
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool
from bids_app.numerics.regression.design import Design, Term, ValidSpans
from bids_app.preprocess.timeline import Onsets, Timeline


@dataclass(frozen=True)
class Response:
    name: str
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
        own = replace(self.predictors, values=self.predictors.values[events])
        return replace(self, onsets=self.onsets[events], predictors=own)


@dataclass(frozen=True)
class Model:
    responses: list[Response]
    unexplained: Bool
    """The samples in the windows of events that lack a predictor, which must leave the equations."""

    def busy(self, timeline: Timeline) -> Bool:
        return np.any(
            [self.unexplained, *(timeline.covering(r.onsets, r.lags) for r in self.responses)], axis=0
        )


def build_model(
    events: Events, settings: Deconvolution, timeline: Timeline, valid: Bool, notes: Notes
) -> Model:
    terms = settings.terms or {name: TermSettings(events=s) for name, s in events.frequent_kinds().items()}
    responses = []
    unexplained = np.zeros(len(timeline), bool)
    used = np.zeros(len(events), bool)
    for name, term in terms.items():
        lags = timeline.lags(term.window or settings.window)
        matched = events.matching(term.events)
        used |= matched
        chosen = events[matched]
        shift = chosen.numbers(term.shift) if term.shift else np.zeros(len(chosen))
        if lost := int(np.isnan(shift).sum()):
            notes.warn(
                f"Term '{name}': {counted(lost, 'event')} without a value of '{term.shift}' left out.", lost
            )
        chosen = chosen[np.isfinite(shift)]
        shift = shift[np.isfinite(shift)]
        onsets = timeline.locate(chosen.run, chosen.onset + shift)
        own = predictors(chosen, name, term, len(lags))
        for column in own.references:
            if (lost_level := _in_unobserved_levels(chosen.labels(column), onsets, lags, valid)).any():
                levels = listing(dict.fromkeys(chosen.labels(column)[lost_level]))
                notes.warn(
                    f"Term '{name}': {column} = {levels} has no usable data at some lags, and was left out.",
                    lost_level.sum(),
                )
                unexplained |= timeline.covering(onsets[lost_level], lags)
                chosen, onsets = chosen[~lost_level], onsets[~lost_level]
                own = predictors(chosen, name, term, len(lags))
        for column in own.references:
            if len(set(chosen.labels(column)) - {MISSING}) == 1:
                notes.warn(f"Term '{name}': '{column}' has one level only, and so no coefficient.")
        if lost := int(np.sum(~own.complete)):
            notes.warn(
                f"Term '{name}': {counted(lost, 'event')} with a missing predictor, masked with their "
                "windows.",
                lost,
            )
            unexplained |= timeline.covering(onsets[~own.complete], lags)
        if own.complete.any():
            responses.append(Response(name, onsets[own.complete], lags, own))
        else:
            notes.warn(f"Term '{name}' has no events here and was left out.")
    if not responses:
        raise Unsupported(
            "There are no events to model.",
            "They need an events.tsv, with onsets in seconds from the start.",
            events.source,
        )
    if sum(response.term.size for response in responses) > MOST_REGRESSORS:
        raise too_large("The model")
    if not used.all():
        kinds = (
            f" ({listing(dict.fromkeys(events[~used].texts('trial_type')), 6)})"
            if events.has("trial_type")
            else ""
        )
        notes.info(
            f"Not modelled, for belonging to no term: {counted(np.sum(~used), 'event')}{kinds}.",
            np.sum(~used),
        )
    return Model(responses, unexplained)


def _in_unobserved_levels(labels: np.ndarray, onsets: Onsets, lags: range, valid: Bool) -> Bool:
    """The events of the levels that miss some of the lags which the term as a whole reaches."""
    index = onsets.index(lags)
    seen = valid[index] & (index == onsets.samples[:, None] + np.array(lags))
    lost = [
        level
        for level in set(labels) - {MISSING}
        if (seen.any(axis=0) & ~seen[labels == level].any(axis=0)).any()
    ]
    return np.isin(labels, lost) if len(lost) < len(set(labels) - {MISSING}) else np.zeros(len(labels), bool)


def observed(responses: list[Response], rows: ValidSpans, rate: float, notes: Notes) -> list[Response]:
    """Drop the events that no valid sample shows, and cut windows to the lags that some event reaches."""
    kept = []
    for response in responses:
        term = replace(response.term, values=None)
        first = np.maximum(term.samples + term.lags.start, response.onsets.limits[:, 0])
        last = np.minimum(term.samples + term.lags.stop, response.onsets.limits[:, 1])
        seen = (last > first) & (
            np.searchsorted(rows.stops, first, "right") < np.searchsorted(rows.starts, last)
        )
        if lost := int(np.sum(~seen)):
            notes.warn(
                f"Term '{response.name}': {counted(lost, 'event')} wholly outside the usable data.", lost
            )
        if not seen.any():
            continue
        ones = np.broadcast_to(np.float32(1), (1, rows.stops[-1]))
        reached = np.flatnonzero(Design([term], rows, 0).project(ones))
        lags = response.lags[reached[0] : reached[-1] + 1]
        if lags != response.lags:
            notes.info(
                f"Term '{response.name}': the data reach only from {lags[0] / rate:.3g} to "
                f"{lags[-1] / rate:.3g} s."
            )
        kept.append(replace(response.keeping(seen), lags=lags))
    if not kept:
        raise Unsupported("No event lies in the usable data.", "Check the onsets and the bad spans.")
    return kept

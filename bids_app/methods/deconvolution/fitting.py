"""Builds the models that the usable data allow, and fits them to a signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.errors import Unsupported, UsageError
from bids_app.methods.deconvolution.estimates import (
    Jackknife,
    Labeller,
    check_contrasts,
    contrast,
    term_estimates,
)
from bids_app.methods.deconvolution.model import Model, Response, build_model, observed
from bids_app.methods.deconvolution.separation import separate
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.deconvolution import Equations, Fit, Sums, event_average, model_rows
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Notes


@dataclass(frozen=True)
class Summed:
    """All that the models need of some rows of a signal."""

    linear: list[Sums]
    """Holds the sums of each model."""
    decibels: list[Sums]
    """Holds the same sums of power in dB. Voltage has none."""
    averages: list[Float]
    """Holds each response's plain event-locked average (rows, lags)."""

    @classmethod
    def joined(cls, parts: Sequence["Summed"]) -> "Summed":
        """Join the rows of one part after another."""
        return cls(
            list(map(Sums.joined, zip(*(part.linear for part in parts), strict=True))),
            list(map(Sums.joined, zip(*(part.decibels for part in parts), strict=True))),
            list(map(np.vstack, zip(*(part.averages for part in parts), strict=True))),
        )


class Models:
    """The model of the terms and, if there are extra responses, the second one that has those."""

    def __init__(
        self, events: Events, settings: Deconvolution, timeline: Timeline, usable: Bool, notes: Notes
    ) -> None:
        """Build the models on the usable (samples,) of a timeline."""
        self.timeline = timeline
        model = build_model(events, settings, timeline, usable, notes)
        self.matched, self.valid, self._usable = model.matched, usable & ~model.unexplained, usable
        self.terms, collinearities = estimable(model, self.valid, timeline, settings, notes)
        self.by_model, self.responses = [self.terms], list[Response]()
        overlaps = []
        if settings.extra:
            second = build_model(events, settings, timeline, usable, Notes(), extra=True)
            responses, further = estimable(second, self.valid, timeline, settings, Notes())
            for response, overlap in zip(responses, further, strict=True):
                if response.name in settings.extra:
                    self.responses.append(response)
                    overlaps.append(overlap)
            if self.responses:
                self.by_model.append(responses)
            lost = settings.extra.keys() - {response.name for response in responses}
            if lost:
                notes.add("deconvolution.extra-without-events", names=sorted(lost))
        self.responses += self.terms
        self.design = design_rows(self.responses, overlaps + collinearities, timeline.rate)
        self._contrasts = check_contrasts(settings, self.responses, notes)
        onsets = np.concatenate([response.onsets.samples for response in self.terms])
        if settings.ridge == "cv" and len(np.unique(onsets)) < 4:
            cause = "There are too few events to cross-validate the ridge."
            raise Unsupported(cause, "Give 'ridge' a number.")
        self._equations = []
        for responses in self.by_model:
            terms = [response.term for response in responses]
            self._equations.append(Equations(terms, self.valid, timeline.runs, folds=settings.folds))

    def summed(self, signal: Float, decibels: Float | None = None) -> Summed:
        """Sum a signal (rows, samples) and, for power, the same signal in dB."""
        summed = Summed([], [], [event_average(signal, one.term, self._usable) for one in self.responses])
        for index, equations in enumerate(self._equations):
            summed.linear.append(equations.sums(signal, index == 0))
            if decibels is not None:
                summed.decibels.append(equations.sums(decibels, False))
        return summed

    def fit(self, sums: list[Sums], ridge: float | Literal["cv"]) -> list[Fit]:
        """Fit each model. The second takes the penalty of the first."""
        fits = []
        for equations, of_model in zip(self._equations, sums, strict=True):
            fits.append(equations.fit(of_model, ridge))
            ridge = fits[0].ridge
        return fits

    def estimates(self, fits: list[Fit], labeller: Labeller) -> dict[str, Jackknife]:
        """Return the coefficients and marginal effects of every response, and then the contrasts."""
        estimates: dict[str, Jackknife] = {}
        for response in self.responses:
            model = int(response not in self.terms)
            of_term = term_estimates(response, fits[model], self.by_model[model].index(response), labeller)
            twice = of_term.keys() & estimates.keys()
            if twice:
                raise UsageError(f"Two responses would both be called '{min(twice)}'.", "Rename a term.")
            estimates |= of_term
        for name, weights in self._contrasts.items():
            estimates[name] = contrast(name, weights, estimates)
        return estimates


def estimable(
    model: Model, valid: Bool, timeline: Timeline, settings: Deconvolution, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    """Return the responses that the valid (samples,) can tell apart, and how well."""
    rows, n_runs = model_rows(valid, timeline.runs, intercept=True)
    adjust = settings.inseparable == "adjust"
    responses = observed(model.responses, rows, timeline.rate, notes)
    return separate(responses, rows, n_runs, timeline.rate, adjust, notes)


def design_rows(responses: list[Response], collinearities: list[Collinearity], rate: float) -> pd.DataFrame:
    rows = []
    for response, overlap in zip(responses, collinearities, strict=True):
        tmin, tmax, n = response.lags[0] / rate, response.lags[-1] / rate, len(response.onsets)
        rows.append((response.name, n, tmin, tmax, overlap.regressors, overlap.rank, overlap.inflation))
    return pd.DataFrame(rows, columns=["term", "events", "tmin", "tmax", "regressors", "rank", "vif"])

"""From the events to the models that the usable data allow, and from a signal to their estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.errors import Unsupported, listing
from bids_app.methods.deconvolution.estimates import Estimate, check_contrasts, contrast, estimates
from bids_app.methods.deconvolution.model import Model, Response, build_model, observed
from bids_app.methods.deconvolution.separation import separate
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.deconvolution import Equations, Fit, Sums, event_average, model_rows
from bids_app.preprocess.timeline import Timeline
from bids_app.results.notes import Notes


@dataclass(frozen=True)
class Summed:
    """All that the models need of some rows of a signal."""

    linear: list[Sums]
    """For each model."""
    decibels: list[Sums]
    """Likewise for power in dB. Voltage has none."""
    averages: list[Float]
    """For each response, its plain event-locked average (rows, lags)."""

    @classmethod
    def joined(cls, parts: Sequence["Summed"]) -> "Summed":
        """With the rows of one part after another."""
        return cls(
            [Sums.joined(own) for own in zip(*(part.linear for part in parts), strict=True)],
            [Sums.joined(own) for own in zip(*(part.decibels for part in parts), strict=True)],
            [np.vstack(own) for own in zip(*(part.averages for part in parts), strict=True)],
        )


class Models:
    """The model of the terms and, if there are extra responses, the second one that has those."""

    def __init__(
        self, events: Events, settings: Deconvolution, timeline: Timeline, usable: Bool, notes: Notes
    ) -> None:
        """usable: (samples,)."""
        model = build_model(events, settings, timeline, usable, notes)
        self.matched, self.valid = model.matched, usable & ~model.unexplained
        self._settings, self._rate, self._usable = settings, timeline.rate, usable
        self.terms, collinearities = estimable(model, self.valid, timeline, settings, notes)
        self.by_model, self._extra = [self.terms], []
        if settings.extra:
            second = build_model(events, settings, timeline, usable, Notes(), extra=True)
            responses, further = estimable(second, self.valid, timeline, settings, Notes())
            is_extra = [response.name in settings.extra for response in responses]
            self._extra = list(compress(responses, is_extra))
            collinearities = [*compress(further, is_extra), *collinearities]
            self.by_model += [responses] if self._extra else []
            if lost := sorted(settings.extra.keys() - {response.name for response in responses}):
                notes.warn(f"These extra responses have no events of their own here: {listing(lost)}.")
        self.responses = self._extra + self.terms
        self.design = design_rows(self.responses, collinearities, timeline.rate)
        self._contrasts = check_contrasts(settings, self.terms + self._extra, notes)
        n_onsets = len(np.unique(np.concatenate([response.onsets.samples for response in self.terms])))
        if settings.ridge == "cv" and n_onsets < 4:
            raise Unsupported(
                "There are too few events to cross-validate the ridge.", "Give 'ridge' a number."
            )
        self._equations = [
            Equations([response.term for response in own], self.valid, timeline.runs, folds=settings.folds)
            for own in self.by_model
        ]

    def summed(self, signal: Float, decibels: Float | None = None) -> Summed:
        """signal: (rows, samples). decibels: for power, the same in dB."""
        return Summed(
            [equations.sums(signal, index == 0) for index, equations in enumerate(self._equations)],
            [] if decibels is None else [equations.sums(decibels, False) for equations in self._equations],
            [event_average(signal, response.term, self._usable) for response in self.responses],
        )

    def fitted(
        self, sums: list[Sums], ridge: float | Literal["cv"], shown: dict[str, range]
    ) -> tuple[list[Fit], dict[str, Estimate]]:
        """Each model's fit, and every response and contrast. shown: as for `estimates`."""
        fits = [self._equations[0].fit(sums[0], ridge)]
        found = estimates(self.terms, fits[0], shown)
        if self._extra:
            fits.append(self._equations[1].fit(sums[1], fits[0].ridge))
            further = estimates(self.by_model[1], fits[1], shown)
            found = {response.name: further[response.name] for response in self._extra} | found
        found = {name: own.above(self._settings.baseline, self._rate) for name, own in found.items()}
        return fits, found | {
            name: contrast(name, weights, found) for name, weights in self._contrasts.items()
        }


def estimable(
    model: Model, valid: Bool, timeline: Timeline, settings: Deconvolution, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    """The responses that the valid (samples,) can tell apart, and how well."""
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

"""Checks that terms can be told apart, and adjusts automatic ones that cannot."""

from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from bids_app.errors import DataError, Unsupported, listing
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.regression.collinearity import Collinearity, diagnose, fixed_lag, orthonormal
from bids_app.numerics.regression.design import Design, ValidSpans
from bids_app.results.notes import Notes

_SEVERE_INFLATION, _NOTABLE_INFLATION = 50.0, 20.0
_MOST_ADJUSTMENTS = 12
_COINCIDENT = np.arange(-2, 3)  # the lags, in samples, at which two events count as simultaneous


def separate(
    responses: list[Response], rows: ValidSpans, n_runs: int, rate: float, adjust: bool, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    for response in responses:
        if orthonormal(response.predictors.values).shape[1] < len(response.labels):
            columns = listing(response.labels, 5)
            cause = f"The columns of term '{response.name}' ({columns}) cannot be told apart."
            raise DataError(cause, "Remove a predictor that is constant or follows from the others.")
    for _ in range(_MOST_ADJUSTMENTS):
        terms = [replace(r.term, values=orthonormal(r.predictors.values)) for r in responses]
        collinearities = diagnose(Design(terms, rows, n_runs))
        diagnosed = list(zip(responses, collinearities, strict=True))
        inflated = [response for response, overlap in diagnosed if overlap.inflation > _SEVERE_INFLATION]
        deficient = [response for response, overlap in diagnosed if overlap.rank < overlap.regressors]
        pair = _locked_pair(inflated)
        if pair is None and not deficient:
            for response, overlap in diagnosed:
                if (factor := overlap.inflation) > _NOTABLE_INFLATION:
                    text = f"Overlap inflates the variance of '{response.name}' up to {factor:.0f}-fold."
                    notes.warn(f"{text} Its kernel is noisy; more jitter or a shorter window would help.")
            return responses, collinearities
        if not adjust:
            raise _inseparable(pair, deficient, rate)
        unchanged = [r for r in responses if not any(r is other for other in inflated)]
        changed = _unlocked(inflated, rate, notes) if pair else _shortened(inflated, deficient, notes)
        order = [response.name for response in responses]
        responses = sorted([*unchanged, *changed], key=partial(_place_among, order))
        if not responses:
            break
    cause = "The events are so regular that their responses cannot be told apart."
    raise Unsupported(cause, "Name the terms yourself.")


def _place_among(names: list[str], response: Response) -> int:
    """A merged term takes the place of the term that its name starts with."""
    return next(index for index, name in enumerate(names) if response.name.startswith(name))


def _locked_pair(responses: list[Response]) -> tuple[Response, Response, int] | None:
    """An earlier and a later term with overlapping windows at a fixed lag; or one term and its period."""
    for a, b in combinations_with_replacement(responses, 2):
        overlap = range(a.lags.start - b.lags.stop + 1, a.lags.stop - b.lags.start)
        if a is b:
            overlap = range(2, len(a.lags))
        lag = fixed_lag(a.onsets.samples, b.onsets.samples, overlap) if overlap else None
        if lag is not None:
            return (a, b, lag) if lag >= 0 else (b, a, -lag)
    return None


def _inseparable(
    pair: tuple[Response, Response, int] | None, deficient: list[Response], rate: float
) -> DataError:
    if pair is None:
        names = listing(repr(response.name) for response in deficient)
        cause = f"The terms {names} cannot be told apart: the design lacks full rank."
        return DataError(cause, "Remove a term, shorten its window, or record more events.")
    first, second, lag = pair
    gap = f"{lag / rate:.3g} s"
    if first is second:
        cause = f"The events of term '{first.name}' recur every {gap}, so its responses cannot be told apart."
    else:
        names = f"'{first.name}' and '{second.name}'"
        cause = f"The terms {names} cannot be told apart: they are a fixed {gap} apart."
    return DataError(cause, 'Shorten a window so that they do not overlap, or set inseparable = "adjust".')


def _unlocked(responses: list[Response], rate: float, notes: Notes) -> list[Response]:
    while pair := _locked_pair(responses):
        first, second, lag = pair
        others = [r for r in responses if r is not first and r is not second]
        if lag <= 1:
            responses = [*others, *_merged(first, second, notes)]
            continue
        # The later window keeps its baseline only if that leaves the earlier response most of the interval.
        start = second.lags.start if second.lags.start > -lag / 2 else min(0, second.lags.stop - 1)
        later = replace(second, lags=range(start, second.lags.stop))
        earlier = later if first is second else first
        earlier = replace(earlier, lags=range(earlier.lags.start, min(earlier.lags.stop, lag + start)))
        follower = "the next one" if first is second else f"'{second.name}'"
        end = f"ends at {earlier.lags[-1] / rate:.3g} s" if earlier.lags else "is left out"
        notes.warn(
            f"'{first.name}' is always followed by {follower} after {lag / rate:.3g} s, so its window {end}."
        )
        responses = [*others, earlier] if earlier.lags else others
        if first is not second:
            responses.append(later)
    return responses


def _merged(first: Response, second: Response, notes: Notes) -> list[Response]:
    """The rarer term takes over the events that coincide with its own."""
    rare, common = sorted((first, second), key=lambda response: len(response.onsets))
    alone = ~np.isin(common.onsets.samples, rare.onsets.samples[:, None] + _COINCIDENT)
    if len(common.onsets) == len(rare.onsets) and not alone.any():
        name = "+".join(sorted([first.name, second.name]))
        notes.warn(f"'{first.name}' and '{second.name}' always coincide, so they were merged into '{name}'.")
        return [replace(rare, name=name)]
    notes.warn(
        f"'{rare.name}' always coincides with '{common.name}', so its kernel holds the response to both."
    )
    return [rare, common.keeping(alone)] if alone.any() else [rare]


def _shortened(inflated: list[Response], deficient: list[Response], notes: Notes) -> list[Response]:
    """Windows that tile the recording leave nothing to tell them from the intercept."""
    names = listing(repr(response.name) for response in deficient)
    notes.warn(f"The windows of {names} were shortened to give the design full rank.")
    shorter = {id(r): replace(r, lags=r.lags[: int(0.9 * len(r.lags))]) for r in deficient}
    responses = [shorter.get(id(response), response) for response in inflated]
    return [response for response in responses if response.lags]

"""Checks that terms can be told apart, and adjusts automatic ones that cannot."""

from dataclasses import replace
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np

from bids_app.errors import DataError, Unsupported, listing
from bids_app.methods.deconvolution.cells import with_distinct_columns
from bids_app.methods.deconvolution.inflation import explain_inflation, lag_predictor, overlaps
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.regression.collinearity import Collinearity, fixed_lag
from bids_app.numerics.regression.design import ValidSpans
from bids_app.plan.item_lags import find_item_lag
from bids_app.results import Notes

_SEVERE_INFLATION = 50.0
_MOST_ADJUSTMENTS = 12
_COINCIDENT = np.arange(-2, 3)  # the lags, in samples, at which two events count as simultaneous


def separate(
    responses: list[Response], rows: ValidSpans, n_runs: int, rate: float, adjust: bool, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    responses = [with_distinct_columns(response, notes) for response in responses]
    for _ in range(_MOST_ADJUSTMENTS):
        collinearities = overlaps(responses, rows, n_runs)
        diagnosed = dict(zip(responses, collinearities, strict=True))
        inflated = [response for response in responses if diagnosed[response].inflation > _SEVERE_INFLATION]
        deficient = [response for response, overlap in diagnosed.items() if overlap.rank < overlap.regressors]
        pair = locked_pair(inflated)
        if pair is None and not deficient:
            explain_inflation(responses, [one.inflation for one in collinearities], rows, n_runs, notes)
            return responses, collinearities
        if not adjust:
            raise _inseparable(pair, deficient, rate)
        unchanged = [response for response in responses if response not in inflated]
        changed = _unlocked(inflated, rate, notes) if pair else _shortened(inflated, deficient, notes)
        responses = sorted([*unchanged, *changed], key=partial(_place_among, responses))
        if not responses:
            break
    cause = "The events are so regular that their responses cannot be told apart."
    raise Unsupported(cause, "Name the terms yourself.")


def note_item_lags(responses: list[Response], rate: float, notes: Notes) -> None:
    """Warn of each pair of terms that only a lag tells apart, if that lag comes with the stimulus."""
    for first, second in combinations(responses, 2):
        times, others = first.onsets.positions / rate, second.onsets.positions / rate
        window = min(len(first.lags), len(second.lags)) / rate
        lag = find_item_lag(first.events, times, others, window, least=1 / rate)
        if lag:
            notes.add(
                "deconvolution.lag-comes-with-stimulus",
                first=first.name,
                second=second.name,
                column=lag.column,
                span=1000 * lag.span,
            )


def _place_among(earlier: list[Response], response: Response) -> int:
    """Return a term's place. A merged term takes that of the term that its name starts with."""
    return next(index for index, other in enumerate(earlier) if response.name.startswith(other.name))


def locked_pair(responses: list[Response]) -> tuple[Response, Response, int] | None:
    """Find an earlier and a later term whose windows overlap at a fixed lag, or a term and its period."""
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
        for response in deficient:
            lag_column = lag_predictor(response, deficient)
            if lag_column:
                column, other = lag_column
                predictor = f"'{column}' in term '{response.name}'"
                cause = f"{predictor} gives the lag to '{other}', and can mimic that term."
                return DataError(cause, f"Remove '{column}' from the formula, or remove the term '{other}'.")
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
    while True:
        pair = locked_pair(responses)
        if pair is None:
            return responses
        first, second, lag = pair
        responses = [response for response in responses if response not in (first, second)]
        if lag <= 1:
            responses += _merged(first, second, notes)
            continue
        # The later window keeps its baseline only if that leaves the earlier response most of the interval.
        start = second.lags.start if second.lags.start > -lag / 2 else min(0, second.lags.stop - 1)
        later = replace(second, lags=range(start, second.lags.stop))
        earlier = later if first is second else first
        earlier = replace(earlier, lags=range(earlier.lags.start, min(earlier.lags.stop, lag + start)))
        seconds, end = lag / rate, (earlier.lags.stop - 1) / rate
        if not earlier.lags:
            notes.add("deconvolution.locked-term-dropped", term=first.name, follower=second.name, lag=seconds)
        elif first is second:
            notes.add("deconvolution.periodic-term", term=first.name, lag=seconds, end=end)
        else:
            notes.add(
                "deconvolution.locked-term", term=first.name, follower=second.name, lag=seconds, end=end
            )
        if earlier.lags:
            responses.append(earlier)
        if first is not second:
            responses.append(later)


def _merged(first: Response, second: Response, notes: Notes) -> list[Response]:
    """Give the rarer term the events that coincide with its own."""
    rare, common = sorted((first, second), key=lambda response: len(response.onsets))
    alone = ~np.isin(common.onsets.samples, rare.onsets.samples[:, None] + _COINCIDENT)
    if len(common.onsets) == len(rare.onsets) and not alone.any():
        name = "+".join(sorted([first.name, second.name]))
        notes.add("deconvolution.merged-terms", first=first.name, second=second.name, merged=name)
        return [replace(rare, name=name)]
    notes.add("deconvolution.coinciding-terms", rare=rare.name, common=common.name)
    return [rare, common.keeping(alone)] if alone.any() else [rare]


def _shortened(inflated: list[Response], deficient: list[Response], notes: Notes) -> list[Response]:
    """Shorten windows that tile the recording, which leave nothing to tell them from the intercept."""
    notes.add("deconvolution.shortened-windows", terms=[repr(response.name) for response in deficient])
    responses = []
    for response in inflated:
        n_lags = int(0.9 * len(response.lags)) if response in deficient else len(response.lags)
        if n_lags:
            responses.append(replace(response, lags=response.lags[:n_lags]))
    return responses

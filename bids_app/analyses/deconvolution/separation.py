"""Checks that terms can be told apart, and adjusts automatic ones that cannot."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from bids_app.analyses.deconvolution.model import Response
from bids_app.errors import DataError, Unsupported, listing
from bids_app.notes import Notes
from bids_app.numerics.regression.collinearity import Collinearity, diagnose, fixed_lag, orthonormal
from bids_app.numerics.regression.design import Design, ValidSpans

_HOPELESS, _DOUBTFUL = 50.0, 20.0
_ROUNDS = 12


def separate(
    responses: list[Response], rows: ValidSpans, n_runs: int, rate: float, adjust: bool, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    for response in responses:
        if orthonormal(response.predictors.values).shape[1] < len(response.labels):
            cause = (
                f"The columns of term '{response.name}' ({listing(response.labels, 5)}) cannot be told apart."
            )
            raise DataError(cause, "Remove a predictor that is constant or follows from the others.")
    for _ in range(_ROUNDS):
        terms = [replace(r.term, values=orthonormal(r.predictors.values)) for r in responses]
        collinearities = diagnose(Design(terms, rows, n_runs))
        troubled = [r for r, d in zip(responses, collinearities, strict=True) if d.inflation > _HOPELESS]
        short = [r for r, d in zip(responses, collinearities, strict=True) if d.rank < d.regressors]
        pair = _locked_pair(troubled)
        if pair is None and not short:
            for response, diagnosis in zip(responses, collinearities, strict=True):
                if diagnosis.inflation > _DOUBTFUL:
                    text = (
                        f"Overlap inflates the variance of '{response.name}' up to "
                        f"{diagnosis.inflation:.0f}-fold."
                    )
                    notes.warn(f"{text} Its kernel is noisy; more jitter or a shorter window would help.")
            return responses, collinearities
        if not adjust:
            raise _inseparable(pair, short, rate)
        calm = [r for r in responses if not any(r is other for other in troubled)]
        order = [response.name for response in responses]
        changed = _unlocked(troubled, rate, notes) if pair else _shortened(troubled, short, notes)
        responses = sorted(
            [*calm, *changed], key=lambda r: next(i for i, n in enumerate(order) if r.name.startswith(n))
        )
        if not responses:
            break
    raise Unsupported(
        "The events are so regular that their responses cannot be told apart.", "Name the terms yourself."
    )


def _locked_pair(responses: list[Response]) -> tuple[Response, Response, int] | None:
    """An earlier and a later term with overlapping windows at a fixed lag; or one term and its period."""
    for a, b in combinations_with_replacement(responses, 2):
        overlap = (
            range(2, len(a.lags))
            if a is b
            else range(a.lags.start - b.lags.stop + 1, a.lags.stop - b.lags.start)
        )
        lag = fixed_lag(a.onsets.samples, b.onsets.samples, overlap) if overlap else None
        if lag is not None:
            return (a, b, lag) if lag >= 0 else (b, a, -lag)
    return None


def _inseparable(
    pair: tuple[Response, Response, int] | None, short: list[Response], rate: float
) -> DataError:
    if pair is None:
        cause = (
            f"The terms {listing(repr(r.name) for r in short)} cannot be told apart: the design lacks full "
            "rank."
        )
        return DataError(cause, "Remove a term, shorten its window, or record more events.")
    first, second, lag = pair
    if first is second:
        cause = (
            f"The events of term '{first.name}' recur every {lag / rate:.3g} s, so its responses cannot be "
            "told apart."
        )
    else:
        cause = (
            f"The terms '{first.name}' and '{second.name}' cannot be told apart: they are a fixed "
            f"{lag / rate:.3g} s apart."
        )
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
    alone = ~np.isin(common.onsets.samples, rare.onsets.samples[:, None] + np.arange(-2, 3))
    if len(common.onsets) == len(rare.onsets) and not alone.any():
        name = "+".join(sorted([first.name, second.name]))
        notes.warn(f"'{first.name}' and '{second.name}' always coincide, so they were merged into '{name}'.")
        return [replace(rare, name=name)]
    notes.warn(
        f"'{rare.name}' always coincides with '{common.name}', so its kernel holds the response to both."
    )
    return [rare, common.keeping(alone)] if alone.any() else [rare]


def _shortened(troubled: list[Response], short: list[Response], notes: Notes) -> list[Response]:
    """Windows that tile the recording leave nothing to tell them from the intercept."""
    cut = {id(r): replace(r, lags=r.lags[: int(0.9 * len(r.lags))]) for r in short}
    notes.warn(
        f"The windows of {listing(repr(r.name) for r in short)} were shortened to give the design full rank."
    )
    return [changed for response in troubled if (changed := cut.get(id(response), response)).lags]

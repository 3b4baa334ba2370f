"""Lets responses go on after their windows as slow waves, which are fitted and not shown."""

from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.inflation import NOTABLE_INFLATION, overlaps
from bids_app.methods.deconvolution.model import Response, reached_lags
from bids_app.numerics.regression.collinearity import Collinearity
from bids_app.numerics.regression.design import ValidSpans
from bids_app.results import Notes


def with_tails(
    responses: list[Response], untailed: list[Collinearity], rows: ValidSpans, n_runs: int, notes: Notes
) -> tuple[list[Response], list[Collinearity]]:
    """Give each response the tail that is wanted for it, or a shorter one if kernels would get noisy.

    untailed: the collinearity of each response without tails. Returns the responses and that with tails.
    """
    responses = [_with_tail(response, rows) for response in responses]
    reached = [response.tail for response in responses]
    limits = np.maximum([2 * overlap.inflation for overlap in untailed], NOTABLE_INFLATION)
    collinearities = untailed
    while any(response.tail for response in responses):
        diagnosed = overlaps(responses, rows, n_runs)
        inflations = np.array([overlap.inflation for overlap in diagnosed])
        if np.isfinite(inflations).all() and np.all(inflations[: len(responses)] <= limits):
            collinearities = diagnosed[: len(responses)]
            break
        of_tails = inflations[len(responses) :]
        tailed = [index for index, response in enumerate(responses) if response.tail]
        for index in np.array(tailed)[of_tails >= of_tails.max() / 2]:
            response = responses[index]
            half = response.tail[: len(response.tail) // 2]
            if len(half) <= 2 * response.tail_spacing:
                half = range(0)
            responses[index] = replace(response, tail=half)
    cut = [response.name for response, tail in zip(responses, reached, strict=True) if response.tail != tail]
    if cut:
        notes.add("deconvolution.tails-cut", terms=map(repr, cut))
    return responses, collinearities


def _with_tail(response: Response, rows: ValidSpans) -> Response:
    """Give a response the part of its tail that the data reach, unless its window was cut short."""
    wanted = response.wanted_tail
    if not wanted or wanted.start != response.lags.stop:
        return response
    return replace(response, tail=reached_lags(replace(response.term, lags=wanted), rows))

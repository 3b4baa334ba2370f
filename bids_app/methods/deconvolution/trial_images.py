"""Single trials at one channel, in order of the time to the event that overlaps them, before and after."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.numerics.regression.overlap import separated_trials
from bids_app.preprocess.signal import Signal
from bids_app.report.parts.effects import shown_channel
from bids_app.results.details import Details
from bids_app.results.labels import Quantity
from bids_app.results.result import Result

_MOST_IMAGES, MOST_TRIALS, _LEAST_TRIALS = 2, 200, 10
_LEAST_JITTER = 0.02  # s between the quartiles of the latencies


@dataclass(frozen=True)
class ImageDetails(Details):
    images: list[dict[str, Any]] | None = None
    """For each image its `term`, its `channel`, the `order` of its trials in words, and its `start` and `end`
    in s.
    """


@dataclass(frozen=True)
class _Order:
    term: int
    """Its place in the model."""
    latencies: Float
    """(events,) in s; NaN for an event that has none."""
    words: str

    @property
    def size(self) -> int:
        """How many trials it sorts; none if they are few, or all have nearly the same latency."""
        known = self.latencies[np.isfinite(self.latencies)]
        if (
            len(known) < max(_LEAST_TRIALS, len(self.latencies) / 4)
            or np.ptp(np.percentile(known, [25, 75])) < _LEAST_JITTER
        ):
            return 0
        return len(known)


def image_arrays(index: int) -> tuple[str, str]:
    """The names of an image's trials (2, trials, lags), before and after, and of their latencies in s."""
    return f"images/{index}/trials", f"images/{index}/latencies"


def trial_images(
    result: Result, signal: Signal, valid: Bool, responses: list[Response], fit: Fit
) -> tuple[dict[str, Float], ImageDetails]:
    """For the terms with the most overlap. result: with the tests, which choose the channel.

    valid: (samples,), those that were fitted.
    """
    shown = [
        index for index, own in enumerate(responses) if Quantity.PLAIN_AVERAGE.of(own.name) in result.curves
    ]
    orders = [order for index in shown if (order := _best_order(index, responses, signal.rate))]
    orders.sort(key=lambda order: (np.nanmedian(order.latencies) < 0, -order.size))
    arrays, described = {}, []
    for number, order in enumerate(orders[:_MOST_IMAGES]):
        response = responses[order.term]
        name = (
            response.labels[0]
            if response.labels[0] in result.curves
            else Quantity.PLAIN_AVERAGE.of(response.name)
        )
        channel = shown_channel(result, name)
        events = np.argsort(order.latencies, kind="stable")[: order.size]
        events = events[np.linspace(0, len(events) - 1, min(len(events), MOST_TRIALS)).round().astype(int)]
        trials = _before_and_after(signal, valid, channel, responses, fit, order.term, events)
        levels = trials[1].mean(axis=1, keepdims=True)
        trials -= levels - levels.mean()  # slow drift would stripe the image
        is_seen = valid[response.onsets[events].index(response.lags)]
        trials_name, latencies_name = image_arrays(number)
        arrays[trials_name] = np.where(is_seen, trials, np.nan).astype(np.float32)
        arrays[latencies_name] = order.latencies[events]
        about = {"term": response.name, "channel": signal.channels[channel], "order": order.words}
        described.append(
            about | {"start": response.lags.start / signal.rate, "end": response.lags[-1] / signal.rate}
        )
    return arrays, ImageDetails(described or None)


def _best_order(index: int, responses: list[Response], rate: float) -> _Order | None:
    """By the next event of another term, else by the column `response_time`, else by an earlier event."""
    own = responses[index]
    others = [response.onsets.positions for response in responses if response is not own]
    neighbours = np.sort(np.concatenate([[-np.inf, np.inf], *others]))
    after = np.searchsorted(neighbours, own.onsets.positions + 1)
    before = np.searchsorted(neighbours, own.onsets.positions - 1) - 1
    to_next, to_previous = ((neighbours[at] - own.onsets.positions) / rate for at in (after, before))
    longest = max(response.lags[-1] for response in responses) / rate
    candidates = [(to_next, own.lags[-1] / rate, "the time to the next event of another kind")]
    if own.events.has("response_time"):
        reaction = pd.to_numeric(own.events.texts("response_time"), errors="coerce").astype(float)
        candidates.append((reaction, own.lags[-1] / rate, "response_time"))
    candidates.append((to_previous, longest, "the time since the last event of another kind"))
    orders = [
        _Order(index, np.where(np.abs(at) <= most, at, np.nan), words) for at, most, words in candidates
    ]
    most_sorted = max(order.size for order in orders)
    return next(order for order in orders if order.size >= most_sorted / 2) if most_sorted else None


def _before_and_after(
    signal: Signal, valid: Bool, channel: int, responses: list[Response], fit: Fit, term: int, events: Int
) -> Float:
    """(2, events, lags): as recorded, and less the fitted responses to all other events."""
    response, row, runs = responses[term], slice(channel, channel + 1), signal.timeline.runs
    at_channel = replace(fit, kernels=[own[:, row] for own in fit.kernels], intercepts=fit.intercepts[:, row])
    earlier = sum(len(other.onsets) for other in responses[:term])
    terms = [other.term for other in responses]
    after = separated_trials(
        signal.data[row], terms, at_channel, valid, runs, response.lags, earlier + events
    )
    index = response.onsets[events].index(response.lags)
    fitted_runs = np.unique(runs[valid])
    level = at_channel.intercepts[
        np.searchsorted(fitted_runs, runs[index[:, 0]]).clip(max=len(fitted_runs) - 1)
    ]
    return np.array([signal.data[channel][index] - level, np.vstack(list(after))])

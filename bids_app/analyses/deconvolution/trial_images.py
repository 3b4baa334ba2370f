"""Single trials at one channel, in order of the time to the event that overlaps them, before and after."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.analyses.deconvolution.fitting import Models
from bids_app.analyses.deconvolution.model import Response
from bids_app.analyses.deconvolution.windows import above_baseline
from bids_app.analyses.effects import shown_channel
from bids_app.derivatives.details import Details
from bids_app.derivatives.result import Result
from bids_app.numerics.arrays import Float, Int, within
from bids_app.numerics.regression.deconvolution import Fit
from bids_app.numerics.regression.overlap import separated_trials
from bids_app.preprocess.signal import Signal

_MOST_IMAGES, MOST_TRIALS, _LEAST_TRIALS = 2, 200, 10
_LEAST_JITTER = 0.02  # s between the quartiles of the latencies


@dataclass(frozen=True)
class ImageDetails(Details):
    images: list[dict[str, str]] | None = None
    """For each image its `term`, its `channel`, and the `order` of its trials in words."""


@dataclass(frozen=True)
class _Order:
    term: int
    """Its place in the model."""
    latencies: Float
    """(events,) in s; NaN for an event that has none."""
    words: str

    @property
    def size(self) -> int:
        """How many trials it sorts; none if they all have nearly the same latency."""
        known = self.latencies[np.isfinite(self.latencies)]
        if len(known) < _LEAST_TRIALS or np.ptp(np.percentile(known, [25, 75])) < _LEAST_JITTER:
            return 0
        return len(known)


def image_arrays(index: int) -> tuple[str, str]:
    """The names of an image's trials (2, trials, lags), before and after, and of their latencies in s."""
    return f"images/{index}/trials", f"images/{index}/latencies"


def trial_images(
    result: Result, signal: Signal, models: Models, fit: Fit, baseline: tuple[float, float] | None
) -> tuple[dict[str, Float], ImageDetails]:
    """For the terms with the most overlap. result: with the tests, which choose the channel."""
    candidates = [_best_order(index, models.terms, signal.rate) for index in range(len(models.terms))]
    orders = sorted(
        filter(None, candidates), key=lambda order: (np.nanmedian(order.latencies) < 0, -order.size)
    )
    arrays, described = {}, []
    for number, order in enumerate(orders[:_MOST_IMAGES]):
        response = models.terms[order.term]
        channel = shown_channel(result, response.labels[0])
        events = np.argsort(order.latencies, kind="stable")[: order.size]
        events = events[np.linspace(0, len(events) - 1, min(len(events), MOST_TRIALS)).round().astype(int)]
        trials = _before_and_after(signal, channel, models, fit, order.term, events)
        times = np.array(response.lags) / signal.rate
        if baseline and within(times, baseline).any():
            trials = above_baseline(trials, times, baseline)
        is_seen = models.valid[response.onsets[events].index(response.lags)]
        trials_name, latencies_name = image_arrays(number)
        arrays[trials_name] = np.where(is_seen, trials, np.nan).astype(np.float32)
        arrays[latencies_name] = order.latencies[events]
        described.append({"term": response.name, "channel": signal.channels[channel], "order": order.words})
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
    signal: Signal, channel: int, models: Models, fit: Fit, term: int, events: Int
) -> Float:
    """(2, events, lags): as recorded, and less the fitted responses to all other events."""
    response, row, runs = models.terms[term], slice(channel, channel + 1), signal.timeline.runs
    at_channel = replace(fit, kernels=[own[:, row] for own in fit.kernels], intercepts=fit.intercepts[:, row])
    earlier = sum(len(other.onsets) for other in models.terms[:term])
    terms = [other.term for other in models.terms]
    after = separated_trials(
        signal.data[row], terms, at_channel, models.valid, runs, response.lags, earlier + events
    )
    index = response.onsets[events].index(response.lags)
    fitted_runs = np.unique(runs[models.valid])
    level = at_channel.intercepts[
        np.searchsorted(fitted_runs, runs[index[:, 0]]).clip(max=len(fitted_runs) - 1)
    ]
    return np.array([signal.data[channel][index] - level, np.vstack(list(after))])
